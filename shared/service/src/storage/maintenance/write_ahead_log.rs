// SPDX-License-Identifier: Apache-2.0
//! Applies the write-ahead log that lies beside a copied SQLite file.
//!
//! SQLite silently ignores a log from its first damaged frame on. So the frames that it applied are
//! compared with those in the file. The offsets are those of SQLite's "Database File Format", 4.1.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, ensure};

use crate::basics::files;
use crate::storage::database::{Database, Location, Sql};

const HEADER_BYTES: u64 = 32;
const FRAME_HEADER_BYTES: u64 = 24;

/// Returns whether a file starts like a write-ahead log.
pub(super) fn is_log(file: &Path) -> Result<bool> {
    let start = files::read_start(file, HEADER_BYTES as usize)?;
    Ok(start.len() as u64 >= HEADER_BYTES && start.starts_with(b"\x37\x7f\x06"))
}

/// Applies the log of `database`. Returns false if it is cut, or has transactions that SQLite
/// could not read.
pub(super) async fn apply(database: &Path) -> Result<bool> {
    let (committed, is_cut) = count_committed_frames(&files::with_suffix(database, "-wal"))?;
    let opened = Database::connect(&Location::Sqlite(database.to_owned())).await?;
    let outcome = opened
        .fetch_optional(Sql::new("PRAGMA wal_checkpoint(PASSIVE)"))
        .await;
    opened.close().await;
    let applied = outcome?.map_or(Ok(0), |row| row.get::<i64>("log"))?;
    Ok(applied >= committed && !is_cut)
}

/// Returns the number of the last frame that ends a transaction, and whether the file ends within a
/// frame. Frames with another salt than the header's are left over from before a checkpoint.
fn count_committed_frames(log: &Path) -> Result<(i64, bool)> {
    let mut file = File::open(log)?;
    let (length, mut header) = (file.metadata()?.len(), [0; HEADER_BYTES as usize]);
    file.read_exact(&mut header)?;
    let page_bytes = u32::from_be_bytes([header[8], header[9], header[10], header[11]]);
    ensure!(
        (512..=65_536).contains(&page_bytes),
        "its write-ahead log is damaged"
    );
    let (mut committed, mut frame) = (0, [0; FRAME_HEADER_BYTES as usize]);
    let frame_bytes = FRAME_HEADER_BYTES + u64::from(page_bytes);
    for (number, offset) in (1..).zip((HEADER_BYTES..length).step_by(frame_bytes as usize)) {
        file.seek(SeekFrom::Start(offset))?;
        let is_current = file
            .read_exact(&mut frame)
            .map(|()| frame[8..16] == header[16..24]);
        match is_current {
            Ok(false) => {}
            Ok(true) if offset + frame_bytes <= length => {
                if frame[4..8] != [0; 4] {
                    committed = number;
                }
            }
            _ => return Ok((committed, true)),
        }
    }
    Ok((committed, false))
}

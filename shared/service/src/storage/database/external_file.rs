// SPDX-License-Identifier: Apache-2.0
//! Reads a SQLite file that belongs to another program.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use futures_util::TryStreamExt;
use sqlx::sqlite::{SqliteConnectOptions, SqliteRow};
use sqlx::{ConnectOptions, Row};

use super::Sql;
use crate::basics::{files, text};

/// Runs a query, and returns each value as text and `NULL` as an empty string. It writes nothing to
/// the file or its folder.
///
/// Fails if the file has a non-empty write-ahead log or journal, if the query fails, or if a value
/// is not text.
pub async fn read_sqlite_file(file: &Path, query: Sql) -> Result<Vec<Vec<String>>> {
    // Replaying a write-ahead log or journal would write to the file, and ignoring it would lose
    // rows.
    for suffix in ["-wal", "-journal"] {
        let log = files::with_suffix(file, suffix);
        ensure!(
            !std::fs::metadata(&log).is_ok_and(|log| log.len() > 0),
            "{} is in use, or was not closed: stop its program, or give a copy made with \
             sqlite3's .backup",
            file.display()
        );
    }
    let options = SqliteConnectOptions::new()
        .filename(file)
        .read_only(true)
        .immutable(true);
    let unreadable = |error| anyhow!("cannot read {}: {error}", file.display());
    let mut connection = options
        .disable_statement_logging()
        .connect()
        .await
        .map_err(unreadable)?;
    let value = |row: &SqliteRow, column| {
        let bytes = row.try_get_unchecked::<Option<Vec<u8>>, _>(column)?;
        anyhow::Ok(text::decode(&bytes.unwrap_or_default())?)
    };
    // The rows are converted one at a time, because sqlx's own rows take much more memory.
    let (mut stream, mut rows) = (query.for_sqlite().fetch(&mut connection), Vec::new());
    while let Some(row) = stream.try_next().await.map_err(unreadable)? {
        rows.push(
            (0..row.len())
                .map(|column| value(&row, column))
                .collect::<Result<_>>()?,
        );
    }
    Ok(rows)
}

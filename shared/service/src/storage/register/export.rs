//! Extracts of the register that an auditor can verify without the keyring and without seeing other people's entries.
//!
//! An export is JSON lines. Each stretch starts from a hash, lists every entry up to a checkpoint, in full or as a bare
//! digest, and ends with that checkpoint. A last line, sealed too, covers the file and so the choice of entries.

use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, anyhow, bail, ensure};
use aws_lc_rs::digest;
use rao_token::{FiscalCode, Trust, UnixTime, sha256};
use serde::{Deserialize, Serialize};

use super::{Checkpoint, ENTRY, GENESIS, Hash, Recorded, Verdict, link};
use crate::clock;
use crate::database::Sql;
use crate::seal::SealKeeper;
use crate::store::Store;

/// Which entries to export: those of a period, or of one person in it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Selection {
    pub(crate) fiscal_number: Option<FiscalCode>,
    pub(crate) from: Option<UnixTime>,
    pub(crate) before: Option<UnixTime>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Line {
    Selection(Selection),
    After { seq: i64, hash: String },
    Entry(String),
    Digest(String),
    Checkpoint(String),
    Seal(String),
}

const EXPORT: &str = "export";
const MAX_LINE_BYTES: u64 = 2 * 1024 * 1024;

/// Writes the selected entries that a checkpoint covers, and returns how many they are.
pub(crate) async fn write(
    store: &Store,
    keeper: &SealKeeper,
    selection: Selection,
    out: &mut impl Write,
) -> Result<i64> {
    let database = store.database();
    let sealed_through = database.number(Sql::new("SELECT MAX(seq) FROM checkpoints")).await?;
    let person = selection.fiscal_number.as_ref().map(|code| store.person(code));
    let period = selection.from.unwrap_or(UnixTime::MIN)..selection.before.unwrap_or(UnixTime::MAX);
    let mut file = Output { out, digest: digest::Context::new(&digest::SHA256) };
    file.line(&Line::Selection(selection))?;

    let (mut done, mut exported) = (0, 0);
    loop {
        let mut next = Sql::new("SELECT seq FROM register WHERE seq > ? AND seq <= ? AND at >= ? AND at < ?");
        next = next.bind(done).bind(sealed_through).bind(period.start).bind(period.end);
        if let Some(person) = person {
            next = next.push(" AND person = ?").bind(person);
        }
        let first = database.number(next.push(" ORDER BY seq LIMIT 1")).await?;
        if first == 0 {
            break;
        }
        let checkpoint =
            Sql::new("SELECT seq, sealed FROM checkpoints WHERE seq >= ? ORDER BY seq LIMIT 1").bind(first);
        let checkpoint = database.row(checkpoint).await?.context("a checkpoint has vanished")?;
        file.line(&Line::After {
            seq: first - 1,
            hash: hex::encode(hash_after(store, keeper.trust(), first - 1).await?),
        })?;
        done = checkpoint.get(0)?;
        let stretch = Sql::new("SELECT seq, at, person, entry FROM register WHERE seq >= ? AND seq <= ? ORDER BY seq");
        for row in database.rows(stretch.bind(first).bind(done)).await? {
            let text = store.decrypt(ENTRY, row.get::<i64>(0)?, row.get(3)?)?;
            let is_selected = period.contains(&row.get::<i64>(1)?) && (person.is_none() || person == row.get(2)?);
            exported += i64::from(is_selected);
            file.line(&if is_selected {
                Line::Entry(String::from_utf8(text)?)
            } else {
                Line::Digest(hex::encode(sha256(&text)))
            })?;
        }
        file.line(&Line::Checkpoint(checkpoint.get(1)?))?;
    }
    let seal = Checkpoint::new(EXPORT, exported, &finish(&file.digest), clock::now()).seal(keeper)?;
    file.line(&Line::Seal(seal))?;
    Ok(exported)
}

/// Verifies an export, with nothing but the CAs.
pub(crate) fn verify(file: impl BufRead, trust: &Trust) -> Verdict {
    let mut verdict = Verdict::default();
    verdict.problem = walk(file, trust, &mut verdict).err().map(|problem| format!("{problem:#}"));
    verdict
}

fn walk(mut file: impl BufRead, trust: &Trust, verdict: &mut Verdict) -> Result<()> {
    let (mut whole, mut chain) = (digest::Context::new(&digest::SHA256), None);
    for number in 1.. {
        let mut text = String::new();
        file.by_ref().take(MAX_LINE_BYTES).read_line(&mut text)?;
        ensure!(!text.is_empty(), "the export ends before its seal");
        // Line ends and a byte-order mark may change on the way to the auditor.
        let text = text.trim_start_matches('\u{feff}').trim_end();
        let line = serde_json::from_str(text).map_err(|_| anyhow!("line {number} is not part of an export"))?;
        if let (Line::Seal(sealed), None) = (&line, chain) {
            let seal = Checkpoint::open(sealed, trust).context("the export's seal")?;
            let fits = seal.register == EXPORT && seal.seq == verdict.entries && seal.hash() == Some(finish(&whole));
            ensure!(fits, "the export was changed after it was sealed");
            verdict.sealed_by.insert(seal.sealed_by);
            break;
        }
        chain = step(line, chain, trust, verdict).with_context(|| format!("line {number}"))?;
        whole.update(text.as_bytes());
        whole.update(b"\n");
    }
    let mut rest = String::new();
    file.take(MAX_LINE_BYTES).read_to_string(&mut rest)?;
    ensure!(rest.trim().is_empty(), "something was added after the export's seal");
    Ok(())
}

/// Takes the chain, which is open between an `after` and its checkpoint, one line further.
fn step(line: Line, chain: Option<(i64, Hash)>, trust: &Trust, verdict: &mut Verdict) -> Result<Option<(i64, Hash)>> {
    let hash = |text: &str| hex::decode(text).ok().and_then(|bytes| Hash::try_from(bytes).ok()).context("not a hash");
    Ok(match (line, chain) {
        (Line::Selection(_), None) => None,
        (Line::After { seq: seq @ 0..0x7fff_ffff_ffff, hash: start }, None) => Some((seq, hash(&start)?)),
        (Line::Digest(digest), Some((seq, previous))) => Some((seq + 1, link(&previous, &hash(&digest)?))),
        (Line::Entry(text), Some((seq, previous))) => {
            ensure!(
                serde_json::from_str::<Recorded>(&text).is_ok_and(|entry| entry.seq == seq + 1),
                "an entry is out of place"
            );
            verdict.entries += 1;
            Some((seq + 1, link(&previous, &sha256(text.as_bytes()))))
        }
        (Line::Checkpoint(sealed), Some((seq, reached))) => {
            verdict.confirm(&Checkpoint::open(&sealed, trust)?, seq, reached)?;
            None
        }
        _ => bail!("the line is out of place"),
    })
}

async fn hash_after(store: &Store, trust: &Trust, seq: i64) -> Result<Hash> {
    if seq == 0 {
        return Ok(GENESIS);
    }
    if let Some(row) = store.database().row(Sql::new("SELECT hash FROM register WHERE seq = ?").bind(seq)).await? {
        return row.get(0);
    }
    let anchor = store.database().row(Sql::new("SELECT sealed FROM checkpoints WHERE seq = ?").bind(seq)).await?;
    let anchor = anchor.with_context(|| format!("entry {seq} is missing: run `register verify`"))?;
    Checkpoint::open(anchor.get(0)?, trust)?.hash().context("the first checkpoint is damaged")
}

struct Output<'a, W> {
    out: &'a mut W,
    digest: digest::Context,
}

impl<W: Write> Output<'_, W> {
    fn line(&mut self, line: &Line) -> Result<()> {
        let text = serde_json::to_string(line)? + "\n";
        self.digest.update(text.as_bytes());
        Ok(self.out.write_all(text.as_bytes())?)
    }
}

fn finish(context: &digest::Context) -> Hash {
    let mut hash = GENESIS;
    hash.copy_from_slice(context.clone().finish().as_ref());
    hash
}

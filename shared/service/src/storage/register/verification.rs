use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, anyhow, ensure};
use rao_token::{Trust, sha256};
use serde::Serialize;

use super::retention::PRUNED;
use super::{Checkpoint, ENTRY, GENESIS, Hash, Recorded, link};
use crate::database::{Row, Sql};
use crate::store::Store;

/// What a walk over the register, or over an export, found.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Verdict {
    pub(crate) entries: i64,
    /// The last entry that a checkpoint covers.
    pub(crate) sealed_through: i64,
    pub(crate) sealed_by: BTreeSet<String>,
    /// The first fault.
    pub(crate) problem: Option<String>,
}

impl Verdict {
    /// Demands that a checkpoint state what the chain has reached.
    pub(super) fn confirm(&mut self, checkpoint: &Checkpoint, seq: i64, hash: Hash) -> Result<()> {
        ensure!(
            checkpoint.seq == seq && checkpoint.hash() == Some(hash),
            "the entries up to {seq} differ from what was sealed"
        );
        self.sealed_through = seq;
        self.sealed_by.insert(checkpoint.sealed_by.clone());
        Ok(())
    }
}

/// Walks the whole register. `kept` is a checkpoint that was kept elsewhere, which shows whether the end was cut off.
pub(crate) async fn verify(store: &Store, trust: &Trust, kept: Option<&str>) -> Result<Verdict> {
    let database = store.database();
    let head =
        database.row(Sql::new("SELECT seq, hash, checkpoint_seq FROM store_head")).await?.context("no head row")?;
    let (last, first) = (head.get::<i64>(0)?, database.number(Sql::new("SELECT MIN(seq) FROM register")).await?);
    let mut walk = Walk {
        store,
        trust,
        seq: (first - 1).max(0),
        hash: GENESIS,
        start: 0,
        pruned_through: 0,
        kept: None,
        verdict: Verdict::default(),
    };

    let anchor = database.row(Sql::new("SELECT sealed FROM checkpoints WHERE seq = ?").bind(walk.seq)).await?;
    let mut finding = walk.begin(anchor.as_ref(), kept);
    while finding.is_ok() && walk.seq < last {
        let range = |select| {
            Sql::new(select)
                .push(" WHERE seq > ? AND seq <= ? ORDER BY seq")
                .bind(walk.seq)
                .bind(last.min(walk.seq + 1000))
        };
        let entries = database.rows(range("SELECT seq, at, person, hash, entry FROM register")).await?;
        let checkpoints = database.rows(range("SELECT seq, at, sealed FROM checkpoints")).await?;
        finding = walk.page(&entries, &checkpoints);
    }
    // One statement, so that entries which a running service adds meanwhile do not look like strays.
    let strays = Sql::new(
        "SELECT (SELECT COUNT(*) FROM register WHERE seq > head.seq OR seq < 1)
              + (SELECT COUNT(*) FROM checkpoints WHERE seq > head.seq) FROM store_head head",
    );
    let strays = database.number(strays).await?;
    let problem = finding.and_then(|()| walk.end(&head, strays)).err().map(|problem| format!("{problem:#}"));
    Ok(Verdict { problem, ..walk.verdict })
}

/// Each method's error is a finding about the register, never a failure to read it.
struct Walk<'a> {
    store: &'a Store,
    trust: &'a Trust,
    seq: i64,
    hash: Hash,
    start: i64,
    pruned_through: i64,
    kept: Option<Checkpoint>,
    verdict: Verdict,
}

impl Walk<'_> {
    fn begin(&mut self, anchor: Option<&Row>, kept: Option<&str>) -> Result<()> {
        self.kept =
            kept.map(|sealed| Checkpoint::open(sealed, self.trust)).transpose().context("the given checkpoint")?;
        self.start = self.seq;
        if self.seq > 0 {
            let anchor = anchor.with_context(|| format!("the entries up to {} were removed", self.seq))?;
            let anchor = Checkpoint::open(anchor.get(0)?, self.trust).context("the first checkpoint")?;
            self.hash = anchor.hash().context("the first checkpoint is damaged")?;
            self.verdict.confirm(&anchor, self.seq, self.hash)?;
        }
        Ok(())
    }

    fn page(&mut self, entries: &[Row], checkpoints: &[Row]) -> Result<()> {
        ensure!(!entries.is_empty(), "entry {} was removed", self.seq + 1);
        let checkpoints =
            checkpoints.iter().map(|row| Ok((row.get::<i64>(0)?, row))).collect::<Result<BTreeMap<_, _>>>()?;
        for row in entries {
            self.seq += 1;
            let seq = self.seq;
            ensure!(row.get::<i64>(0)? == seq, "entry {seq} was removed");
            self.entry(row).map_err(|_| anyhow!("entry {seq} was altered or moved"))?;
            if let Some(row) = checkpoints.get(&seq) {
                let checkpoint =
                    Checkpoint::open(row.get(2)?, self.trust).with_context(|| format!("the checkpoint at {seq}"))?;
                ensure!(checkpoint.iat == row.get::<i64>(1)?, "the checkpoint at {seq} was redated");
                self.verdict.confirm(&checkpoint, seq, self.hash)?;
            }
            if let Some(kept) = self.kept.as_ref().filter(|kept| kept.seq == seq) {
                // It must agree, but it makes up for no checkpoint that is missing from the database.
                Verdict::default().confirm(kept, seq, self.hash)?;
            }
        }
        Ok(())
    }

    fn entry(&mut self, row: &Row) -> Result<()> {
        let text = self.store.decrypt(ENTRY, self.seq, row.get(4)?)?;
        let entry: Recorded = serde_json::from_slice(&text)?;
        self.hash = link(&self.hash, &sha256(&text));
        // An altered index column would hide an entry from exports.
        let person = entry.fiscal_number.map(|code| self.store.person(&code));
        ensure!((entry.seq, entry.at, person, self.hash) == (self.seq, row.get(1)?, row.get(2)?, row.get(3)?));
        if entry.kind == PRUNED {
            self.pruned_through = entry.details["through"].as_i64().unwrap_or(0);
        }
        self.verdict.entries += 1;
        Ok(())
    }

    fn end(&self, head: &Row, strays: i64) -> Result<()> {
        ensure!(
            self.start == self.pruned_through,
            "the entries up to {} were removed, and not by retention",
            self.start
        );
        ensure!(
            strays == 0 && (self.seq, self.hash) == (head.get(0)?, head.get(1)?),
            "the register does not end where its head says"
        );
        ensure!(self.verdict.sealed_through >= head.get(2)?, "the last checkpoint was removed");
        match &self.kept {
            Some(kept) if kept.seq > self.seq => {
                Err(anyhow!("the register ends at entry {}, but had reached {}", self.seq, kept.seq))
            }
            Some(kept) if kept.seq < self.start => {
                Err(anyhow!("the given checkpoint is older than the retention period: use a later one"))
            }
            _ => Ok(()),
        }
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Verifies an export of the register, using only the CAs and their CRLs.

use std::collections::BTreeSet;
use std::io::{BufRead, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use aws_lc_rs::digest;
use rao_token::{Certificate, Trust, sha256};

use super::VerificationReport;
use super::export::{EXPORT_REGISTER_NAME, ExportLine, current_digest};
use crate::basics::clock;
use crate::seals::trust::{describe_revocation, revocation_json};
use crate::storage::store::chain::checkpoint::{SealedCheckpoint, check_role};
use crate::storage::store::chain::reader::EntryHeader;
use crate::storage::store::chain::{Hash, next_hash};

const MAX_LINE_BYTES: u64 = 2 * 1024 * 1024;

/// Verifies an export. `holders` are the `organizationIdentifier`s that may have sealed it. If it
/// is empty, all seals must have the same holder.
pub(crate) fn verify(file: impl BufRead, trust: &Trust, holders: &[String]) -> VerificationReport {
    let mut verifier = ExportVerifier {
        trust,
        allowed_holders: holders
            .iter()
            .map(|holder| holder.to_ascii_lowercase())
            .collect(),
        registers: BTreeSet::new(),
        segment: None,
        verdict: VerificationReport::default(),
    };
    let problem = verifier
        .verify_file(file)
        .err()
        .map(|problem| format!("{problem:#}"));
    VerificationReport {
        problem,
        ..verifier.verdict
    }
}

struct ExportVerifier<'a> {
    trust: &'a Trust,
    /// The holders whose seals are accepted, in lower case.
    allowed_holders: BTreeSet<String>,
    /// The programs that the checkpoints name.
    registers: BTreeSet<String>,
    /// The position in the current segment. It is `Some` from an `after` line to the next
    /// checkpoint.
    segment: Option<ChainPosition>,
    verdict: VerificationReport,
}

#[derive(Clone, Copy)]
struct ChainPosition {
    seq: i64,
    hash: Hash,
}

impl ExportVerifier<'_> {
    fn verify_file(&mut self, mut file: impl BufRead) -> Result<()> {
        let mut file_digest = digest::Context::new(&digest::SHA256);
        for number in 1.. {
            let mut text = String::new();
            file.by_ref()
                .take(MAX_LINE_BYTES + 1)
                .read_line(&mut text)
                .context("the export is not text in UTF-8")?;
            ensure!(!text.is_empty(), "the export ends before its seal");
            ensure!(
                text.len() as u64 <= MAX_LINE_BYTES,
                "line {number} is longer than 2 MiB"
            );
            // Line endings may change, and a byte-order mark may be added, before the auditor gets
            // the file.
            let text = text.trim_start_matches('\u{feff}').trim_end();
            let line = rao_token::parse_lenient_json(text.as_bytes())
                .map_err(|_| anyhow!("line {number} is not part of an export"))?;
            ensure!(
                (number == 1) == matches!(line, ExportLine::Selection(_)),
                "line {number} is out of place"
            );
            if let (ExportLine::Seal(sealed), None) = (&line, self.segment) {
                self.verify_final_seal(sealed, current_digest(&file_digest))?;
                break;
            }
            self.segment = self
                .verify_line(line)
                .with_context(|| format!("line {number}"))?;
            file_digest.update(text.as_bytes());
            file_digest.update(b"\n");
        }
        for byte in file.bytes() {
            ensure!(
                byte?.is_ascii_whitespace(),
                "something was added after the export's seal"
            );
        }
        Ok(())
    }

    /// Verifies one line, and returns the position after it. Returns `None` outside a segment.
    fn verify_line(&mut self, line: ExportLine) -> Result<Option<ChainPosition>> {
        let parse = |text: &str| {
            hex::decode(text)
                .ok()
                .and_then(|bytes| Hash::try_from(bytes).ok())
                .context("not a hash")
        };
        let after = |ChainPosition { seq, hash }, digest| {
            Some(ChainPosition {
                seq: seq + 1,
                hash: next_hash(&hash, &digest),
            })
        };
        Ok(match (line, self.segment) {
            (ExportLine::Selection(header), None) => {
                self.verdict.exported_by = header.exported_by;
                None
            }
            (
                ExportLine::After {
                    seq: seq @ 0..0x7fff_ffff_ffff,
                    hash,
                },
                None,
            ) => Some(ChainPosition {
                seq,
                hash: parse(&hash)?,
            }),
            (ExportLine::Digest(digest), Some(position)) => after(position, parse(&digest)?),
            (ExportLine::Entry(text), Some(position)) => {
                let is_next = serde_json::from_str::<EntryHeader>(&text)
                    .is_ok_and(|entry| entry.seq == position.seq + 1);
                ensure!(is_next, "an entry is out of place");
                self.verdict.entries += 1;
                after(position, sha256(text.as_bytes()))
            }
            (ExportLine::Checkpoint(text), Some(ChainPosition { seq, hash })) => {
                let sealed = SealedCheckpoint::verify(&text, Some(self.trust))?;
                sealed.checkpoint.check_matches(seq, hash)?;
                self.check_holder(&sealed.sealer)?;
                self.verdict.add_checkpoint(&sealed);
                self.registers.insert(sealed.checkpoint.register);
                None
            }
            _ => bail!("the line is out of place"),
        })
    }

    fn verify_final_seal(&mut self, text: &str, file_digest: Hash) -> Result<()> {
        let sealed =
            SealedCheckpoint::verify(text, Some(self.trust)).context("the export's seal")?;
        let statement = &sealed.checkpoint;
        let fits = statement.register == EXPORT_REGISTER_NAME
            && statement
                .check_matches(self.verdict.entries, file_digest)
                .is_ok();
        ensure!(fits, "the export was changed after it was sealed");
        self.registers.extend(statement.of.clone());
        ensure!(
            self.registers.len() <= 1 && !self.registers.contains(EXPORT_REGISTER_NAME),
            "the export mixes several registers"
        );
        for register in &self.registers {
            check_role(register, &sealed.sealer, self.trust).context("the export's seal")?;
        }
        self.check_holder(&sealed.sealer)?;
        self.verdict.sealed_by.insert(sealed.sealed_by());
        self.check_revocation(&sealed)
    }

    fn check_holder(&mut self, sealer: &Certificate) -> Result<()> {
        let holder = sealer.organization_identifier().unwrap_or(sealer.holder());
        if self.allowed_holders.is_empty() {
            self.allowed_holders.insert(holder.to_ascii_lowercase());
            self.verdict.warnings.push(format!(
                "no --holder was named: make sure that {holder} is whom you asked"
            ));
        }
        ensure!(
            self.allowed_holders.contains(&holder.to_ascii_lowercase()),
            "it was sealed by {holder}, who is not the expected holder (--holder names each \
             one that is)"
        );
        Ok(())
    }

    /// Fails if the export's final seal is revoked, unless it was retired after it sealed the export.
    /// The checkpoints' seals are not checked, because the final seal covers them and they may have
    /// been replaced since.
    fn check_revocation(&mut self, sealed: &SealedCheckpoint) -> Result<()> {
        let sealed_at = sealed.checkpoint.iat;
        if let Some(revocation) = self.trust.find_revocation(&sealed.chain, sealed_at)? {
            let revoked = describe_revocation(revocation);
            self.verdict.revocation = Some(revocation_json(revocation));
            ensure!(
                !revocation.invalidates(sealed_at),
                "the export's seal has been {revoked}; ask for a new export under a valid seal"
            );
            self.verdict.warnings.push(format!(
                "the export's seal has since been {revoked}. That does not affect an export of {}",
                clock::day_and_time(sealed_at)
            ));
        } else if let Err(reason) = self.trust.check_revocation(&sealed.chain, clock::now()) {
            self.verdict.warnings.push(format!(
                "whether the export's seal was revoked is not known: {reason}"
            ));
        }
        Ok(())
    }
}

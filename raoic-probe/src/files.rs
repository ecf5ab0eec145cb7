// SPDX-License-Identifier: Apache-2.0
//! Writes the cases of model b as files, with a manifest of the expected results.

use std::path::Path;

use anyhow::{Context, Result};
use rao_mint::{PASSPHRASE, jws_part};
use serde::Serialize;

use crate::cases::{self, Case, Model};
use crate::expectation::{Code, Expectation};
use crate::pki;
use crate::specimen::Specimens;

pub(crate) const MANIFEST: &str = "manifest.json";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ManifestEntry {
    file: String,
    fiscal_number: String,
    passphrase: &'static str,
    /// The code of the upload. If that accepts the file but the opening must refuse it, the code of the
    /// opening.
    response_code: Code,
    id: String,
    description: String,
    /// The code of a later check that the file also fails.
    #[serde(skip_serializing_if = "Option::is_none")]
    tolerated_code: Option<Code>,
    /// Why another result is only a warning.
    #[serde(skip_serializing_if = "Option::is_none")]
    doubt: Option<&'static str>,
    #[serde(skip)]
    content: String,
}

/// Writes the files and the manifest into a new or empty folder. Returns the number of files.
pub(crate) fn write(folder: &Path, mut specimens: Specimens) -> Result<usize> {
    let control = Case::control(
        "9.1/valid",
        "A valid token. If it is refused, the other results mean nothing",
    );
    let mut entries = Vec::new();
    for case in [control].into_iter().chain(cases::of(Model::B, None)) {
        let token = specimens.create();
        let mut add = |id: &str, description: &str, expected: Expectation, content: String| {
            let named = jws_part(&content, 1)["fiscalNumber"]
                .as_str()
                .and_then(rao_token::FiscalCode::parse);
            entries.push(ManifestEntry {
                file: format!("{:02}-{}.txt", entries.len() + 1, id.replace('/', "-")),
                fiscal_number: named
                    .as_ref()
                    .map_or(token.token.fiscal_code(), |code| code.as_str())
                    .to_owned(),
                passphrase: PASSPHRASE,
                response_code: expected
                    .wanted
                    .code()
                    .context("a file needs a response code")?,
                id: id.to_owned(),
                description: description.to_owned(),
                tolerated_code: expected.later_code,
                doubt: expected.doubt,
                content,
            });
            anyhow::Ok(())
        };
        if let Some((build, wanted)) = &case.earlier {
            let expected = Expectation {
                wanted: *wanted,
                later_code: None,
                doubt: None,
            };
            add(
                &format!("{}-before", case.id),
                "A valid token, which prepares the next file",
                expected,
                build(token.clone())?,
            )?;
        }
        add(
            &case.id,
            &case.sent,
            case.expected,
            (case.build)(token.clone())?,
        )?;
    }

    pki::ensure_empty(folder)?;
    let manifest = serde_json::to_string_pretty(&entries)? + "\n";
    let files = entries
        .iter()
        .map(|entry| (entry.file.as_str(), &entry.content));
    for (name, content) in files.chain([(MANIFEST, &manifest)]) {
        let path = folder.join(name);
        std::fs::write(&path, content)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(entries.len())
}

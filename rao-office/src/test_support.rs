// SPDX-License-Identifier: Apache-2.0
//! Exposes internals to the `tests` crate: the end-to-end access control test, the fuzzer and the
//! benchmark. This is not a stable interface.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use rao_places::Places;
use rao_service::{Secret, clock};

use crate::domain::intake::{self, CitizenFile};
use crate::services::issuing::{self, IssueOrder, PassphraseHandout};
use crate::services::office::{Office, OfficeConfig};
use crate::services::receipt::ReceiptKeys;

/// Returns the method and path of every route of the counter, for the access control test.
pub fn counter_routes() -> Vec<(String, &'static str)> {
    crate::web::routes::routes()
        .into_iter()
        .map(|route| (route.method.to_string(), route.path))
        .collect()
}

/// Validates a citizen file and returns the normalised data in the same format, for the fuzzer.
/// Returns `None` if the file is rejected.
pub fn normalise_citizen_file(file: &[u8]) -> Option<Vec<u8>> {
    let draft = CitizenFile::read(file).ok()?.draft;
    serde_json::to_vec(&intake::validate(&draft, &Places::built_in(), clock::today()).citizen?).ok()
}

/// Issues tokens as the counter does, but without the web pages and the PIN, for the benchmark.
pub struct BenchmarkIssuer(Arc<Office>);

impl BenchmarkIssuer {
    pub async fn open(config: &Path) -> Result<Self> {
        Office::open(OfficeConfig::load(config)?).await.map(Self)
    }

    pub async fn issue(&self, file: &[u8], operator: &str) -> Result<()> {
        let draft = CitizenFile::read(file)
            .ok()
            .context("not a citizen file")?
            .draft;
        let citizen = intake::validate(&draft, &self.0.places(), clock::today())
            .citizen
            .context("intake refuses the citizen")?;
        let keys = ReceiptKeys {
            session: Secret::generate(),
            pin: Secret::generate(),
        };
        let handout = PassphraseHandout::Counter {
            keys,
            language: Default::default(),
            logged_in_by: None,
        };
        let order = IssueOrder {
            id: uuid::Uuid::new_v4(),
            citizen,
            operator: operator.to_owned(),
            provider: None,
            answer: None,
            accepted: Vec::new(),
            corrects: None,
            handout,
        };
        issuing::issue(&self.0, order).await?;
        Ok(())
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Stores and looks up the evidence document of an ANPR identification (§2.1). The document is
//! stored encrypted and is found by its hash.

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_service::register::Event;
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use rao_token::UnixTime;
use sha1::{Digest, Sha1};

use crate::db::evidence::{self, StoredEvidence};
use crate::db::requests;
use crate::domain::events::{Author, OfficeEvent};
use crate::domain::labels;
use crate::domain::request::Request;
use crate::services::anpr::AnprAnswer;

/// A document that joins ANPR's answer with a token's `iat`, and the SHA-1 hash of that document.
pub(crate) struct Evidence {
    answer_id: BlindIndex,
    document: String,
    pub(crate) hash: String,
}

impl Evidence {
    pub(crate) fn new(store: &Store, answer: &AnprAnswer, issued_at: UnixTime) -> Self {
        let document = format!(r#"{{"response":"{}","iat":{issued_at}}}"#, answer.base64());
        Self {
            answer_id: answer_id(store, answer),
            hash: hex::encode(Sha1::digest(&document)),
            document,
        }
    }

    /// Stores the evidence for a request. Returns `false` if another request has already used the
    /// same ANPR answer.
    pub(crate) async fn insert(
        &self,
        write: &mut WriteTransaction<'_>,
        request: &str,
    ) -> Result<bool> {
        let stored = StoredEvidence {
            request: request.to_owned(),
            document: self.document.clone(),
        };
        evidence::insert(write, &self.hash, self.answer_id, &stored).await
    }
}

pub(crate) async fn is_answer_used(store: &Store, answer: &AnprAnswer) -> Result<bool> {
    // Release 0.2.0 and earlier stored a file under its exact bytes.
    let by_bytes = store.blind_index(labels::ANPR_ANSWER, answer.base64().as_bytes());
    Ok(
        evidence::is_answer_used(store, answer_id(store, answer)).await?
            || (answer.file_name().is_some() && evidence::is_answer_used(store, by_bytes).await?),
    )
}

/// Stored evidence, with the request that it belongs to.
pub(crate) struct EvidenceMatch {
    pub(crate) hash: String,
    pub(crate) document: String,
    pub(crate) request: Request,
}

impl EvidenceMatch {
    /// Returns ANPR's answer, or `None` if it is not text.
    pub(crate) fn answer_text(&self) -> Option<String> {
        let document: serde_json::Value = serde_json::from_str(&self.document).ok()?;
        rao_service::text::decode(&STANDARD.decode(document["response"].as_str()?).ok()?).ok()
    }
}

/// Normalises a pasted hash to 40 lower-case hexadecimal digits, ignoring whitespace and colons.
/// Returns `None` for any other input.
pub(crate) fn parse_hash(typed: &str) -> Option<String> {
    let hash = rao_token::normalise_typed(typed)
        .replace(|c: char| c.is_whitespace() || c == ':', "")
        .to_ascii_lowercase();
    (hash.len() == 40 && hash.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(hash)
}

/// Finds evidence by its hash. The look-up is recorded in the register before the result is
/// returned, even if nothing is found.
pub(crate) async fn look_up(
    store: &Store,
    hash: String,
    by: &Author,
) -> Result<Option<EvidenceMatch>> {
    let found = find(store, &hash).await?;
    let event = |request| OfficeEvent::EvidenceLookedUp {
        request,
        by: by.clone(),
        hash,
        found: found.is_some(),
    };
    let entry = match &found {
        Some(found) => found.request.entry(|request| event(Some(request))),
        None => event(None).entry(),
    };
    store.record(entry).await?;
    Ok(found)
}

/// Finds evidence without recording the look-up. The caller must record the access itself.
pub(crate) async fn find(store: &Store, hash: &str) -> Result<Option<EvidenceMatch>> {
    let Some(StoredEvidence { request, document }) = evidence::find(store, hash).await? else {
        return Ok(None);
    };
    Ok(requests::find(store, &request)
        .await?
        .map(|request| EvidenceMatch {
            hash: hash.to_owned(),
            document,
            request,
        }))
}

fn answer_id(store: &Store, answer: &AnprAnswer) -> BlindIndex {
    store.blind_index(labels::ANPR_ANSWER, answer.dedup_key())
}

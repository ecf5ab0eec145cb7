// SPDX-License-Identifier: Apache-2.0
//! Reads evidence, for a dispute or after a revocation. Every read is recorded in the register
//! before its result is returned.

use std::cmp::Reverse;

use anyhow::{Context, Result};
use rao_service::register::{self, Event, Recorded};
use rao_service::store::Store;
use rao_token::{Certificate, FiscalCode, IcRequestData, KeptToken, UnixTime, sha256};

use super::report_damage;
use crate::db::evidence::{self, StoredEvidence};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::evidence::{AccessReason, Evidence};

/// Evidence, with its parsed token and seal.
pub(crate) struct ParsedEvidence {
    pub(crate) evidence: Evidence,
    pub(crate) token: KeptToken,
    pub(crate) seal: Certificate,
    /// When the token first arrived, if that was looked up and the register still shows it.
    pub(crate) received_at: Option<UnixTime>,
}

/// The evidence about one person.
pub(crate) struct PersonEvidence {
    /// The token that their latest identity is based on comes first.
    pub(crate) items: Vec<ParsedEvidence>,
    /// The number of their rows that cannot be read.
    pub(crate) unreadable: u64,
}

/// Selects the identities to list. If both fields are given, both must match.
pub(crate) struct IdentityFilter {
    /// A serial or a SHA-256 fingerprint, in hex.
    pub(crate) seal: Option<String>,
    /// An IPA code.
    pub(crate) office: Option<String>,
}

#[derive(Default)]
pub(crate) struct IdentityList {
    /// Sorted by time of issue, earliest first.
    pub(crate) identities: Vec<ListedIdentity>,
    /// The number of evidence rows that were altered and cannot be read. Any of them might match.
    pub(crate) unreadable: u64,
}

pub(crate) struct ListedIdentity {
    pub(crate) person: FiscalCode,
    pub(crate) issued_at: i64,
    pub(crate) office: String,
    pub(crate) serial: String,
    /// False for an additional token, kept because the back end did not say which one it used. Also
    /// false for a token that release 0.2.0 kept although the back end never received it.
    pub(crate) is_primary_evidence: bool,
}

impl ParsedEvidence {
    /// Returns `None`, and logs the row, if it is damaged.
    fn read(store: &Store, stored: &StoredEvidence) -> Option<Self> {
        let parsed = stored.decrypt(store).and_then(Self::parse);
        parsed
            .inspect_err(|error| report_damage(stored, error))
            .ok()
    }

    fn parse(evidence: Evidence) -> Result<Self> {
        let token = evidence.redemption.parse_token()?;
        let seal =
            Certificate::from_der(token.chain().first().context("a kept token has no seal")?)?;
        Ok(Self {
            evidence,
            token,
            seal,
            received_at: None,
        })
    }

    /// Decrypts the citizen's data. Returns `None` if release 0.1.0 opened the token.
    pub(crate) fn data(&self) -> Result<Option<IcRequestData>> {
        self.evidence.redemption.decrypt_data()
    }

    fn matches_filter(&self, filter: &IdentityFilter) -> bool {
        let is_same = |own: &str, wanted: &str| {
            own.trim_start_matches('0')
                .eq_ignore_ascii_case(wanted.trim_start_matches('0'))
        };
        let is_seal = |seal: &String| {
            is_same(&self.seal.serial(), seal) || is_same(&self.seal.fingerprint(), seal)
        };
        let is_office =
            |office: &String| self.token.issuer().issuer_code.eq_ignore_ascii_case(office);
        filter.seal.as_ref().is_none_or(is_seal) && filter.office.as_ref().is_none_or(is_office)
    }
}

/// Returns all the readable evidence about a person, and counts the rest.
pub(crate) async fn read_evidence(
    store: &Store,
    person: &FiscalCode,
    reason: Option<AccessReason>,
    channel: &Channel,
) -> Result<PersonEvidence> {
    let stored = evidence::find_by_person(store, store.person(person)).await?;
    let mut items: Vec<_> = stored
        .iter()
        .filter_map(|each| ParsedEvidence::read(store, each))
        .collect();
    let unreadable = (stored.len() - items.len()) as u64;
    // The unencrypted `person` column could be altered, so the token itself must name the person.
    items.retain(|item| item.token.claims().fiscal_number == *person);
    items.sort_by_key(|item| (Reverse(item.evidence.issued_in), item.evidence.rank));
    // A damaged register must not hide the evidence. The time of arrival is then not stated.
    let entries = register::entries_about(store, person)
        .await
        .unwrap_or_default();
    for item in &mut items {
        item.received_at = find_arrival(&entries, &item.evidence.redemption.token);
    }
    let event = IdpEvent::EvidenceRead {
        source: channel.into(),
        found: !items.is_empty(),
        reason: reason.map(|reason| reason.0),
        unreadable: (unreadable > 0).then_some(unreadable),
    };
    store.record(event.about(person)).await?;
    Ok(PersonEvidence { items, unreadable })
}

fn find_arrival(entries: &[Recorded], token: &str) -> Option<UnixTime> {
    let digest = hex::encode(sha256(token.as_bytes()));
    entries.iter().find_map(|entry| match entry.event() {
        Ok(IdpEvent::TokenReceived(reception) | IdpEvent::TokenReceivedAgain(reception))
            if reception.sha256 == digest =>
        {
            Some(entry.at)
        }
        _ => None,
    })
}

/// Lists the active identities that are based on a seal or an office. It decrypts all the evidence,
/// and does not rely on any index.
pub(crate) async fn list_identities(
    store: &Store,
    filter: &IdentityFilter,
    reason: Option<AccessReason>,
    channel: &Channel,
) -> Result<IdentityList> {
    let mut listing = IdentityList::default();
    let mut page = evidence::page_after(store, "").await?;
    while let Some(last) = page.last() {
        for stored in &page {
            match ParsedEvidence::read(store, stored) {
                Some(item) if item.evidence.ended_at.is_none() && item.matches_filter(filter) => {
                    listing
                        .identities
                        .push(ListedIdentity::from_evidence(&item));
                }
                Some(_) => {}
                None => listing.unreadable += 1,
            }
        }
        page = evidence::page_after(store, &last.id).await?;
    }
    listing
        .identities
        .sort_by(|a, b| (a.issued_at, a.person.as_str()).cmp(&(b.issued_at, b.person.as_str())));
    let event = IdpEvent::IdentitiesListed {
        source: channel.into(),
        seal: filter.seal.clone(),
        office: filter.office.clone(),
        found: listing.identities.len(),
        reason: reason.map(|reason| reason.0),
    };
    store.record(event.entry()).await?;
    Ok(listing)
}

impl ListedIdentity {
    fn from_evidence(
        ParsedEvidence {
            evidence,
            token,
            seal,
            ..
        }: &ParsedEvidence,
    ) -> Self {
        Self {
            person: token.claims().fiscal_number.clone(),
            issued_at: evidence.issued_at,
            office: token.issuer().issuer_code.clone(),
            serial: seal.serial(),
            is_primary_evidence: evidence.rank == 0 && evidence.redemption.was_handed_over(),
        }
    }
}

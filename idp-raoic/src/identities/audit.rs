//! Reads evidence, for a dispute or after a revocation. Every read is recorded in the register
//! before its result is returned.

use std::cmp::Reverse;

use anyhow::{Context, Result};
use rao_service::store::Store;
use rao_token::{Certificate, FiscalCode, IcRequestData, KeptToken};

use crate::entries;
use crate::life::channel::Channel;
use crate::life::evidence::Evidence;
use crate::records::evidence;

/// Evidence, with its parsed token and seal.
pub(crate) struct Exhibit {
    pub(crate) evidence: Evidence,
    pub(crate) token: KeptToken,
    pub(crate) seal: Certificate,
}

/// Selects the identities to list. If both fields are given, both must match.
pub(crate) struct Origin {
    /// A serial or a SHA-256 fingerprint, in hex.
    pub(crate) seal: Option<String>,
    /// An IPA code.
    pub(crate) office: Option<String>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// Sorted by time of issue, earliest first.
    pub(crate) identities: Vec<Listed>,
    /// The number of evidence rows that were altered and cannot be read. Any of them might match.
    pub(crate) unreadable: u64,
}

pub(crate) struct Listed {
    pub(crate) person: FiscalCode,
    pub(crate) issued_at: i64,
    pub(crate) office: String,
    pub(crate) serial: String,
    /// False for an additional opened token, kept because the back end did not say which one it
    /// used.
    pub(crate) is_certain: bool,
}

impl Exhibit {
    fn of(evidence: Evidence) -> Result<Self> {
        let token = evidence.redemption.kept()?;
        let seal =
            Certificate::from_der(token.chain().first().context("a kept token has no seal")?)?;
        Ok(Self {
            evidence,
            token,
            seal,
        })
    }

    /// Decrypts the citizen's data. Returns `None` if release 0.1.0 opened the token.
    pub(crate) fn data(&self) -> Result<Option<IcRequestData>> {
        self.evidence.redemption.data()
    }

    fn comes_from(&self, origin: &Origin) -> bool {
        let is_same = |own: &str, wanted: &str| {
            own.trim_start_matches('0')
                .eq_ignore_ascii_case(wanted.trim_start_matches('0'))
        };
        let is_seal = |seal: &String| {
            is_same(&self.seal.serial(), seal) || is_same(&self.seal.fingerprint(), seal)
        };
        let is_office =
            |office: &String| self.token.issuer().issuer_code.eq_ignore_ascii_case(office);
        origin.seal.as_ref().is_none_or(is_seal) && origin.office.as_ref().is_none_or(is_office)
    }
}

/// Returns all the evidence about a person. The token that their latest identity is based on comes
/// first.
pub(crate) async fn evidence_of(
    store: &Store,
    person: &FiscalCode,
    channel: &Channel,
) -> Result<Vec<Exhibit>> {
    let stored = evidence::of(store, store.person(person)).await?;
    let mut exhibits = stored
        .iter()
        .map(|each| Exhibit::of(each.open(store)?))
        .collect::<Result<Vec<_>>>()?;
    // The unencrypted `person` column could be altered, so the token itself must name the person.
    exhibits.retain(|exhibit| exhibit.token.claims().fiscal_number == *person);
    exhibits.sort_by_key(|exhibit| (Reverse(exhibit.evidence.issued_in), exhibit.evidence.rank));
    store
        .record(
            entries::through("evidence-read", channel)
                .about(person)
                .with("found", !exhibits.is_empty()),
        )
        .await?;
    Ok(exhibits)
}

/// Lists the active identities that are based on a seal or an office. It decrypts all the evidence,
/// and does not rely on any index.
pub(crate) async fn resting_on(
    store: &Store,
    origin: &Origin,
    channel: &Channel,
) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut page = evidence::after(store, "").await?;
    while let Some(last) = page.last() {
        for stored in &page {
            match stored.open(store).and_then(Exhibit::of) {
                Ok(exhibit)
                    if exhibit.evidence.ended_at.is_none() && exhibit.comes_from(origin) =>
                {
                    listing.identities.push(Listed::of(&exhibit));
                }
                Ok(_) => {}
                Err(_) => listing.unreadable += 1,
            }
        }
        page = evidence::after(store, &last.id).await?;
    }
    listing
        .identities
        .sort_by(|a, b| (a.issued_at, a.person.as_str()).cmp(&(b.issued_at, b.person.as_str())));
    let entry = entries::through("identities-listed", channel).with("seal", origin.seal.as_deref());
    store
        .record(
            entry
                .with("office", origin.office.as_deref())
                .with("found", listing.identities.len()),
        )
        .await?;
    Ok(listing)
}

impl Listed {
    fn of(
        Exhibit {
            evidence,
            token,
            seal,
        }: &Exhibit,
    ) -> Self {
        Self {
            person: token.claims().fiscal_number.clone(),
            issued_at: evidence.issued_at,
            office: token.issuer().issuer_code.clone(),
            serial: seal.serial(),
            is_certain: evidence.rank == 0,
        }
    }
}

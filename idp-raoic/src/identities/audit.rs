//! Reading evidence, for a dispute or after a revocation. Every reading is recorded before anything is shown.

use std::cmp::Reverse;

use anyhow::{Context, Result};
use rao_service::store::Store;
use rao_token::{Certificate, FiscalCode, IcRequestData, KeptToken};

use crate::entries;
use crate::life::channel::Channel;
use crate::life::evidence::Evidence;
use crate::records::evidence;

/// Evidence, with what its token says.
pub(crate) struct Exhibit {
    pub(crate) evidence: Evidence,
    pub(crate) token: KeptToken,
    pub(crate) seal: Certificate,
}

/// Which identities to list. Where both are given, both must fit.
pub(crate) struct Origin {
    /// A serial or a SHA-256 fingerprint, in hex.
    pub(crate) seal: Option<String>,
    /// An IPA code.
    pub(crate) office: Option<String>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// The earliest first.
    pub(crate) identities: Vec<Listed>,
    /// Rows of evidence that were altered, and may be anybody's.
    pub(crate) unreadable: u64,
}

pub(crate) struct Listed {
    pub(crate) person: FiscalCode,
    pub(crate) issued_at: i64,
    pub(crate) office: String,
    pub(crate) serial: String,
    /// False for a token that was opened too, where the back end did not say which one it used.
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

    /// Absent where 0.1.0 opened the token.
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

/// All that is kept about a person: first what their latest identity rests on.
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
    // The row's plain column must not pass one person's evidence off as another's.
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

/// The living identities that rest on a seal or an office. It reads all the evidence, and trusts no index.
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

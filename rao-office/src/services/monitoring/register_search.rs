//! Searches the register, one page at a time.
//!
//! Entries are encrypted, so only the person and the date can narrow what is read. The other
//! filters are applied after decryption.

use anyhow::Result;
use jiff::civil::Date;
use rao_service::clock;
use rao_service::register::{self, Event, Recorded};
use rao_service::store::Store;
use rao_token::FiscalCode;

use crate::domain::events::{CommonMembers, DataPlace, OfficeEvent};
use crate::domain::operator::Operator;
use crate::services::access_log;
use crate::services::office::Office;

const PAGE_LENGTH: usize = 50;
const SCAN_BATCH_SIZE: i64 = 250;
/// After comparing this many entries with the filters, the page ends and offers to continue.
const MAX_SCANNED_ENTRIES: usize = 10_000;
/// The same limit including the hidden entries, of which one download can make very many.
const MAX_READ_ENTRIES: i64 = 200_000;

pub(crate) struct RegisterSearch {
    pub(crate) person: Option<FiscalCode>,
    pub(crate) kind: Option<String>,
    /// The user name of the operator who acted, or whose account was affected.
    pub(crate) operator: Option<String>,
    pub(crate) from: Option<Date>,
    pub(crate) until: Option<Date>,
    /// Only entries with a lower sequence number match.
    pub(crate) before: i64,
}

#[derive(Default)]
pub(crate) struct RegisterMatches {
    /// The matching entries, newest first.
    pub(crate) entries: Vec<Recorded>,
    /// The value of `before` for the next page, if there is one.
    pub(crate) older: Option<i64>,
    /// Whether some entries in the scanned range were missing or altered.
    pub(crate) has_gaps: bool,
}

/// Records in the register that `me` is reading it, and which citizens they are shown. Returns
/// one page of matching entries.
pub(crate) async fn search_register(
    office: &Office,
    me: &Operator,
    search: &RegisterSearch,
) -> Result<RegisterMatches> {
    let store = office.store();
    let event = OfficeEvent::RegisterRead { by: me.author() };
    let entry = match &search.person {
        Some(person) => event.about(person),
        None => event.entry(),
    };
    store.record(entry).await?;
    let mut found = RegisterMatches::default();
    match &search.person {
        Some(person) => found.entries.extend(
            register::entries_about(store, person)
                .await?
                .into_iter()
                .rev()
                .filter(|each| search.matches(each)),
        ),
        None => scan(store, search, &mut found).await?,
    }
    if found.entries.len() > PAGE_LENGTH {
        found.entries.truncate(PAGE_LENGTH);
        found.older = found.entries.last().map(|last| last.seq);
    }
    if search.person.is_none() {
        let is_about_citizen = |entry: &&Recorded| CommonMembers::of(entry).account.is_none();
        let citizens = found.entries.iter().filter(is_about_citizen);
        let shown = citizens.filter_map(|entry| Some((entry.fiscal_number.clone()?, None)));
        access_log::record(office, me, DataPlace::Register, shown.collect()).await?;
    }
    Ok(found)
}

async fn scan(store: &Store, search: &RegisterSearch, found: &mut RegisterMatches) -> Result<()> {
    let Some(numbers) = register::numbers_in(store, search.period()).await? else {
        return Ok(());
    };
    let start = (*numbers.end()).min(search.before.saturating_sub(1));
    let (mut last, mut scanned) = (start, 0);
    while last >= *numbers.start() && found.entries.len() <= PAGE_LENGTH {
        if scanned >= MAX_SCANNED_ENTRIES || start - last >= MAX_READ_ENTRIES {
            found.older = Some(last + 1);
            break;
        }
        let first = (last - SCAN_BATCH_SIZE + 1).max(*numbers.start());
        let mut entries = register::readable_entries(store, first..=last).await?;
        found.has_gaps |= entries.len() as i64 != last - first + 1;
        entries.retain(|entry| !search.hides(entry));
        scanned += entries.len();
        found.entries.extend(
            entries
                .into_iter()
                .rev()
                .filter(|each| search.matches(each)),
        );
        last = first - 1;
    }
    Ok(())
}

impl RegisterSearch {
    fn period(&self) -> std::ops::Range<i64> {
        self.from.map_or(i64::MIN, clock::start_of)..self.until.map_or(i64::MAX, clock::end_of)
    }

    /// Returns whether a search for no particular person leaves the entry out. One list or download
    /// makes many `data-shown` entries, which would bury all others.
    fn hides(&self, entry: &Recorded) -> bool {
        self.kind.is_none() && matches!(OfficeEvent::of(entry), OfficeEvent::DataShown { .. })
    }

    fn matches(&self, entry: &Recorded) -> bool {
        let names_operator = |operator: &String| {
            let members = CommonMembers::of(entry);
            [members.operator, members.account]
                .iter()
                .flatten()
                .any(|name| name.eq_ignore_ascii_case(operator))
        };
        entry.seq < self.before
            && self.period().contains(&entry.at)
            && self.kind.as_ref().is_none_or(|kind| *kind == entry.kind)
            && self.operator.as_ref().is_none_or(names_operator)
    }
}

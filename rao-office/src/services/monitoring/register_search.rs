// SPDX-License-Identifier: Apache-2.0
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

#[cfg(test)]
mod tests {
    use rao_service::database::Sql;

    use super::*;
    use crate::domain::events::Author;
    use crate::tests::new_store;

    fn by(operator: &str) -> Author {
        Author {
            operator: operator.to_owned(),
            operator_identity: None,
        }
    }

    /// Records `count` copies of an event, and returns the number of the last.
    async fn record(store: &Store, event: OfficeEvent, count: usize) -> Result<i64> {
        let (mut write, entry, mut last) = (store.write().await?, event.entry(), 0);
        for _ in 0..count {
            last = write.record(entry.clone())?;
        }
        write.commit().await.map(|()| last)
    }

    /// Searches for Anna's entries. Returns how many were found, and where the search continues.
    async fn search(store: &Store, before: i64) -> Result<(usize, Option<i64>)> {
        let search = RegisterSearch {
            person: None,
            kind: None,
            operator: Some("anna".to_owned()),
            from: None,
            until: None,
            before,
        };
        let mut found = RegisterMatches::default();
        scan(store, &search, &mut found).await?;
        Ok((found.entries.len(), found.older))
    }

    #[tokio::test]
    async fn page_searches_10_000_entries() -> Result<()> {
        let (store, _folder) = new_store().await?;
        let wanted = record(&store, OfficeEvent::RegisterRead { by: by("anna") }, 1).await?;
        record(
            &store,
            OfficeEvent::RegisterRead { by: by("bruno") },
            10_000,
        )
        .await?;
        assert_eq!(search(&store, wanted + 10_000).await?.0, 1);
        assert_eq!(
            search(&store, wanted + 10_001).await?,
            (0, Some(wanted + 1))
        );
        assert_eq!(search(&store, wanted + 1).await?, (1, None));
        Ok(())
    }

    #[tokio::test]
    async fn page_reads_200_000_entries_with_the_hidden_ones() -> Result<()> {
        let (store, _folder) = new_store().await?;
        let wanted = record(&store, OfficeEvent::RegisterRead { by: by("anna") }, 1).await?;
        let shown = OfficeEvent::DataShown {
            request: None,
            by: by("bruno"),
            place: DataPlace::List,
        };
        record(&store, shown, 10_500).await?;
        // The limit counts entry numbers, so a gap stands in for the other hidden entries, which
        // would take too long to write.
        let last = Sql::new("INSERT INTO register (seq, at, hash, entry) VALUES (?, ?, x'', x'')");
        let mut write = store.write().await?;
        write.defer(last.bind(wanted + 200_000).bind(clock::now()));
        write.commit().await?;
        assert_eq!(search(&store, wanted + 200_000).await?.0, 1);
        assert_eq!(
            search(&store, wanted + 200_001).await?,
            (0, Some(wanted + 1))
        );
        Ok(())
    }
}

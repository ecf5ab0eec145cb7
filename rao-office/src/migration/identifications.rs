//! Imports past identifications as register entries that are marked with their source.

use anyhow::Result;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rao_service::register::Entry;
use rao_token::{FiscalCode, UnixTime};
use uuid::Uuid;

use super::{Account, Migration};
use crate::records::imported;
use crate::records::sielte::OldIdentification;

impl Migration<'_> {
    pub(super) async fn take_identifications(&self, account: &mut Account) -> Result<()> {
        let mut known = imported::all(self.store).await?;
        let (mut new, mut repeated) = (Vec::new(), 0);
        for old in &self.old.identifications {
            match entry_of(old) {
                Err(reason) => account.not_taken.push(format!(
                    "identification {:.40}: {reason}",
                    old.id.escape_debug().to_string()
                )),
                Ok((id, entry)) if known.insert(imported::id_of(self.store, &id)) => {
                    new.push((id, entry))
                }
                Ok(_) => repeated += 1,
            }
        }
        account
            .already_here
            .extend((repeated > 0).then(|| format!("identifications: {repeated}")));
        if !new.is_empty() {
            account.taken.push(format!(
                "identifications: {}, with fiscal code, time and, where known, operator",
                new.len()
            ));
            account.not_taken.push(
                "the citizens' other data, which the old software cannot read either".to_owned(),
            );
        }
        while !new.is_empty() && !self.is_rehearsal {
            let (started, mut write) = (std::time::Instant::now(), self.store.write().await?);
            for (id, entry) in new.drain(..new.len().min(500)) {
                if imported::insert(&mut write, imported::id_of(self.store, &id)).await? {
                    write.record(entry)?;
                }
            }
            write.commit().await?;
            self.store.give_way(started).await;
        }
        Ok(())
    }
}

/// Returns the token's `sub` and the register entry, or the reason why the row is unusable.
fn entry_of(old: &OldIdentification) -> Result<(String, Entry), &'static str> {
    let id = Uuid::parse_str(&old.id)
        .map_err(|_| "its id is no UUID")?
        .to_string();
    let person = FiscalCode::parse(&old.fiscal_code).ok_or("it has no fiscal code")?;
    let entry = Entry::new("identification-imported")
        .about(&person)
        .with("imported", true)
        .with("from", "sielte");
    let entry = entry.with("sub", id.as_str()).with(
        "identifiedAt",
        utc(&old.time).ok_or("its time cannot be read")?,
    );
    Ok((
        id,
        entry.with(
            "operator",
            Some(old.operator_code.to_lowercase()).filter(|code| !code.is_empty()),
        ),
    ))
}

fn utc(text: &str) -> Option<UnixTime> {
    let without_offset = || {
        TimeZone::UTC
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()
    };
    text.parse::<jiff::Timestamp>()
        .ok()
        .or_else(without_offset)
        .map(|time| time.as_second())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_time_is_utc_unless_it_says_otherwise() {
        for text in [
            "2021-03-04 09:30:00.123456",
            "2021-03-04T09:30:00Z",
            "2021-03-04 10:30:00+01:00",
        ] {
            assert_eq!(super::utc(text), Some(1_614_850_200), "{text}");
        }
        assert_eq!(super::utc("04/03/2021"), None);
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Imports past identifications as register entries that are marked with their source.

use anyhow::Result;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rao_service::register::{Entry, Event};
use rao_token::{FiscalCode, UnixTime};
use uuid::Uuid;

use super::{ImportReport, SielteImport};
use crate::db::imported;
use crate::db::sielte::SielteIdentification;
use crate::domain::events::OfficeEvent;

impl SielteImport<'_> {
    pub(super) async fn import_identifications(&self, report: &mut ImportReport) -> Result<()> {
        let mut known = imported::all(self.store).await?;
        let (mut new, mut repeated) = (Vec::new(), 0);
        for old in &self.old.identifications {
            match to_register_entry(old) {
                Err(reason) => report.not_taken.push(format!(
                    "identification {:.40}: {reason}",
                    old.id.escape_debug().to_string()
                )),
                Ok((id, entry)) if known.insert(imported::id_of(self.store, &id)) => {
                    new.push((id, entry))
                }
                Ok(_) => repeated += 1,
            }
        }
        report
            .already_here
            .extend((repeated > 0).then(|| format!("identifications: {repeated}")));
        if !new.is_empty() {
            report.taken.push(format!(
                "identifications: {}, with fiscal code, time and, where known, operator",
                new.len()
            ));
            report.not_taken.push(
                "the citizens' other data, which the old software cannot read either".to_owned(),
            );
        }
        while !new.is_empty() && !self.is_dry_run {
            let (started, mut write) = (std::time::Instant::now(), self.store.write().await?);
            for (id, entry) in new.drain(..new.len().min(500)) {
                if imported::insert(&mut write, imported::id_of(self.store, &id)).await? {
                    write.record(entry)?;
                }
            }
            write.commit().await?;
            self.store.yield_write_lock(started).await;
        }
        Ok(())
    }
}

/// Returns the token's `sub` and the register entry, or the reason why the row is unusable.
fn to_register_entry(old: &SielteIdentification) -> Result<(String, Entry), &'static str> {
    let id = Uuid::parse_str(&old.id)
        .map_err(|_| "its id is no UUID")?
        .to_string();
    let person = FiscalCode::parse(&old.fiscal_code).ok_or("it has no fiscal code")?;
    let event = OfficeEvent::IdentificationImported {
        imported: true,
        from: "sielte".to_owned(),
        sub: id.clone(),
        identified_at: parse_timestamp(&old.time).ok_or("its time cannot be read")?,
        operator: Some(old.operator_code.to_lowercase()).filter(|code| !code.is_empty()),
    };
    Ok((id, event.about(&person)))
}

fn parse_timestamp(text: &str) -> Option<UnixTime> {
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
    fn time_without_offset_is_utc() {
        for text in [
            "2021-03-04 09:30:00.123456",
            "2021-03-04T09:30:00Z",
            "2021-03-04 10:30:00+01:00",
        ] {
            assert_eq!(super::parse_timestamp(text), Some(1_614_850_200), "{text}");
        }
        assert_eq!(super::parse_timestamp("04/03/2021"), None);
    }
}

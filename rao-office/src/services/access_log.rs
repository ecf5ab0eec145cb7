// SPDX-License-Identifier: Apache-2.0
//! Records that an operator is shown citizens' data, with one entry about each citizen. The access
//! is then part of that citizen's extract. It is committed before the data is shown.

use anyhow::Result;
use rao_service::clock;
use rao_service::register::Event;
use rao_token::FiscalCode;

use crate::domain::events::{DataPlace, OfficeEvent};
use crate::domain::operator::Operator;
use crate::domain::receipt::PRINTABLE_SECONDS;
use crate::domain::recent_views::View;
use crate::domain::request::Request;
use crate::services::office::Office;

/// Records that `me` is shown these requests.
///
/// On a page, an operator's own request needs no entry for the hour in which they can print it:
/// the entry of its issuance already names them.
pub(crate) async fn record_requests(
    office: &Office,
    me: &Operator,
    place: DataPlace,
    requests: &[Request],
) -> Result<()> {
    let is_being_served = |request: &Request| {
        request.is_issued_by(me)
            && request.mail.is_some()
            && (0..PRINTABLE_SECONDS).contains(&(clock::now() - request.created_at()))
    };
    let shown = requests
        .iter()
        .filter(|request| place == DataPlace::Csv || !is_being_served(request))
        .filter_map(|request| Some((request.fiscal_code()?, Some(request.id.clone()))));
    record(office, me, place, shown.collect()).await
}

/// Records that `me` is shown these people, each with the id of a request if there is one. A page
/// that shows the same again within an hour adds no entry, but every download does.
pub(crate) async fn record(
    office: &Office,
    me: &Operator,
    place: DataPlace,
    shown: Vec<(FiscalCode, Option<String>)>,
) -> Result<()> {
    let (store, now) = (office.store(), clock::now());
    let mut new: Vec<(FiscalCode, View)> = Vec::new();
    for (person, request) in shown {
        let view = View {
            operator: me.id,
            person: store.person(&person),
            request,
            place,
        };
        let is_repeat = || {
            office.recent_views().contains(&view, now)
                || new.iter().any(|(_, other)| *other == view)
        };
        if place == DataPlace::Csv || !is_repeat() {
            new.push((person, view));
        }
    }
    if new.is_empty() {
        return Ok(());
    }
    let mut write = store.write().await?;
    for (person, view) in &new {
        let event = OfficeEvent::DataShown {
            request: view.request.clone(),
            by: me.author(),
            place,
        };
        write.record(event.about(person))?;
    }
    write.commit().await?;
    if place != DataPlace::Csv {
        let mut recent = office.recent_views();
        for (_, view) in new {
            recent.insert(view, now);
        }
    }
    Ok(())
}

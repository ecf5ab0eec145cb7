// SPDX-License-Identifier: Apache-2.0
//! Sends each administrator one email a day while any problem needs attention, and another when a
//! new kind of problem appears.

use std::collections::BTreeSet;

use anyhow::Result;
use rao_service::clock;
use rao_service::i18n::Language;
use rao_service::maintenance::MaintenanceStatus;

use super::alerts::{banner_alerts, describe_last_backup, operation_alerts};
use crate::db::{operators, outbox};
use crate::domain::account::AccountState;
use crate::domain::catalogue::translator;
use crate::domain::mail::{DAILY_ALERT_ID_PREFIX, MailState};
use crate::domain::message::Message;
use crate::services::office::Office;

pub(crate) async fn send_daily_alerts(office: &Office) -> Result<()> {
    let italian = translator(Language::Italian);
    office.service.trust.refresh_if_due().await;
    let mut alerts = banner_alerts(&office.service, &italian);
    alerts.extend(operation_alerts(office, &italian).await);
    if alerts.is_empty() {
        return Ok(());
    }
    let kinds: BTreeSet<_> = alerts.iter().map(|alert| alert.kind.name()).collect();
    let mut lines: String = alerts
        .iter()
        .map(|alert| format!("- {}\n", alert.text))
        .collect();
    // If the status cannot be read, one of the alerts says so.
    if let Ok(status) = MaintenanceStatus::read(office.store()).await {
        lines += &format!("\n{}\n", describe_last_backup(&status, &italian));
    }
    let today = clock::today();
    let mut write = office.store().write().await?;
    for account in operators::all(&mut write).await? {
        let is_addressee = account.is_admin && account.state == AccountState::Active;
        let Some(to) = account.profile.email.clone().filter(|_| is_addressee) else {
            continue;
        };
        // An id names the day, the account and the kinds of problem, so that another replica or a
        // restart cannot send a duplicate.
        let prefix = format!("{DAILY_ALERT_ID_PREFIX}{today}-{}", account.mail_id());
        let earlier = outbox::list_by_prefix(&mut write, &prefix).await?;
        if kinds.is_subset(&earlier.iter().flat_map(|id| id.split('.')).collect()) {
            continue;
        }
        let id = kinds.iter().fold(prefix, |id, kind| format!("{id}.{kind}"));
        let message = Message::Note {
            to,
            subject: italian.t("daily.subject").to_owned(),
            text: italian.with("daily.mail", &lines),
        };
        outbox::insert(
            &mut write,
            &id,
            MailState::QUEUED,
            &message,
            clock::end_of(today),
        )?;
    }
    write.commit().await
}

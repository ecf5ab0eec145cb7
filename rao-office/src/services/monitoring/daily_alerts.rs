//! Sends each administrator one email a day while any problem needs attention.

use anyhow::Result;
use rao_service::clock::{self, DAY};
use rao_service::i18n::{Language, Translator};
use rao_token::UnixTime;

use crate::db::{operators, outbox};
use crate::domain::account::AccountState;
use crate::domain::catalogue::translator;
use crate::domain::mail::MailState;
use crate::domain::message::Message;
use crate::services::office::Office;

/// The prefix of these emails' ids. The rest of an id is the day and the account, so that another
/// replica or a restart cannot send a duplicate.
const MAIL_ID_PREFIX: &str = "daily-";

pub(crate) async fn send_daily_alerts(office: &Office) -> Result<()> {
    let italian = translator(Language::Italian);
    let alerts = collect_alerts(office, &italian).await?;
    if alerts.is_empty() {
        return Ok(());
    }
    let text = italian.with(
        "daily.mail",
        alerts
            .iter()
            .map(|alert| format!("- {alert}\n"))
            .collect::<String>(),
    );
    let mut write = office.store().write().await?;
    for account in operators::all(&mut write).await? {
        let id = format!("{MAIL_ID_PREFIX}{}-{}", clock::today(), account.mail_id());
        if let Some(to) = account
            .profile
            .email
            .filter(|_| account.is_admin && account.state == AccountState::Active)
            && outbox::find_status(&mut write, &id).await?.is_none()
        {
            let message = Message::Note {
                to,
                subject: italian.t("daily.subject").to_owned(),
                text: text.clone(),
            };
            outbox::insert(
                &mut write,
                &id,
                MailState::QUEUED,
                &message,
                clock::end_of(clock::today()),
            )?;
        }
    }
    write.commit().await
}

async fn collect_alerts(office: &Office, words: &Translator) -> Result<Vec<String>> {
    let service = &office.service;
    let stuck = outbox::count_stuck(office.store(), MAIL_ID_PREFIX).await?;
    let mut alerts = Vec::from_iter((stuck > 0).then(|| words.with("daily.mail_stuck", stuck)));
    match service.seal.for_sealing() {
        Ok(_) => alerts.extend(
            service
                .seal
                .days_to_renew()
                .map(|days| words.with("alert.seal_expiring", days)),
        ),
        Err(error) => alerts.push(words.with("problem.unfit_seal", error)),
    }
    alerts.extend(
        service
            .seal
            .replacement_problem()
            .map(|problem| words.with("alert.seal_not_replaced", problem)),
    );
    service.trust.refresh_if_due().await;
    if service.trust.check_current().is_err() {
        alerts.push(words.t("alert.no_crl").to_owned());
    }
    for crl in service.trust.trust().crls() {
        if is_crl_near_expiry(crl.this_update(), crl.next_update(), clock::now()) {
            alerts.push(words.fill(
                "daily.crl_ending",
                &[crl.issuer_name(), &clock::day_and_time(crl.next_update())],
            ));
        }
    }
    Ok(alerts)
}

/// Returns whether a CRL is in the last tenth of its validity, and within three days of its end. A
/// CA issues the next CRL well before that, however short the validity is.
fn is_crl_near_expiry(issued: UnixTime, ends: UnixTime, now: UnixTime) -> bool {
    (0..((ends - issued) / 10).min(3 * DAY)).contains(&(ends - now))
}

#[cfg(test)]
mod tests {
    use rao_service::clock::HOUR;

    use super::*;

    #[test]
    fn warns_only_shortly_before_crl_expiry() {
        let left = [
            (DAY, 3 * HOUR),
            (DAY, 2 * HOUR),
            (365 * DAY, 4 * DAY),
            (365 * DAY, 2 * DAY),
        ];
        assert_eq!(
            left.map(|(life, left)| is_crl_near_expiry(0, life, life - left)),
            [false, true, false, true]
        );
    }
}

//! Sends each administrator one email a day while any problem needs attention.

use anyhow::Result;
use rao_service::clock::{self, DAY};
use rao_token::UnixTime;
use rao_web::{Language, Words};

use crate::life::account::AccountState;
use crate::life::mail::MailState;
use crate::life::message::Message;
use crate::office::Office;
use crate::records::{operators, outbox};
use crate::words::words;

/// The prefix of these emails' ids. The rest of an id is the day and the account, so that another
/// replica or a restart cannot send a duplicate.
const ID_START: &str = "daily-";

pub(crate) async fn tell_administrators(office: &Office) -> Result<()> {
    let italian = words(Language::Italian);
    let needs = needs(office, &italian).await?;
    if needs.is_empty() {
        return Ok(());
    }
    let text = italian.with(
        "daily.mail",
        needs
            .iter()
            .map(|need| format!("- {need}\n"))
            .collect::<String>(),
    );
    let mut write = office.store().write().await?;
    for account in operators::all(&mut write).await? {
        let id = format!("{ID_START}{}-{}", clock::today(), account.mail_id());
        if let Some(to) = account
            .profile
            .email
            .filter(|_| account.is_admin && account.state == AccountState::Active)
            && outbox::standing(&mut write, &id).await?.is_none()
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

async fn needs(office: &Office, words: &Words) -> Result<Vec<String>> {
    let service = &office.service;
    let stuck = outbox::count_stuck(office.store(), ID_START).await?;
    let mut needs = Vec::from_iter((stuck > 0).then(|| words.with("daily.mail_stuck", stuck)));
    match service.seal.for_sealing() {
        Ok(_) => needs.extend(
            service
                .seal
                .days_to_renew()
                .map(|days| words.with("alert.seal_expiring", days)),
        ),
        Err(error) => needs.push(words.with("problem.unfit_seal", error)),
    }
    needs.extend(
        service
            .seal
            .replacement_problem()
            .map(|problem| words.with("alert.seal_not_replaced", problem)),
    );
    service.trust.refresh_if_due().await;
    if service.trust.check_current().is_err() {
        needs.push(words.t("alert.no_crl").to_owned());
    }
    for crl in service.trust.trust().crls() {
        if is_running_out(crl.this_update(), crl.next_update(), clock::now()) {
            needs.push(words.fill(
                "daily.crl_ending",
                &[crl.issuer_name(), &clock::day_and_time(crl.next_update())],
            ));
        }
    }
    Ok(needs)
}

/// Returns whether a CRL is in the last tenth of its validity, and within three days of its end. A
/// CA issues the next CRL well before that, however short the validity is.
fn is_running_out(issued: UnixTime, ends: UnixTime, now: UnixTime) -> bool {
    (0..((ends - issued) / 10).min(3 * DAY)).contains(&(ends - now))
}

#[cfg(test)]
mod tests {
    use rao_service::clock::HOUR;

    use super::*;

    #[test]
    fn a_crl_runs_out_in_the_last_tenth_of_its_life_and_no_earlier_than_three_days() {
        let left = [
            (DAY, 3 * HOUR),
            (DAY, 2 * HOUR),
            (365 * DAY, 4 * DAY),
            (365 * DAY, 2 * DAY),
        ];
        assert_eq!(
            left.map(|(life, left)| is_running_out(0, life, life - left)),
            [false, true, false, true]
        );
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Finds the problems that an administrator must hear about. The pages and the daily email share
//! them.

use anyhow::Result;
use rao_service::clock::{self, DAY};
use rao_service::i18n::Translator;
use rao_service::maintenance::{MaintenanceStatus, Task};
use rao_service::{ClockProblem, DiskLevel, HttpsCertificate, HttpsStatus, Service};
use rao_token::{LIFETIME_SECONDS, UnixTime};
use strum::IntoStaticStr;

use crate::db::outbox;
use crate::domain::mail_outcome::MailOutcome;
use crate::services::office::Office;
use crate::services::operators::link_status::LinkStatus;
use crate::services::{expiry, issuing};

/// How long after a restore the administrators are asked to review the accounts.
const RESTORE_NOTICE_SECONDS: i64 = 3 * DAY;

pub(crate) struct Alert {
    pub(crate) kind: AlertKind,
    pub(crate) text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum AlertKind {
    UnfitSeal,
    ClockBehind,
    ClockUnconfirmed,
    RegisterAhead,
    DiskLow,
    DiskFull,
    SealCutsTokens,
    SealExpiring,
    SealNotReplaced,
    RegisterNotSealed,
    RetentionOverdue,
    InvitationLost,
    NoCrl,
    CrlEnding,
    MailStuck,
    HttpsEnding,
    HttpsUnusable,
    BackupOverdue,
    TaskFailed,
    Restored,
    NotChecked,
}

impl AlertKind {
    /// Returns whether the problem already does harm.
    pub(crate) fn is_urgent(self) -> bool {
        matches!(
            self,
            Self::UnfitSeal
                | Self::ClockBehind
                | Self::DiskFull
                | Self::SealCutsTokens
                | Self::RegisterNotSealed
                | Self::RetentionOverdue
                | Self::HttpsUnusable
        )
    }

    /// Returns whether the problem affects issuing, so that clerks must know it too.
    pub(crate) fn concerns_clerks(self) -> bool {
        matches!(
            self,
            Self::UnfitSeal | Self::ClockBehind | Self::ClockUnconfirmed | Self::DiskFull
        )
    }

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }

    fn alert(self, text: String) -> Alert {
        Alert { kind: self, text }
    }
}

/// Returns the alerts that need no query, so that every page can show them.
pub(crate) fn banner_alerts(service: &Service, words: &Translator) -> Vec<Alert> {
    let clock = service
        .clock_problem_by_crls()
        .map(|problem| clock_alert(problem, words));
    let disk = service.disk_space().and_then(|space| match space.level() {
        DiskLevel::Enough => None,
        DiskLevel::Low => {
            Some(AlertKind::DiskLow.alert(words.with("problem.disk_low", space.free_bytes() >> 20)))
        }
        DiskLevel::Full => Some(AlertKind::DiskFull.alert(words.t("alert.disk_full").to_owned())),
    });
    clock
        .into_iter()
        .chain(disk)
        .chain(seal_alerts(service, words))
        .collect()
}

fn clock_alert(problem: ClockProblem, words: &Translator) -> Alert {
    let kind = match problem {
        ClockProblem::Behind(_) => AlertKind::ClockBehind,
        ClockProblem::RegisterAhead(_) => AlertKind::RegisterAhead,
        _ => AlertKind::ClockUnconfirmed,
    };
    kind.alert(issuing::describe_clock(problem).message(words))
}

fn seal_alerts(service: &Service, words: &Translator) -> Vec<Alert> {
    let seal = &service.seal;
    let state = match seal.usable().map(|seal| seal.certificate().not_after()) {
        Err(error) => Some(AlertKind::UnfitSeal.alert(words.with("problem.unfit_seal", error))),
        Ok(expiry) if expiry < clock::now() + LIFETIME_SECONDS => Some(
            AlertKind::SealCutsTokens
                .alert(words.with("alert.seal_cuts_packages", clock::day_and_time(expiry))),
        ),
        Ok(_) => seal
            .days_to_renew()
            .map(|days| AlertKind::SealExpiring.alert(words.with("alert.seal_expiring", days))),
    };
    let not_replaced = seal.replacement_problem().map(|problem| {
        AlertKind::SealNotReplaced.alert(words.with("alert.seal_not_replaced", problem))
    });
    state.into_iter().chain(not_replaced).collect()
}

pub(crate) async fn register_alert(service: &Service, words: &Translator) -> Option<Alert> {
    let error = service.check_register().await.err()?;
    Some(
        AlertKind::RegisterNotSealed
            .alert(words.with("alert.register_not_sealed", format!("{error:#}"))),
    )
}

/// Returns every alert that [`banner_alerts`] does not. A check that fails becomes an alert, so that it
/// cannot silence the others.
pub(crate) async fn operation_alerts(office: &Office, words: &Translator) -> Vec<Alert> {
    let mut alerts = Vec::from_iter(register_alert(&office.service, words).await);
    // The banner already has what the CRLs alone show.
    let in_banner = office.service.clock_problem_by_crls();
    let clock = office
        .service
        .clock_problem()
        .await
        .filter(|problem| Some(*problem) != in_banner);
    alerts.extend(clock.map(|problem| clock_alert(problem, words)));
    let checks = [
        maintenance_alerts(office, words).await,
        retention_alerts(office, words).await,
        invitation_alerts(office, words).await,
        mail_alerts(office, words).await,
    ];
    for check in checks {
        alerts.extend(check.unwrap_or_else(|error| {
            vec![AlertKind::NotChecked.alert(words.with("alert.not_checked", format!("{error:#}")))]
        }));
    }
    alerts.extend(crl_alerts(&office.service, words));
    alerts.extend(https_alert(office, words));
    alerts
}

/// Says when the last good backup was written, and what it holds.
pub(crate) fn describe_last_backup(status: &MaintenanceStatus, words: &Translator) -> String {
    match status.last_backup() {
        Some(backup) => words.with(
            format!("last_backup.{}", backup.content.name()),
            clock::day_and_time(backup.at),
        ),
        None => words.t("last_backup.none").to_owned(),
    }
}

async fn maintenance_alerts(office: &Office, words: &Translator) -> Result<Vec<Alert>> {
    let status = MaintenanceStatus::read(office.store()).await?;
    let mut alerts = Vec::new();
    if status.is_backup_overdue() {
        alerts.push(AlertKind::BackupOverdue.alert(words.t("alert.backup_overdue").to_owned()));
    }
    for failure in status.failures() {
        let values = [clock::day_and_time(failure.at), failure.reason];
        alerts.push(
            AlertKind::TaskFailed
                .alert(words.fill(format!("task_failed.{}", failure.task.name()), &values)),
        );
    }
    if let Some(time) = status.succeeded_at(Task::Restore)
        && (clock::now() - time).abs() < RESTORE_NOTICE_SECONDS
    {
        alerts.push(
            AlertKind::Restored.alert(words.with("alert.restored", clock::day_and_time(time))),
        );
    }
    Ok(alerts)
}

async fn retention_alerts(office: &Office, words: &Translator) -> Result<Vec<Alert>> {
    let is_overdue = expiry::is_retention_known_overdue(office).await?;
    Ok(Vec::from_iter(is_overdue.then(|| {
        AlertKind::RetentionOverdue.alert(words.t("alert.retention_overdue").to_owned())
    })))
}

async fn invitation_alerts(office: &Office, words: &Translator) -> Result<Vec<Alert>> {
    let links = LinkStatus::list(office.store()).await?;
    let lost = links.iter().filter(|link| {
        link.is_invitation_expired()
            && link
                .mail
                .is_some_and(|mail| mail.outcome() != MailOutcome::Sent)
    });
    Ok(lost
        .map(|link| {
            AlertKind::InvitationLost
                .alert(words.with("alert.invitation_lost", link.account.username()))
        })
        .collect())
}

async fn mail_alerts(office: &Office, words: &Translator) -> Result<Vec<Alert>> {
    let stuck = outbox::count_stuck(office.store()).await?;
    Ok(Vec::from_iter((stuck > 0).then(|| {
        AlertKind::MailStuck.alert(words.with("daily.mail_stuck", stuck))
    })))
}

fn https_alert(office: &Office, words: &Translator) -> Option<Alert> {
    match HttpsCertificate::of_pages(&office.settings.web, &office.service.settings)?.status() {
        HttpsStatus::ValidUntil(_) => None,
        HttpsStatus::EndsSoon(end) => Some(
            AlertKind::HttpsEnding
                .alert(words.with("alert.https_ending", clock::day_and_time(end))),
        ),
        HttpsStatus::Unusable(cause) => {
            Some(AlertKind::HttpsUnusable.alert(words.with("alert.https_unusable", cause)))
        }
    }
}

fn crl_alerts(service: &Service, words: &Translator) -> Vec<Alert> {
    let mut alerts = Vec::new();
    if service.trust.check_current().is_err() {
        alerts.push(AlertKind::NoCrl.alert(words.t("alert.no_crl").to_owned()));
    }
    for crl in service.trust.trust().crls() {
        if is_crl_near_expiry(crl.this_update(), crl.next_update(), clock::now()) {
            let values = [crl.issuer_name(), &clock::day_and_time(crl.next_update())];
            alerts.push(AlertKind::CrlEnding.alert(words.fill("daily.crl_ending", &values)));
        }
    }
    alerts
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

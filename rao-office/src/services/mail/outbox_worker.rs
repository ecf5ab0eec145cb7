// SPDX-License-Identifier: Apache-2.0
//! The outbox worker, which sends queued emails (transactional outbox pattern).
//!
//! An email stays in the outbox until a server accepts it. A worker claims each email for a limited
//! time (a lease), and renews the claim while it is sending. It checks the claim once more before it
//! transmits the email, so a withdrawal stops the email until that moment.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rao_service::Service;
use rao_service::store::Executor;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::attempt_records::{self, FinishedAttempt};
use super::mailer::Mailer;
use crate::db::{mail_attempts, outbox};
use crate::domain::mail::{CLAIM_TIMEOUT_SECONDS, MailEvent, MailState, SmtpResult};
use crate::domain::mail_outcome::{AttemptEvent, SendFailure};
use crate::domain::message::Message;
use crate::services::receipt::Letterhead;

/// If an email takes longer than this, the next one starts in parallel. Otherwise emails go one at
/// a time, because servers limit a client's connections.
const PARALLEL_SEND_DELAY: Duration = Duration::from_secs(2);
const MAX_PARALLEL_SENDS: usize = 64;
const WITHDRAWAL_POLL_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct OutboxWorker {
    service: Arc<Service>,
    mailer: Arc<Mailer>,
    letterhead: Arc<Letterhead>,
    send_permits: Arc<Semaphore>,
}

struct MailClaim {
    id: String,
    attempt: i64,
    message_id: String,
}

impl MailClaim {
    async fn is_held(&self, executor: impl Executor) -> Result<bool> {
        outbox::is_claimed(executor, &self.id, self.attempt, &self.message_id).await
    }
}

impl OutboxWorker {
    pub(crate) fn new(
        service: Arc<Service>,
        mailer: Arc<Mailer>,
        letterhead: Arc<Letterhead>,
    ) -> Arc<Self> {
        Arc::new(Self {
            service,
            mailer,
            letterhead,
            send_permits: Arc::new(Semaphore::new(MAX_PARALLEL_SENDS)),
        })
    }

    /// Sends every email that is due. Shutdown waits for the emails being sent, because they would
    /// otherwise be sent twice.
    pub(crate) async fn send_due(self: Arc<Self>) -> Result<()> {
        // Read before claiming, so that an idle office does not take the write lock twice a second.
        while outbox::next_due(&self.service.store).await?.is_some() {
            let permit = self.send_permits.clone().acquire_owned().await?;
            let Some(claim) = self.claim_next().await? else {
                break;
            };
            let worker = self.clone();
            let sending = self.service.tasks.spawn(async move {
                if let Err(error) = worker.send(&claim).await {
                    tracing::error!("sending mail failed: {error:#}");
                }
                drop(permit);
            });
            let _ = timeout(PARALLEL_SEND_DELAY, sending).await;
        }
        Ok(())
    }

    async fn send(&self, claim: &MailClaim) -> Result<()> {
        let Some(message) = self.load_message(claim).await? else {
            return Ok(());
        };
        let finished = tokio::select! {
            finished = self.attempt(claim, &message) => finished?,
            never = self.keep_renewing(claim) => never,
        };
        match finished {
            Some(finished) => self.record(claim, &finished).await,
            None => Ok(()),
        }
    }

    /// Runs one SMTP session. Returns `None` if the claim was lost before the transmission.
    async fn attempt(
        &self,
        claim: &MailClaim,
        message: &Message,
    ) -> Result<Option<FinishedAttempt>> {
        let prepared = tokio::select! {
            prepared = self.mailer.prepare(message, &claim.message_id, &self.letterhead) => prepared,
            () = self.wait_until_lost(claim) => return Ok(None),
        };
        let prepared = match prepared {
            Ok(prepared) => prepared,
            Err(error) => return Ok(Some(FinishedAttempt::FailedBeforeTransmission(error))),
        };
        let mut write = self.service.store.write().await?;
        if !claim.is_held(&mut write).await? {
            return Ok(None);
        }
        mail_attempts::apply_event(&mut write, &claim.id, AttemptEvent::Transmitting).await?;
        write.commit().await?;
        Ok(Some(match prepared.transmit().await {
            Ok(()) => FinishedAttempt::Accepted,
            Err(error) => FinishedAttempt::FailedAfterTransmission(error),
        }))
    }

    async fn wait_until_lost(&self, claim: &MailClaim) {
        loop {
            sleep(WITHDRAWAL_POLL_INTERVAL).await;
            if let Ok(false) = claim.is_held(&self.service.store).await {
                return;
            }
        }
    }

    async fn claim_next(&self) -> Result<Option<MailClaim>> {
        let mut write = self.service.store.write().await?;
        let Some(id) = outbox::next_due(&mut write).await? else {
            return Ok(None);
        };
        attempt_records::record_abandoned(&mut write, &id).await?;
        let Some(MailState::Sending { attempt }) =
            outbox::apply_event(&mut write, &id, MailEvent::Claimed).await?
        else {
            return Ok(None);
        };
        let message_id = outbox::get_or_create_message_id(&mut write, &id).await?;
        write.commit().await.map(|()| {
            Some(MailClaim {
                id,
                attempt,
                message_id,
            })
        })
    }

    /// Renews a claim periodically, until this future is dropped.
    async fn keep_renewing<Never>(&self, claim: &MailClaim) -> Never {
        loop {
            sleep(Duration::from_secs(
                CLAIM_TIMEOUT_SECONDS.unsigned_abs() / 4,
            ))
            .await;
            let renew = async {
                let mut write = self.service.store.write().await?;
                outbox::apply_event(
                    &mut write,
                    &claim.id,
                    MailEvent::ClaimRenewed {
                        attempt: claim.attempt,
                    },
                )
                .await?;
                write.commit().await
            };
            if let Err(error) = renew.await {
                tracing::warn!(
                    mail = claim.id,
                    "a claim on a mail was not renewed: {error:#}"
                );
            }
        }
    }

    /// Loads the message. This happens after the claim, so that an unreadable message does not
    /// block the others.
    async fn load_message(&self, claim: &MailClaim) -> Result<Option<Message>> {
        outbox::find_message(&self.service.store, &claim.id)
            .await
            .with_context(|| format!("mail {}", claim.id))
    }

    async fn record(&self, claim: &MailClaim, finished: &FinishedAttempt) -> Result<()> {
        self.count_and_log(claim, finished);
        let mut write = self.service.store.write().await?;
        let is_claim_held = claim.is_held(&mut write).await?;
        attempt_records::record(
            &mut write,
            &claim.id,
            claim.attempt,
            is_claim_held,
            finished,
        )
        .await?;
        write.commit().await
    }

    fn count_and_log(&self, claim: &MailClaim, finished: &FinishedAttempt) {
        let failure = finished.error().map(|error| error.cause);
        let (result, state) = match failure {
            None => ("sent", "sent"),
            Some(SendFailure::Unconfirmed) => ("unknown", "queued"),
            Some(failure) if failure.result() == SmtpResult::Rejected => ("failed", "failed"),
            Some(_) => ("deferred", "queued"),
        };
        self.service.metrics.count("mails", &[("result", result)]);
        if let Some(failure) = failure {
            tracing::warn!(
                mail = claim.id,
                attempt = claim.attempt,
                state,
                cause = failure.name(),
                "the server did not confirm an email: the counter's pages have the details"
            );
        }
    }
}

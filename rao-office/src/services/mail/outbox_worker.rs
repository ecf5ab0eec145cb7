//! The outbox worker, which sends queued emails (transactional outbox pattern).
//!
//! An email stays in the outbox until a server accepts it. A worker claims each email for a limited
//! time (a lease), and renews the claim while it is sending.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rao_service::Service;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::mailer::{Mailer, SendError};
use crate::db::{outbox, requests};
use crate::domain::events::OfficeEvent;
use crate::domain::mail::{CLAIM_TIMEOUT_SECONDS, MailEvent, MailState, SmtpResult};
use crate::domain::message::Message;
use crate::services::receipt::Letterhead;

/// If an email takes longer than this, the next one starts in parallel. Otherwise emails go one at
/// a time, because servers limit a client's connections.
const PARALLEL_SEND_DELAY: Duration = Duration::from_secs(2);
const MAX_PARALLEL_SENDS: usize = 64;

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
        let error = tokio::select! {
            sent = self.mailer.send(&message, &claim.message_id, &self.letterhead) => sent.err(),
            never = self.keep_renewing(claim) => never,
        };
        self.record_outcome(claim, error).await
    }

    async fn claim_next(&self) -> Result<Option<MailClaim>> {
        let mut write = self.service.store.write().await?;
        let Some(id) = outbox::next_due(&mut write).await? else {
            return Ok(None);
        };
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

    async fn record_outcome(
        &self,
        MailClaim { id, attempt, .. }: &MailClaim,
        error: Option<SendError>,
    ) -> Result<()> {
        let answer = error
            .as_ref()
            .map_or(SmtpResult::Accepted, |error| error.answer);
        let detail = error.as_ref().map(|error| error.text.as_str());
        self.count_and_log(id, *attempt, answer);
        let request = requests::find(&self.service.store, id).await?;
        let mut write = self.service.store.write().await?;
        if outbox::apply_event(
            &mut write,
            id,
            MailEvent::Answered {
                attempt: *attempt,
                answer,
            },
        )
        .await?
        .is_some()
        {
            outbox::set_last_error(&mut write, id, detail)?;
        }
        // Only a deferral of the first attempt is recorded, so a long outage makes one entry.
        if let Some(request) = request.filter(|_| answer != SmtpResult::Deferred || *attempt == 1) {
            write.record(request.entry(|request| match answer {
                SmtpResult::Accepted => OfficeEvent::MailSent { request },
                _ => OfficeEvent::MailNotSent {
                    request,
                    is_refused: Some(answer == SmtpResult::Rejected),
                    detail: detail.map(str::to_owned),
                },
            }))?;
        }
        write.commit().await
    }

    fn count_and_log(&self, id: &str, attempt: i64, answer: SmtpResult) {
        let result = match answer {
            SmtpResult::Accepted => "sent",
            SmtpResult::Deferred => "deferred",
            SmtpResult::Rejected => "failed",
        };
        self.service.metrics.count("mails", &[("result", result)]);
        if answer != SmtpResult::Accepted {
            let state = if answer == SmtpResult::Deferred {
                "queued"
            } else {
                "failed"
            };
            tracing::warn!(
                mail = id,
                attempt,
                state,
                "a mail was not sent: the request's page has the server's answer"
            );
        }
    }
}

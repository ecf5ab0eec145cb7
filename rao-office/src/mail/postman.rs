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
use crate::life::mail::{CLAIM_SECONDS, Event, MailState, ServerAnswer};
use crate::life::message::Message;
use crate::receipt::Letterhead;
use crate::records::{outbox, requests};

/// If an email takes longer than this, the next one starts in parallel. Otherwise emails go one at
/// a time, because servers limit a client's connections.
const HEAD_START: Duration = Duration::from_secs(2);
const MOST_AT_ONCE: usize = 64;

pub(crate) struct Postman {
    service: Arc<Service>,
    mailer: Arc<Mailer>,
    letterhead: Arc<Letterhead>,
    hands: Arc<Semaphore>,
}

struct Claim {
    id: String,
    attempt: i64,
    message_id: String,
}

impl Postman {
    pub(crate) fn new(
        service: Arc<Service>,
        mailer: Arc<Mailer>,
        letterhead: Arc<Letterhead>,
    ) -> Arc<Self> {
        Arc::new(Self {
            service,
            mailer,
            letterhead,
            hands: Arc::new(Semaphore::new(MOST_AT_ONCE)),
        })
    }

    /// Sends every email that is due. Shutdown waits for the emails being sent, because they would
    /// otherwise be sent twice.
    pub(crate) async fn send_due(self: Arc<Self>) -> Result<()> {
        // Read before claiming, so that an idle office does not take the write lock twice a second.
        while outbox::next_due(&self.service.store).await?.is_some() {
            let hand = self.hands.clone().acquire_owned().await?;
            let Some(claim) = self.claim().await? else {
                break;
            };
            let postman = self.clone();
            let sending = self.service.tasks.spawn(async move {
                if let Err(error) = postman.send(&claim).await {
                    tracing::error!("sending mail failed: {error:#}");
                }
                drop(hand);
            });
            let _ = timeout(HEAD_START, sending).await;
        }
        Ok(())
    }

    async fn send(&self, claim: &Claim) -> Result<()> {
        let Some(message) = self.message(claim).await? else {
            return Ok(());
        };
        let error = tokio::select! {
            sent = self.mailer.send(&message, &claim.message_id, &self.letterhead) => sent.err(),
            never = self.keep(claim) => never,
        };
        self.conclude(claim, error).await
    }

    async fn claim(&self) -> Result<Option<Claim>> {
        let mut write = self.service.store.write().await?;
        let Some(id) = outbox::next_due(&mut write).await? else {
            return Ok(None);
        };
        let Some(MailState::Sending { attempt }) =
            outbox::advance(&mut write, &id, Event::Claimed).await?
        else {
            return Ok(None);
        };
        let message_id = outbox::message_id(&mut write, &id).await?;
        write.commit().await.map(|()| {
            Some(Claim {
                id,
                attempt,
                message_id,
            })
        })
    }

    /// Renews a claim periodically, until this future is dropped.
    async fn keep<Never>(&self, claim: &Claim) -> Never {
        loop {
            sleep(Duration::from_secs(CLAIM_SECONDS.unsigned_abs() / 4)).await;
            let renew = async {
                let mut write = self.service.store.write().await?;
                outbox::advance(
                    &mut write,
                    &claim.id,
                    Event::StillSending {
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
    async fn message(&self, claim: &Claim) -> Result<Option<Message>> {
        outbox::message(&self.service.store, &claim.id)
            .await
            .with_context(|| format!("mail {}", claim.id))
    }

    async fn conclude(
        &self,
        Claim { id, attempt, .. }: &Claim,
        error: Option<SendError>,
    ) -> Result<()> {
        let answer = error
            .as_ref()
            .map_or(ServerAnswer::Taken, |error| error.answer);
        let detail = error.as_ref().map(|error| error.text.as_str());
        self.observe(id, *attempt, answer);
        let request = requests::find(&self.service.store, id).await?;
        let mut write = self.service.store.write().await?;
        if outbox::advance(
            &mut write,
            id,
            Event::Answered {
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
        if let Some(request) = request.filter(|_| answer != ServerAnswer::Deferred || *attempt == 1)
        {
            let kind = if answer == ServerAnswer::Taken {
                "mail-sent"
            } else {
                "mail-not-sent"
            };
            let is_refused = error.is_some().then_some(answer == ServerAnswer::Refused);
            write.record(
                request
                    .entry(kind)
                    .with("isRefused", is_refused)
                    .with("detail", detail),
            )?;
        }
        write.commit().await
    }

    fn observe(&self, id: &str, attempt: i64, answer: ServerAnswer) {
        let result = match answer {
            ServerAnswer::Taken => "sent",
            ServerAnswer::Deferred => "deferred",
            ServerAnswer::Refused => "failed",
        };
        self.service.metrics.count("mails", &[("result", result)]);
        if answer != ServerAnswer::Taken {
            let state = if answer == ServerAnswer::Deferred {
                "queued"
            } else {
                "failed"
            };
            tracing::warn!(
                mail = id,
                attempt,
                state,
                "a mail did not leave: the request's page has the server's answer"
            );
        }
    }
}

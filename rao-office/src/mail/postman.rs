//! Mail waits in the outbox until a server has taken it. A sender claims one at a time, for a limited while.

use std::sync::Arc;

use anyhow::{Context, Result};
use rao_service::Service;

use super::mailer::{Mailer, SendError};
use crate::life::mail::{Event, MailState, ServerAnswer};
use crate::life::message::Message;
use crate::records::{outbox, requests};

pub(crate) struct Postman {
    pub(crate) service: Arc<Service>,
    pub(crate) mailer: Arc<Mailer>,
}

struct Claim {
    id: String,
    attempt: i64,
}

impl Postman {
    /// Sends what is due. A shutdown lets the mail in hand finish, or it would be sent twice.
    pub(crate) async fn send_due(self: Arc<Self>) -> Result<()> {
        // Looking first keeps an idle office from writing twice a second.
        while outbox::next_due(&self.service.store).await?.is_some() {
            let postman = self.clone();
            self.service.tasks.spawn(async move { postman.send_next().await }).await??;
        }
        Ok(())
    }

    async fn send_next(&self) -> Result<()> {
        let Some(claim) = self.claim().await? else { return Ok(()) };
        let Some(message) = self.message(&claim).await? else { return Ok(()) };
        let error = self.mailer.send(&message).await.err();
        self.conclude(&claim, error).await
    }

    async fn claim(&self) -> Result<Option<Claim>> {
        let mut write = self.service.store.write().await?;
        let Some(id) = outbox::next_due(&mut write).await? else { return Ok(None) };
        let Some(MailState::Sending { attempt }) = outbox::advance(&mut write, &id, Event::Claimed).await? else {
            return Ok(None);
        };
        write.commit().await.map(|()| Some(Claim { id, attempt }))
    }

    /// Read after the claim, so that a message which cannot be read holds up no other.
    async fn message(&self, claim: &Claim) -> Result<Option<Message>> {
        outbox::message(&self.service.store, &claim.id).await.with_context(|| format!("mail {}", claim.id))
    }

    async fn conclude(&self, Claim { id, attempt }: &Claim, error: Option<SendError>) -> Result<()> {
        let answer = error.as_ref().map_or(ServerAnswer::Taken, |error| error.answer);
        let detail = error.as_ref().map(|error| error.text.as_str());
        self.observe(id, *attempt, answer);
        let request = requests::find(&self.service.store, id).await?;
        let mut write = self.service.store.write().await?;
        if outbox::advance(&mut write, id, Event::Answered { attempt: *attempt, answer }).await?.is_some() {
            outbox::set_last_error(&mut write, id, detail)?;
        }
        // A long outage is one entry, and not one for each try.
        if let Some(request) = request.filter(|_| answer != ServerAnswer::Deferred || *attempt == 1) {
            let kind = if answer == ServerAnswer::Taken { "mail-sent" } else { "mail-not-sent" };
            let is_refused = error.is_some().then_some(answer == ServerAnswer::Refused);
            write.record(request.entry(kind).with("isRefused", is_refused).with("detail", detail))?;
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
            let state = if answer == ServerAnswer::Deferred { "queued" } else { "failed" };
            tracing::warn!(
                mail = id,
                attempt,
                state,
                "a mail did not leave: the request's page has the server's answer"
            );
        }
    }
}

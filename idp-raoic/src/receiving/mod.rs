//! Receiving a token, from an office or from a citizen.

mod queue;
mod sender;
mod storing;
mod upload;

use std::sync::Arc;

use rao_service::{Service, clock};
use rao_token::{Claims, FiscalCode, Outcome, Rejection, Route, UnverifiedToken};

use self::queue::Queue;
pub(crate) use self::sender::Sender;
use self::storing::Arrival;
pub(crate) use self::upload::{MAX_UPLOAD_BYTES, UploadError, find_token};
use crate::entries::about_token;
use crate::life::channel::Channel;

/// Where every door brings its tokens.
#[derive(Clone)]
pub(crate) struct Reception {
    service: Arc<Service>,
    queue: Queue,
}

/// A token that is now durably the person's live one.
pub(crate) struct Accepted {
    pub(crate) outcome: Outcome,
    pub(crate) fiscal_code: FiscalCode,
}

impl Reception {
    pub(crate) fn start(service: Arc<Service>) -> Self {
        Self { queue: Queue::start(service.clone()), service }
    }

    /// Whether a further token would have no place.
    pub(crate) fn is_full(&self) -> bool {
        self.queue.is_full()
    }

    /// Takes the token in a citizen's file, or in text that they pasted.
    pub(crate) async fn receive_upload(&self, token: &str, channel: Channel) -> Result<Accepted, Rejection> {
        self.receive(UnverifiedToken::parse(token.as_bytes(), Route::Upload), Sender::anonymous(channel)).await
    }

    /// Runs checks 2 to 7 and 9 on what came of check 1, and records the result either way.
    pub(crate) async fn receive(
        &self,
        parsed: Result<UnverifiedToken<'_>, Rejection>,
        sender: Sender,
    ) -> Result<Accepted, Rejection> {
        let token = match parsed {
            Ok(token) => token,
            Err(rejection) => return Err(self.refuse(rejection, None, &sender).await),
        };
        let claims = token.claims().clone();
        let verified = match token.verify(self.service.trust.trust(), clock::now()) {
            Ok(verified) => verified,
            Err(rejection) => return Err(self.refuse(rejection, Some(&claims), &sender).await),
        };
        let channel = sender.channel;
        let verdict = self.queue.store(Arrival::new(&self.service.store, verified, sender)).await;
        self.observe(channel, verdict.as_ref().copied());
        verdict.map(|outcome| Accepted { outcome, fiscal_code: claims.fiscal_number })
    }

    /// Records a refusal. It stands even if it cannot be recorded.
    pub(crate) async fn refuse(&self, rejection: Rejection, claims: Option<&Claims>, sender: &Sender) -> Rejection {
        self.observe(sender.channel, Err(&rejection));
        // Before check 4 anybody could have written the claims, so they are held against nobody.
        let entry = match claims.filter(|_| rejection.check > 3) {
            Some(genuine) => about_token(sender.refusal("token-refused", &rejection), genuine),
            None => sender
                .refusal("unverified-token-refused", &rejection)
                .with("claimedIss", claims.map(|claims| claims.iss.as_str()))
                .with("claimedSub", claims.map(|claims| claims.sub.as_str())),
        };
        let entry = if sender.client.is_some() { Some(entry) } else { self.service.anonymous_entries.admit(entry) };
        if let Some(entry) = entry
            && let Err(error) = self.service.store.record(entry).await
        {
            tracing::error!("a refusal was not recorded: {error:#}");
        }
        rejection
    }

    fn observe(&self, channel: Channel, verdict: Result<Outcome, &Rejection>) {
        let code = verdict.unwrap_or_else(|rejection| rejection.outcome).code();
        let check = verdict.err().map_or(0, |rejection| rejection.check);
        match verdict {
            Ok(_) => tracing::info!(via = channel.name(), code, "token accepted"),
            Err(rejection) => {
                tracing::info!(via = channel.name(), code, check, reason = rejection.reason, "token refused")
            }
        }
        let model = if channel == Channel::Raoic { "a" } else { "b" };
        self.service
            .metrics
            .count("tokens", &[("model", model), ("code", &code.to_string()), ("check", &check.to_string())]);
    }
}

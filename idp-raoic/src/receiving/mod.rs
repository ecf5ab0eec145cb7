//! Receiving a token, from an office or from a citizen.

pub(crate) mod raoic;
mod reception;
mod upload;

use rao_service::clock;
use rao_service::register::Entry;
use rao_token::{Claims, FiscalCode, Outcome, Rejection, Route, UnverifiedToken};

pub(crate) use self::reception::Reception;
pub(crate) use self::upload::{MAX_UPLOAD_BYTES, UploadError, find_token};
use crate::provider::{Channel, Provider};

/// A token that is now durably the person's live one.
pub(crate) struct Accepted {
    pub(crate) outcome: Outcome,
    pub(crate) fiscal_code: FiscalCode,
}

/// Who brought a token.
#[derive(Debug, Clone)]
pub(crate) struct Sender {
    pub(crate) channel: Channel,
    /// The `organizationIdentifier` of the TLS client.
    pub(crate) client: Option<String>,
}

impl Sender {
    pub(crate) fn citizen(channel: Channel) -> Self {
        Self { channel, client: None }
    }

    fn entry(&self, kind: &'static str, outcome: Outcome) -> Entry {
        Entry::new(kind)
            .with("via", self.channel.name())
            .with("client", self.client.as_deref())
            .with("responseCode", outcome.code())
    }

    fn refusal(&self, kind: &'static str, rejection: &Rejection) -> Entry {
        self.entry(kind, rejection.outcome).with("check", rejection.check).with("reason", rejection.reason.as_str())
    }
}

/// Ties an entry to a token whose seal is genuine.
pub(crate) fn about_token(entry: Entry, claims: &Claims) -> Entry {
    entry
        .about(&claims.fiscal_number)
        .with("iss", claims.iss.as_str())
        .with("sub", claims.sub.as_str())
        .with("jti", claims.jti.as_str())
}

impl Provider {
    /// Takes the token in a citizen's file, or in text that they pasted.
    pub(crate) async fn receive_upload(&self, token: &str, channel: Channel) -> Result<Accepted, Rejection> {
        self.receive(UnverifiedToken::parse(token.as_bytes(), Route::Upload), Sender::citizen(channel)).await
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
        let verdict = self.reception.store(verified, sender).await;
        self.observe(channel, verdict.as_ref().copied());
        verdict.map(|outcome| Accepted { outcome, fiscal_code: claims.fiscal_number })
    }

    /// Records a refusal. It stands even if it cannot be recorded.
    pub(crate) async fn refuse(&self, rejection: Rejection, claims: Option<&Claims>, sender: &Sender) -> Rejection {
        self.observe(sender.channel, Err(&rejection));
        // Before check 4 anybody could have written the claims, so they are held against nobody.
        let genuine = claims.filter(|_| rejection.check > 3);
        let entry = match genuine {
            Some(claims) => about_token(sender.refusal("token-refused", &rejection), claims),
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
        let (code, check) =
            verdict.map_or_else(|rejection| (rejection.outcome.code(), rejection.check), |outcome| (outcome.code(), 0));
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

// SPDX-License-Identifier: Apache-2.0
//! Verifies the citizen's mobile number with a one-time code sent by SMS.
//!
//! The code and its rate limits belong to the token content that was opened, which has one number.
//! So a double tap or a new journey sends no second message, and a code cannot verify another
//! number.

use std::sync::Arc;

use rao_service::Secret;
use rao_service::clock::{self, DAY, MINUTE};
use rao_service::i18n::Translator;
use rao_service::rate_limit::RateLimit;
use rao_service::store::{BlindIndex, Store};
use rao_token::{UnixTime, random_below};

use super::active_redemption::{self, ActiveRedemption};
use super::sms::SmsGateway;
use crate::db::{journeys, phone_codes};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::journey::Journey;
use crate::domain::labels;
use crate::domain::sms_code::{
    CODE_DIGITS, CodeCheck, PendingCode, Reservation, SmsCodes, SmsOutcome,
};
use crate::services::live_token::RedemptionError;
use crate::services::provider::Provider;

/// A new journey sends a pending code again if it would expire sooner than this.
const TIME_TO_TYPE_SECONDS: i64 = 2 * MINUTE;
const SHORT_TERM_SEND_LIMIT: RateLimit = RateLimit {
    name: labels::SMS_SENDS,
    uses: 3,
    seconds: 15 * MINUTE,
};
const DAILY_SEND_LIMIT: RateLimit = RateLimit {
    name: labels::SMS_SENDS_A_DAY,
    uses: 10,
    seconds: DAY,
};

#[derive(Clone)]
pub(crate) struct PhoneVerifier {
    pub(crate) provider: Arc<Provider>,
    pub(crate) gateway: Option<Arc<SmsGateway>>,
}

/// Says whether to send a message while an earlier code is still pending.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SendMode {
    UnlessPending,
    /// The citizen asked for another message. It repeats the pending code while that is valid, so a
    /// message that arrives late still works.
    Resend,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PhoneError {
    #[error("the gateway did not accept the message")]
    NotSent,
    #[error("the gateway did not say whether it accepted the message")]
    Unconfirmed,
    #[error("too many messages were sent lately")]
    ShortTermLimit,
    #[error("too many messages were sent today")]
    DailyLimit,
    #[error("no code is waiting, or its tries are used up")]
    NoCode,
    #[error("what was typed cannot be a code")]
    Malformed,
    #[error("the code is wrong")]
    Wrong { tries_left: u8 },
    #[error("the code is that of an earlier message")]
    Earlier,
    #[error(transparent)]
    Token(#[from] RedemptionError),
}

impl From<anyhow::Error> for PhoneError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

impl PhoneVerifier {
    /// Sends a code in the visitor's language. Asking for one restarts the journey's idle timeout,
    /// even if the citizen is told to wait.
    pub(crate) async fn send_code(
        &self,
        browser: &Secret,
        journey: &Journey,
        mode: SendMode,
        words: Translator,
    ) -> Result<(), PhoneError> {
        let current = active_redemption::load(&self.provider, self.store(), journey).await?;
        journeys::keep_alive(self.store(), browser).await?;
        let gateway = self.gateway.as_ref().ok_or(PhoneError::NotSent)?;
        let Some(message) = self.reserve_code(current.content, mode).await? else {
            return Ok(());
        };
        let to = current.data.person().mobile_phone.e164();
        let outcome = gateway
            .send(&to, &self.message(&message.digits, words))
            .await;
        self.record_outcome(&current, &message, outcome).await?;
        let (label, result) = match outcome {
            SmsOutcome::Accepted => ("sent", Ok(())),
            SmsOutcome::NotSent => ("not-sent", Err(PhoneError::NotSent)),
            SmsOutcome::Unknown => ("unconfirmed", Err(PhoneError::Unconfirmed)),
        };
        self.count(label);
        result
    }

    pub(crate) async fn pending_code(
        &self,
        current: &ActiveRedemption,
    ) -> anyhow::Result<Option<PendingCode>> {
        let codes = phone_codes::find(self.store(), current.content).await?;
        Ok(codes.pending(clock::now()))
    }

    /// Returns the error that a request for a message would get now, if a limit is reached.
    pub(crate) async fn reached_limit(
        &self,
        current: &ActiveRedemption,
    ) -> anyhow::Result<Option<PhoneError>> {
        for (limit, error) in send_limits() {
            if limit
                .is_used_up(self.store(), &hex::encode(current.content))
                .await?
            {
                return Ok(Some(error));
            }
        }
        Ok(None)
    }

    /// Marks the journey's mobile number as verified, if `typed` is the pending code.
    pub(crate) async fn verify_code(
        &self,
        browser: &Secret,
        journey: &mut Journey,
        typed: &str,
    ) -> Result<(), PhoneError> {
        let store = self.store();
        let current = active_redemption::load(&self.provider, store, journey).await?;
        journeys::keep_alive(store, browser).await?;
        // A request that can use no try never takes the write lock.
        self.pending_code(&current)
            .await?
            .ok_or(PhoneError::NoCode)?;
        let typed: String = rao_token::normalise_typed(typed)
            .chars()
            .filter(char::is_ascii_digit)
            .collect();
        if typed.len() != CODE_DIGITS {
            return Err(PhoneError::Malformed);
        }
        let mut write = store.write().await?;
        let mut codes = phone_codes::find(&mut write, current.content).await?;
        let result = match codes.check(&typed, write.now()) {
            CodeCheck::NoCode => return Err(PhoneError::NoCode),
            CodeCheck::Earlier => return Err(PhoneError::Earlier),
            CodeCheck::Wrong { tries_left } => Err(PhoneError::Wrong { tries_left }),
            CodeCheck::Right => Ok(()),
        };
        phone_codes::save(&mut write, current.content, &codes)?;
        if result.is_ok() {
            journey.mark_phone_verified();
            journeys::save(&mut write, browser, journey)?;
            write.record(current.entry(&Channel::Web, IdpEvent::PhoneVerified))?;
        } else {
            write.record(current.entry(&Channel::Web, IdpEvent::SmsCodeWrong))?;
        }
        write.commit().await?;
        self.count(if result.is_ok() {
            "verified"
        } else {
            "wrong-code"
        });
        result
    }

    /// Counts a message against the send limits and stores the code to send, in one transaction.
    /// Returns `None` if `mode` needs no message.
    async fn reserve_code(
        &self,
        content: BlindIndex,
        mode: SendMode,
    ) -> Result<Option<Reservation>, PhoneError> {
        let (store, limit_key) = (self.store(), hex::encode(content));
        if !mode.needs_message(&phone_codes::find(store, content).await?, clock::now()) {
            return Ok(None);
        }
        // Repeated requests over a limit cost only reads, and never take the write lock.
        for (limit, error) in send_limits() {
            if limit.refuses(store, &limit_key).await? {
                self.count("over-limit");
                return Err(error);
            }
        }
        let mut write = store.write().await?;
        let mut codes = phone_codes::find(&mut write, content).await?;
        if !mode.needs_message(&codes, write.now()) {
            return Ok(None);
        }
        for (limit, error) in send_limits() {
            if !limit.admit_in(&mut write, &limit_key).await? {
                self.count("over-limit");
                return Err(error);
            }
        }
        let message = codes.reserve(write.now(), format!("{:06}", random_below(1_000_000)));
        phone_codes::save(&mut write, content, &codes)?;
        write.commit().await?;
        Ok(Some(message))
    }

    async fn record_outcome(
        &self,
        current: &ActiveRedemption,
        message: &Reservation,
        outcome: SmsOutcome,
    ) -> anyhow::Result<()> {
        let mut write = self.store().write().await?;
        let mut codes = phone_codes::find(&mut write, current.content).await?;
        let is_untried = codes.is_untried(message);
        codes.settle(message, outcome);
        phone_codes::save(&mut write, current.content, &codes)?;
        match outcome {
            SmsOutcome::Accepted => {
                write.record(current.entry(&Channel::Web, IdpEvent::SmsSent))?;
            }
            SmsOutcome::Unknown => {
                write.record(current.entry(&Channel::Web, IdpEvent::SmsUnconfirmed))?;
            }
            // The daily limit also limits guesses, so a code that was tried is not refunded. The
            // 15-minute limit never is, so that it limits the calls to a failing gateway.
            SmsOutcome::NotSent if is_untried => {
                DAILY_SEND_LIMIT.refund_in(&mut write, &hex::encode(current.content));
            }
            SmsOutcome::NotSent => {}
        }
        write.commit().await
    }

    /// Builds the text of the SMS. If the public URL has a domain, a last line in the WebOTP format
    /// lets a phone fill the code in, on this site only.
    fn message(&self, code: &str, words: Translator) -> String {
        let settings = &self.provider.settings;
        let text = words.fill("phone.message", &[code, settings.name()]);
        match settings
            .web
            .public_url
            .as_ref()
            .and_then(|url| url.domain())
        {
            Some(host) => format!("{text}\n\n@{host} #{code}"),
            None => text,
        }
    }

    fn count(&self, result: &str) {
        self.provider
            .service
            .metrics
            .count("sms", &[("result", result)]);
    }

    fn store(&self) -> &Store {
        self.provider.store()
    }
}

impl SendMode {
    fn needs_message(self, codes: &SmsCodes, now: UnixTime) -> bool {
        self == Self::Resend || codes.pending(now + TIME_TO_TYPE_SECONDS).is_none()
    }
}

/// Returns each limit with its error. The longer wait comes first, so that the advice is right when both
/// are reached.
fn send_limits() -> [(RateLimit, PhoneError); 2] {
    [
        (DAILY_SEND_LIMIT, PhoneError::DailyLimit),
        (SHORT_TERM_SEND_LIMIT, PhoneError::ShortTermLimit),
    ]
}

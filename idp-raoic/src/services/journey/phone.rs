//! Verifies the citizen's mobile number with a one-time code sent by SMS.
//!
//! The code and its rate limits belong to the token content that was opened, which has one number.
//! So a double tap or a new journey sends no second message, and a code cannot verify another
//! number.

use std::sync::Arc;

use rao_service::Secret;
use rao_service::clock::{DAY, HOUR, MINUTE};
use rao_service::i18n::Translator;
use rao_service::rate_limit::RateLimit;
use rao_service::store::{BlindIndex, Store};
use rao_token::{random_below, sha256};

use super::active_redemption::{self, ActiveRedemption};
use super::sms::SmsGateway;
use crate::db::{journeys, phone_codes};
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::domain::journey::Journey;
use crate::domain::labels;
use crate::services::live_token::RedemptionError;
use crate::services::provider::Provider;

const CODE_LIFETIME_SECONDS: i64 = 10 * MINUTE;
const CODE_TRY_LIMIT: RateLimit = RateLimit {
    name: labels::SMS_TRIES,
    uses: 5,
    seconds: HOUR,
};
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
    #[error("too many messages were sent lately")]
    ShortTermLimit,
    #[error("too many messages were sent today")]
    DailyLimit,
    #[error("no code is waiting, or its tries are used up")]
    NoCode,
    #[error("what was typed cannot be a code")]
    Malformed,
    #[error("the code is wrong")]
    Wrong,
    #[error(transparent)]
    Token(#[from] RedemptionError),
}

impl From<anyhow::Error> for PhoneError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

struct SmsCode {
    digits: String,
    is_new: bool,
}

impl PhoneVerifier {
    /// Sends a code in the visitor's language.
    pub(crate) async fn send_code(
        &self,
        journey: &Journey,
        mode: SendMode,
        words: Translator,
    ) -> Result<(), PhoneError> {
        let current = active_redemption::load(&self.provider, self.store(), journey).await?;
        self.send(&current, mode, words).await
    }

    pub(crate) async fn is_code_pending(&self, current: &ActiveRedemption) -> anyhow::Result<bool> {
        Ok(phone_codes::find_pending(self.store(), current.content)
            .await?
            .is_some())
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
        let code = phone_codes::find_pending(store, current.content)
            .await?
            .ok_or(PhoneError::NoCode)?;
        let typed: String = typed.chars().filter(char::is_ascii_digit).collect();
        if typed.len() != code.len() {
            return Err(PhoneError::Malformed);
        }
        if !CODE_TRY_LIMIT
            .admit(store, &try_limit_key(current.content, &code))
            .await?
        {
            return Err(PhoneError::NoCode);
        }
        if sha256(typed.as_bytes()) != sha256(code.as_bytes()) {
            self.count("wrong-code");
            store
                .record(current.entry(&Channel::Web, IdpEvent::SmsCodeWrong))
                .await?;
            return Err(PhoneError::Wrong);
        }
        journey.mark_phone_verified();
        let mut write = store.write().await?;
        phone_codes::delete(&mut write, current.content);
        journeys::save(&mut write, browser, journey)?;
        write.record(current.entry(&Channel::Web, IdpEvent::PhoneVerified))?;
        write.commit().await?;
        self.count("verified");
        Ok(())
    }

    async fn send(
        &self,
        current: &ActiveRedemption,
        mode: SendMode,
        words: Translator,
    ) -> Result<(), PhoneError> {
        let gateway = self.gateway.as_ref().ok_or(PhoneError::NotSent)?;
        if mode == SendMode::UnlessPending && self.is_code_pending(current).await? {
            return Ok(());
        }
        let Some(code) = self.reserve_code(current.content, mode).await? else {
            return Ok(());
        };
        let text = self.message(&code.digits, words);
        if let Err(error) = gateway
            .send(&current.data.person().mobile_phone.e164(), &text)
            .await
        {
            tracing::error!("an SMS was not sent: {error:#}");
            self.count("not-sent");
            self.release_code(current.content, &code).await?;
            return Err(PhoneError::NotSent);
        }
        self.count("sent");
        Ok(self
            .store()
            .record(current.entry(&Channel::Web, IdpEvent::SmsSent))
            .await?)
    }

    /// Counts a message against the send limits and stores the code to send, in one transaction.
    ///
    /// A pending code is reused unless its tries are used up. Returns `None` for `UnlessPending` if
    /// a concurrent request has just stored a code.
    async fn reserve_code(
        &self,
        content: BlindIndex,
        mode: SendMode,
    ) -> Result<Option<SmsCode>, PhoneError> {
        let limit_key = hex::encode(content);
        // Repeated requests over the limit cost one read each, and never take the write lock.
        if SHORT_TERM_SEND_LIMIT
            .refuses(self.store(), &limit_key)
            .await?
        {
            self.count("over-limit");
            return Err(PhoneError::ShortTermLimit);
        }
        let mut write = self.store().write().await?;
        let pending = phone_codes::find_pending(&mut write, content).await?;
        if pending.is_some() && mode == SendMode::UnlessPending {
            return Ok(None);
        }
        for (limit, error) in [
            (SHORT_TERM_SEND_LIMIT, PhoneError::ShortTermLimit),
            (DAILY_SEND_LIMIT, PhoneError::DailyLimit),
        ] {
            if !limit.admit_in(&mut write, &limit_key).await? {
                write.commit().await?;
                self.count("over-limit");
                return Err(error);
            }
        }
        let code = match pending {
            Some(digits)
                if !CODE_TRY_LIMIT
                    .is_used_up_in(&mut write, &try_limit_key(content, &digits))
                    .await? =>
            {
                SmsCode {
                    digits,
                    is_new: false,
                }
            }
            _ => SmsCode {
                digits: format!("{:06}", random_below(1_000_000)),
                is_new: true,
            },
        };
        let expires_at = write.now() + CODE_LIFETIME_SECONDS;
        phone_codes::save(&mut write, content, &code.digits, expires_at)?;
        write.commit().await?;
        Ok(Some(code))
    }

    /// Undoes [`Self::reserve_code`] after the gateway did not accept the message.
    async fn release_code(&self, content: BlindIndex, code: &SmsCode) -> anyhow::Result<()> {
        let mut write = self.store().write().await?;
        // Only the daily limit is refunded. The 15-minute limit is not, because a gateway that
        // timed out may still have sent the message.
        DAILY_SEND_LIMIT.refund_in(&mut write, &hex::encode(content));
        let pending = phone_codes::find_pending(&mut write, content).await?;
        if code.is_new && pending.as_ref() == Some(&code.digits) {
            phone_codes::delete(&mut write, content);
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

fn try_limit_key(content: BlindIndex, code: &str) -> String {
    format!("{} {code}", hex::encode(content))
}

//! Verifies the citizen's mobile number with a one-time code sent by SMS.
//!
//! The code and its rate limits belong to the token content that was opened, which has one number.
//! So a double tap or a new journey sends no second message, and a code cannot verify another
//! number.

use std::sync::Arc;

use rao_service::clock::{DAY, HOUR, MINUTE};
use rao_service::rate_limit::RateLimit;
use rao_service::store::{Lookup, Store};
use rao_token::{random_below, sha256};
use rao_web::{Secret, Words};

use super::progress::{self, Current};
use super::sms::Gateway;
use crate::life::channel::Channel;
use crate::life::journey::Journey;
use crate::provider::Provider;
use crate::records::{journeys, phone_codes};
use crate::redemption::Obstacle;

const CODE_SECONDS: i64 = 10 * MINUTE;
const TRIES_A_CODE: RateLimit = RateLimit {
    name: "sms tries",
    uses: 5,
    seconds: HOUR,
};
const SENDS_LATELY: RateLimit = RateLimit {
    name: "sms sends",
    uses: 3,
    seconds: 15 * MINUTE,
};
const SENDS_A_DAY: RateLimit = RateLimit {
    name: "sms sends a day",
    uses: 10,
    seconds: DAY,
};

#[derive(Clone)]
pub(crate) struct PhoneCheck {
    pub(crate) provider: Arc<Provider>,
    pub(crate) gateway: Option<Arc<Gateway>>,
}

/// Says whether to send a message while an earlier code is still pending.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sending {
    UnlessPending,
    /// The citizen asked for another message. It repeats the pending code while that is valid, so a
    /// message that arrives late still works.
    Anew,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PhoneError {
    #[error("the gateway did not take the message")]
    NotSent,
    #[error("too many messages were sent lately")]
    TooManyLately,
    #[error("too many messages were sent today")]
    TooManyToday,
    #[error("no code is waiting, or its tries are used up")]
    NoCode,
    #[error("what was typed cannot be a code")]
    Malformed,
    #[error("the code is wrong")]
    Wrong,
    #[error(transparent)]
    Token(#[from] Obstacle),
}

impl From<anyhow::Error> for PhoneError {
    fn from(error: anyhow::Error) -> Self {
        Self::Token(error.into())
    }
}

struct Code {
    digits: String,
    is_new: bool,
}

impl PhoneCheck {
    /// Sends a code in the visitor's language. The work runs in its own task, so it finishes even
    /// if the browser disconnects.
    pub(crate) async fn send_code(
        &self,
        journey: &Journey,
        sending: Sending,
        words: Words,
    ) -> Result<(), PhoneError> {
        let current = progress::current(&self.provider, self.store(), journey).await?;
        let check = self.clone();
        let work = async move { check.send(&current, sending, words).await };
        self.provider
            .service
            .tasks
            .spawn(work)
            .await
            .map_err(anyhow::Error::from)?
    }

    pub(crate) async fn is_code_pending(&self, current: &Current) -> anyhow::Result<bool> {
        Ok(phone_codes::pending(self.store(), current.content)
            .await?
            .is_some())
    }

    /// Marks the journey's mobile number as verified, if `typed` is the pending code.
    pub(crate) async fn check_code(
        &self,
        browser: &Secret,
        journey: &mut Journey,
        typed: &str,
    ) -> Result<(), PhoneError> {
        let store = self.store();
        let current = progress::current(&self.provider, store, journey).await?;
        let code = phone_codes::pending(store, current.content)
            .await?
            .ok_or(PhoneError::NoCode)?;
        let typed: String = typed.chars().filter(char::is_ascii_digit).collect();
        if typed.len() != code.len() {
            return Err(PhoneError::Malformed);
        }
        if !TRIES_A_CODE
            .admit(store, &tries_of(current.content, &code))
            .await?
        {
            return Err(PhoneError::NoCode);
        }
        if sha256(typed.as_bytes()) != sha256(code.as_bytes()) {
            self.count("wrong-code");
            store
                .record(current.entry("sms-code-wrong", &Channel::Web))
                .await?;
            return Err(PhoneError::Wrong);
        }
        journey.verify_phone();
        let mut write = store.write().await?;
        phone_codes::delete(&mut write, current.content);
        journeys::save(&mut write, browser, journey)?;
        write.record(current.entry("phone-verified", &Channel::Web))?;
        write.commit().await?;
        self.count("verified");
        Ok(())
    }

    async fn send(
        &self,
        current: &Current,
        sending: Sending,
        words: Words,
    ) -> Result<(), PhoneError> {
        let gateway = self.gateway.as_ref().ok_or(PhoneError::NotSent)?;
        if sending == Sending::UnlessPending && self.is_code_pending(current).await? {
            return Ok(());
        }
        let allowance = hex::encode(current.content);
        self.use_allowance(&allowance).await?;
        let Some(Code { digits, is_new }) = self.next_code(current.content, sending).await? else {
            return Ok(());
        };
        let text = self.message(&digits, words);
        if let Err(error) = gateway
            .send(&current.data.person().mobile_phone.e164(), &text)
            .await
        {
            tracing::error!("an SMS was not sent: {error:#}");
            self.count("not-sent");
            // Only the daily limit is refunded. The 15-minute limit is not, because a gateway that
            // timed out may still have sent the message.
            SENDS_A_DAY.refund(self.store(), &allowance).await?;
            if is_new {
                self.take_back(current.content, &digits).await?;
            }
            return Err(PhoneError::NotSent);
        }
        self.count("sent");
        Ok(self
            .store()
            .record(current.entry("sms-sent", &Channel::Web))
            .await?)
    }

    async fn use_allowance(&self, allowance: &str) -> Result<(), PhoneError> {
        for (limit, error) in [
            (SENDS_LATELY, PhoneError::TooManyLately),
            (SENDS_A_DAY, PhoneError::TooManyToday),
        ] {
            if !limit.admit(self.store(), allowance).await? {
                self.count("over-limit");
                return Err(error);
            }
        }
        Ok(())
    }

    /// Stores and returns the code to send. A pending code is reused unless its tries are used up.
    /// Returns `None` for `UnlessPending` if a concurrent request has just stored a code.
    async fn next_code(&self, content: Lookup, sending: Sending) -> anyhow::Result<Option<Code>> {
        let mut worn_out = phone_codes::pending(self.store(), content).await?;
        if let Some(code) = &worn_out
            && !TRIES_A_CODE
                .is_used_up(self.store(), &tries_of(content, code))
                .await?
        {
            worn_out = None;
        }
        let mut write = self.store().write().await?;
        let code = match phone_codes::pending(&mut write, content).await? {
            Some(_) if sending == Sending::UnlessPending => return Ok(None),
            Some(digits) if worn_out.as_ref() != Some(&digits) => Code {
                digits,
                is_new: false,
            },
            _ => Code {
                digits: format!("{:06}", random_below(1_000_000)),
                is_new: true,
            },
        };
        let expires_at = write.now() + CODE_SECONDS;
        phone_codes::save(&mut write, content, &code.digits, expires_at)?;
        write.commit().await.map(|()| Some(code))
    }

    /// Builds the text of the SMS. If the public URL has a domain, a last line in the WebOTP format
    /// lets a phone fill the code in, on this site only.
    fn message(&self, code: &str, words: Words) -> String {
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

    async fn take_back(&self, content: Lookup, code: &str) -> anyhow::Result<()> {
        let mut write = self.store().write().await?;
        if phone_codes::pending(&mut write, content).await?.as_deref() == Some(code) {
            phone_codes::delete(&mut write, content);
        }
        write.commit().await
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

fn tries_of(content: Lookup, code: &str) -> String {
    format!("{} {code}", hex::encode(content))
}

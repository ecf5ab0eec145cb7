//! The check that the citizen holds the mobile number, by a one-time code.
//!
//! The code belongs to the token and not to a browser, so tapping twice or starting over sends no second message.

use std::sync::Arc;

use rao_service::clock::{DAY, HOUR, MINUTE};
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_service::store::Store;
use rao_token::{random_below, sha256};
use rao_web::{Secret, Words};

use super::sms::Gateway;
use crate::life::journey::{Journey, Opened, Phone};
use crate::provider::Provider;
use crate::records::{journeys, phone_codes};

const CODE_SECONDS: i64 = 10 * MINUTE;
const TRIES_A_CODE: RateLimit = RateLimit { name: "sms tries", uses: 5, seconds: HOUR };
const SENDS_LATELY: RateLimit = RateLimit { name: "sms sends", uses: 3, seconds: 15 * MINUTE };
const SENDS_A_DAY: RateLimit = RateLimit { name: "sms sends a day", uses: 10, seconds: DAY };

#[derive(Clone)]
pub(crate) struct PhoneCheck {
    pub(crate) provider: Arc<Provider>,
    pub(crate) gateway: Option<Arc<Gateway>>,
}

/// When a code is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sending {
    UnlessPending,
    /// The citizen asked for a new one.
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
    Failed(#[from] anyhow::Error),
}

impl PhoneCheck {
    /// Sends a code, in the language of `words`. It goes on even if the browser leaves.
    pub(crate) async fn send_code(&self, journey: &Journey, sending: Sending, words: Words) -> Result<(), PhoneError> {
        let check = self.clone();
        let journey = journey.clone();
        let work = async move { check.send(&journey, sending, words).await };
        self.provider.service.tasks.spawn(work).await.map_err(anyhow::Error::from)?
    }

    pub(crate) async fn is_code_pending(&self, opened: &Opened) -> anyhow::Result<bool> {
        Ok(phone_codes::pending(self.store(), opened.token).await?.is_some())
    }

    /// Takes the journey past the phone, if `typed` is the pending code.
    pub(crate) async fn check_code(
        &self,
        browser: &Secret,
        journey: &mut Journey,
        typed: &str,
    ) -> Result<(), PhoneError> {
        let store = self.store();
        let opened = journey.opened.as_mut().ok_or(PhoneError::NoCode)?;
        let code = phone_codes::pending(store, opened.token).await?.ok_or(PhoneError::NoCode)?;
        let typed: String = typed.chars().filter(char::is_ascii_digit).collect();
        if typed.len() != code.len() {
            return Err(PhoneError::Malformed);
        }
        if !TRIES_A_CODE.admit(store, &format!("{} {code}", journey.person.as_str())).await? {
            return Err(PhoneError::NoCode);
        }
        if sha256(typed.as_bytes()) != sha256(code.as_bytes()) {
            store.record(Entry::new("sms-code-wrong").about(&journey.person)).await?;
            return Err(PhoneError::Wrong);
        }
        opened.phone = Phone::Verified;
        let mut write = store.write().await?;
        phone_codes::delete(&mut write, opened.token);
        journeys::save(&mut write, browser, journey)?;
        write.record(Entry::new("phone-verified").about(&journey.person))?;
        Ok(write.commit().await?)
    }

    async fn send(&self, journey: &Journey, sending: Sending, words: Words) -> Result<(), PhoneError> {
        let (gateway, opened) = self.gateway.as_ref().zip(journey.opened.as_ref()).ok_or(PhoneError::NotSent)?;
        if sending == Sending::UnlessPending && self.is_code_pending(opened).await? {
            return Ok(());
        }
        let allowance = journey.person.as_str();
        self.use_allowance(allowance).await?;
        let Some(code) = self.draw_code(opened, sending).await? else { return Ok(()) };
        let text = words.fill("phone.message", &[code.as_str(), self.provider.settings.name()]);
        if let Err(error) = gateway.send(&opened.data.person().mobile_phone.e164(), &text).await {
            tracing::error!("an SMS was not sent: {error:#}");
            // The short limit stays spent, as a gateway that timed out may have sent the message after all.
            SENDS_A_DAY.refund(self.store(), allowance).await?;
            self.take_back(opened, &code).await?;
            return Err(PhoneError::NotSent);
        }
        Ok(self.store().record(Entry::new("sms-sent").about(&journey.person)).await?)
    }

    async fn use_allowance(&self, allowance: &str) -> Result<(), PhoneError> {
        if !SENDS_LATELY.admit(self.store(), allowance).await? {
            return Err(PhoneError::TooManyLately);
        }
        if SENDS_A_DAY.admit(self.store(), allowance).await? { Ok(()) } else { Err(PhoneError::TooManyToday) }
    }

    /// Stores a new code, unless a second tap has just done so.
    async fn draw_code(&self, opened: &Opened, sending: Sending) -> anyhow::Result<Option<String>> {
        let mut write = self.store().write().await?;
        if sending == Sending::UnlessPending && phone_codes::pending(&mut write, opened.token).await?.is_some() {
            return Ok(None);
        }
        let code = format!("{:06}", random_below(1_000_000));
        let expires_at = write.now() + CODE_SECONDS;
        phone_codes::save(&mut write, opened.token, &code, expires_at)?;
        write.commit().await.map(|()| Some(code))
    }

    async fn take_back(&self, opened: &Opened, code: &str) -> anyhow::Result<()> {
        let mut write = self.store().write().await?;
        if phone_codes::pending(&mut write, opened.token).await?.as_deref() == Some(code) {
            phone_codes::delete(&mut write, opened.token);
        }
        write.commit().await
    }

    fn store(&self) -> &Store {
        self.provider.store()
    }
}

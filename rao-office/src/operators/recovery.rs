//! Resets a forgotten password through an emailed link. The operator must still have their
//! authenticator and their PIN.

use anyhow::Result;
use rao_service::clock::HOUR;
use rao_service::rate_limit::RateLimit;
use rao_service::store::Store;
use rao_web::{Language, Secret};

use super::allowance::{self, Denial, RECOVERIES};
use super::credentials::unchanged;
use super::hashing::verify;
use super::secrets::{NewSecrets, step_of};
use super::{links, notices};
use crate::life::account::Event;
use crate::life::message::Message;
use crate::life::operator::Operator;
use crate::life::session::Method;
use crate::records::{operators, sessions};
use crate::words::words;

const LINK_SECONDS: i64 = HOUR;
const MAILS: RateLimit = RateLimit {
    name: "password mails",
    uses: 3,
    seconds: HOUR,
};

/// Emails a link that begins with `prefix`, if the account can be recovered. The result is the same
/// either way, so it does not reveal which accounts exist.
pub(crate) async fn ask(store: &Store, start: &str, username: &str, network: &str) -> Result<()> {
    let can_recover = |account: &Operator| {
        account.state.allows(Event::Used)
            && account.profile.email.is_some()
            && account.profile.password.is_some()
    };
    let Some(account) = operators::find(store, operators::id_of(store, username))
        .await?
        .filter(can_recover)
    else {
        return Ok(());
    };
    if !MAILS.admit(store, &allowance::key_of(&account)).await? {
        return Ok(());
    }
    let mut write = store.write().await?;
    let Some(account) = unchanged(&mut write, &account, Event::Used).await? else {
        return Ok(());
    };
    let italian = words(Language::Italian);
    let message = |to, link: String| Message::Note {
        to,
        subject: italian.t("forgotten.subject").to_owned(),
        text: italian.fill("forgotten.mail", &[account.username(), &link]),
    };
    links::issue(&mut write, &account, start, LINK_SECONDS, message).await?;
    write.record(
        account
            .entry("password-link-sent", account.username())
            .with("address", network),
    )?;
    write.commit().await
}

/// An active account, found through its password reset link.
pub(crate) struct Recovery {
    pub(crate) account: Operator,
    link: Secret,
}

impl Recovery {
    /// Returns `None` unless the link is valid and the account is active.
    pub(crate) async fn open(store: &Store, link: Secret) -> Result<Option<Self>> {
        let account = operators::find_by_link(store, &link).await?;
        Ok(account
            .filter(|account| account.state.allows(Event::Used))
            .map(|account| Self { account, link }))
    }

    /// Sets the password, ends every session, and returns a new session. An error does not reveal
    /// whether the code or the PIN was wrong.
    pub(crate) async fn finish(
        &self,
        store: &Store,
        password: NewSecrets,
        code: &str,
        pin: &str,
    ) -> Result<Secret, Denial> {
        allowance::within(
            store,
            RECOVERIES,
            &self.account,
            self.try_finish(store, password, code, pin),
        )
        .await
    }

    async fn try_finish(
        &self,
        store: &Store,
        password: NewSecrets,
        code: &str,
        pin: &str,
    ) -> Result<Option<Secret>> {
        let knows_pin = verify(pin.trim(), self.account.profile.pin.clone()).await?;
        let Some(step) = step_of(&self.account, code)?.filter(|_| knows_pin) else {
            return Ok(None);
        };
        let hashed = password.hashed().await?;
        let mut write = store.write().await?;
        let Some(mut me) = unchanged(&mut write, &self.account, Event::Used).await? else {
            return Ok(None);
        };
        if operators::find_by_link(&mut write, &self.link)
            .await?
            .is_none()
            || !operators::spend_totp_step(&mut write, me.id, step).await?
        {
            return Ok(None);
        }
        hashed.apply_to(&mut me.profile);
        operators::update(&mut write, &me)?;
        links::end(&mut write, &me).await?;
        sessions::delete_of(&mut write, me.id, None);
        let session = sessions::insert(&mut write, me.id, Method::PasswordLink);
        notices::send(
            &mut write,
            me.profile.email.as_deref(),
            &me,
            "notice.secrets_changed",
            me.username(),
        )?;
        write.record(me.entry("password-recovered", me.username()))?;
        write.record(me.logged_in(Method::PasswordLink))?;
        write.commit().await.map(|()| Some(session))
    }
}

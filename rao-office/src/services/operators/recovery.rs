// SPDX-License-Identifier: Apache-2.0
//! Resets a forgotten password through an emailed link. The operator must still have their
//! authenticator and their PIN.

use anyhow::Result;
use rao_service::Secret;
use rao_service::clock::HOUR;
use rao_service::i18n::Language;
use rao_service::rate_limit::RateLimit;
use rao_service::store::Store;

use super::attempt_limits::{self, CredentialError, RECOVERY_ATTEMPTS};
use super::credentials::reload_if_unchanged;
use super::hashing::verify;
use super::secrets::{NewSecrets, verify_totp};
use super::{links, notices};
use crate::db::{operators, sessions};
use crate::domain::account::AccountEvent;
use crate::domain::catalogue::translator;
use crate::domain::events::OfficeEvent;
use crate::domain::labels;
use crate::domain::message::Message;
use crate::domain::operator::Operator;
use crate::domain::session::LoginMethod;

const LINK_LIFETIME_SECONDS: i64 = HOUR;
const RECOVERY_EMAIL_LIMIT: RateLimit = RateLimit {
    name: labels::RECOVERY_EMAILS,
    uses: 3,
    seconds: HOUR,
};

/// Emails a link that begins with `prefix`, if the account can be recovered. An account without a
/// password gets an explanation instead. The result is always the same, so it does not reveal which
/// accounts exist.
pub(crate) async fn request_link(
    store: &Store,
    prefix: &str,
    username: &str,
    network: &str,
) -> Result<()> {
    let can_recover = |account: &Operator| {
        account.state.allows(AccountEvent::Used) && account.profile.email.is_some()
    };
    let Some(account) = operators::find_by_username(store, username)
        .await?
        .filter(can_recover)
    else {
        return Ok(());
    };
    if !RECOVERY_EMAIL_LIMIT
        .admit(store, &attempt_limits::limit_key(&account))
        .await?
    {
        return Ok(());
    }
    let mut write = store.write().await?;
    let Some(account) = reload_if_unchanged(&mut write, &account, AccountEvent::Used).await? else {
        return Ok(());
    };
    if account.profile.password.is_none() {
        notices::queue_no_password(&mut write, &account)?;
        return write.commit().await;
    }
    let italian = translator(Language::Italian);
    let message = |to, link: String| Message::Note {
        to,
        subject: italian.t("forgotten.subject").to_owned(),
        text: italian.fill("forgotten.mail", &[account.username(), &link]),
    };
    links::issue(&mut write, &account, prefix, LINK_LIFETIME_SECONDS, message).await?;
    write.record(account.own_entry(|actor| OfficeEvent::PasswordLinkSent {
        actor,
        address: network.to_owned(),
    }))?;
    write.commit().await
}

/// An active account, found through its password reset link.
pub(crate) struct PasswordRecovery {
    pub(crate) account: Operator,
    link: Secret,
}

impl PasswordRecovery {
    /// Returns `None` unless the link is valid and the account is active.
    pub(crate) async fn open(store: &Store, link: Secret) -> Result<Option<Self>> {
        let account = operators::find_by_link(store, &link).await?;
        Ok(account
            .filter(|account| account.state.allows(AccountEvent::Used))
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
    ) -> Result<Secret, CredentialError> {
        attempt_limits::run_limited(
            store,
            RECOVERY_ATTEMPTS,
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
        let Some(step) = verify_totp(&self.account, code)?.filter(|_| knows_pin) else {
            return Ok(None);
        };
        let hashed = password.into_hashed().await?;
        let mut write = store.write().await?;
        let Some(mut me) =
            reload_if_unchanged(&mut write, &self.account, AccountEvent::Used).await?
        else {
            return Ok(None);
        };
        if operators::find_by_link(&mut write, &self.link)
            .await?
            .is_none()
            || !operators::consume_totp_step(&mut write, me.id, step).await?
        {
            return Ok(None);
        }
        hashed.apply_to(&mut me.profile);
        operators::update(&mut write, &me)?;
        links::revoke(&mut write, &me).await?;
        sessions::delete_by_operator(&mut write, me.id, None);
        let session = sessions::insert(&mut write, me.id, LoginMethod::PasswordLink);
        notices::queue(
            &mut write,
            me.profile.email.as_deref(),
            &me,
            "notice.secrets_changed",
            me.username(),
        )?;
        write.record(me.own_entry(OfficeEvent::PasswordRecovered))?;
        write.record(me.login_entry(LoginMethod::PasswordLink, None, None))?;
        write.commit().await.map(|()| Some(session))
    }
}

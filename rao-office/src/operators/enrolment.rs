//! Setting up an account through its one-time link, or through a provider that vouches for its holder.

use anyhow::Result;
use rao_service::store::{Lookup, Store, Write};
use rao_web::Secret;
use serde::{Deserialize, Serialize};

use super::allowance::Denial;
use super::credentials::unchanged;
use super::links;
use super::secrets::{NewSecrets, step_of};
use crate::life::account::Event;
use crate::life::operator::{COMMAND_LINE, Operator};
use crate::life::session::Method;
use crate::records::{login_steps, operators, sessions};

/// An account whose link has been opened.
pub(crate) struct Invitation {
    account: Operator,
    link: Secret,
}

impl Invitation {
    /// Nothing, unless the link works.
    pub(crate) async fn open(store: &Store, link: Secret) -> Result<Option<Self>> {
        let account = operators::find_by_link(store, &link).await?;
        Ok(account
            .filter(|account| account.state.allows(Event::Enrolled))
            .map(|account| Self { account, link }))
    }

    /// The account with the authenticator that one look at the link offers. `look` is drawn anew for each, so whoever
    /// looked earlier has a key that is of no use.
    pub(crate) fn as_offered(&self, look: &Secret) -> Operator {
        let mut offered = self.account.clone();
        let key = look.derive(&format!("authenticator {}", self.link.expose()));
        offered.profile.totp_secret.copy_from_slice(&key[..20]);
        offered
    }

    /// Uses up the link, and returns a new session.
    pub(crate) async fn enrol(
        &self,
        store: &Store,
        look: &Secret,
        secrets: NewSecrets,
        code: &str,
    ) -> Result<Secret, Denial> {
        let offered = self.as_offered(look);
        let step = step_of(&offered, code)?.ok_or(Denial::Wrong)?;
        let hashed = secrets.hashed().await?;
        let mut write = store.write().await?;
        let is_current = operators::find_by_link(&mut write, &self.link)
            .await?
            .is_some();
        let now = unchanged(&mut write, &self.account, Event::Enrolled).await?;
        let mut operator = now.filter(|_| is_current).ok_or(Denial::Wrong)?;
        hashed.apply_to(&mut operator.profile);
        operator.profile.totp_secret = offered.profile.totp_secret;
        operators::start_totp_at(&mut write, operator.id, step);
        Ok(complete(write, operator, Method::Invitation, None).await?)
    }

    /// With passwords off, only whoever holds the keyring can vouch in a provider's place.
    pub(crate) fn of_command_line(self) -> Option<Vouched> {
        let issuer = &self.account.profile.grant.as_ref()?.issued_by;
        issuer.starts_with(COMMAND_LINE).then_some(Vouched {
            account: self.account,
            method: Method::CommandLine,
            entry: None,
        })
    }
}

/// An invited account whose holder needs no password, and has yet to choose a PIN.
pub(crate) struct Vouched {
    pub(crate) account: Operator,
    method: Method,
    /// Where the register has the provider's word.
    entry: Option<i64>,
}

#[derive(Serialize, Deserialize)]
struct Word {
    account: Lookup,
    revision: String,
    method: Method,
    entry: i64,
}

const STEP: &str = "first PIN";

/// Keeps a provider's word for a browser, and returns that browser's new cookie.
pub(crate) fn vouch(
    write: &mut Write<'_>,
    account: &Operator,
    method: Method,
    entry: i64,
) -> Result<Secret> {
    let (browser, word) = (
        Secret::generate(),
        Word {
            account: account.id,
            revision: account.revision(),
            method,
            entry,
        },
    );
    let id = login_steps::id_of(write.store(), &browser, STEP);
    login_steps::insert(write, id, &word).map(|()| browser)
}

impl Vouched {
    /// Nothing once the account has changed in any way.
    pub(crate) async fn find(store: &Store, browser: &Secret) -> Result<Option<Self>> {
        let Some(word) =
            login_steps::find::<Word>(store, login_steps::id_of(store, browser, STEP)).await?
        else {
            return Ok(None);
        };
        let account = operators::find(store, word.account)
            .await?
            .filter(|account| account.revision() == word.revision);
        Ok(account.map(|account| Self {
            account,
            method: word.method,
            entry: Some(word.entry),
        }))
    }

    /// Returns a new session, unless the account has changed meanwhile.
    pub(crate) async fn enrol(&self, store: &Store, pin: NewSecrets) -> Result<Option<Secret>> {
        let hashed = pin.hashed().await?;
        let mut write = store.write().await?;
        let Some(mut operator) = unchanged(&mut write, &self.account, Event::Enrolled).await?
        else {
            return Ok(None);
        };
        hashed.apply_to(&mut operator.profile);
        complete(write, operator, self.method, self.entry)
            .await
            .map(Some)
    }
}

async fn complete(
    mut write: Write<'_>,
    mut operator: Operator,
    method: Method,
    entry: Option<i64>,
) -> Result<Secret> {
    operator.profile.former_email = None;
    operators::update(&mut write, &operator)?;
    links::end(&mut write, &operator).await?;
    let session = sessions::insert(&mut write, operator.id, method);
    write.record(
        operator
            .entry("operator-enrolled", operator.username())
            .with("method", method.name()),
    )?;
    write.record(operator.logged_in(method).with("identifiedIn", entry))?;
    write.commit().await.map(|()| session)
}

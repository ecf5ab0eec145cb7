//! Sets up an invited account, through its one-time link or after an OpenID provider has identified
//! its holder.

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

/// An invited account, found through its one-time link.
pub(crate) struct Invitation {
    account: Operator,
    link: Secret,
}

impl Invitation {
    /// Returns `None` unless the link is valid and the account can still be set up.
    pub(crate) async fn open(store: &Store, link: Secret) -> Result<Option<Self>> {
        let account = operators::find_by_link(store, &link).await?;
        Ok(account
            .filter(|account| account.state.allows(Event::Enrolled))
            .map(|account| Self { account, link }))
    }

    /// Returns the account with the TOTP secret that one view of the link's page offers.
    /// `view_secret` is random for each view, so a TOTP secret that someone saw earlier is useless.
    pub(crate) fn as_offered(&self, look: &Secret) -> Operator {
        let mut offered = self.account.clone();
        let key = look.derive(&format!("authenticator {}", self.link.expose()));
        offered.profile.totp_secret.copy_from_slice(&key[..20]);
        offered
    }

    /// Verifies the one-time code, stores the secrets, uses up the link, and returns a new session.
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

    /// Returns `None` unless the link was issued on the command line. When passwords are disabled,
    /// only someone who holds the keyring may confirm an identity instead of a provider.
    pub(crate) fn of_command_line(self) -> Option<Vouched> {
        let issuer = &self.account.profile.grant.as_ref()?.issued_by;
        issuer.starts_with(COMMAND_LINE).then_some(Vouched {
            account: self.account,
            method: Method::CommandLine,
            entry: None,
        })
    }
}

/// An invited account whose holder needs no password, and must still choose a PIN.
pub(crate) struct Vouched {
    pub(crate) account: Operator,
    method: Method,
    /// The number of the register entry that records the provider's identification.
    entry: Option<i64>,
}

/// A provider's identification of an invited operator, stored until they choose a PIN.
#[derive(Serialize, Deserialize)]
struct Word {
    account: Lookup,
    revision: String,
    method: Method,
    entry: i64,
}

const STEP: &str = "first PIN";

/// Stores a provider's identification for one browser, and returns that browser's new cookie.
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
    /// Finds the identification stored for this browser. Returns `None` if there is none, or if the
    /// account has changed since.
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

    /// Sets the PIN and returns a new session. Returns `None` if the account has changed meanwhile.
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

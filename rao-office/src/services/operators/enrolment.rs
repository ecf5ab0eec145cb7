// SPDX-License-Identifier: Apache-2.0
//! Sets up an invited account, through its one-time link or after an OpenID provider has identified
//! its holder.

use anyhow::Result;
use rao_service::Secret;
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use serde::{Deserialize, Serialize};

use super::attempt_limits::CredentialError;
use super::credentials::reload_if_unchanged;
use super::links;
use super::secrets::{NewSecrets, verify_totp};
use crate::db::{login_steps, operators, sessions};
use crate::domain::account::AccountEvent;
use crate::domain::events::OfficeEvent;
use crate::domain::labels;
use crate::domain::operator::{COMMAND_LINE, Operator};
use crate::domain::session::LoginMethod;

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
            .filter(|account| account.state.allows(AccountEvent::Enrolled))
            .map(|account| Self { account, link }))
    }

    /// Returns the account with the TOTP secret that one view of the link's page offers.
    /// `view_secret` is random for each view, so a TOTP secret that someone saw earlier is useless.
    pub(crate) fn with_offered_totp(&self, view_secret: &Secret) -> Operator {
        let mut offered = self.account.clone();
        let key = view_secret.derive(&labels::offered_totp(self.link.expose()));
        offered.profile.totp_secret.copy_from_slice(&key[..20]);
        offered
    }

    /// Verifies the one-time code, stores the secrets, uses up the link, and returns a new session.
    pub(crate) async fn enrol(
        &self,
        store: &Store,
        view_secret: &Secret,
        secrets: NewSecrets,
        code: &str,
    ) -> Result<Secret, CredentialError> {
        let offered = self.with_offered_totp(view_secret);
        let step = verify_totp(&offered, code)?.ok_or(CredentialError::Wrong)?;
        let hashed = secrets.into_hashed().await?;
        let mut write = store.write().await?;
        let is_current = operators::find_by_link(&mut write, &self.link)
            .await?
            .is_some();
        let current =
            reload_if_unchanged(&mut write, &self.account, AccountEvent::Enrolled).await?;
        let mut operator = current
            .filter(|_| is_current)
            .ok_or(CredentialError::Wrong)?;
        hashed.apply_to(&mut operator.profile);
        operator.profile.totp_secret = offered.profile.totp_secret;
        operators::set_totp_step(&mut write, operator.id, step);
        Ok(complete_enrolment(write, operator, LoginMethod::Invitation, None).await?)
    }

    /// Returns `None` unless the link was issued on the command line. When passwords are disabled,
    /// only someone who holds the keyring may confirm an identity instead of a provider.
    pub(crate) fn identified_by_command_line(self) -> Option<IdentifiedInvitee> {
        let issuer = &self.account.profile.grant.as_ref()?.issued_by;
        issuer
            .starts_with(COMMAND_LINE)
            .then_some(IdentifiedInvitee {
                account: self.account,
                method: LoginMethod::CommandLine,
                entry: None,
            })
    }
}

/// An invited account whose holder needs no password, and must still choose a PIN.
pub(crate) struct IdentifiedInvitee {
    pub(crate) account: Operator,
    method: LoginMethod,
    /// The number of the register entry that records the provider's identification.
    entry: Option<i64>,
}

/// A provider's identification of an invited operator, stored until they choose a PIN.
#[derive(Serialize, Deserialize)]
struct PendingEnrolment {
    account: BlindIndex,
    revision: String,
    method: LoginMethod,
    entry: i64,
}

const FIRST_PIN_STEP: &str = "first PIN";

/// Stores a provider's identification for one browser, and returns that browser's new cookie.
pub(crate) fn start_pin_setup(
    write: &mut WriteTransaction<'_>,
    account: &Operator,
    method: LoginMethod,
    entry: i64,
) -> Result<Secret> {
    let (browser, pending) = (
        Secret::generate(),
        PendingEnrolment {
            account: account.id,
            revision: account.revision(),
            method,
            entry,
        },
    );
    let id = login_steps::id_of(write.store(), &browser, FIRST_PIN_STEP);
    login_steps::insert(write, id, &pending).map(|()| browser)
}

impl IdentifiedInvitee {
    /// Finds the identification stored for this browser. Returns `None` if there is none, or if the
    /// account has changed since.
    pub(crate) async fn find(store: &Store, browser: &Secret) -> Result<Option<Self>> {
        let Some(pending) = login_steps::find::<PendingEnrolment>(
            store,
            login_steps::id_of(store, browser, FIRST_PIN_STEP),
        )
        .await?
        else {
            return Ok(None);
        };
        let account = operators::find(store, pending.account)
            .await?
            .filter(|account| account.revision() == pending.revision);
        Ok(account.map(|account| Self {
            account,
            method: pending.method,
            entry: Some(pending.entry),
        }))
    }

    /// Sets the PIN and returns a new session. Returns `None` if the account has changed meanwhile.
    pub(crate) async fn enrol(&self, store: &Store, pin: NewSecrets) -> Result<Option<Secret>> {
        let hashed = pin.into_hashed().await?;
        let mut write = store.write().await?;
        let Some(mut operator) =
            reload_if_unchanged(&mut write, &self.account, AccountEvent::Enrolled).await?
        else {
            return Ok(None);
        };
        hashed.apply_to(&mut operator.profile);
        complete_enrolment(write, operator, self.method, self.entry)
            .await
            .map(Some)
    }
}

async fn complete_enrolment(
    mut write: WriteTransaction<'_>,
    mut operator: Operator,
    method: LoginMethod,
    entry: Option<i64>,
) -> Result<Secret> {
    operator.profile.former_emails.clear();
    operators::update(&mut write, &operator)?;
    links::revoke(&mut write, &operator).await?;
    let session = sessions::insert(&mut write, operator.id, method);
    write.record(operator.own_entry(|actor| OfficeEvent::OperatorEnrolled {
        actor,
        method: Some(method.name().to_owned()),
    }))?;
    write.record(operator.login_entry(method, None, entry))?;
    write.commit().await.map(|()| session)
}

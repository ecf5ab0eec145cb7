// SPDX-License-Identifier: Apache-2.0
//! Lets administrators invite, edit, suspend, reinstate, reset and close accounts.
//!
//! The last administrator cannot be removed. Each action checks under the write lock that its actor
//! is still an active administrator, and nobody can suspend, reset, close or demote their own
//! account.

use rao_service::store::Store;
use rao_token::FiscalCode;

use super::account_change::AccountChange;
pub(crate) use super::account_change::{AccountError, LinkDelivery};
use super::credentials::{check_pin, reload_if_unchanged};
use super::undeliverable::abandon_undeliverable;
use crate::db::operators;
use crate::domain::account::{AccountEvent, AccountState};
use crate::domain::events::Author;
use crate::domain::operator::{Operator, OperatorDetails, Profile};

use crate::settings::Settings;

/// An administrator who is logged in at the counter.
pub(crate) struct Administrator<'a> {
    pub(crate) store: &'a Store,
    pub(crate) settings: &'a Settings,
    pub(crate) me: &'a Operator,
    pub(crate) pin: &'a str,
    /// The start of a one-time link's URL, to which the secret is appended.
    pub(crate) link_prefix: &'a str,
    /// Whether the office can send email. If it cannot, links are shown to the administrator.
    pub(crate) has_mail: bool,
}

pub(crate) enum AccountAction {
    /// The only action that needs no PIN, because it grants no access and may be urgent.
    Suspend,
    Reinstate,
    /// Issues a new link for an account that is not set up yet.
    Reinvite,
    /// Invalidates the password, PIN, authenticator and sessions. A suspended account stays
    /// suspended.
    Reset,
    Edit {
        details: OperatorDetails,
        is_admin: bool,
        /// A code that differs from the stored one also resets the account.
        fiscal_code: Option<FiscalCode>,
    },
    Close,
}

pub(crate) async fn find(store: &Store, username: &str) -> anyhow::Result<Option<Operator>> {
    operators::find_by_username(store, username).await
}

/// Creates an administrator from the command line, whose user holds the keyring, and returns the
/// one-time link. An existing account is reset, reinstated and given `profile`.
pub(crate) async fn make_administrator(
    store: &Store,
    settings: &Settings,
    link_prefix: &str,
    by: &str,
    profile: Profile,
) -> Result<String, AccountError> {
    let mut change = AccountChange {
        write: store.write().await?,
        by: Author::without_account(by),
        link_prefix,
        shows_link: true,
    };
    let old = operators::find_by_username(&mut change.write, &profile.username).await?;
    let old_email = old.as_ref().and_then(|old| old.profile.email.as_ref());
    if profile.email.is_some() && profile.email.as_ref() != old_email {
        change
            .check_email_available(settings, &profile.username, profile.email.as_deref())
            .await?;
    }
    let link = match old {
        None => change.invite(profile, true).await?,
        Some(old) => {
            let state = old
                .state
                .after(AccountEvent::Reinstated)
                .ok_or(AccountError::Closed)?;
            let mut readdressed = old.profile;
            readdressed.set_email(profile.email.clone());
            let profile = Profile {
                former_emails: readdressed.former_emails,
                ..profile
            };
            let account = Operator {
                id: old.id,
                is_admin: true,
                state,
                profile,
            };
            if account.profile.fiscal_code != readdressed.fiscal_code {
                change.record_new_fiscal_code(&account, &readdressed.fiscal_code)?;
            }
            change.reset(account).await?
        }
    };
    change.write.commit().await?;
    match link {
        LinkDelivery::Shown(link) => Ok(link),
        LinkDelivery::None | LinkDelivery::Mailed => {
            Err(anyhow::anyhow!("the account got no link").into())
        }
    }
}

/// Invites an account that is imported from other software. The link is shown only if the account
/// has no email address.
pub(crate) async fn invite_imported(
    store: &Store,
    link_prefix: &str,
    by: &str,
    profile: Profile,
    is_admin: bool,
) -> Result<LinkDelivery, AccountError> {
    let mut change = AccountChange {
        write: store.write().await?,
        by: Author::without_account(by),
        link_prefix,
        shows_link: profile.email.is_none(),
    };
    let link = change.invite(profile, is_admin).await?;
    change.write.commit().await?;
    Ok(link)
}

impl<'a> Administrator<'a> {
    pub(crate) async fn invite(
        &self,
        profile: Profile,
        is_admin: bool,
    ) -> Result<LinkDelivery, AccountError> {
        check_pin(self.store, self.me, self.pin).await?;
        let mut change = self.begin().await?;
        change
            .check_email_available(self.settings, &profile.username, profile.email.as_deref())
            .await?;
        let link = change.invite(profile, is_admin).await?;
        change.write.commit().await?;
        Ok(link)
    }

    /// Applies `action` to an account. `revision` is the account's revision when it was shown, if
    /// it was. Any action except a suspension fails if the account has changed since (optimistic
    /// locking).
    pub(crate) async fn apply(
        &self,
        username: &str,
        revision: Option<&str>,
        action: AccountAction,
    ) -> Result<LinkDelivery, AccountError> {
        let is_suspension = matches!(action, AccountAction::Suspend);
        if !is_suspension {
            check_pin(self.store, self.me, self.pin).await?;
        }
        let mut change = self.begin().await?;
        let account = operators::find_by_username(&mut change.write, username).await?;
        let account = account.ok_or(AccountError::Unknown)?;
        if account.id == self.me.id && !matches!(action, AccountAction::Edit { is_admin: true, .. })
        {
            return Err(AccountError::NotAllowed);
        }
        if account.state == AccountState::Closed {
            return Err(AccountError::Closed);
        }
        if !is_suspension && revision.is_some_and(|shown| shown != account.revision()) {
            return Err(AccountError::Changed);
        }
        let link = match action {
            AccountAction::Suspend => change.suspend(account).await?,
            AccountAction::Reinstate => change.reinstate(account).await?,
            AccountAction::Reinvite => change.reinvite(account).await?,
            AccountAction::Reset => change.reset(account).await?,
            AccountAction::Edit {
                details,
                is_admin,
                fiscal_code,
            } => {
                let new_code = fiscal_code.filter(|code| *code != account.profile.fiscal_code);
                if new_code.is_some() && account.id == self.me.id {
                    return Err(AccountError::OwnFiscalCode);
                }
                if details.email != account.profile.email {
                    change
                        .check_email_available(
                            self.settings,
                            account.username(),
                            details.email.as_deref(),
                        )
                        .await?;
                }
                let id = account.id;
                let link = change.edit(account, details, is_admin).await?;
                match new_code {
                    Some(code) => change.correct_fiscal_code(id, code).await?,
                    None => link,
                }
            }
            AccountAction::Close => change.close(account).await?,
        };
        abandon_undeliverable(&mut change.write).await?;
        change.write.commit().await?;
        Ok(link)
    }

    async fn begin(&self) -> Result<AccountChange<'a>, AccountError> {
        let mut write = self.store.write().await?;
        reload_if_unchanged(&mut write, self.me, AccountEvent::Used)
            .await?
            .filter(|me| me.is_admin)
            .ok_or(AccountError::NotAllowed)?;
        Ok(AccountChange {
            write,
            by: self.me.author(),
            link_prefix: self.link_prefix,
            shows_link: !self.has_mail,
        })
    }
}

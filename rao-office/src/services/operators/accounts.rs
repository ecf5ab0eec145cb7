//! Lets administrators invite, edit, suspend, reinstate, reset and close accounts.
//!
//! The last administrator cannot be removed. Each action checks under the write lock that its actor
//! is still an active administrator, and nobody can suspend, reset, close or demote their own
//! account.

use anyhow::Context;
use rao_service::clock::DAY;
use rao_service::store::{Store, WriteTransaction};

use super::attempt_limits::CredentialError;
use super::credentials::{check_pin, reload_if_unchanged};
use super::{links, notices};
use crate::db::{operators, sessions};
use crate::domain::account::{AccountEvent, AccountState};
use crate::domain::events::{Actor, Author, Grant, IssuedLink, OfficeEvent};
use crate::domain::message::Message;
use crate::domain::operator::{Operator, OperatorDetails, Profile};

const LINK_LIFETIME_SECONDS: i64 = 2 * DAY;

/// An administrator who is logged in at the counter.
pub(crate) struct Administrator<'a> {
    pub(crate) store: &'a Store,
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
    /// Invalidates the password, PIN, authenticator and sessions. A suspended account stays
    /// suspended.
    Reset,
    Edit {
        details: OperatorDetails,
        is_admin: bool,
    },
    Close,
}

/// How the account's new one-time link was delivered, if one was issued.
pub(crate) enum LinkDelivery {
    None,
    Mailed,
    Shown(String),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum AccountError {
    #[error("the user name is taken")]
    UsernameTaken,
    #[error("the address is another account's")]
    EmailTaken,
    #[error("the account has no address to mail its link to")]
    NoEmail,
    #[error("there is no such account")]
    Unknown,
    #[error("the account was closed permanently")]
    Closed,
    #[error("the account has changed since it was shown")]
    Changed,
    #[error("it is the administrator's own account, or they are no longer an administrator")]
    NotAllowed,
    #[error(transparent)]
    Pin(#[from] CredentialError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// A change to an account, inside one write transaction.
struct AccountChange<'a> {
    write: WriteTransaction<'a>,
    /// The actor that the register names.
    by: Author,
    link_prefix: &'a str,
    shows_link: bool,
}

/// Why a link is issued. The email with the link mentions a reset.
#[derive(PartialEq, Eq)]
enum LinkReason {
    Reset,
    Other,
}

pub(crate) async fn find(store: &Store, username: &str) -> anyhow::Result<Option<Operator>> {
    operators::find(store, operators::id_of(store, username)).await
}

/// Creates an administrator from the command line, whose user holds the keyring, and returns the
/// one-time link. An existing account is reset, reinstated and given `profile`.
pub(crate) async fn make_administrator(
    store: &Store,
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
    let link = match operators::find(
        &mut change.write,
        operators::id_of(store, &profile.username),
    )
    .await?
    {
        None => change.invite(profile, true).await?,
        Some(old) => {
            let state = old
                .state
                .after(AccountEvent::Reinstated)
                .ok_or(AccountError::Closed)?;
            // Keep the old address for notices only if the account was set up. An address that was
            // never used may belong to a stranger.
            let former_email = old
                .profile
                .email
                .filter(|email| Some(email) != profile.email.as_ref());
            let former_email = former_email
                .filter(|_| old.profile.pin.is_some())
                .or(old.profile.former_email);
            change
                .reset(Operator {
                    id: old.id,
                    is_admin: true,
                    state,
                    profile: Profile {
                        former_email,
                        ..profile
                    },
                })
                .await?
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
            .check_email_available(&profile.username, profile.email.as_deref())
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
        let account =
            operators::find(&mut change.write, operators::id_of(self.store, username)).await?;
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
            AccountAction::Reset => change.reset(account).await?,
            AccountAction::Edit { details, is_admin } => {
                change.edit(account, details, is_admin).await?
            }
            AccountAction::Close => change.close(account).await?,
        };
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

impl AccountChange<'_> {
    async fn invite(
        &mut self,
        profile: Profile,
        is_admin: bool,
    ) -> Result<LinkDelivery, AccountError> {
        let id = operators::id_of(self.write.store(), &profile.username);
        let account = Operator {
            id,
            is_admin,
            state: AccountState::Invited,
            profile,
        };
        if !operators::insert(&mut self.write, &account).await? {
            return Err(AccountError::UsernameTaken);
        }
        let name = account.profile.name.clone();
        let event = |actor, link| OfficeEvent::OperatorInvited {
            actor,
            name,
            is_admin,
            link,
        };
        self.save_with_link(account, event, LinkReason::Other).await
    }

    async fn suspend(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
        if account.state.is_suspended() {
            return Ok(LinkDelivery::None);
        }
        let account = apply_event(account, AccountEvent::Suspended)?;
        self.revoke_access(&account).await?;
        self.save(&account, OfficeEvent::OperatorSuspended)
    }

    async fn reinstate(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
        if !account.state.is_suspended() {
            return Ok(LinkDelivery::None);
        }
        let account = apply_event(account, AccountEvent::Reinstated)?;
        let event = |actor, link| OfficeEvent::OperatorReinstated { actor, link };
        self.save_with_link(account, event, LinkReason::Other).await
    }

    async fn reset(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
        let mut account = apply_event(account, AccountEvent::Reset)?;
        account.profile.clear_credentials();
        self.revoke_access(&account).await?;
        // The email with the new link tells the current address about the reset. A suspended
        // account gets no link, so it gets a notice instead.
        let without_link = account
            .profile
            .email
            .as_deref()
            .filter(|_| account.state.is_suspended());
        for to in [account.profile.former_email.as_deref(), without_link] {
            notices::queue(
                &mut self.write,
                to,
                &account,
                "notice.reset",
                &self.by.operator,
            )?;
        }
        let is_admin = account.is_admin;
        let event = |actor, link| OfficeEvent::OperatorReset {
            actor,
            is_admin,
            link,
        };
        self.save_with_link(account, event, LinkReason::Reset).await
    }

    async fn edit(
        &mut self,
        mut account: Operator,
        details: OperatorDetails,
        is_admin: bool,
    ) -> Result<LinkDelivery, AccountError> {
        let old = account.profile.details();
        if old == details && account.is_admin == is_admin {
            return Ok(LinkDelivery::None);
        }
        let (
            OperatorDetails {
                name,
                email,
                mobile,
            },
            former_email,
        ) = (details.clone(), old.email.clone());
        let event = |actor, link| OfficeEvent::OperatorEdited {
            actor,
            name,
            email,
            former_email,
            mobile,
            is_admin,
            link,
        };
        let has_new_email = old.email != details.email;
        let key = if has_new_email {
            "notice.readdressed"
        } else {
            "notice.edited"
        };
        notices::queue(
            &mut self.write,
            old.email.as_deref(),
            &account,
            key,
            &self.by.operator,
        )?;
        account.is_admin = is_admin;
        account.profile = Profile {
            name: details.name,
            email: details.email,
            mobile: details.mobile,
            ..account.profile
        };
        if !has_new_email {
            return self.save(&account, |actor| event(actor, IssuedLink::default()));
        }
        self.check_email_available(account.username(), account.profile.email.as_deref())
            .await?;
        account.profile.former_email = account.profile.former_email.or(old.email);
        links::revoke(&mut self.write, &account).await?;
        self.save_with_link(account, event, LinkReason::Other).await
    }

    async fn close(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
        let mut account = apply_event(account, AccountEvent::Closed)?;
        account.profile.clear_credentials();
        account.profile.is_closed = true;
        self.revoke_access(&account).await?;
        notices::queue(
            &mut self.write,
            account.profile.email.as_deref(),
            &account,
            "notice.closed",
            &self.by.operator,
        )?;
        self.save(&account, OfficeEvent::OperatorClosed)
    }

    /// Checks that there is an address and that no other open account has it. With a shared
    /// address, one holder could use the other's link.
    async fn check_email_available(
        &mut self,
        username: &str,
        address: Option<&str>,
    ) -> Result<(), AccountError> {
        let address = address.ok_or(AccountError::NoEmail)?;
        let uses_address = |other: &Operator| {
            other.username() != username
                && !other.profile.is_closed
                && other.profile.email.as_deref() == Some(address)
        };
        if operators::all(&mut self.write)
            .await?
            .iter()
            .any(uses_address)
        {
            Err(AccountError::EmailTaken)
        } else {
            Ok(())
        }
    }

    async fn revoke_access(&mut self, account: &Operator) -> anyhow::Result<()> {
        sessions::delete_by_operator(&mut self.write, account.id, None);
        links::revoke(&mut self.write, account).await
    }

    fn save(
        &mut self,
        account: &Operator,
        event: impl FnOnce(Actor) -> OfficeEvent,
    ) -> Result<LinkDelivery, AccountError> {
        operators::update(&mut self.write, account)?;
        self.write.record(account.entry(&self.by, event))?;
        Ok(LinkDelivery::None)
    }

    /// Saves the account, and issues a new link if the account is waiting to be set up.
    async fn save_with_link(
        &mut self,
        mut account: Operator,
        event: impl FnOnce(Actor, IssuedLink) -> OfficeEvent,
        reason: LinkReason,
    ) -> Result<LinkDelivery, AccountError> {
        if account.state != AccountState::Invited {
            return self.save(&account, |actor| event(actor, IssuedLink::default()));
        }
        let mailed_to = account.profile.email.clone();
        if mailed_to.is_none() && !self.shows_link {
            return Err(AccountError::NoEmail);
        }
        let issued = IssuedLink {
            link_mailed_to: mailed_to.clone(),
            link_shown: Some(self.shows_link),
        };
        let entry = self
            .write
            .record(account.entry(&self.by, |actor| event(actor, issued)))?;
        account.profile.grant = Some(Grant {
            issued_by: self.by.operator.clone(),
            entry,
            mailed_to,
            was_shown: self.shows_link,
        });
        operators::update(&mut self.write, &account)?;
        let reset_by = (reason == LinkReason::Reset).then(|| self.by.operator.clone());
        let message = |to, link| Message::Invitation {
            to,
            name: account.profile.name.clone(),
            link,
            reset_by,
        };
        let link = links::issue(
            &mut self.write,
            &account,
            self.link_prefix,
            LINK_LIFETIME_SECONDS,
            message,
        )
        .await?;
        Ok(if self.shows_link {
            LinkDelivery::Shown(link)
        } else {
            LinkDelivery::Mailed
        })
    }
}

fn apply_event(account: Operator, event: AccountEvent) -> anyhow::Result<Operator> {
    let state = account
        .state
        .after(event)
        .context("the account's state does not allow this")?;
    Ok(Operator { state, ..account })
}

// SPDX-License-Identifier: Apache-2.0
//! Applies one change to an account, with its register entry, its notices and its new link.

use anyhow::Context;
use rao_service::clock::DAY;
use rao_service::store::{BlindIndex, WriteTransaction};
use rao_token::FiscalCode;

use super::attempt_limits::CredentialError;
use super::{links, notices};
use crate::db::{drafts, operators, sessions};
use crate::domain::account::{AccountEvent, AccountState};
use crate::domain::events::{Actor, Author, Grant, IssuedLink, OfficeEvent};
use crate::domain::message::Message;
use crate::domain::operator::{Operator, OperatorDetails, Profile};
use crate::settings::Settings;

pub(crate) const LINK_LIFETIME_SECONDS: i64 = 2 * DAY;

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
    #[error("the address is the office's own, which other people can read")]
    EmailOfOffice,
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
    #[error("administrators cannot change their own fiscal code")]
    OwnFiscalCode,
    #[error("the fiscal code is another account's")]
    FiscalCodeTaken,
    #[error(transparent)]
    Pin(#[from] CredentialError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// A change to an account, inside one write transaction.
pub(super) struct AccountChange<'a> {
    pub(super) write: WriteTransaction<'a>,
    /// The actor that the register names.
    pub(super) by: Author,
    pub(super) link_prefix: &'a str,
    pub(super) shows_link: bool,
}

/// Why a link is issued. The email with the link mentions a reset.
#[derive(PartialEq, Eq)]
enum LinkReason {
    Reset,
    Other,
}

impl AccountChange<'_> {
    pub(super) async fn invite(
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

    pub(super) async fn reinvite(
        &mut self,
        account: Operator,
    ) -> Result<LinkDelivery, AccountError> {
        if account.state != AccountState::Invited {
            return Err(AccountError::Changed);
        }
        let event = |actor, link| OfficeEvent::OperatorReinvited { actor, link };
        self.save_with_link(account, event, LinkReason::Other).await
    }

    pub(super) async fn suspend(
        &mut self,
        account: Operator,
    ) -> Result<LinkDelivery, AccountError> {
        if account.state.is_suspended() {
            return Ok(LinkDelivery::None);
        }
        let account = apply_event(account, AccountEvent::Suspended)?;
        self.revoke_access(&account).await?;
        self.save(&account, OfficeEvent::OperatorSuspended)
    }

    pub(super) async fn reinstate(
        &mut self,
        account: Operator,
    ) -> Result<LinkDelivery, AccountError> {
        if !account.state.is_suspended() {
            return Ok(LinkDelivery::None);
        }
        let account = apply_event(account, AccountEvent::Reinstated)?;
        let event = |actor, link| OfficeEvent::OperatorReinstated { actor, link };
        self.save_with_link(account, event, LinkReason::Other).await
    }

    pub(super) async fn reset(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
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
        let former = account
            .profile
            .former_emails
            .iter()
            .map(|to| Some(to.as_str()));
        for to in former.chain([without_link]) {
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

    pub(super) async fn edit(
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
        account.profile.name = details.name;
        account.profile.mobile = details.mobile;
        account.profile.set_email(details.email);
        if !has_new_email {
            return self.save(&account, |actor| event(actor, IssuedLink::default()));
        }

        links::revoke(&mut self.write, &account).await?;
        self.save_with_link(account, event, LinkReason::Other).await
    }

    pub(super) async fn correct_fiscal_code(
        &mut self,
        id: BlindIndex,
        code: FiscalCode,
    ) -> Result<LinkDelivery, AccountError> {
        let has_code =
            |other: &Operator| !other.profile.is_closed && other.profile.fiscal_code == code;
        if operators::all(&mut self.write).await?.iter().any(has_code) {
            return Err(AccountError::FiscalCodeTaken);
        }
        let mut account = operators::find(&mut self.write, id)
            .await?
            .ok_or(AccountError::Unknown)?;
        let former = std::mem::replace(&mut account.profile.fiscal_code, code);
        self.record_new_fiscal_code(&account, &former)?;
        self.reset(account).await
    }

    /// Records that an account's fiscal code was `former` until now. The caller must then reset the
    /// account, because the holder of that code may have set it up with their CIE.
    pub(super) fn record_new_fiscal_code(
        &mut self,
        account: &Operator,
        former: &FiscalCode,
    ) -> anyhow::Result<()> {
        let entry = account.entry(&self.by, |actor| OfficeEvent::OperatorFiscalCodeChanged {
            actor,
            from: former.as_str().to_owned(),
            to: account.profile.fiscal_code.as_str().to_owned(),
        });
        self.write.record(entry.clone().about(former))?;
        self.write.record(entry)?;
        // The drafts are the former holder's, and the address may have changed in the same step.
        drafts::delete_by_operator(&mut self.write, account.id);
        for to in account.profile.all_emails() {
            notices::queue(
                &mut self.write,
                Some(to),
                account,
                "notice.fiscal_code",
                &self.by.operator,
            )?;
        }
        Ok(())
    }

    pub(super) async fn close(&mut self, account: Operator) -> Result<LinkDelivery, AccountError> {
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

    /// Checks that there is an address and that neither the office nor another open account has its
    /// mailbox. Whoever reads a shared mailbox could use the account's link.
    pub(super) async fn check_email_available(
        &mut self,
        settings: &Settings,
        username: &str,
        address: Option<&str>,
    ) -> Result<(), AccountError> {
        let address = address.ok_or(AccountError::NoEmail)?;
        if settings.is_own_mailbox(address) {
            return Err(AccountError::EmailOfOffice);
        }
        let uses_address = |other: &Operator| {
            other.username() != username
                && !other.profile.is_closed
                && other.profile.has_mailbox(address)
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

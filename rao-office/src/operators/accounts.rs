//! What administrators do to accounts.
//!
//! The last administrator cannot be lost: whoever acts is still an active one under the lock, and can neither end nor
//! demote their own account.

use anyhow::Context;
use rao_service::clock::DAY;
use rao_service::register::Entry;
use rao_service::store::{Store, Write};

use super::allowance::Denial;
use super::credentials::{check_pin, unchanged};
use super::{links, notices};
use crate::life::account::{AccountState, Event};
use crate::life::message::Message;
use crate::life::operator::{Details, Grant, Operator, Profile};
use crate::records::{operators, sessions};

const LINK_SECONDS: i64 = 2 * DAY;

/// An administrator at the counter.
pub(crate) struct Administrator<'a> {
    pub(crate) store: &'a Store,
    pub(crate) me: &'a Operator,
    pub(crate) pin: &'a str,
    /// How a one-time link begins.
    pub(crate) links: &'a str,
    /// Only without mail are they shown a link.
    pub(crate) has_mail: bool,
}

pub(crate) enum Action {
    /// The only one that needs no PIN: it gives nobody anything, and may be urgent.
    Suspend,
    Reinstate,
    /// Voids password, PIN, authenticator and sessions. A suspension stays.
    Reset,
    Edit {
        details: Details,
        is_admin: bool,
    },
    Close,
}

/// What became of the account's one-time link.
pub(crate) enum Link {
    None,
    Mailed,
    Shown(String),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum AccountError {
    #[error("the user name is taken")]
    UsernameTaken,
    #[error("the address is another account's")]
    AddressTaken,
    #[error("the account has no address to mail its link to")]
    NoAddress,
    #[error("there is no such account")]
    Unknown,
    #[error("the account was closed for good")]
    Closed,
    #[error("the account has changed since it was shown")]
    Changed,
    #[error("it is the administrator's own account, or they are one no longer")]
    NotAllowed,
    #[error(transparent)]
    Pin(#[from] Denial),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// A change under the lock.
struct Change<'a> {
    write: Write<'a>,
    /// Whom the register names.
    by: &'a str,
    links: &'a str,
    shows_link: bool,
}

/// The mail with a link says if a reset is the reason.
#[derive(PartialEq, Eq)]
enum Occasion {
    Reset,
    Other,
}

pub(crate) async fn find(store: &Store, username: &str) -> anyhow::Result<Option<Operator>> {
    operators::find(store, operators::id_of(store, username)).await
}

/// From the command line, whose user holds the keyring. An account that exists is reset, reinstated and given `profile`.
pub(crate) async fn make_administrator(
    store: &Store,
    links: &str,
    by: &str,
    profile: Profile,
) -> Result<String, AccountError> {
    let mut change = Change {
        write: store.write().await?,
        by,
        links,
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
                .after(Event::Reinstated)
                .ok_or(AccountError::Closed)?;
            // An address that was never used may be a stranger's.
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
        Link::Shown(link) => Ok(link),
        Link::None | Link::Mailed => Err(anyhow::anyhow!("the account got no link").into()),
    }
}

/// For an account that comes from other software. Its link is shown only if it has no address.
pub(crate) async fn invite_unattended(
    store: &Store,
    links: &str,
    by: &str,
    profile: Profile,
    is_admin: bool,
) -> Result<Link, AccountError> {
    let mut change = Change {
        write: store.write().await?,
        by,
        links,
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
    ) -> Result<Link, AccountError> {
        check_pin(self.store, self.me, self.pin).await?;
        let mut change = self.begin().await?;
        change
            .check_address(&profile.username, profile.email.as_deref())
            .await?;
        let link = change.invite(profile, is_admin).await?;
        change.write.commit().await?;
        Ok(link)
    }

    /// `revision` is that of the account as it was shown, if it was.
    pub(crate) async fn manage(
        &self,
        username: &str,
        revision: Option<&str>,
        action: Action,
    ) -> Result<Link, AccountError> {
        let is_suspension = matches!(action, Action::Suspend);
        if !is_suspension {
            check_pin(self.store, self.me, self.pin).await?;
        }
        let mut change = self.begin().await?;
        let account =
            operators::find(&mut change.write, operators::id_of(self.store, username)).await?;
        let account = account.ok_or(AccountError::Unknown)?;
        if account.id == self.me.id && !matches!(action, Action::Edit { is_admin: true, .. }) {
            return Err(AccountError::NotAllowed);
        }
        if account.state == AccountState::Closed {
            return Err(AccountError::Closed);
        }
        if !is_suspension && revision.is_some_and(|shown| shown != account.revision()) {
            return Err(AccountError::Changed);
        }
        let link = match action {
            Action::Suspend => change.suspend(account).await?,
            Action::Reinstate => change.reinstate(account).await?,
            Action::Reset => change.reset(account).await?,
            Action::Edit { details, is_admin } => change.edit(account, details, is_admin).await?,
            Action::Close => change.close(account).await?,
        };
        change.write.commit().await?;
        Ok(link)
    }

    async fn begin(&self) -> Result<Change<'a>, AccountError> {
        let mut write = self.store.write().await?;
        unchanged(&mut write, self.me, Event::Used)
            .await?
            .filter(|me| me.is_admin)
            .ok_or(AccountError::NotAllowed)?;
        Ok(Change {
            write,
            by: self.me.username(),
            links: self.links,
            shows_link: !self.has_mail,
        })
    }
}

impl Change<'_> {
    async fn invite(&mut self, profile: Profile, is_admin: bool) -> Result<Link, AccountError> {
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
        let entry = account
            .entry("operator-invited", self.by)
            .with("name", account.profile.name.as_str());
        self.save_with_link(account, entry.with("isAdmin", is_admin), Occasion::Other)
            .await
    }

    async fn suspend(&mut self, account: Operator) -> Result<Link, AccountError> {
        if account.state.is_suspended() {
            return Ok(Link::None);
        }
        let account = after(account, Event::Suspended)?;
        self.shut_out(&account).await?;
        self.save(&account, account.entry("operator-suspended", self.by))
    }

    async fn reinstate(&mut self, account: Operator) -> Result<Link, AccountError> {
        if !account.state.is_suspended() {
            return Ok(Link::None);
        }
        let account = after(account, Event::Reinstated)?;
        let entry = account.entry("operator-reinstated", self.by);
        self.save_with_link(account, entry, Occasion::Other).await
    }

    async fn reset(&mut self, account: Operator) -> Result<Link, AccountError> {
        let mut account = after(account, Event::Reset)?;
        account.profile.void_secrets();
        self.shut_out(&account).await?;
        // The present address hears of it with the link, if there is one.
        let without_link = account
            .profile
            .email
            .as_deref()
            .filter(|_| account.state.is_suspended());
        for to in [account.profile.former_email.as_deref(), without_link] {
            notices::send(&mut self.write, to, &account, "notice.reset", self.by)?;
        }
        let entry = account
            .entry("operator-reset", self.by)
            .with("isAdmin", account.is_admin);
        self.save_with_link(account, entry, Occasion::Reset).await
    }

    async fn edit(
        &mut self,
        mut account: Operator,
        details: Details,
        is_admin: bool,
    ) -> Result<Link, AccountError> {
        let old = account.profile.details();
        if old == details && account.is_admin == is_admin {
            return Ok(Link::None);
        }
        let entry = account
            .entry("operator-edited", self.by)
            .with("name", details.name.as_str());
        let entry = entry
            .with("email", details.email.as_deref())
            .with("formerEmail", old.email.as_deref());
        let entry = entry
            .with("mobile", details.mobile.as_deref())
            .with("isAdmin", is_admin);
        let is_readdressed = old.email != details.email;
        let key = if is_readdressed {
            "notice.readdressed"
        } else {
            "notice.edited"
        };
        notices::send(
            &mut self.write,
            old.email.as_deref(),
            &account,
            key,
            self.by,
        )?;
        account.is_admin = is_admin;
        account.profile = Profile {
            name: details.name,
            email: details.email,
            mobile: details.mobile,
            ..account.profile
        };
        if !is_readdressed {
            return self.save(&account, entry);
        }
        self.check_address(account.username(), account.profile.email.as_deref())
            .await?;
        account.profile.former_email = account.profile.former_email.or(old.email);
        links::end(&mut self.write, &account).await?;
        self.save_with_link(account, entry, Occasion::Other).await
    }

    async fn close(&mut self, account: Operator) -> Result<Link, AccountError> {
        let mut account = after(account, Event::Closed)?;
        account.profile.void_secrets();
        account.profile.is_closed = true;
        self.shut_out(&account).await?;
        notices::send(
            &mut self.write,
            account.profile.email.as_deref(),
            &account,
            "notice.closed",
            self.by,
        )?;
        self.save(&account, account.entry("operator-closed", self.by))
    }

    /// One address for two accounts would let one holder take the other's link.
    async fn check_address(
        &mut self,
        username: &str,
        address: Option<&str>,
    ) -> Result<(), AccountError> {
        let address = address.ok_or(AccountError::NoAddress)?;
        let has_it = |other: &Operator| {
            other.username() != username
                && !other.profile.is_closed
                && other.profile.email.as_deref() == Some(address)
        };
        if operators::all(&mut self.write).await?.iter().any(has_it) {
            Err(AccountError::AddressTaken)
        } else {
            Ok(())
        }
    }

    async fn shut_out(&mut self, account: &Operator) -> anyhow::Result<()> {
        sessions::delete_of(&mut self.write, account.id, None);
        links::end(&mut self.write, account).await
    }

    fn save(&mut self, account: &Operator, entry: Entry) -> Result<Link, AccountError> {
        operators::update(&mut self.write, account)?;
        self.write.record(entry)?;
        Ok(Link::None)
    }

    /// An account that is waiting to be set up gets a new link.
    async fn save_with_link(
        &mut self,
        mut account: Operator,
        entry: Entry,
        occasion: Occasion,
    ) -> Result<Link, AccountError> {
        if account.state != AccountState::Invited {
            return self.save(&account, entry);
        }
        let mailed_to = account.profile.email.clone();
        if mailed_to.is_none() && !self.shows_link {
            return Err(AccountError::NoAddress);
        }
        let entry = self.write.record(
            entry
                .with("linkMailedTo", mailed_to.clone())
                .with("linkShown", self.shows_link),
        )?;
        account.profile.grant = Some(Grant {
            issued_by: self.by.to_owned(),
            entry,
            mailed_to,
            was_shown: self.shows_link,
        });
        operators::update(&mut self.write, &account)?;
        let reset_by = (occasion == Occasion::Reset).then(|| self.by.to_owned());
        let message = |to, link| Message::Invitation {
            to,
            name: account.profile.name.clone(),
            link,
            reset_by,
        };
        let link =
            links::issue(&mut self.write, &account, self.links, LINK_SECONDS, message).await?;
        Ok(if self.shows_link {
            Link::Shown(link)
        } else {
            Link::Mailed
        })
    }
}

fn after(account: Operator, event: Event) -> anyhow::Result<Operator> {
    let state = account
        .state
        .after(event)
        .context("the account's state does not allow this")?;
    Ok(Operator { state, ..account })
}

//! What administrators do to accounts. `by` is whom the register names, and `links` how a one-time link begins.

use anyhow::Context;
use rao_service::clock::DAY;
use rao_service::store::{Store, Write};
use rao_web::Secret;

use crate::life::account::{AccountState, Event};
use crate::life::mail::{self, MailState};
use crate::life::message::Message;
use crate::life::operator::{Operator, Profile};
use crate::records::{operators, outbox, sessions};

const LINK_SECONDS: i64 = 2 * DAY;

#[derive(Debug, thiserror::Error)]
pub(crate) enum AccountError {
    #[error("the user name was taken just now")]
    UsernameTaken,
    #[error("there is no such account")]
    Unknown,
    /// So the last administrator cannot be shut out by a slip.
    #[error("nobody manages their own account")]
    OwnAccount,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

pub(crate) async fn find(store: &Store, username: &str) -> anyhow::Result<Option<Operator>> {
    operators::find(store, operators::id_of(store, username)).await
}

/// An account that `me` may manage.
pub(crate) async fn find_managed(store: &Store, me: &Operator, username: &str) -> Result<Operator, AccountError> {
    let operator = find(store, username).await?.ok_or(AccountError::Unknown)?;
    if operator.id == me.id { Err(AccountError::OwnAccount) } else { Ok(operator) }
}

/// Creates an account and returns its one-time link.
pub(crate) async fn invite(
    store: &Store,
    links: &str,
    profile: Profile,
    is_admin: bool,
    by: &str,
) -> Result<String, AccountError> {
    let id = operators::id_of(store, &profile.username);
    let operator = Operator { id, is_admin, state: AccountState::Invited, profile };
    let mut write = store.write().await?;
    if !operators::insert(&mut write, &operator).await? {
        return Err(AccountError::UsernameTaken);
    }
    let link = issue_link(&mut write, links, &operator).await?;
    let entry = operator.entry("operator-invited", by).with("name", operator.profile.name.as_str());
    write.record(entry.with("isAdmin", is_admin))?;
    write.commit().await?;
    Ok(link)
}

/// Voids password, PIN, authenticator and sessions, lifts any suspension, and returns a new one-time link.
pub(crate) async fn reset(store: &Store, links: &str, operator: &Operator, by: &str) -> Result<String, AccountError> {
    let mut write = store.write().await?;
    let mut account = after(&mut write, operator, Event::Reset).await?;
    account.is_admin = operator.is_admin;
    account.profile = account.profile.without_secrets();
    operators::update(&mut write, &account)?;
    sessions::delete_of(&mut write, account.id, None);
    let link = issue_link(&mut write, links, &account).await?;
    write.record(account.entry("operator-reset", by).with("isAdmin", account.is_admin))?;
    write.commit().await?;
    Ok(link)
}

/// Ends the operator's sessions at once.
pub(crate) async fn suspend(store: &Store, operator: &Operator, by: &str) -> Result<(), AccountError> {
    let mut write = store.write().await?;
    let account = after(&mut write, operator, Event::Suspended).await?;
    operators::update(&mut write, &account)?;
    sessions::delete_of(&mut write, account.id, None);
    write.record(account.entry("operator-suspended", by))?;
    Ok(write.commit().await?)
}

pub(crate) async fn reinstate(store: &Store, operator: &Operator, by: &str) -> Result<(), AccountError> {
    let mut write = store.write().await?;
    let account = after(&mut write, operator, Event::Reinstated).await?;
    operators::update(&mut write, &account)?;
    write.record(account.entry("operator-reinstated", by))?;
    Ok(write.commit().await?)
}

/// The account as it is under the lock, in the state that `event` leaves it in.
async fn after(write: &mut Write<'_>, operator: &Operator, event: Event) -> Result<Operator, AccountError> {
    let account = operators::find(write, operator.id).await?.ok_or(AccountError::Unknown)?;
    let state = account.state.after(event).context("the account's state does not allow this")?;
    Ok(Operator { state, ..account })
}

/// Gives the account a new one-time link, which is mailed too if it has an address.
async fn issue_link(write: &mut Write<'_>, links: &str, operator: &Operator) -> anyhow::Result<String> {
    let secret = Secret::generate();
    let expires_at = write.now() + LINK_SECONDS;
    operators::give_link(write, operator.id, &secret, expires_at);
    let link = format!("{links}{}", secret.expose());
    outbox::advance(write, &operator.mail_id(), mail::Event::Withdrawn).await?;
    if let Some(to) = operator.profile.email.clone() {
        let message = Message::Invitation { to, name: operator.profile.name.clone(), link: link.clone() };
        outbox::insert(write, &operator.mail_id(), MailState::QUEUED, &message, expires_at)?;
    }
    Ok(link)
}

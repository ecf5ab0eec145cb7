//! Setting up an account through its one-time link.

use anyhow::Result;
use rao_service::store::Store;
use rao_web::Secret;

use super::allowance::Denial;
use super::credentials::unchanged;
use super::links;
use super::secrets::{NewSecrets, step_of};
use crate::life::account::Event;
use crate::life::operator::Operator;
use crate::records::{operators, sessions};

/// An account whose link has been opened.
pub(crate) struct Invitation {
    account: Operator,
    link: Secret,
}

impl Invitation {
    /// Nothing, unless the link works.
    pub(crate) async fn open(store: &Store, link: Secret) -> Result<Option<Self>> {
        let account = operators::find_by_link(store, &link).await?;
        Ok(account.filter(|account| account.state.allows(Event::Enrolled)).map(|account| Self { account, link }))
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
        let is_current = operators::find_by_link(&mut write, &self.link).await?.is_some();
        let now = unchanged(&mut write, &self.account, Event::Enrolled).await?;
        let mut operator = now.filter(|_| is_current).ok_or(Denial::Wrong)?;
        hashed.apply_to(&mut operator.profile);
        operator.profile.totp_secret = offered.profile.totp_secret;
        operator.profile.former_email = None;
        operators::update(&mut write, &operator)?;
        operators::start_totp_at(&mut write, operator.id, step);
        links::end(&mut write, &operator).await?;
        let session = sessions::insert(&mut write, operator.id);
        write.record(operator.entry("operator-enrolled", operator.username()))?;
        write.record(operator.entry("logged-in", operator.username()))?;
        write.commit().await?;
        Ok(session)
    }
}

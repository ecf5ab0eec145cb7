// SPDX-License-Identifier: Apache-2.0
//! Tells what has become of an account's one-time link, and of the email that carries it.

use anyhow::Result;
use rao_service::store::Store;
use rao_token::UnixTime;

use crate::db::{mail_attempts, operators, outbox};
use crate::domain::account::AccountState;
use crate::domain::mail::MailState;
use crate::domain::mail_outcome::MailProgress;
use crate::domain::operator::Operator;

pub(crate) struct LinkStatus {
    pub(crate) account: Operator,
    /// `None` if the account has no valid link.
    pub(crate) expires_at: Option<UnixTime>,
    /// The email of the valid link, or of an invitation that has expired.
    pub(crate) mail: Option<MailProgress>,
    pub(crate) last_error: Option<String>,
}

impl LinkStatus {
    /// Returns the status of every account, sorted by name.
    pub(crate) async fn list(store: &Store) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for account in operators::all(store).await? {
            let (mail, last_error) = match outbox::find_status(store, &account.mail_id()).await? {
                Some(stored) => (Some(stored.progress), stored.last_error),
                None if account.state == AccountState::Invited => {
                    let attempts = mail_attempts::find(store, &account.mail_id()).await?;
                    (
                        attempts.map(|attempts| MailProgress {
                            state: MailState::Erased,
                            attempts,
                        }),
                        None,
                    )
                }
                None => (None, None),
            };
            all.push(Self {
                expires_at: operators::link_expiry(store, account.id).await?,
                account,
                mail,
                last_error,
            });
        }
        Ok(all)
    }

    /// Returns whether the account waits to be set up, but has no link with which to do it.
    pub(crate) fn is_invitation_expired(&self) -> bool {
        self.account.state == AccountState::Invited && self.expires_at.is_none()
    }
}

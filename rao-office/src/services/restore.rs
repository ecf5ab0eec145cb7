// SPDX-License-Identifier: Apache-2.0
//! Ends the access that a restored database would give back, and finds what must be reviewed.

use anyhow::Result;
use rao_service::store::WriteTransaction;

use crate::db::{login_steps, operators, outbox, sessions};
use crate::domain::account::AccountState;
use crate::domain::operator::Operator;
use crate::services::operators::links;

/// What may have been ended after the backup, and is now back.
pub(crate) struct Revived {
    /// The accounts that are not closed.
    pub(crate) accounts: Vec<Operator>,
    /// The ids of the requests whose email is still to be sent.
    pub(crate) unsent_requests: Vec<String>,
}

/// Ends every session and every log-in in progress. It also revokes the one-time links, because they
/// may have been used after the backup.
pub(crate) async fn end_access(write: &mut WriteTransaction<'_>) -> Result<Revived> {
    sessions::delete_all(write);
    login_steps::delete_all(write);
    let mut accounts = operators::all(&mut *write).await?;
    for account in &accounts {
        if operators::link_expiry(&mut *write, account.id)
            .await?
            .is_some()
        {
            links::revoke(write, account).await?;
        }
    }
    accounts.retain(|account| account.state != AccountState::Closed);
    Ok(Revived {
        accounts,
        unsent_requests: outbox::list_unsent_of_requests(write).await?,
    })
}

// SPDX-License-Identifier: Apache-2.0
//! Resumes and ends operators' sessions.

use anyhow::Result;
use rao_service::store::Store;
use rao_service::{Secret, clock};

use crate::db::sessions::{self, Session};
use crate::domain::account::AccountEvent;
use crate::domain::events::OfficeEvent;
use crate::domain::operator::Operator;
use crate::services::office::Office;

/// Returns the operator of this session, or `None` if the session is no longer valid. Also updates
/// the time of last use, at most once in 20 seconds.
pub(crate) async fn resume(office: &Office, cookie: &Secret) -> Result<Option<Operator>> {
    let session =
        sessions::find(office.store(), cookie, office.settings.session_idle_minutes).await?;
    let is_allowed = |session: &Session| {
        session.operator.state.allows(AccountEvent::Used)
            && (office.settings.login.passwords || !session.method.is_password_based())
    };
    let Some(session) = session.filter(is_allowed) else {
        return Ok(None);
    };
    // A database that takes no writes must not keep a clerk from printing a receipt.
    if clock::now().abs_diff(session.seen_at) > 20
        && let Err(error) = mark_seen(office.store(), cookie).await
    {
        tracing::warn!("a session's time of last use was not saved: {error:#}");
    }
    Ok(Some(session.operator))
}

async fn mark_seen(store: &Store, cookie: &Secret) -> Result<()> {
    let mut write = store.write().await?;
    sessions::mark_seen(&mut write, cookie);
    write.commit().await
}

pub(crate) async fn log_out(store: &Store, cookie: &Secret, operator: &Operator) -> Result<()> {
    let mut write = store.write().await?;
    sessions::delete(&mut write, cookie);
    write.record(operator.own_entry(OfficeEvent::LoggedOut))?;
    write.commit().await
}

// SPDX-License-Identifier: Apache-2.0
//! Delivers a person's tokens to an IdP in order, so that the IdP keeps the latest one.

use std::time::Duration;

use rao_service::store::Store;
use rao_token::UnixTime;
use tokio::time::sleep;

use crate::db::requests;
use crate::domain::delivery::RequestOutcome;
use crate::domain::request::Request;

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// An earlier delivery sees that it was replaced, and stops, well within this many polls, unless
/// its process has died.
const MAX_POLLS: usize = 10;

/// Returns whether an earlier token for an IdP was issued at `time` or one second later.
///
/// An IdP uses `iat`, in whole seconds, to decide which token is newer, and the earlier token may
/// still be in transit.
pub(super) fn conflicts_with_earlier_iat(time: UnixTime, earlier: &[Request]) -> bool {
    earlier
        .iter()
        .any(|old| old.record.provider.is_some() && (time..time + 2).contains(&old.created_at()))
}

/// Waits, for a limited time, for the person's earlier deliveries to stop.
pub(super) async fn wait_for_earlier_deliveries(store: &Store, earlier: &[Request]) {
    for old in earlier
        .iter()
        .filter(|old| old.outcome == RequestOutcome::Pending)
    {
        for _ in 0..MAX_POLLS {
            match requests::find(store, &old.id).await {
                Ok(Some(current)) if current.outcome == RequestOutcome::Pending => {
                    sleep(POLL_INTERVAL).await
                }
                _ => break,
            }
        }
    }
}

/// Polls the database until any process replaces or cancels the request.
pub(super) async fn wait_until_void(store: &Store, id: &str) {
    loop {
        sleep(POLL_INTERVAL).await;
        if matches!(requests::find(store, id).await, Ok(Some(request)) if request.is_void()) {
            return;
        }
    }
}

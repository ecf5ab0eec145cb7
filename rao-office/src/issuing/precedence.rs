//! Delivers a person's tokens to an IdP in order, so that the IdP keeps the latest one.

use std::time::Duration;

use rao_service::store::Store;
use rao_token::UnixTime;
use tokio::time::sleep;

use crate::life::delivery::RequestOutcome;
use crate::life::request::Request;
use crate::records::requests;

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// An earlier delivery sees that it was replaced, and stops, well within this many polls, unless
/// its process has died.
const LOOKS_FOR_EARLIER: usize = 10;

/// Returns whether an earlier token for an IdP was issued at `time` or one second later.
///
/// An IdP uses `iat`, in whole seconds, to decide which token is newer, and the earlier token may
/// still be in transit.
pub(super) fn is_too_soon(time: UnixTime, earlier: &[Request]) -> bool {
    earlier
        .iter()
        .any(|old| old.record.provider.is_some() && (time..time + 2).contains(&old.created_at()))
}

/// Waits, for a limited time, for the person's earlier deliveries to stop.
pub(super) async fn take_turn(store: &Store, earlier: &[Request]) {
    for old in earlier
        .iter()
        .filter(|old| old.outcome == RequestOutcome::Pending)
    {
        for _ in 0..LOOKS_FOR_EARLIER {
            match requests::find(store, &old.id).await {
                Ok(Some(now)) if now.outcome == RequestOutcome::Pending => sleep(LOOK_EVERY).await,
                _ => break,
            }
        }
    }
}

/// Polls the database until any process replaces or cancels the request.
pub(super) async fn until_void(store: &Store, id: &str) {
    loop {
        sleep(LOOK_EVERY).await;
        if matches!(requests::find(store, id).await, Ok(Some(request)) if request.is_void()) {
            return;
        }
    }
}

//! Keeping a person's tokens in order on their way to an IdP, so that the latest identification wins there too.

use std::time::Duration;

use rao_service::store::Store;
use rao_token::UnixTime;
use tokio::time::sleep;

use crate::life::delivery::RequestOutcome;
use crate::life::request::Request;
use crate::records::requests;

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// An earlier delivery notices well within this many looks, unless its process has died.
const LOOKS_FOR_EARLIER: usize = 10;

/// An IdP tells the newer token by its second, and one that was posted may still be on its way.
pub(super) fn is_too_soon(time: UnixTime, earlier: &[Request]) -> bool {
    earlier
        .iter()
        .any(|old| old.record.provider.is_some() && (time..time + 2).contains(&old.created_at()))
}

/// Waits for the person's earlier deliveries to stop.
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

/// Ends once the request has been replaced or cancelled, by any process.
pub(super) async fn until_void(store: &Store, id: &str) {
    loop {
        sleep(LOOK_EVERY).await;
        if matches!(requests::find(store, id).await, Ok(Some(request)) if request.is_void()) {
            return;
        }
    }
}

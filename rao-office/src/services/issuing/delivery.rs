//! Posts a token to an IdP (model a), within a timeout short enough for a citizen to wait.

use std::time::Duration;

use rao_token::Claims;
use tokio::time::{Instant, sleep};

use crate::domain::delivery::DeliveryResult;
use crate::services::office::Office;
use crate::services::raoic::RaoicClient;
use crate::settings::Idp;

/// Posts the token, and retries temporary failures with exponential backoff until the timeout.
/// Retrying is safe because the IdP gives the same answer to the same token.
pub(super) async fn deliver(
    office: &Office,
    idp: &Idp,
    claims: &Claims,
    token: &str,
) -> DeliveryResult {
    let service = &office.service;
    let client = RaoicClient {
        seal: &service.seal,
        trust: service.trust.trust(),
        common: &service.settings,
        idp,
    };
    let total = Duration::from_secs(office.settings.delivery_timeout_seconds);
    let deadline = Instant::now() + total;
    let mut retry_delay = Duration::from_millis(200);
    loop {
        // One attempt gets at most half of the total time, so that there is time to retry if a
        // reply never arrives.
        let attempt_timeout = deadline
            .saturating_duration_since(Instant::now())
            .min(total / 2)
            .max(Duration::from_millis(500));
        match client.post(claims, token, attempt_timeout).await {
            Ok(outcome) => return DeliveryResult::ResponseCode(outcome.code()),
            Err(error) if error.is_transient() && Instant::now() + retry_delay < deadline => {
                sleep(retry_delay).await
            }
            Err(error) => {
                tracing::warn!(
                    idp = idp.entity_id,
                    "no verified answer: {error}. {}",
                    error.advice(idp)
                );
                return DeliveryResult::Error(error.to_string());
            }
        }
        retry_delay = (retry_delay * 2).min(Duration::from_secs(2));
    }
}

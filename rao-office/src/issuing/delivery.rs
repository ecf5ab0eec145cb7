//! Posts a token to an IdP (model a), within a timeout short enough for a citizen to wait.

use std::time::Duration;

use rao_token::Claims;
use tokio::time::{Instant, sleep};

use crate::life::delivery::Delivery;
use crate::office::Office;
use crate::raoic::Line;
use crate::settings::Idp;

/// Posts the token, and retries temporary failures with exponential backoff until the timeout.
/// Retrying is safe because the IdP gives the same answer to the same token.
pub(super) async fn deliver(office: &Office, idp: &Idp, claims: &Claims, token: &str) -> Delivery {
    let service = &office.service;
    let line = Line {
        seal: &service.seal,
        trust: service.trust.trust(),
        common: &service.settings,
        idp,
    };
    let total = Duration::from_secs(office.settings.delivery_timeout_seconds);
    let deadline = Instant::now() + total;
    let mut pause = Duration::from_millis(200);
    loop {
        // One attempt gets at most half of the total time, so that there is time to retry if a
        // reply never arrives.
        let patience = deadline
            .saturating_duration_since(Instant::now())
            .min(total / 2)
            .max(Duration::from_millis(500));
        match line.post(claims, token, patience).await {
            Ok(outcome) => return Delivery::ResponseCode(outcome.code()),
            Err(fault) if fault.may_pass() && Instant::now() + pause < deadline => {
                sleep(pause).await
            }
            Err(fault) => {
                tracing::warn!(
                    idp = idp.entity_id,
                    "no verified answer: {fault}. {}",
                    fault.advice(idp)
                );
                return Delivery::Error(fault.to_string());
            }
        }
        pause = (pause * 2).min(Duration::from_secs(2));
    }
}

//! Model a: posting a token to an IdP within the time that a citizen can wait.

use std::time::Duration;

use rao_token::Claims;
use tokio::time::{Instant, sleep};

use crate::life::delivery::Delivery;
use crate::office::Office;
use crate::raoic::Line;
use crate::settings::Idp;

/// Sends the same token again while that could help. The IdP answers a repeat as before.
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
        // Half the time at most, so that a reply that is lost in silence leaves room for another try.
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

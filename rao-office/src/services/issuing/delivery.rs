// SPDX-License-Identifier: Apache-2.0
//! Posts a token to an IdP (model a), within a timeout short enough for a citizen to wait.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use rao_service::Service;
use rao_token::Claims;
use tokio::time::{Instant, sleep};

use super::delivery_order;
use crate::db::requests;
use crate::domain::delivery::{DeliveryResult, DeliveryState};
use crate::domain::request::Request;
use crate::services::office::Office;
use crate::services::raoic::{RaoicClient, SendGuard};
use crate::settings::Idp;

const VOID_MESSAGE: &str = "the request was replaced or cancelled meanwhile";

/// How a delivery ended.
pub(crate) struct DeliveryReport {
    pub(crate) result: DeliveryResult,
    pub(crate) state: DeliveryState,
}

/// Stops the token of a void request, and counts the transmissions that have no answer yet.
#[derive(Clone)]
struct PostGuard {
    service: Arc<Service>,
    request: String,
    unanswered: Arc<AtomicU32>,
}

/// Delivers the token of request `id`, after the person's `earlier` deliveries. It stops as soon
/// as the request is cancelled or replaced.
pub(super) async fn deliver(
    office: &Office,
    idp: &Idp,
    id: &str,
    claims: &Claims,
    token: &str,
    earlier: &[Request],
) -> DeliveryReport {
    let guard = PostGuard {
        service: office.service.clone(),
        request: id.to_owned(),
        unanswered: Arc::default(),
    };
    let ordered_delivery = async {
        delivery_order::wait_for_earlier_deliveries(office.store(), earlier).await;
        post_with_retries(office, idp, claims, token, &guard).await
    };
    let result = tokio::select! {
        result = ordered_delivery => result,
        () = delivery_order::wait_until_void(office.store(), id) => {
            DeliveryResult::Error(VOID_MESSAGE.to_owned())
        }
    };
    DeliveryReport {
        state: DeliveryState::new(&result, guard.unanswered() > 0),
        result,
    }
}

impl PostGuard {
    fn unanswered(&self) -> u32 {
        self.unanswered.load(Ordering::SeqCst)
    }

    /// Takes back the count of an attempt that was answered. `before` is the count at its start.
    fn mark_answered(&self, before: u32) {
        self.unanswered.store(before, Ordering::SeqCst);
    }
}

impl SendGuard for PostGuard {
    async fn check(&self) -> Result<()> {
        let request = requests::find(&self.service.store, &self.request).await?;
        ensure!(
            request.is_some_and(|request| !request.is_void()),
            VOID_MESSAGE
        );
        self.unanswered.fetch_add(1, Ordering::SeqCst);
        Ok(())
    }
}

/// Posts the token, and retries temporary failures with exponential backoff until the timeout.
/// Retrying is safe because the IdP gives the same answer to the same token.
async fn post_with_retries(
    office: &Office,
    idp: &Idp,
    claims: &Claims,
    token: &str,
    guard: &PostGuard,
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
        let unanswered = guard.unanswered();
        let answer = client
            .post(claims, token, attempt_timeout, guard.clone())
            .await;
        if answer
            .as_ref()
            .err()
            .is_none_or(|error| error.is_refused_in_tls())
        {
            guard.mark_answered(unanswered);
        }
        match answer {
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

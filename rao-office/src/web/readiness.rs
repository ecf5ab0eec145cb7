// SPDX-License-Identifier: Apache-2.0
//! Answers `/readyz` on the counter's listener.

use std::time::{Duration, Instant};

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use rao_service::{ClockProblem, Service};
use serde_json::json;
use tokio::sync::Mutex;

/// Anybody can call the route, and a check signs and writes. So its result is reused for this long.
const CACHE_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Readiness {
    last_check: Mutex<Option<(Instant, Status)>>,
}

#[derive(Clone)]
struct Status {
    is_ready: bool,
    is_clock_behind: bool,
    warnings: Vec<String>,
}

impl Readiness {
    /// Answers 503 while the office cannot issue. The cause can name files, so only the log has it.
    pub(crate) async fn reply(&self, service: &Service) -> Response {
        let status = self.status(service).await;
        let (code, mut body) = if status.is_ready {
            (StatusCode::OK, json!({ "status": "ready" }))
        } else {
            let reason = match service.seal.usable() {
                _ if status.is_clock_behind => "the clock is behind: run `doctor`",
                Ok(_) => "the seal's key or the database does not work: see the log",
                Err(_) => "the seal cannot be used: run `seal check`",
            };
            (
                StatusCode::SERVICE_UNAVAILABLE,
                json!({ "status": "not-ready", "reason": reason }),
            )
        };
        if !status.warnings.is_empty() {
            body["warnings"] = json!(status.warnings);
        }
        (code, Json(body)).into_response()
    }

    pub(crate) async fn is_ready(&self, service: &Service) -> bool {
        self.status(service).await.is_ready
    }

    async fn status(&self, service: &Service) -> Status {
        let mut last_check = self.last_check.lock().await;
        if let Some((time, status)) = &*last_check
            && time.elapsed() < CACHE_TIME
        {
            return status.clone();
        }
        let (outcome, warnings) = service.readiness().await;
        if let Err(error) = &outcome
            && last_check.as_ref().is_none_or(|(_, last)| last.is_ready)
        {
            tracing::error!("the office cannot issue: {error:#}");
        }
        let is_clock_behind = outcome
            .as_ref()
            .is_err_and(|error| error.is::<ClockProblem>());
        let status = Status {
            is_ready: outcome.is_ok(),
            is_clock_behind,
            warnings,
        };
        *last_check = Some((Instant::now(), status.clone()));
        status
    }
}

//! Answers `/readyz` on the counter's listener.

use std::time::{Duration, Instant};

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use rao_service::Service;
use serde_json::json;
use tokio::sync::Mutex;

/// Anybody can call the route, and a check signs and writes. So its result is reused for this long.
const CACHE_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Readiness {
    last_check: Mutex<Option<(Instant, bool)>>,
}

impl Readiness {
    /// Answers 503 while the office cannot issue. The cause can name files, so only the log has it.
    pub(crate) async fn reply(&self, service: &Service) -> Response {
        if self.is_ready(service).await {
            return Json(json!({ "status": "ready" })).into_response();
        }
        let reason = match service.seal.usable() {
            Ok(_) => "the seal's key or the database does not work: see the log",
            Err(_) => "the seal cannot be used: run `seal check`",
        };
        (
            StatusCode::SERVICE_UNAVAILABLE,
            Json(json!({ "status": "not-ready", "reason": reason })),
        )
            .into_response()
    }

    async fn is_ready(&self, service: &Service) -> bool {
        let mut last_check = self.last_check.lock().await;
        if let Some((time, is_ready)) = *last_check
            && time.elapsed() < CACHE_TIME
        {
            return is_ready;
        }
        let outcome = service.check_ready().await;
        if let Err(error) = &outcome
            && last_check.is_none_or(|(_, was_ready)| was_ready)
        {
            tracing::error!("the office cannot issue: {error:#}");
        }
        *last_check = Some((Instant::now(), outcome.is_ok()));
        outcome.is_ok()
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Serves the Prometheus metrics on their own listener.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::Response;
use axum::routing::get;
use rao_service::http::Listener;
use rao_service::metrics::Metrics;

use crate::db::outbox;
use crate::domain::delivery::RequestOutcome;
use crate::domain::labels;
use crate::services::office::Office;

pub(crate) fn listener(office: &Arc<Office>) -> Option<Listener> {
    let router = Router::new()
        .route("/metrics", get(metrics))
        .with_state(office.clone());
    let address = office.settings.listen.metrics?;
    start_at_zero(&office.service.metrics);
    Some(Listener {
        name: "metrics",
        address,
        tls: None,
        proxies: Vec::new(),
        router,
    })
}

fn start_at_zero(metrics: &Metrics) {
    metrics.start_each_at_zero(
        "issuances",
        "outcome",
        &RequestOutcome::ALL.map(RequestOutcome::name),
    );
    metrics.start_each_at_zero(
        "mails",
        "result",
        &["sent", "deferred", "failed", "unknown"],
    );
    let limits = [
        labels::DRAFTS,
        labels::IN_SESSION_ATTEMPTS,
        labels::LOGIN_STARTS,
        labels::LOGINS_PER_ADDRESS,
        labels::LOGINS_PER_ADDRESS_AND_ACCOUNT,
        labels::RECOVERY_ATTEMPTS,
        labels::RECOVERY_EMAILS,
        labels::TOTP_ATTEMPTS,
    ];
    metrics.start_each_at_zero("rate_limited", "limit", &limits);
}

async fn metrics(State(office): State<Arc<Office>>) -> Response {
    let (depth, ()) = tokio::join!(
        outbox::queue_depth(office.store()),
        office.service.refresh_maintenance_metrics()
    );
    for (state, count) in depth
        .iter()
        .flat_map(|depth| [("waiting", depth.waiting), ("failed", depth.failed)])
    {
        office
            .service
            .metrics
            .set("outbox_depth", &[("state", state)], count);
    }
    office
        .service
        .metrics_reply(depth.is_ok() && office.service.check_ready().await.is_ok())
}

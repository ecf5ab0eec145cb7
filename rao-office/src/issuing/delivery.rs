//! Model a: posting a token to an IdP over mutual TLS, and believing only its sealed reply.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rao_service::seal::SealKeeper;
use rao_service::{clock, http, tls};
use rao_token::{Claims, MAX_TOKEN_BYTES, Response, Trust};
use reqwest::header::CONTENT_TYPE;
use tokio::time::{Instant, sleep};

use crate::life::delivery::Delivery;
use crate::office::Office;
use crate::settings::Idp;

/// Sends the same token until a verified answer comes or the time runs out. The IdP answers a repeat as before.
pub(super) async fn deliver(office: &Office, idp: &Idp, claims: &Claims, token: &str) -> Delivery {
    let total = Duration::from_secs(office.settings.delivery_timeout_seconds);
    let trust = office.service.trust.trust();
    let deadline = Instant::now() + total;
    let mut pause = Duration::from_millis(200);
    loop {
        // Half the time at most, so that a reply that is lost in silence leaves room for another try.
        let patience =
            deadline.saturating_duration_since(Instant::now()).min(total / 2).max(Duration::from_millis(500));
        let attempt = async {
            let request = client(&office.service.seal, trust, idp, patience)?
                .post(idp.raoic_url.clone())
                .header(CONTENT_TYPE, "application/jwt");
            let reply = request.body(token.to_owned()).send().await?;
            let status = reply.status();
            let body = http::read_reply(reply, MAX_TOKEN_BYTES).await?;
            Response::verify(&body, claims, &idp.organization_identifier, trust, clock::now())
                .with_context(|| format!("HTTP {}", status.as_u16()))
        };
        match attempt.await {
            Ok(outcome) => return Delivery::ResponseCode(outcome.code()),
            Err(error) if Instant::now() + pause >= deadline => {
                tracing::warn!(idp = idp.entity_id, "no verified answer: {error:#}");
                return Delivery::Error(format!("{error:#}"));
            }
            Err(_) => sleep(pause).await,
        }
        pause = (pause * 2).min(Duration::from_secs(2));
    }
}

/// Tries the handshake, both ways, without sending a token.
pub(crate) async fn probe(seal: &Arc<SealKeeper>, trust: &Arc<Trust>, idp: &Idp) -> Result<()> {
    let reply = client(seal, trust, idp, Duration::from_secs(10))?.get(idp.raoic_url.clone()).send().await?;
    // §7 has /raoic answer any other method with Bad Request.
    ensure!(
        matches!(reply.status().as_u16(), 400 | 405),
        "the handshake worked, but /raoic answered {}",
        reply.status()
    );
    Ok(())
}

fn client(seal: &Arc<SealKeeper>, trust: &Arc<Trust>, idp: &Idp, timeout: Duration) -> Result<reqwest::Client> {
    let tls = tls::client_for_provider(seal.clone(), trust.clone(), &idp.organization_identifier)?;
    Ok(http::client(timeout, None)?.tls_backend_preconfigured(tls).build()?)
}

// SPDX-License-Identifier: Apache-2.0
//! The HTTP client that posts tokens to an IdP's `/raoic` and tests the connection to it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use rao_service::seal::SealKeeper;
use rao_service::settings::Common;
use rao_service::tls::{Caller, HandshakeFault};
use rao_service::{clock, http};
use rao_token::{Claims, MAX_TOKEN_BYTES, Outcome, Response, ResponseError, Trust};
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use tower::BoxError;
use tower::util::AndThenLayer;

use super::error::RaoicError;
use crate::settings::{Idp, IdpTls};

/// The client for one IdP.
pub(crate) struct RaoicClient<'a> {
    pub(crate) seal: &'a Arc<SealKeeper>,
    pub(crate) trust: &'a Arc<Trust>,
    pub(crate) common: &'a Common,
    pub(crate) idp: &'a Idp,
}

/// A check that runs between the TLS handshake and the request.
pub(crate) trait SendGuard: Clone + Send + Sync + 'static {
    fn check(&self) -> impl Future<Output = Result<()>> + Send;
}

impl SendGuard for () {
    async fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// The guard stopped the request.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct NotSentError(String);

struct RaoicReply {
    status: u16,
    body: Vec<u8>,
    was_asked_for_seal: bool,
}

impl RaoicClient<'_> {
    /// Posts a token and verifies the sealed reply. It does not retry.
    ///
    /// `before_sending` runs when the TLS connection is ready. If it fails, nothing is sent.
    pub(crate) async fn post(
        &self,
        claims: &Claims,
        token: &str,
        timeout: Duration,
        before_sending: impl SendGuard,
    ) -> Result<Outcome, RaoicError> {
        let reply = self
            .send_request(Method::POST, token, timeout, before_sending)
            .await?;
        Response::verify(
            &reply.body,
            claims,
            &self.idp.organization_identifier,
            self.trust,
            clock::now(),
        )
        .map_err(|error| reply.classify_error(error))
    }

    /// Tests everything that can be tested without a token, and describes what was confirmed.
    pub(crate) async fn probe(&self) -> Result<&'static str, RaoicError> {
        self.seal.check_tls().map_err(RaoicError::Local)?;
        // §7 says that /raoic answers any method except POST with a sealed Bad Request. Web
        // frameworks answer such requests themselves, so an empty POST is tried too.
        let mut unsealed = None;
        for method in [Method::GET, Method::POST] {
            let reply = match self
                .send_request(method.clone(), "", PROBE_TIMEOUT, ())
                .await
            {
                Err(RaoicError::NoAnswer(_) | RaoicError::ConnectionClosed(_))
                    if unsealed.is_some() =>
                {
                    break;
                }
                reply => reply?,
            };
            match Response::read(
                &reply.body,
                &self.idp.organization_identifier,
                self.trust,
                clock::now(),
            ) {
                Ok(response) => return self.check_probe_reply(&reply, &response),
                Err(error) => match reply.classify_error(error) {
                    RaoicError::Unsealed {
                        status: 400 | 422 | 500 | 501,
                    } => unsealed = Some(reply),
                    RaoicError::Unsealed {
                        status: 404 | 405 | 415,
                    } if method == Method::GET => {}
                    fault => return Err(fault),
                },
            }
        }
        match unsealed {
            Some(RaoicReply {
                was_asked_for_seal: false,
                ..
            }) => Err(RaoicError::ClientCertNotRequested),
            _ => Ok(
                "the handshake works; an empty request got no sealed reply, so only a real \
                 delivery can test the rest",
            ),
        }
    }

    fn check_probe_reply(
        &self,
        reply: &RaoicReply,
        response: &Response,
    ) -> Result<&'static str, RaoicError> {
        if !reply.was_asked_for_seal {
            return Err(RaoicError::ClientCertNotRequested);
        }
        if !response.is_from(&self.idp.entity_id) {
            return Err(RaoicError::Reply(ResponseError::Unrelated("iss")));
        }
        if !response.is_recent(clock::now()) {
            return Err(RaoicError::Reply(ResponseError::Unrelated("iat")));
        }
        Ok("the handshake works both ways, and its replies have the expected seal")
    }

    async fn send_request(
        &self,
        method: Method,
        body: &str,
        timeout: Duration,
        guard: impl SendGuard,
    ) -> Result<RaoicReply, RaoicError> {
        let caller = self.caller().map_err(RaoicError::Local)?;
        let after_connecting = AndThenLayer::new(move |connection| {
            let guard = guard.clone();
            async move {
                guard
                    .check()
                    .await
                    .map(|()| connection)
                    .map_err(|error| BoxError::from(NotSentError(format!("{error:#}"))))
            }
        });
        let client = || {
            Ok(http::client(timeout, None)?
                .connector_layer(after_connecting)
                .tls_backend_preconfigured(caller.config()?)
                .build()?)
        };
        let mut request = client()
            .map_err(RaoicError::Local)?
            .request(method.clone(), self.idp.raoic_url.clone());
        if method == Method::POST {
            request = request
                .header(CONTENT_TYPE, &self.idp.content_type)
                .body(body.to_owned());
        }
        let exchange = async {
            let reply = request.send().await?;
            let status = reply.status().as_u16();
            let body = http::read_reply(reply, MAX_TOKEN_BYTES).await?;
            anyhow::Ok(RaoicReply {
                status,
                body,
                was_asked_for_seal: caller.was_asked_for_seal(),
            })
        };
        exchange.await.map_err(|error| {
            if error.root_cause().is::<NotSentError>() {
                return RaoicError::Local(anyhow!("{}", error.root_cause()));
            }
            let is_closed_after_handshake = error
                .downcast_ref::<reqwest::Error>()
                .is_some_and(|error| !error.is_connect() && !error.is_timeout());
            match HandshakeFault::behind(&error) {
                // Up to TLS 1.2, a server may request the client certificate through renegotiation.
                // It closes the connection when that is declined.
                Some(HandshakeFault::NoCommonGround(_))
                    if is_closed_after_handshake && !caller.was_asked_for_seal() =>
                {
                    RaoicError::ClientCertNotRequested
                }
                Some(fault) => RaoicError::Handshake(fault),
                // In TLS 1.3 the server rejects our seal after the handshake, and the connection
                // may close before the alert is read.
                None if is_closed_after_handshake && caller.was_asked_for_seal() => {
                    RaoicError::ConnectionClosed(error.root_cause().to_string())
                }
                None => RaoicError::NoAnswer(error.root_cause().to_string()),
            }
        })
    }

    fn caller(&self) -> Result<Caller> {
        let seal = self.seal.clone();
        match self.idp.tls {
            IdpTls::Seal => Ok(Caller::to_seal(
                seal,
                self.trust.clone(),
                &self.idp.organization_identifier,
            )),
            IdpTls::Web => Caller::to_web(
                seal,
                self.idp
                    .ca_file
                    .as_ref()
                    .map(|file| self.common.path(file))
                    .as_deref(),
            ),
        }
    }
}

impl RaoicReply {
    fn classify_error(&self, error: ResponseError) -> RaoicError {
        let is_sealed = !matches!(error, ResponseError::Malformed(_));
        // nginx completes the handshake with any client certificate. If it rejects the certificate,
        // it then answers 400 with "SSL certificate" in the body.
        let rejects_seal = matches!(self.status, 401 | 403 | 495 | 496)
            || String::from_utf8_lossy(&self.body).contains("SSL certificate");
        match self.status {
            _ if is_sealed => RaoicError::Reply(error),
            200..300 => RaoicError::Reply(error),
            _ if rejects_seal && !self.was_asked_for_seal => RaoicError::ClientCertNotRequested,
            status if rejects_seal => RaoicError::Forbidden { status },
            status => RaoicError::Unsealed { status },
        }
    }
}

const PROBE_TIMEOUT: Duration = Duration::from_secs(10);

// SPDX-License-Identifier: Apache-2.0
//! Makes one HTTPS request on a new connection. It uses OpenSSL, which can also offer what §6 forbids.
//!
//! It connects only to the given address: it uses no proxy and follows no redirect. It does not verify the
//! server's certificate, because a test environment may have any, and the tokens hold no real data.

use std::cell::OnceCell;
use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use certs_test::Credential;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST, USER_AGENT};
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use openssl::ssl::{Ssl, SslContext, SslMethod, SslVerifyMode, SslVersion};
use openssl::x509::X509;
use tokio::net::TcpStream;
use tokio_openssl::SslStream;
use url::{Host, Position, Url};

use crate::reply::Reply;

const MAX_REPLY_BYTES: usize = 256 * 1024;

pub(crate) struct Endpoint {
    pub(crate) url: Url,
    timeout: Duration,
}

/// The TLS versions and cipher suites that the client offers.
#[derive(Clone, Copy)]
pub(crate) enum TlsOffer {
    Modern,
    Only(SslVersion),
    AnonymousCiphers,
}

pub(crate) struct Call<'a> {
    pub(crate) offer: TlsOffer,
    /// The client's seal and then its issuer. It is empty for a client without a certificate.
    pub(crate) chain: Vec<&'a Credential>,
    pub(crate) method: Method,
    pub(crate) content_type: &'a str,
    pub(crate) body: &'a str,
}

/// What happened in one call.
pub(crate) struct Exchange {
    /// The certificate that the server presented, even if the handshake then failed.
    pub(crate) server_certificate: Option<X509>,
    /// The version and the cipher suite, if the handshake finished.
    pub(crate) session: Option<String>,
    pub(crate) answer: Answer,
}

pub(crate) enum Answer {
    Reply(Reply),
    Unreachable(String),
    /// The server ended the handshake or the connection, without an HTTP reply.
    Closed(String),
    /// A reply began, but it is cut short or too large.
    Unreadable(String),
    TimedOut(Duration),
}

impl Endpoint {
    pub(crate) fn new(url: &str, timeout: Duration) -> Result<Self> {
        let url = Url::parse(url).ok().filter(|url| url.scheme() == "https");
        let url = url.context("--url must be a whole https:// address, because /raoic uses TLS")?;
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "--url must have no user name or password"
        );
        Ok(Self { url, timeout })
    }

    /// Fails only if the probe cannot prepare the call. Whatever the server does is an [`Answer`].
    pub(crate) async fn call(&self, call: &Call<'_>) -> Result<Exchange> {
        let (tls, request) = (self.tls(call)?, self.request(call)?);
        let mut exchange = Exchange {
            server_certificate: None,
            session: None,
            answer: Answer::TimedOut(self.timeout),
        };
        if let Ok(answer) =
            tokio::time::timeout(self.timeout, self.send(tls, request, &mut exchange)).await
        {
            exchange.answer = answer?;
        }
        Ok(exchange)
    }

    async fn send(
        &self,
        tls: Ssl,
        request: Request<Full<Bytes>>,
        exchange: &mut Exchange,
    ) -> Result<Answer> {
        let port = self.url.port_or_known_default().unwrap_or(443);
        let socket = match TcpStream::connect(format!(
            "{}:{port}",
            self.url.host_str().unwrap_or_default()
        ))
        .await
        {
            Ok(socket) => socket,
            Err(error) => return Ok(Answer::Unreachable(error.to_string())),
        };
        socket.set_nodelay(true)?;
        let mut stream = SslStream::new(tls, socket)?;
        let handshake = Pin::new(&mut stream).connect().await;
        let ssl = stream.ssl();
        exchange.server_certificate = ssl.peer_certificate();
        if let Err(error) = handshake {
            return Ok(Answer::Closed(innermost_cause(&error)));
        }
        let cipher = ssl.current_cipher().map_or("", |cipher| cipher.name());
        exchange.session = Some(format!("{} with {cipher}", ssl.version_str()));

        let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
            .title_case_headers(true)
            .handshake(TokioIo::new(stream))
            .await?;
        let connection_error = &OnceCell::new();
        let reply = async move {
            let response = match sender.send_request(request).await {
                Ok(response) => response,
                Err(error) if error.is_parse() => return Answer::Unreadable(error.to_string()),
                // If the server's alert came before the request was written, only the connection has it.
                Err(error) => {
                    let earlier = connection_error
                        .get()
                        .filter(|_| error.is_canceled())
                        .cloned();
                    return Answer::Closed(earlier.unwrap_or_else(|| innermost_cause(&error)));
                }
            };
            let status = response.status().as_u16();
            match Limited::new(response.into_body(), MAX_REPLY_BYTES)
                .collect()
                .await
            {
                Ok(body) => Answer::Reply(Reply::parse(status, &body.to_bytes())),
                Err(_) => Answer::Unreadable(format!(
                    "HTTP {status}, with a body that is cut short or over 256 KiB"
                )),
            }
        };
        // The connection is only driven. A server that keeps it open after its reply must not delay the run.
        let driven = async {
            if let Err(error) = connection.await {
                connection_error.get_or_init(|| innermost_cause(&error));
            }
            std::future::pending().await
        };
        Ok(tokio::select! { answer = reply => answer, never = driven => never })
    }

    fn tls(&self, call: &Call<'_>) -> Result<Ssl> {
        let mut context = SslContext::builder(SslMethod::tls_client())?;
        context.set_verify(SslVerifyMode::NONE);
        context.set_security_level(0);
        let (lowest, highest, ciphers) = match call.offer {
            TlsOffer::Modern => (SslVersion::TLS1_2, SslVersion::TLS1_3, "DEFAULT"),
            TlsOffer::Only(version) => (version, version, "ALL:!aNULL"),
            // TLS 1.3 has no anonymous suites.
            TlsOffer::AnonymousCiphers => (SslVersion::TLS1, SslVersion::TLS1_2, "aNULL"),
        };
        context.set_min_proto_version(Some(lowest))?;
        context.set_max_proto_version(Some(highest))?;
        context.set_cipher_list(ciphers)?;
        if let [seal, issuers @ ..] = &call.chain[..] {
            context.set_certificate(&seal.certificate)?;
            context.set_private_key(&seal.key)?;
            for issuer in issuers {
                context.add_extra_chain_cert(issuer.certificate.clone())?;
            }
        }
        let mut tls = Ssl::new(&context.build())?;
        if let Some(Host::Domain(name)) = self.url.host() {
            tls.set_hostname(name)?;
        }
        Ok(tls)
    }

    fn request(&self, call: &Call<'_>) -> Result<Request<Full<Bytes>>> {
        let request = Request::builder()
            .method(call.method.clone())
            .uri(&self.url[Position::BeforePath..Position::AfterQuery])
            .header(HOST, &self.url[Position::BeforeHost..Position::AfterPort])
            .header(
                USER_AGENT,
                concat!("raoic-probe/", env!("CARGO_PKG_VERSION")),
            )
            .header(CONNECTION, "close")
            .header(CONTENT_TYPE, call.content_type)
            .header(hyper::header::CONTENT_LENGTH, call.body.len());
        request
            .body(Full::from(call.body.to_owned()))
            .map_err(|error| anyhow!("--url cannot be used: {error}"))
    }
}

impl Exchange {
    pub(crate) fn reply(&self) -> Option<&Reply> {
        match &self.answer {
            Answer::Reply(reply) => Some(reply),
            _ => None,
        }
    }

    /// Returns whether the server has shown that it speaks TLS, by a certificate or by an alert.
    pub(crate) fn spoke_tls(&self) -> bool {
        self.session.is_some()
            || self.server_certificate.is_some()
            || matches!(&self.answer, Answer::Closed(cause) if cause.contains("alert") || cause.contains("unsupported protocol"))
    }

    pub(crate) fn describe(&self) -> String {
        match &self.answer {
            Answer::Reply(reply) => reply.describe(),
            Answer::Unreachable(cause) => format!("no connection: {cause}"),
            Answer::Closed(cause) if self.session.is_none() => {
                format!("the TLS handshake failed: {cause}")
            }
            Answer::Closed(cause) => format!("the connection ended without a reply: {cause}"),
            Answer::Unreadable(cause) => format!("a reply that cannot be read: {cause}"),
            Answer::TimedOut(limit) => format!("no answer within {} s", limit.as_secs()),
        }
    }
}

/// Returns OpenSSL's short reason if there is one, and otherwise the last error of the chain.
fn innermost_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let inner = error
        .downcast_ref::<std::io::Error>()
        .and_then(std::io::Error::get_ref);
    let stack = error.downcast_ref::<openssl::error::ErrorStack>();
    match (
        stack.and_then(|stack| stack.errors().first()?.reason()),
        inner,
        error.source(),
    ) {
        (Some(reason), ..) => reason.to_owned(),
        (_, Some(inner), _) => innermost_cause(inner),
        (.., Some(source)) => innermost_cause(source),
        _ => error.to_string(),
    }
}

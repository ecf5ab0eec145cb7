//! Runs an HTTP listener with optional TLS, connection limits and timeouts.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use axum::Router;
use axum::http::header::CONNECTION;
use axum::http::{HeaderValue, StatusCode};
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use ipnet::IpNet;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;
use tracing::Instrument;

use crate::basics::tasks::Tasks;
use crate::network::metrics::Metrics;
use crate::settings::LimitSettings;

/// The configuration of one HTTP listener.
pub struct Listener {
    /// The listener's name in logs and metrics.
    pub name: &'static str,
    pub address: SocketAddr,
    pub tls: Option<Arc<ServerConfig>>,
    /// The addresses of reverse proxies. They are exempt from the connection limit for one address.
    pub proxies: Vec<IpNet>,
    pub router: Router,
}

/// The client's end of a connection. The server adds it to the extensions of every request.
#[derive(Debug, Clone)]
pub struct Peer {
    pub address: IpAddr,
    /// The DER certificates that the client presented, leaf first.
    pub chain: Arc<[Vec<u8>]>,
    pub(super) client_timeout: Duration,
    pub(super) body_memory: Arc<Semaphore>,
}

struct Server {
    listener: Listener,
    max_connections: usize,
    client_timeout: Duration,
    body_memory: Arc<Semaphore>,
    open_connections: Mutex<(usize, HashMap<IpAddr, usize>)>,
    metrics: Arc<Metrics>,
    tasks: Tasks,
}

/// Counts one connection against the limits until it is dropped.
struct ConnectionPermit(Arc<Server>, IpAddr);

impl Listener {
    /// Binds the address, and serves it in the background until `tasks` shut down.
    pub(crate) async fn start(
        self,
        limits: &LimitSettings,
        metrics: Arc<Metrics>,
        tasks: &Tasks,
    ) -> Result<()> {
        let socket = TcpListener::bind(self.address)
            .await
            .with_context(|| format!("cannot listen on {} (listen.{})", self.address, self.name))?;
        tracing::info!(listener = self.name, address = %socket.local_addr()?, "listening");
        metrics.start_at_zero("connections_shed", &[("listener", self.name)]);
        if self.tls.is_some() {
            metrics.start_at_zero("handshakes_refused", &[("listener", self.name)]);
        }
        let client_timeout = Duration::from_secs(limits.client_timeout_seconds.get().into());
        let server = Arc::new(Server {
            listener: self,
            max_connections: limits.connections.get(),
            client_timeout,
            body_memory: Arc::new(Semaphore::new(MAX_BODY_MEMORY)),
            open_connections: Mutex::default(),
            metrics,
            tasks: tasks.clone(),
        });
        tasks.spawn_until_stopped(async move {
            loop {
                match socket.accept().await {
                    Ok((stream, from)) => match server.try_acquire_permit(from.ip().to_canonical())
                    {
                        Some(permit) => drop(server.tasks.spawn(Arc::new(permit).serve(stream))),
                        None => server
                            .metrics
                            .count("connections_shed", &[("listener", server.listener.name)]),
                    },
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        sleep(Duration::from_millis(100)).await;
                    }
                }
            }
        });
        Ok(())
    }
}

impl Server {
    /// Returns a permit for a new connection, or `None` if a limit is reached. One address may use
    /// at most a quarter of the connections, unless it is a proxy or a loopback address.
    fn try_acquire_permit(self: &Arc<Self>, address: IpAddr) -> Option<ConnectionPermit> {
        let (total, by_address) = &mut *self
            .open_connections
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let is_exempt = address.is_loopback()
            || self
                .listener
                .proxies
                .iter()
                .any(|proxy| proxy.contains(&address));
        let share = if is_exempt {
            self.max_connections
        } else {
            self.max_connections.div_ceil(4)
        };
        if *total >= self.max_connections
            || by_address
                .get(&rate_limit_key(address))
                .is_some_and(|&held| held >= share)
        {
            return None;
        }
        *total += 1;
        *by_address.entry(rate_limit_key(address)).or_default() += 1;
        Some(ConnectionPermit(self.clone(), address))
    }

    async fn serve_http(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: Peer,
        permit: &Arc<ConnectionPermit>,
    ) {
        let service = hyper::service::service_fn(|request| {
            // hyper drops this future when the client disconnects, as a browser does at a second
            // click. The handler runs in its own task, so that it is never cancelled half way. The
            // task holds the permit, so abandoned requests still count against the limits.
            let (permit, peer) = (permit.clone(), peer.clone());
            self.tasks
                .spawn(async move { permit.0.handle_request(request, peer).await })
        });
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(self.client_timeout)
            .max_buf_size(MAX_HEADER_BYTES);
        {
            let mut connection =
                std::pin::pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
            let shutdown_or_max_age =
                async { timeout(MAX_CONNECTION_AGE, self.tasks.stopped()).await };
            tokio::select! {
                biased;
                _ = &mut connection => {}
                _ = shutdown_or_max_age => {
                    connection.as_mut().graceful_shutdown();
                    let _ = timeout(MAX_CONNECTION_AGE, connection).await;
                    return;
                }
            }
        }
        // Lingering close: closing with unread bytes would reset the connection, and the client
        // would lose the error response.
        let linger = async {
            let _ = stream.shutdown().await;
            tokio::io::copy(
                &mut stream.take(MAX_DISCARDED_BYTES),
                &mut tokio::io::sink(),
            )
            .await
        };
        let _ = timeout(self.client_timeout.min(LINGER_TIMEOUT), linger).await;
    }

    async fn handle_request(
        &self,
        mut request: hyper::Request<Incoming>,
        peer: Peer,
    ) -> axum::response::Response {
        // hyper limits only the size of its buffer, and one large read can exceed that limit.
        if request
            .headers()
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len())
            .sum::<usize>()
            > MAX_HEADER_BYTES
        {
            return (
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
                [(CONNECTION, "close")],
            )
                .into_response();
        }
        let (id, started) = (hex::encode(rao_token::random_bytes::<8>()), Instant::now());
        let span = tracing::error_span!("request", id);
        request.extensions_mut().insert(peer);
        let Ok(mut response) = self
            .listener
            .router
            .clone()
            .oneshot(request)
            .instrument(span.clone())
            .await;
        // The path is not logged, because it can contain a fiscal code or a one-time link.
        span.in_scope(|| {
            tracing::debug!(
                listener = self.listener.name,
                status = response.status().as_u16(),
                "answered"
            )
        });
        self.metrics
            .observe_latency(self.listener.name, started.elapsed());
        if let Ok(id) = HeaderValue::try_from(id) {
            response.headers_mut().insert("x-request-id", id);
        }
        response
    }
}

impl ConnectionPermit {
    async fn serve(self: Arc<Self>, stream: TcpStream) {
        let Self(server, address) = &*self;
        let _ = stream.set_nodelay(true);
        let peer = |chain| Peer {
            address: *address,
            chain,
            client_timeout: server.client_timeout,
            body_memory: server.body_memory.clone(),
        };
        let Some(tls) = &server.listener.tls else {
            return server.serve_http(stream, peer(Arc::default()), &self).await;
        };
        let handshake = tokio::select! {
            handshake = timeout(server.client_timeout, TlsAcceptor::from(tls.clone()).accept(stream)) => handshake,
            () = server.tasks.stopped() => return,
        };
        match handshake {
            Ok(Ok(stream)) => {
                let chain = stream
                    .get_ref()
                    .1
                    .peer_certificates()
                    .into_iter()
                    .flatten()
                    .map(|der| der.to_vec())
                    .collect();
                server.serve_http(stream, peer(chain), &self).await;
            }
            Ok(Err(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                server
                    .metrics
                    .count("handshakes_refused", &[("listener", server.listener.name)]);
                tracing::info!(
                    listener = server.listener.name,
                    "a TLS handshake was refused: {error}"
                );
            }
            _ => {}
        }
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let (total, by_address) = &mut *self
            .0
            .open_connections
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        *total -= 1;
        match by_address.get_mut(&rate_limit_key(self.1)) {
            Some(held) if *held > 1 => *held -= 1,
            _ => drop(by_address.remove(&rate_limit_key(self.1))),
        }
    }
}

/// Returns the address by which limits are counted. An IPv6 address is reduced to its /64 prefix,
/// because one customer gets a whole /64.
pub fn rate_limit_key(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

const MAX_HEADER_BYTES: usize = 32 * 1024;
const MAX_BODY_MEMORY: usize = 24 * 1024 * 1024;
/// The age at which a connection is closed. This also drops a client that never reads its response.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(300);
const MAX_DISCARDED_BYTES: u64 = 64 * 1024 * 1024;
const LINGER_TIMEOUT: Duration = Duration::from_secs(10);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_connections_per_address_except_proxies() -> Result<()> {
        let proxies = vec!["192.0.2.0/28".parse()?];
        let server = Arc::new(Server {
            listener: Listener {
                name: "test",
                address: ([127, 0, 0, 1], 0).into(),
                tls: None,
                proxies,
                router: Router::new(),
            },
            max_connections: 8,
            client_timeout: Duration::ZERO,
            body_memory: Arc::new(Semaphore::new(0)),
            open_connections: Mutex::default(),
            metrics: Arc::default(),
            tasks: Tasks::default(),
        });
        let count_permits = |address: [u8; 4]| {
            std::iter::from_fn(|| server.try_acquire_permit(address.into()))
                .collect::<Vec<_>>()
                .len()
        };
        assert_eq!(
            [
                count_permits([192, 0, 2, 16]),
                count_permits([192, 0, 2, 15])
            ],
            [2, 8]
        );
        Ok(())
    }
}

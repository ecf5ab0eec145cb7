// SPDX-License-Identifier: Apache-2.0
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
    max_connection_age: Duration,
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
        let server = Arc::new(Server::new(self, limits, metrics, tasks));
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
    fn new(
        listener: Listener,
        limits: &LimitSettings,
        metrics: Arc<Metrics>,
        tasks: &Tasks,
    ) -> Self {
        Self {
            listener,
            max_connections: limits.connections.get(),
            max_connection_age: MAX_CONNECTION_AGE,
            client_timeout: Duration::from_secs(limits.client_timeout_seconds.get().into()),
            body_memory: Arc::new(Semaphore::new(MAX_BODY_MEMORY)),
            open_connections: Mutex::default(),
            metrics,
            tasks: tasks.clone(),
        }
    }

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
                async { timeout(self.max_connection_age, self.tasks.stopped()).await };
            tokio::select! {
                biased;
                _ = &mut connection => {}
                _ = shutdown_or_max_age => {
                    connection.as_mut().graceful_shutdown();
                    let _ = timeout(self.max_connection_age, connection).await;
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
    use axum::extract::Request;
    use axum::routing::any;

    use super::*;
    use crate::network::http::{Body, BodyError, read_body};

    const SHORT: Duration = Duration::from_millis(300);
    const REQUEST: &str = "GET / HTTP/1.1\r\nHost: x\r\n\r\n";

    /// Returns a server with the default limits, whose proxies are 192.0.2.0 to 192.0.2.15.
    fn default_server() -> Server {
        let read = async |request: Request| format!("{:?}", read_body(request, 9).await.err());
        let listener = Listener {
            name: "test",
            address: ([127, 0, 0, 1], 0).into(),
            tls: None,
            proxies: vec!["192.0.2.0/28".parse().unwrap()],
            router: Router::new().route("/", any(read)),
        };
        Server::new(
            listener,
            &LimitSettings::default(),
            Arc::default(),
            &Tasks::default(),
        )
    }

    fn take_permits(server: &Arc<Server>, address: [u8; 4]) -> Vec<ConnectionPermit> {
        std::iter::from_fn(|| server.try_acquire_permit(address.into())).collect()
    }

    /// Sends `start`, and returns the reply. Fails unless the server closes the connection, and
    /// keeps it for [`SHORT`] first. The other time limits are longer than this function waits.
    async fn reply_before_closing(server: Server, start: &str) -> Result<String> {
        let socket = TcpListener::bind(server.listener.address).await?;
        let mut client = TcpStream::connect(socket.local_addr()?).await?;
        client.write_all(start.as_bytes()).await?;
        let (stream, from) = socket.accept().await?;
        stream.readable().await?;
        let permit = Arc::new(server).try_acquire_permit(from.ip());
        let (started, mut reply) = (Instant::now(), String::new());
        tokio::spawn(Arc::new(permit.context("no permit")?).serve(stream));
        timeout(Duration::from_secs(20), client.read_to_string(&mut reply)).await??;
        anyhow::ensure!(started.elapsed() >= SHORT, "it was closed early");
        Ok(reply)
    }

    #[test]
    fn listener_holds_512_connections() {
        let server = Arc::new(default_server());
        let held = take_permits(&server, [127, 0, 0, 1]);
        assert_eq!(held.len(), 512);
        assert!(take_permits(&server, [192, 0, 2, 16]).is_empty());
    }

    #[test]
    fn limits_connections_per_address_except_proxies() {
        let server = Arc::new(default_server());
        assert_eq!(
            [[192, 0, 2, 16], [192, 0, 2, 15], [127, 0, 0, 1]]
                .map(|address| take_permits(&server, address).len()),
            [128, 512, 512]
        );
    }

    #[test]
    fn client_timeout_is_30_seconds() {
        assert_eq!(default_server().client_timeout, Duration::from_secs(30));
    }

    #[tokio::test]
    async fn silent_client_is_dropped_after_the_timeout() -> Result<()> {
        for (start, end_of_reply) in [
            ("GET / HTTP/1.1\r\nHo", ""),
            (REQUEST, "None"),
            (
                "POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\na",
                "Some(Incomplete)",
            ),
        ] {
            let server = Server {
                client_timeout: SHORT,
                ..default_server()
            };
            let reply = reply_before_closing(server, start).await?;
            assert!(reply.ends_with(end_of_reply), "{reply}");
        }
        Ok(())
    }

    #[test]
    fn maximum_connection_age_is_5_minutes() {
        assert_eq!(
            default_server().max_connection_age,
            Duration::from_secs(5 * 60)
        );
    }

    #[tokio::test]
    async fn connection_is_closed_at_its_maximum_age() -> Result<()> {
        let server = Server {
            max_connection_age: SHORT,
            ..default_server()
        };
        let reply = reply_before_closing(server, REQUEST).await?;
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
        Ok(())
    }

    #[tokio::test]
    async fn bodies_over_32_kib_share_24_mib() -> Result<()> {
        let server = default_server();
        let read = async |length: usize| -> Result<Body, BodyError> {
            let mut request = Request::new(vec![0_u8; length].into());
            request.extensions_mut().insert(Peer {
                address: [127, 0, 0, 1].into(),
                chain: Arc::default(),
                client_timeout: server.client_timeout,
                body_memory: server.body_memory.clone(),
            });
            read_body(request, length).await
        };
        let _held = [read(8 << 20).await?, read(8 << 20).await?];
        assert_eq!(read((8 << 20) + 1).await.err(), Some(BodyError::Busy));
        let _last = read(8 << 20).await?;
        assert_eq!(
            [read(32 * 1024).await.err(), read(32 * 1024 + 1).await.err()],
            [None, Some(BodyError::Busy)]
        );
        Ok(())
    }
}

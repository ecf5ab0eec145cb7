// SPDX-License-Identifier: Apache-2.0
//! Relays TCP between two loopback ports, so that a test can cut the connection or lose a reply.

use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use rao_demo::loopback::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

/// Relays `port` to `target`. Dropping the server cuts every connection.
///
/// If `lose_after` is set, the first connection loses its reply: once the client has sent that many
/// bytes, the connection is cut when the target answers.
pub async fn start(port: u16, target: u16, mut lose_after: Option<usize>) -> Result<Server> {
    Server::start(port, async move |socket| {
        let mut connections = JoinSet::new();
        while let Ok((client, _)) = socket.accept().await {
            connections.spawn(relay(
                client,
                target,
                lose_after.take().unwrap_or(usize::MAX),
            ));
        }
    })
    .await
}

async fn relay(client: TcpStream, target: u16, lose_after: usize) -> Result<()> {
    /// A size that is larger than a TLS session ticket and smaller than a sealed reply.
    const REPLY_BYTES: usize = 1500;
    let server = TcpStream::connect((Ipv4Addr::LOCALHOST, target)).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((from_client, to_client), (from_server, to_server), sent) = (
        client.into_split(),
        server.into_split(),
        AtomicUsize::new(0),
    );
    let pump = async |mut from: tokio::net::tcp::OwnedReadHalf,
                      mut to: tokio::net::tcp::OwnedWriteHalf,
                      is_request: bool| {
        let mut buffer = vec![0; 64 * 1024];
        loop {
            let read = from.read(&mut buffer).await?;
            let total = sent.fetch_add(if is_request { read } else { 0 }, Ordering::Relaxed);
            if read == 0 || (!is_request && total >= lose_after && read > REPLY_BYTES) {
                return Ok(());
            }
            to.write_all(&buffer[..read]).await?;
        }
    };
    tokio::select! {
        ended = pump(from_client, to_server, true) => ended,
        ended = pump(from_server, to_client, false) => ended,
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Allocates ports and runs small servers on 127.0.0.1.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result};
use axum::Router;
use tokio::task::JoinHandle;

/// Returns a port that is free now. It is below the ephemeral range, so that no outgoing connection
/// takes it before it is used. Fails if no port is free.
pub fn free_port() -> Result<u16> {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        (12_000 + (std::process::id() % 20 * 1000 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 20_000)
            as u16
    };
    std::iter::repeat_with(next)
        .take(20_000)
        .find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
        .context("no free port")
}

/// A server that stops when this is dropped.
#[derive(Debug)]
pub struct Server {
    pub port: u16,
    task: JoinHandle<()>,
}

impl Server {
    /// Runs `serve` on a socket bound to `port`. Fails if the port cannot be bound.
    pub async fn start<Serving>(
        port: u16,
        serve: impl FnOnce(tokio::net::TcpListener) -> Serving,
    ) -> Result<Self>
    where
        Serving: Future<Output = ()> + Send + 'static,
    {
        Ok(Self {
            port,
            task: tokio::spawn(serve(
                tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?,
            )),
        })
    }

    /// Serves `router` over plain HTTP. Fails if the port cannot be bound.
    pub async fn http(port: u16, router: Router) -> Result<Self> {
        Self::start(port, async |socket| drop(axum::serve(socket, router).await)).await
    }

    /// Returns the server's address as an HTTP URL.
    pub fn url(&self) -> String {
        url(self.port)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Returns the HTTP URL of a loopback port.
pub fn url(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

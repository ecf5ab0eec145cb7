// SPDX-License-Identifier: Apache-2.0
//! Finds a client's address behind trusted reverse proxies.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use axum::http::HeaderMap;
use ipnet::IpNet;
use rao_service::http::parse_network;

const WARNING_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) struct TrustedProxies {
    pub(crate) networks: Vec<IpNet>,
    warned_at: Mutex<Option<Instant>>,
}

impl TrustedProxies {
    pub(crate) fn parse(settings: &[String]) -> Result<Self> {
        let networks = settings.iter().map(|text| {
            parse_network(text).with_context(|| {
                format!("web.trusted_proxies: {text} is not an address or a network")
            })
        });
        Ok(Self {
            networks: networks.collect::<Result<_>>()?,
            warned_at: Mutex::default(),
        })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.networks.is_empty()
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        self.networks.iter().any(|proxy| proxy.contains(&address))
    }

    /// Returns the client's address, or `None` if the peer is a proxy and the client is not known. It
    /// follows `X-Forwarded-For` from the right, for as long as each hop was reported by a trusted proxy.
    pub(crate) fn client_address(&self, peer: IpAddr, headers: &HeaderMap) -> Option<IpAddr> {
        if !self.contains(peer) {
            // Only this machine can reach the pages without being in the list, as a proxy with a wrong entry does.
            let is_unlisted_proxy =
                !self.is_empty() && peer.is_loopback() && headers.contains_key("x-forwarded-for");
            return (!is_unlisted_proxy).then_some(peer);
        }
        let lines: Vec<_> = headers
            .get_all("x-forwarded-for")
            .iter()
            .map(|line| String::from_utf8_lossy(line.as_bytes()))
            .collect();
        let hops = lines
            .iter()
            .rev()
            .flat_map(|line| line.rsplit(','))
            .map_while(|hop| {
                let hop = hop.trim();
                let address = hop
                    .parse()
                    .or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
                address.ok().map(|address| address.to_canonical())
            });
        let mut client = None;
        for hop in hops {
            client = Some(hop);
            if !self.contains(hop) {
                break;
            }
        }
        // A trusted network may also hold clients. An address that is trusted by itself is a proxy.
        client.filter(|&client| !self.networks.contains(&client.into()))
    }

    /// Logs that `proxy` named no client, at most once an hour.
    pub(crate) fn warn_of_missing_client(&self, proxy: IpAddr) {
        let mut warned_at = self
            .warned_at
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if warned_at.is_none_or(|time| time.elapsed() >= WARNING_INTERVAL) {
            *warned_at = Some(Instant::now());
            tracing::error!(
                "a form came through the proxy at {proxy}, and its client is not known, so all its visitors share \
                 one rate limit. The proxy must be in web.trusted_proxies, and must write the client's address \
                 in X-Forwarded-For"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn believes_only_what_trusted_proxies_report() {
        let proxies =
            TrustedProxies::parse(&["10.0.0.0/8", "172.16.0.1"].map(str::to_owned)).unwrap();
        for (peer, header, client) in [
            ("192.0.2.1", "198.51.100.7", Some("192.0.2.1")),
            ("10.0.0.1", "198.51.100.7, 192.0.2.1", Some("192.0.2.1")),
            ("10.0.0.1", "192.0.2.1:4711, 10.0.0.2", Some("192.0.2.1")),
            ("10.0.0.1", "10.0.0.2", Some("10.0.0.2")),
            ("10.0.0.1", "192.0.2.1, unknown", None),
            ("10.0.0.1", "172.16.0.1", None),
            ("127.0.0.1", "192.0.2.1", None),
            ("10.0.0.1", "", None),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", header.parse().unwrap());
            let found = proxies.client_address(peer.parse().unwrap(), &headers);
            assert_eq!(
                found,
                client.map(|client| client.parse().unwrap()),
                "{header}"
            );
        }
    }
}

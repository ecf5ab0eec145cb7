// SPDX-License-Identifier: Apache-2.0
//! Provides the HTTP client and server. Both enforce time and size limits.

mod body;
mod client;
pub(crate) mod ports;
mod server;

pub use self::body::{Body, BodyError, read_body};
pub use self::client::{client, download, is_loopback_host, read_reply, require_https};
pub use self::server::{Listener, Peer, rate_limit_key};

#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::{customer_of, demand_https, is_this_machine};

/// Parses a network in CIDR notation, or a single IP address.
pub fn parse_network(text: &str) -> Option<ipnet::IpNet> {
    text.parse()
        .ok()
        .or_else(|| text.parse::<std::net::IpAddr>().ok().map(Into::into))
}

//! HTTP in both directions, always within limits of time and size.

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

/// A network as settings write it, or a single address.
pub fn parse_network(text: &str) -> Option<ipnet::IpNet> {
    text.parse()
        .ok()
        .or_else(|| text.parse::<std::net::IpAddr>().ok().map(Into::into))
}

//! HTTP in both directions, always within limits of time and size.

mod body;
mod client;
pub(crate) mod ports;
mod server;

pub use self::body::{Body, BodyError, read_body};
pub use self::client::{client, demand_https, download, is_this_machine, read_reply};
pub use self::server::{Listener, Peer, customer_of};

/// A network as settings write it, or a single address.
pub fn parse_network(text: &str) -> Option<ipnet::IpNet> {
    text.parse()
        .ok()
        .or_else(|| text.parse::<std::net::IpAddr>().ok().map(Into::into))
}

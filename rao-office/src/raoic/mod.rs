//! Calls an IdP's `/raoic` endpoint over mutual TLS, and accepts only a reply that the IdP sealed.

mod fault;
mod line;

pub(crate) use self::line::RaoicClient;

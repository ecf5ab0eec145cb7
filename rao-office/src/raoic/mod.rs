//! Calling an IdP's `/raoic` over mutual TLS, and believing only its sealed reply.

mod fault;
mod line;

pub(crate) use self::line::Line;

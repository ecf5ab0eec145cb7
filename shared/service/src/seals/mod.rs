//! Our own seal, and judging others'.

pub(crate) mod encodings;
pub mod seal;
pub mod tls;
pub mod trust;

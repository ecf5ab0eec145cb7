//! Our own seal, and judging others'.

pub mod seal;
pub mod tls;
pub mod trust;

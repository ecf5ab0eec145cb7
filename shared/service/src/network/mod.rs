//! Calling and being called.

pub mod http;
pub mod metrics;

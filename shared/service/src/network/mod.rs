//! Provides the network layer: HTTP and metrics.

pub mod http;
pub mod metrics;

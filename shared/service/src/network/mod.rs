// SPDX-License-Identifier: Apache-2.0
//! Provides the network layer: HTTP and metrics.

pub mod http;
pub mod metrics;

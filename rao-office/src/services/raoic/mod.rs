// SPDX-License-Identifier: Apache-2.0
//! Calls an IdP's `/raoic` endpoint over mutual TLS, and accepts only a reply that the IdP sealed.

mod client;
mod error;

pub(crate) use self::client::{RaoicClient, SendGuard};

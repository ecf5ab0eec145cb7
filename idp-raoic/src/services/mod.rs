// SPDX-License-Identifier: Apache-2.0
//! The use cases. Each one owns its transaction and returns what it did.

pub(crate) mod expiry;
pub(crate) mod help_desk;
pub(crate) mod identities;
pub(crate) mod journey;
pub(crate) mod live_token;
pub(crate) mod metrics;
pub(crate) mod oidc;
pub(crate) mod provider;
pub(crate) mod receiving;
pub(crate) mod redemption;
pub(crate) mod restore;
pub(crate) mod token_order;
pub(crate) mod upgrade;

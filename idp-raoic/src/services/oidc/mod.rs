// SPDX-License-Identifier: Apache-2.0
//! The use cases of the hand-over by OpenID Connect.

pub(crate) mod clients;
pub(crate) mod signing_keys;
pub(crate) mod tokens;

// SPDX-License-Identifier: Apache-2.0
//! Implements an OpenID Connect relying party that uses the authorization code flow.
//!
//! [`OidcClient`] trusts one configured provider. [`Federation`] trusts the providers of the
//! SPID/CIE federation. "The rules" in this crate are that federation's technical rules.
//!
//! The crate persists nothing. The caller stores the [`Keys`], and stores each [`Attempt`] for the
//! browser that started it. The crate is released together with the two programs.

mod cache;
mod claims;
mod client_assertion;
mod compat;
mod error;
mod federation;
mod flow;
mod http_client;
mod jose;
mod oidc_client;
mod provider;
mod signing_key;
#[cfg(test)]
mod tests;

#[doc(hidden)]
#[allow(deprecated)]
pub use self::compat::{Plain, PlainSettings};
// Only the provider in `idp-raoic` uses these two. They are not a supported interface.
pub use self::error::LoginError;
pub use self::federation::{Federation, FederationSettings, Keys, Member};
pub use self::flow::{Attempt, Callback, Finished, Grant, Identity, Messages};
pub use self::oidc_client::{OidcClient, OidcClientSettings};
#[doc(hidden)]
pub use self::{client_assertion::ClientAssertion, signing_key::SigningKey};

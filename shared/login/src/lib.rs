//! Implements an OpenID Connect relying party that uses the authorization code flow.
//!
//! [`OidcClient`] trusts one configured provider. [`Federation`] trusts the providers of the
//! SPID/CIE federation. "The rules" in this crate are that federation's technical rules.
//!
//! The crate persists nothing. The caller stores the [`Keys`], and stores each [`Attempt`] for the
//! browser that started it. The crate is written for `rao-office` and is released together with it.

mod cache;
mod claims;
mod compat;
mod error;
mod federation;
mod flow;
mod http_client;
mod jose;
mod oidc_client;
mod provider;
#[cfg(test)]
mod tests;

#[doc(hidden)]
#[allow(deprecated)]
pub use self::compat::{Plain, PlainSettings};
pub use self::error::LoginError;
pub use self::federation::{Federation, FederationSettings, Keys, Member};
pub use self::flow::{Attempt, Callback, Finished, Grant, Identity, Messages};
pub use self::oidc_client::{OidcClient, OidcClientSettings};

//! One OpenID Connect code flow, with two ways to trust a provider: [`Plain`] and [`Federation`].
//!
//! It stores nothing: the caller keeps each [`Attempt`] for the browser that began it, and the [`Keys`].
//! This crate serves `rao-office` and is released in step with it.

mod cache;
mod claims;
mod error;
mod federation;
mod flow;
mod jose;
mod plain;
mod provider;
mod web;

pub use self::error::LoginError;
pub use self::federation::{Federation, FederationSettings, Keys, Member};
pub use self::flow::{Attempt, Callback, Finished, Grant, Identity, Messages};
pub use self::plain::{Plain, PlainSettings};

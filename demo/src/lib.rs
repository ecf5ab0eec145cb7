// SPDX-License-Identifier: Apache-2.0
//! Runs both programs on loopback under a test PKI, with stand-ins for every external service. The
//! demo and the tests share this library.

pub mod anpr;
mod api;
mod back_office;
pub mod cie;
pub mod client;
mod compat;
pub mod deployment;
pub mod guide;
pub mod installation;
pub mod loopback;
pub mod mailbox;
mod oauth;
mod oidc_onboarding;
mod onboarding;
pub mod people;
pub mod smtp;

#[doc(hidden)]
pub use self::compat::town;

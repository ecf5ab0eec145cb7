//! What a request and an account are, and which event may follow which. Nothing here does I/O.
//!
//! A request has three lives side by side: its [`delivery`], its [`receipt`] and its [`mail`].

pub(crate) mod account;
pub(crate) mod delivery;
pub(crate) mod mail;
pub(crate) mod message;
pub(crate) mod operator;
pub(crate) mod paper;
pub(crate) mod receipt;
pub(crate) mod request;
pub(crate) mod session;

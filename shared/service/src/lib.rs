//! What both R.A.O. programs need in order to run: settings, storage, the register, seals, trust and listeners.
//!
//! This crate serves `rao-office` and `idp-raoic` and is released in step with them.

pub mod cli;
pub mod clock;
pub mod commands;
pub mod database;
pub mod doctor;
pub mod files;
pub mod http;
mod keyring;
pub mod metrics;
pub mod rate_limit;
pub mod register;
pub mod seal;
mod service;
pub mod settings;
pub mod store;
pub mod text;
pub mod tls;
pub mod trust;

pub use service::{Program, Service, Tasks, termination};

// SPDX-License-Identifier: Apache-2.0
//! Provides what `rao-office` and `idp-raoic` share: settings, storage, seals and HTTP.
//!
//! Each folder is a layer. A file imports only from its own layer and the layers below it.
//!
//! | Layer | Job | Public modules |
//! |---|---|---|
//! | `program` | Starts, runs and checks a program | [`cli`], [`commands`], [`doctor`], [`branding`], [`Service`] |
//! | `storage` | Stores data | [`database`], [`store`], [`register`], [`rate_limit`], [`maintenance`] |
//! | `seals` | Loads our seal and verifies other seals | [`seal`], [`trust`], [`tls`] |
//! | `network` | HTTP client and server | [`http`], [`metrics`] |
//! | `settings`, `i18n` | The settings file and the translated texts | [`settings`], [`i18n`] |
//! | `basics` | Small helpers | [`clock`], [`files`], [`text`], [`Secret`], [`Tasks`] |
//!
//! This crate is released together with the two programs.

mod basics;
mod compat;
pub mod i18n;
mod network;
mod program;
mod seals;
pub mod settings;
mod storage;

pub use self::basics::disk::{DiskLevel, DiskSpace};
pub use self::basics::secret::Secret;
pub use self::basics::tasks::{Tasks, termination};
pub use self::basics::{clock, files, text};
pub use self::network::{http, metrics};
// Only the two programs use this module. It is not a supported interface.
#[doc(hidden)]
pub use self::program::api_keys;
pub use self::program::clock_check::ClockProblem;
pub use self::program::https_certificate::{HttpsCertificate, HttpsStatus};
pub use self::program::service::Service;
pub use self::program::{branding, cli, commands, doctor};
pub use self::seals::{seal, tls, trust};
pub use self::storage::maintenance::status as maintenance;
pub use self::storage::schema::Program;
// Only `rao-web` uses this module. It is not a supported interface.
#[doc(hidden)]
pub use self::storage::submissions;
pub use self::storage::{database, rate_limit, register, store};

//! What both R.A.O. programs need in order to run. It has five jobs, each in a folder:
//!
//! | Job | Modules |
//! |---|---|
//! | `program`: starting, running and checking a program | [`settings`], [`cli`], [`commands`], [`doctor`], [`Service`] |
//! | `storage`: keeping data | [`database`], [`store`] and its keyring, [`register`], [`rate_limit`] |
//! | `seals`: our own seal, and judging others' | [`seal`], [`trust`], [`tls`] |
//! | `network`: calling and being called | [`http`], [`metrics`] |
//! | `basics` | [`clock`], [`files`], [`text`] |
//!
//! This crate serves `rao-office` and `idp-raoic` and is released in step with them.

mod basics;
mod network;
mod program;
mod seals;
pub mod settings;
mod storage;

pub use self::basics::{clock, files, text};
pub use self::network::{http, metrics};
pub use self::program::service::{Program, Service, Tasks, termination};
pub use self::program::{cli, commands, doctor};
pub use self::seals::{seal, tls, trust};
pub use self::storage::{database, rate_limit, register, store};

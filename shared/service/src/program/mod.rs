// SPDX-License-Identifier: Apache-2.0
//! Starts, runs and checks a program.

pub mod api_keys;
pub mod branding;
pub mod cli;
pub(crate) mod clock_check;
pub mod commands;
pub mod doctor;
pub(crate) mod https_certificate;
pub(crate) mod service;

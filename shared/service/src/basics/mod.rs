// SPDX-License-Identifier: Apache-2.0
//! Provides small helpers for time, files, text, secrets and background tasks.

pub(crate) mod certificate_advice;
pub(crate) mod certificate_files;
pub mod clock;
pub(crate) mod disk;
mod file_types;
pub mod files;
pub(crate) mod labels;
pub(crate) mod partial_files;
pub(crate) mod secret;
pub(crate) mod staging;
pub(crate) mod tasks;
pub mod text;

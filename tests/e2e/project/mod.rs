//! Tests of the project's structure and manual.

mod file_settings;
pub(crate) mod layers;
pub(crate) mod threats;

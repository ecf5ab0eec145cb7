//! Tests of the project's structure and manual.

pub(crate) mod layers;
pub(crate) mod threats;

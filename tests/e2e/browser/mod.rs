//! Tests that drive the pages in Chromium.

pub(crate) mod citizen;
pub(crate) mod keyboard_input;
pub(crate) mod operator_guide;
pub(crate) mod outcomes;
pub(crate) mod pages;

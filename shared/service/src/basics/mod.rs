//! Time, files and text.

pub mod clock;
pub mod files;
pub mod text;

//! Time, files and text.

pub mod clock;
pub mod files;
mod kinds;
pub mod text;

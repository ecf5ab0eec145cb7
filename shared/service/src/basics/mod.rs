//! Time, files and text.

pub(crate) mod certificate_files;
pub mod clock;
mod file_types;
pub mod files;
pub mod text;

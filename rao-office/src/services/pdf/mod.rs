//! Writes tagged PDF files.

pub(crate) mod document;
pub(crate) mod page;
pub(crate) mod typeface;

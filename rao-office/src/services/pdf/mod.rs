// SPDX-License-Identifier: Apache-2.0
//! Writes tagged PDF files.

pub(crate) mod document;
pub(crate) mod page;
pub(crate) mod typeface;

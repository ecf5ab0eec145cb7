// SPDX-License-Identifier: Apache-2.0
//! A text document that can be written as HTML or as PDF.

use strum::{EnumString, IntoStaticStr};

pub(crate) struct Document {
    pub(crate) title: String,
    /// The language's tag, such as `it`.
    pub(crate) language: &'static str,
    /// A line that stands at the bottom of each page.
    pub(crate) footer: String,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) enum Block {
    Heading(String),
    Paragraph(String),
    /// Pairs of label and value.
    Facts(Vec<(String, String)>),
    /// Text whose line breaks are kept.
    Preformatted(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString, IntoStaticStr)]
#[strum(ascii_case_insensitive)]
pub(crate) enum DocumentFormat {
    #[strum(serialize = "pdf")]
    Pdf,
    #[strum(serialize = "html", serialize = "htm")]
    Html,
}

impl DocumentFormat {
    pub(crate) fn extension(self) -> &'static str {
        self.into()
    }
}

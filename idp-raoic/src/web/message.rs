// SPDX-License-Identifier: Apache-2.0
//! The message under a page's heading, which says what has just happened.
//!
//! A page has at most one, and it takes the focus. So the browser scrolls to it, and a screen reader reads
//! it, also without JavaScript.

use askama::Template;

#[derive(Template)]
#[template(path = "message.html")]
pub(super) struct Message {
    severity: Severity,
    lines: Vec<Paragraph>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Severity {
    Info,
    Warning,
    Error,
}

struct Paragraph {
    id: Option<String>,
    text: String,
}

impl askama::filters::HtmlSafe for Message {}

impl Message {
    pub(super) fn new(severity: Severity, text: &str) -> Self {
        let lines = Vec::new();
        Self { severity, lines }.and(text)
    }

    /// Returns an error about the field with this name. Only the first paragraph describes the field.
    pub(super) fn field_error(field: &str, text: &str) -> Self {
        let mut message = Self::new(Severity::Error, text);
        if let Some(first) = message.lines.first_mut() {
            first.id = Some(format!("{field}-error"));
        }
        message
    }

    /// Adds a paragraph for each line of `text`.
    pub(super) fn and(mut self, text: &str) -> Self {
        self.lines.extend(text.lines().map(|line| Paragraph {
            id: None,
            text: line.to_owned(),
        }));
        self
    }

    /// Adds a paragraph with an element id.
    pub(super) fn and_with_id(mut self, id: String, text: String) -> Self {
        self.lines.push(Paragraph { id: Some(id), text });
        self
    }

    pub(super) fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    pub(super) fn is_info(&self) -> bool {
        self.severity == Severity::Info
    }

    fn class(&self) -> &'static str {
        match self.severity {
            Severity::Info => "good",
            Severity::Warning => "care",
            Severity::Error => "bad",
        }
    }

    fn role(&self) -> &'static str {
        match self.severity {
            Severity::Info => "status",
            Severity::Warning | Severity::Error => "alert",
        }
    }
}

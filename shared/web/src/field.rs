// SPDX-License-Identifier: Apache-2.0
//! Renders an accessible form field.

use askama::Template;

/// A labelled form input. Its hint and error are linked to it for screen readers.
#[derive(Debug, Clone, Default, Template)]
#[template(path = "field.html")]
pub struct Field {
    name: String,
    label: String,
    kind: &'static str,
    class: &'static str,
    value: String,
    hint: Option<String>,
    error: Option<String>,
    /// Whether the hint comes before the input.
    is_hint_above: bool,
    /// Whether the page shows an error for this field, in an element of its own.
    has_error_above: bool,
    /// Pairs of value and label. A field with options is rendered as a drop-down list.
    options: Vec<(String, String)>,
    /// Raw HTML attributes. They are not escaped, so they must never come from a user.
    attributes: Vec<&'static str>,
}

impl askama::filters::HtmlSafe for Field {}

impl Field {
    /// Creates a text box with autocomplete and spell checking turned off.
    pub fn new(name: &str, label: &str) -> Self {
        Self {
            name: name.to_owned(),
            label: label.to_owned(),
            kind: "text",
            ..Self::default()
        }
    }

    /// Sets the input's `type`. The value `textarea` renders a multi-line box.
    pub fn kind(self, kind: &'static str) -> Self {
        Self { kind, ..self }
    }

    /// Sets the CSS classes of the element that wraps the field.
    pub fn class(self, class: &'static str) -> Self {
        Self { class, ..self }
    }

    /// Sets the current value.
    pub fn value(self, value: impl Into<String>) -> Self {
        Self {
            value: value.into(),
            ..self
        }
    }

    /// Adds a line of help.
    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self {
            hint: Some(hint.into()),
            ..self
        }
    }

    /// Adds a line of help between the label and the input, where a phone's keyboard does not cover it.
    pub fn hint_above(self, hint: impl Into<String>) -> Self {
        Self {
            is_hint_above: true,
            ..self.hint(hint)
        }
    }

    /// Marks the field as invalid if `has_error`. The page must then show the message, in an element
    /// with the id `NAME-error`.
    pub fn error_above(self, has_error: bool) -> Self {
        Self {
            has_error_above: has_error,
            ..self
        }
    }

    /// Marks the field as invalid and shows the message, if there is one.
    pub fn error(self, error: Option<impl Into<String>>) -> Self {
        Self {
            error: error.map(Into::into),
            ..self
        }
    }

    /// Makes the field a drop-down list of these values and labels.
    pub fn options(
        self,
        options: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        Self {
            options: options
                .into_iter()
                .map(|(value, label)| (value.into(), label.into()))
                .collect(),
            ..self
        }
    }

    /// Adds raw HTML attributes.
    pub fn with(mut self, attributes: &'static str) -> Self {
        self.attributes.push(attributes);
        self
    }

    fn is_invalid(&self) -> bool {
        self.error.is_some() || self.has_error_above
    }

    fn common_attributes(&self) -> String {
        let mut attributes = self.attributes.join(" ");
        if !attributes.contains("autocomplete") {
            attributes.push_str(" autocomplete=\"off\"");
        }
        if self.is_invalid() {
            attributes.push_str(" aria-invalid=\"true\"");
        }
        attributes
    }

    fn described_by(&self) -> String {
        let parts = [("hint", self.hint.is_some()), ("error", self.is_invalid())]
            .into_iter()
            .filter(|(_, is_shown)| *is_shown);
        parts
            .map(|(part, _)| format!("{}-{part}", self.name))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

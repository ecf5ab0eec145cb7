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

    fn common_attributes(&self) -> String {
        let mut attributes = self.attributes.join(" ");
        if !attributes.contains("autocomplete") {
            attributes.push_str(" autocomplete=\"off\"");
        }
        if self.error.is_some() {
            attributes.push_str(" aria-invalid=\"true\"");
        }
        attributes
    }

    fn described_by(&self) -> String {
        let parts = [("hint", &self.hint), ("error", &self.error)]
            .into_iter()
            .filter(|(_, text)| text.is_some());
        parts
            .map(|(part, _)| format!("{}-{part}", self.name))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

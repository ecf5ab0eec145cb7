// SPDX-License-Identifier: Apache-2.0
//! Defines the languages of pages, emails and receipts.

use serde::{Deserialize, Serialize};

/// A language in which every text exists, including those of the counter.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Language {
    #[default]
    #[serde(rename = "it")]
    Italian,
    #[serde(rename = "en")]
    English,
}

impl Language {
    /// Returns the language with this tag, if there is one.
    pub fn from_tag(tag: &str) -> Option<Self> {
        [Self::Italian, Self::English]
            .into_iter()
            .find(|language| language.tag() == tag)
    }

    /// Returns `it` or `en`.
    pub fn tag(self) -> &'static str {
        if self == Self::Italian { "it" } else { "en" }
    }

    /// Returns the language that a page offers as the alternative to this one.
    pub fn other(self) -> Self {
        if self == Self::Italian {
            Self::English
        } else {
            Self::Italian
        }
    }

    /// Returns the language's native name.
    pub fn name(self) -> &'static str {
        if self == Self::Italian {
            "Italiano"
        } else {
            "English"
        }
    }
}

/// A language for the texts that citizens read. Each one that is not a [`Language`] has a file in
/// `languages/`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Locale {
    #[default]
    #[serde(rename = "it")]
    Italian,
    #[serde(rename = "de")]
    German,
    #[serde(rename = "fr")]
    French,
    #[serde(rename = "en")]
    English,
}

impl Locale {
    /// All locales, in the order in which pages offer them.
    pub const ALL: &[Self] = &[Self::Italian, Self::German, Self::French, Self::English];

    /// Returns the locale with this tag, ignoring case.
    pub fn from_tag(tag: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|locale| locale.tag().eq_ignore_ascii_case(tag))
    }

    /// Returns the two-letter language tag, such as `de`.
    pub fn tag(self) -> &'static str {
        match self {
            Self::Italian => "it",
            Self::German => "de",
            Self::French => "fr",
            Self::English => "en",
        }
    }

    /// Returns the language's native name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Italian => "Italiano",
            Self::German => "Deutsch",
            Self::French => "Français",
            Self::English => "English",
        }
    }

    pub(crate) fn file(self) -> Option<&'static str> {
        match self {
            Self::Italian | Self::English => None,
            Self::German => Some(include_str!("../../languages/de.toml")),
            Self::French => Some(include_str!("../../languages/fr.toml")),
        }
    }
}

impl From<Language> for Locale {
    fn from(language: Language) -> Self {
        match language {
            Language::Italian => Self::Italian,
            Language::English => Self::English,
        }
    }
}

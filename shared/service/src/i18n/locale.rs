//! The languages of pages, emails and receipts.

use serde::{Deserialize, Serialize};

/// A language in which every text exists, the counter's too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Language {
    #[default]
    #[serde(rename = "it")]
    Italian,
    #[serde(rename = "en")]
    English,
}

impl Language {
    /// The language with this tag.
    pub fn from_tag(tag: &str) -> Option<Self> {
        [Self::Italian, Self::English]
            .into_iter()
            .find(|language| language.tag() == tag)
    }

    /// `it` or `en`.
    pub fn tag(self) -> &'static str {
        if self == Self::Italian { "it" } else { "en" }
    }

    /// The language that a page offers in place of this one.
    pub fn other(self) -> Self {
        if self == Self::Italian {
            Self::English
        } else {
            Self::Italian
        }
    }

    /// Its name in itself.
    pub fn name(self) -> &'static str {
        if self == Self::Italian {
            "Italiano"
        } else {
            "English"
        }
    }
}

/// A language that a citizen can read in. Those beyond [`Language`] each have a file in `languages/`.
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
    /// In the order in which they are offered.
    pub const ALL: &[Self] = &[Self::Italian, Self::German, Self::French, Self::English];

    /// The language with this tag.
    pub fn from_tag(tag: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|locale| locale.tag().eq_ignore_ascii_case(tag))
    }

    /// As `de`.
    pub fn tag(self) -> &'static str {
        match self {
            Self::Italian => "it",
            Self::German => "de",
            Self::French => "fr",
            Self::English => "en",
        }
    }

    /// Its name in itself.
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

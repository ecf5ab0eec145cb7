use serde::{Deserialize, Serialize};

use crate::Language;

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
        ["it", "de", "fr", "en"][self as usize]
    }

    /// Its name in itself.
    pub fn name(self) -> &'static str {
        ["Italiano", "Deutsch", "Français", "English"][self as usize]
    }

    pub(crate) fn file(self) -> Option<&'static str> {
        match self {
            Self::Italian | Self::English => None,
            Self::German => Some(include_str!("../languages/de.toml")),
            Self::French => Some(include_str!("../languages/fr.toml")),
        }
    }

    /// The one of `offered` that an `Accept-Language` header likes best.
    pub(crate) fn preferred(header: &str, offered: &[Self]) -> Option<Self> {
        let wishes = header.split(',').filter_map(|wish| {
            let (range, weight) = wish.split_once(';').unwrap_or((wish, "q=1"));
            let locale = Self::from_tag(range.trim().split('-').next()?)
                .filter(|each| offered.contains(each))?;
            let weight: f32 = weight.split_once('=')?.1.trim().parse().ok()?;
            (weight > 0.0).then_some((locale, weight))
        });
        wishes
            .reduce(|best, next| if next.1 > best.1 { next } else { best })
            .map(|(locale, _)| locale)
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

#[cfg(test)]
mod tests {
    use super::Locale::{self, *};

    #[test]
    fn a_browser_gets_the_offered_language_that_it_weighs_most() {
        for (header, expected) in [
            ("de-IT,de;q=0.9,it;q=0.5", Some(German)),
            ("sl, en;q=0.3, FR-ch ; q=0.8", Some(French)),
            ("en,it", Some(English)),
            ("de;q=0,it;q=0.1", Some(Italian)),
            ("ro,*;q=0.5", None),
            ("de;q=many,;;,", None),
        ] {
            assert_eq!(Locale::preferred(header, Locale::ALL), expected, "{header}");
        }
        assert_eq!(
            Locale::preferred("de,it;q=0.5", &[Italian, English]),
            Some(Italian)
        );
    }
}

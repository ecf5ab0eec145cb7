// SPDX-License-Identifier: Apache-2.0
//! Holds a program's translated texts, and looks them up in one language.

use std::collections::HashMap;

use super::locale::{Language, Locale};

/// All texts of a program, from TOML lines of the form `section.key = ["italiano", "English"]`.
#[derive(Debug)]
pub struct Catalogue(pub(super) HashMap<Locale, HashMap<String, String>>);

type Sections<Text> = HashMap<String, HashMap<String, Text>>;

impl Catalogue {
    /// Builds a catalogue from a program's own texts and those that both programs use. Panics if
    /// `own` is malformed.
    pub fn new(own: &'static str) -> Self {
        let mut catalogue = Self(HashMap::new());
        for source in [include_str!("../../words.toml"), own] {
            for (key, [italian, english]) in flatten::<[String; 2]>(parse(source)) {
                catalogue
                    .0
                    .entry(Locale::Italian)
                    .or_default()
                    .insert(key.clone(), italian);
                catalogue
                    .0
                    .entry(Locale::English)
                    .or_default()
                    .insert(key, english);
            }
        }
        catalogue
    }

    /// Adds the texts in `languages/*.toml`: the shared ones, and those of `program`.
    pub fn translated(mut self, program: &str) -> Self {
        for (&locale, file) in Locale::ALL
            .iter()
            .filter_map(|locale| Some((locale, locale.file()?)))
        {
            let parts = parse::<HashMap<String, Sections<String>>>(file).into_iter();
            let own = parts.filter(|(name, _)| name == "both" || name == program);
            self.0.insert(
                locale,
                own.flat_map(|(_, sections)| flatten(sections)).collect(),
            );
        }
        self
    }

    /// Returns a translator for `language`.
    pub fn words(&'static self, language: Language) -> Translator {
        self.in_locale(language.into())
    }

    /// Returns a translator for `locale`. It falls back to Italian for a missing text.
    pub fn in_locale(&'static self, locale: Locale) -> Translator {
        Translator {
            catalogue: self,
            language: Language::from_tag(locale.tag()).unwrap_or_default(),
            locale,
        }
    }
}

fn parse<T: serde::de::DeserializeOwned>(source: &str) -> T {
    toml::from_str(source).expect("a built-in catalogue is well formed")
}

fn flatten<Text>(sections: Sections<Text>) -> impl Iterator<Item = (String, Text)> {
    sections.into_iter().flat_map(|(section, texts)| {
        texts
            .into_iter()
            .map(move |(key, text)| (format!("{section}.{key}"), text))
    })
}

/// Looks up the texts of a catalogue in one language.
#[derive(Debug, Clone, Copy)]
pub struct Translator {
    catalogue: &'static Catalogue,
    /// Italian or English. It is Italian when [`Self::locale`] is any other language.
    pub language: Language,
    locale: Locale,
}

impl Translator {
    /// Returns the language of the texts.
    pub fn locale(&self) -> Locale {
        // `language` is a public field. If a caller has changed it, it overrides `locale`.
        match (self.language, self.locale) {
            (Language::Italian, Locale::English) | (Language::English, _) => self.language.into(),
            (Language::Italian, further) => further,
        }
    }

    /// Returns the text for `key`. An unknown key panics in a debug build, and gives `…` otherwise.
    pub fn t(&self, key: impl AsRef<str>) -> &'static str {
        let text = self.find(key.as_ref());
        debug_assert!(text.is_some(), "the catalogue has no {}", key.as_ref());
        text.unwrap_or("…")
    }

    /// Returns the text for `value` in `section`, or the value itself if it has no text.
    pub fn name_of(&self, section: &str, value: impl AsRef<str>) -> String {
        self.find(&format!("{section}.{}", value.as_ref()))
            .unwrap_or(value.as_ref())
            .to_owned()
    }

    /// Returns the text for `key`, with `value` in place of `{0}`.
    pub fn with(&self, key: impl AsRef<str>, value: impl ToString) -> String {
        self.fill(key, &[value.to_string()])
    }

    /// Returns the text for `key`, with `values` in place of `{0}`, `{1}` and so on. Placeholders
    /// inside a value are not expanded.
    pub fn fill(&self, key: impl AsRef<str>, values: &[impl AsRef<str>]) -> String {
        let mut pieces = self.t(key).split('{');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (index, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            text.extend([
                index
                    .parse()
                    .ok()
                    .and_then(|index: usize| values.get(index))
                    .map_or("", AsRef::as_ref),
                rest,
            ]);
        }
        text
    }

    fn find(&self, key: &str) -> Option<&'static str> {
        let own = self.locale();
        [own, Locale::Italian]
            .iter()
            .find_map(|locale| self.catalogue.0.get(locale)?.get(key))
            .map(String::as_str)
    }
}

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// A language of pages and messages.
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
        [Self::Italian, Self::English].into_iter().find(|language| language.tag() == tag)
    }

    /// `it` or `en`.
    pub fn tag(self) -> &'static str {
        if self == Self::Italian { "it" } else { "en" }
    }

    /// The language that a page offers in place of this one.
    pub fn other(self) -> Self {
        if self == Self::Italian { Self::English } else { Self::Italian }
    }

    /// Its name in itself.
    pub fn name(self) -> &'static str {
        if self == Self::Italian { "Italiano" } else { "English" }
    }
}

/// Every text of a program, from TOML lines of the form `section.key = ["italiano", "English"]`.
#[derive(Debug)]
pub struct Catalogue(HashMap<String, [String; 2]>);

impl Catalogue {
    /// A program's own texts, with those that both programs use.
    pub fn new(own: &'static str) -> Self {
        type Sections = HashMap<String, HashMap<String, [String; 2]>>;
        let parse = |source| toml::from_str::<Sections>(source).expect("a built-in catalogue is well formed");
        let sections = [include_str!("../words.toml"), own].into_iter().flat_map(parse);
        Self(
            sections
                .flat_map(|(section, texts)| {
                    texts.into_iter().map(move |(key, text)| (format!("{section}.{key}"), text))
                })
                .collect(),
        )
    }

    /// The catalogue in one language.
    pub fn words(&'static self, language: Language) -> Words {
        Words { catalogue: self, language }
    }

    /// For tests: keys of a known section that a crate's sources quote but that do not exist, and texts whose two
    /// languages take different values.
    pub fn faults(&self, crate_folder: &Path) -> std::io::Result<Vec<String>> {
        let (mut source, mut paths) = (String::new(), vec![crate_folder.join("src"), crate_folder.join("templates")]);
        while let Some(path) = paths.pop() {
            match path.read_dir() {
                Ok(entries) => paths.extend(entries.flatten().map(|entry| entry.path())),
                Err(_) => source += &std::fs::read_to_string(path)?,
            }
        }
        let has_section = |key: &str| {
            key.split_once('.')
                .is_some_and(|(section, _)| self.0.keys().any(|known| known.split('.').next() == Some(section)))
        };
        let is_key = |text: &&str| {
            text.bytes().all(|byte| byte.is_ascii_lowercase() || b"._".contains(&byte)) && !text.ends_with('.')
        };
        let is_file =
            |text: &str| [".html", ".txt", ".pdf", ".csv", ".toml"].iter().any(|extension| text.ends_with(extension));
        let missing = source
            .split('"')
            .filter(is_key)
            .filter(|key| has_section(key) && !is_file(key) && !self.0.contains_key(*key));
        let values = |text: &str| {
            text.split('{')
                .skip(1)
                .filter_map(|rest| Some(rest.split_once('}')?.0.to_owned()))
                .collect::<std::collections::BTreeSet<_>>()
        };
        let uneven = self
            .0
            .iter()
            .filter(|(_, [italian, english])| values(italian) != values(english))
            .map(|(key, _)| key.as_str());
        Ok(missing.chain(uneven).map(str::to_owned).collect())
    }
}

/// A catalogue in one language.
#[derive(Debug, Clone, Copy)]
pub struct Words {
    catalogue: &'static Catalogue,
    pub language: Language,
}

impl Words {
    /// The text with this key.
    pub fn t(&self, key: impl AsRef<str>) -> &'static str {
        let text = self.find(key.as_ref());
        debug_assert!(text.is_some(), "the catalogue has no {}", key.as_ref());
        text.unwrap_or("…")
    }

    /// The text for `value` in `section`, or the value itself where there is none.
    pub fn name_of(&self, section: &str, value: impl AsRef<str>) -> String {
        self.find(&format!("{section}.{}", value.as_ref())).unwrap_or(value.as_ref()).to_owned()
    }

    /// The text with this key, with `value` in place of `{0}`.
    pub fn with(&self, key: impl AsRef<str>, value: impl ToString) -> String {
        self.fill(key, &[value.to_string()])
    }

    /// The text with this key, with `values` in place of `{0}`, `{1}` and so on. A value is never searched again.
    pub fn fill(&self, key: impl AsRef<str>, values: &[impl AsRef<str>]) -> String {
        let mut pieces = self.t(key).split('{');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (index, rest) in pieces.filter_map(|piece| piece.split_once('}')) {
            text.extend([
                index.parse().ok().and_then(|index: usize| values.get(index)).map_or("", AsRef::as_ref),
                rest,
            ]);
        }
        text
    }

    fn find(&self, key: &str) -> Option<&'static str> {
        self.catalogue.0.get(key).map(|texts| texts[self.language as usize].as_str())
    }
}

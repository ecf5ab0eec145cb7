// SPDX-License-Identifier: Apache-2.0
//! Checks a catalogue for missing, inconsistent or badly worded texts. Only tests call it.

use std::collections::BTreeSet;
use std::path::Path;

use super::catalogue::Catalogue;
use super::locale::Locale;

impl Catalogue {
    /// Returns the keys that have one of these problems. For tests only.
    ///
    /// - The crate's sources use the key and its section exists, but the key does not.
    /// - The key has a translation but no Italian text.
    /// - The key's placeholders differ between languages.
    ///
    /// Fails if a source file or template cannot be read.
    pub fn faults(&self, crate_folder: &Path) -> std::io::Result<Vec<String>> {
        let (mut source, mut paths) = (
            String::new(),
            vec![crate_folder.join("src"), crate_folder.join("templates")],
        );
        while let Some(path) = paths.pop() {
            match path.read_dir() {
                // The names of settings look like keys, and that module shows no texts.
                Ok(_) if path.ends_with("src/settings") => {}
                Ok(entries) => paths.extend(entries.flatten().map(|entry| entry.path())),
                Err(_) => source += &std::fs::read_to_string(path)?,
            }
        }
        let italian = &self.0[&Locale::Italian];
        let has_section = |key: &str| {
            key.contains('.') && italian.keys().any(|known| section(known) == section(key))
        };
        let is_key = |text: &&str| {
            text.bytes()
                .all(|byte| byte.is_ascii_lowercase() || b"._".contains(&byte))
                && !text.ends_with('.')
        };
        // File names, host names and settings also look like keys.
        let is_other = |text: &str| {
            [".html", ".txt", ".pdf", ".csv", ".toml", ".com", "_url"]
                .iter()
                .any(|extension| text.ends_with(extension))
        };
        let missing = source
            .split('"')
            .filter(is_key)
            .filter(|key| has_section(key) && !is_other(key) && !italian.contains_key(*key));
        let mismatched = self.0.values().flatten().filter(|(key, text)| {
            italian
                .get(*key)
                .is_none_or(|original| placeholders(original) != placeholders(text))
        });
        Ok(missing
            .chain(mismatched.map(|(key, _)| key.as_str()))
            .map(str::to_owned)
            .collect())
    }

    /// Returns the texts that are missing from some language, in the sections that citizens read.
    /// For tests only.
    #[doc(hidden)]
    pub fn untranslated(&self, is_for_citizens: impl Fn(&str) -> bool) -> Vec<String> {
        let keys = self.0[&Locale::Italian]
            .keys()
            .filter(|key| is_for_citizens(section(key)));
        let report_if_missing = |key: &String, locale: &Locale| {
            self.0
                .get(locale)
                .is_none_or(|texts| !texts.contains_key(key))
                .then(|| format!("{}: {key}", locale.tag()))
        };
        keys.flat_map(|key| {
            Locale::ALL
                .iter()
                .filter_map(move |locale| report_if_missing(key, locale))
        })
        .collect()
    }

    /// Returns the keys of texts that contain protocol jargon, or a word unsuited to a public
    /// office. For tests only.
    #[doc(hidden)]
    pub fn jargon(&self) -> Vec<&str> {
        const WORDS: [&str; 8] = [
            "token",
            "passphrase",
            "giusto",
            "giusta",
            "giusti",
            "preso",
            "ripiego",
            "andamento",
        ];
        let has_jargon = |text: &str| {
            text.to_lowercase()
                .split(|c: char| !c.is_alphabetic())
                .any(|word| WORDS.contains(&word))
        };
        self.0
            .values()
            .flatten()
            .filter(|(_, text)| has_jargon(text))
            .map(|(key, _)| key.as_str())
            .collect()
    }
}

fn section(key: &str) -> &str {
    key.split('.').next().unwrap_or_default()
}

fn placeholders(text: &str) -> BTreeSet<&str> {
    text.split('{')
        .skip(1)
        .filter_map(|rest| Some(rest.split_once('}')?.0))
        .collect()
}

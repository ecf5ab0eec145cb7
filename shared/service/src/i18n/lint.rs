//! What the programs' tests demand of their catalogues.

use std::collections::BTreeSet;
use std::path::Path;

use super::catalogue::Catalogue;
use super::locale::Locale;

impl Catalogue {
    /// For tests: keys of a known section that a crate's sources quote but that do not exist, translations of no key,
    /// and texts whose languages take different values.
    pub fn faults(&self, crate_folder: &Path) -> std::io::Result<Vec<String>> {
        let (mut source, mut paths) = (
            String::new(),
            vec![crate_folder.join("src"), crate_folder.join("templates")],
        );
        while let Some(path) = paths.pop() {
            match path.read_dir() {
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
        // Files, hosts and settings look like keys too.
        let is_other = |text: &str| {
            [".html", ".txt", ".pdf", ".csv", ".toml", ".com", "_url"]
                .iter()
                .any(|extension| text.ends_with(extension))
        };
        let missing = source
            .split('"')
            .filter(is_key)
            .filter(|key| has_section(key) && !is_other(key) && !italian.contains_key(*key));
        let uneven = self.0.values().flatten().filter(|(key, text)| {
            italian
                .get(*key)
                .is_none_or(|original| placeholders(original) != placeholders(text))
        });
        Ok(missing
            .chain(uneven.map(|(key, _)| key.as_str()))
            .map(str::to_owned)
            .collect())
    }

    /// For tests: the texts that some language lacks, in the sections that a citizen reads.
    #[doc(hidden)]
    pub fn untranslated(&self, is_for_citizens: impl Fn(&str) -> bool) -> Vec<String> {
        let keys = self.0[&Locale::Italian]
            .keys()
            .filter(|key| is_for_citizens(section(key)));
        let lacking = |key: &String, locale: &Locale| {
            self.0
                .get(locale)
                .is_none_or(|texts| !texts.contains_key(key))
                .then(|| format!("{}: {key}", locale.tag()))
        };
        keys.flat_map(|key| {
            Locale::ALL
                .iter()
                .filter_map(move |locale| lacking(key, locale))
        })
        .collect()
    }

    /// For tests: the texts with a word that is the specification's, or that no civil servant would write.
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
        let has_one = |text: &str| {
            text.to_lowercase()
                .split(|c: char| !c.is_alphabetic())
                .any(|word| WORDS.contains(&word))
        };
        self.0
            .values()
            .flatten()
            .filter(|(_, text)| has_one(text))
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

//! The office's catalogue of texts.

use std::sync::LazyLock;

use rao_web::{Catalogue, Language, Words};

pub(crate) static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| Catalogue::new(include_str!("../words.toml")));

pub(crate) fn words(language: Language) -> Words {
    CATALOGUE.words(language)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_text_exists_in_both_languages() {
        assert_eq!(super::CATALOGUE.faults(env!("CARGO_MANIFEST_DIR").as_ref()).unwrap(), [""; 0]);
    }
}

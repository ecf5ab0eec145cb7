//! Loads the office's catalogue of translated texts.

use std::sync::LazyLock;

use rao_web::{Catalogue, Language, Words};

pub(crate) static CATALOGUE: LazyLock<Catalogue> =
    LazyLock::new(|| Catalogue::new(include_str!("../words.toml")).translated("rao-office"));

pub(crate) fn words(language: Language) -> Words {
    CATALOGUE.words(language)
}

#[cfg(test)]
mod tests {
    use super::CATALOGUE;

    #[test]
    fn every_text_exists_in_both_of_the_counter_s_languages() {
        assert_eq!(
            CATALOGUE
                .faults(env!("CARGO_MANIFEST_DIR").as_ref())
                .unwrap(),
            [""; 0]
        );
    }

    #[test]
    fn mail_and_paper_exist_in_every_language() {
        let sections = ["receipt", "way", "letter", "spelling", "person", "footer"];
        assert_eq!(
            CATALOGUE.untranslated(|section| sections.contains(&section)),
            [""; 0]
        );
    }

    #[test]
    fn no_text_speaks_jargon() {
        assert_eq!(CATALOGUE.jargon(), [""; 0]);
    }
}

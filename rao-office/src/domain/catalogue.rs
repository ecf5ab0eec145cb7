// SPDX-License-Identifier: Apache-2.0
//! Loads the office's catalogue of translated texts.

use std::sync::LazyLock;

use rao_service::i18n::{Catalogue, Language, Translator};

pub(crate) static CATALOGUE: LazyLock<Catalogue> =
    LazyLock::new(|| Catalogue::new(include_str!("../../words.toml")).translated("rao-office"));

pub(crate) fn translator(language: Language) -> Translator {
    CATALOGUE.words(language)
}

#[cfg(test)]
mod tests {
    use super::CATALOGUE;

    #[test]
    fn every_text_exists_in_italian_and_english() {
        assert_eq!(
            CATALOGUE
                .faults(env!("CARGO_MANIFEST_DIR").as_ref())
                .unwrap(),
            [""; 0]
        );
    }

    #[test]
    fn email_and_receipt_exist_in_every_language() {
        let sections = ["receipt", "way", "letter", "spelling", "person", "footer"];
        assert_eq!(
            CATALOGUE.untranslated(|section| sections.contains(&section)),
            [""; 0]
        );
    }

    #[test]
    fn texts_contain_no_jargon() {
        assert_eq!(CATALOGUE.jargon(), [""; 0]);
    }
}

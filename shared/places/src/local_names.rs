// SPDX-License-Identifier: Apache-2.0
//! Finds the German or French name of a comune in a bilingual province.

use crate::{Place, Places};

/// The archive gives a comune's second name without its language. The province tells which it is.
const LANGUAGE_OF_PROVINCE: [(&str, &str); 2] = [("BZ", "de"), ("AO", "fr")];

/// The words that stay in lower case inside a German name.
const GERMAN_PARTICLES: [&str; 9] = ["am", "an", "auf", "bei", "dem", "der", "im", "in", "und"];

impl Places {
    /// Returns the name of a comune in the language with this tag, such as `Bozen` for `de`. Returns
    /// `None` if the table has no name in that language.
    pub fn local_name(&self, place: &Place, language: &str) -> Option<String> {
        // Every period counts, because the comuni of Bolzano were once in the province of Trento.
        self.history(&place.code)
            .iter()
            .find(|period| LANGUAGE_OF_PROVINCE.contains(&(&period.county, language)))?;
        // An alias in lower case is only a search key.
        let name = place
            .aliases
            .split('|')
            .find(|alias| alias.starts_with(char::is_uppercase))?;
        let words = name.split(' ').map(|word| {
            GERMAN_PARTICLES
                .into_iter()
                .find(|particle| word.eq_ignore_ascii_case(particle))
                .unwrap_or(word)
        });
        Some(Vec::from_iter(words).join(" "))
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    fn local_name(code: &str, year: i16, language: &str) -> Option<String> {
        let places = Places::built_in();
        places.local_name(places.nearest(code, date(year, 1, 1))?, language)
    }

    #[test]
    fn bilingual_comuni_have_their_second_name() {
        for (code, year, language, name) in [
            ("A952", 2026, "de", "Bozen"),
            ("A332", 2026, "de", "Eppan an der Weinstraße"),
            ("D821", 2026, "de", "Villnöß"),
            ("B203", 1940, "de", "Branzoll"),
            ("A326", 2026, "fr", "Aoste"),
        ] {
            assert_eq!(local_name(code, year, language).as_deref(), Some(name));
        }
    }

    #[test]
    fn a_name_in_another_language_is_not_used() {
        // Canazei's second name is Ladin, Gorizia's is Slovene, and Germany's is English.
        for (code, language) in [
            ("A952", "fr"),
            ("A952", "it"),
            ("A326", "de"),
            ("B579", "de"),
            ("E098", "de"),
            ("Z112", "de"),
            ("H501", "de"),
        ] {
            assert_eq!(local_name(code, 2026, language), None, "{code}");
        }
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Gives a street's name its capital letters.

use crate::domain::intake::text;

/// Prepositions with an article. They are in lower case even at the start, as in Via dei Mille.
const ARTICULATED: [&str; 21] = [
    "ai", "agli", "al", "all'", "alla", "alle", "degli", "dei", "del", "dell'", "della", "delle",
    "dello", "des", "du", "nel", "nella", "sul", "sull'", "sulla", "per",
];
/// These are in lower case only inside a name. At the start they are more often part of a family
/// name, as in Via Di Vittorio.
const SIMPLE: [&str; 7] = ["a", "d'", "da", "di", "e", "in", "su"];

/// Capitalises a name that is all in lower case or all in capitals. A name in mixed case is taken as
/// intentional, and is not changed.
pub(super) fn capitalise_street(name: &str) -> String {
    let has_small_letter = name.contains(|c: char| c.is_lowercase() && c != 'ß');
    if has_small_letter && name.contains(char::is_uppercase) {
        return name.to_owned();
    }
    let words: Vec<_> = name.split_inclusive([' ', '\'']).collect();
    let write = |(index, word): (usize, &&str)| {
        let lower = text::to_lowercase(word);
        let bare = lower.trim_end_matches([' ', ',']);
        let is_particle = ARTICULATED.contains(&bare) || (index > 0 && SIMPLE.contains(&bare));
        if is_particle && index + 1 < words.len() {
            lower
        } else if is_roman_numeral(bare) || ["ss", "sp", "sr"].contains(&bare) {
            word.to_uppercase()
        } else if word.starts_with(|c: char| c.is_ascii_digit()) {
            (*word).to_owned()
        } else {
            text::to_title_case(&lower)
        }
    };
    words.iter().enumerate().map(write).collect()
}

/// Recognises the numerals from I to XXXIX, which name days, popes and kings.
fn is_roman_numeral(word: &str) -> bool {
    let units = ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"];
    !word.is_empty() && units.contains(&word.trim_start_matches('x'))
}

#[cfg(test)]
mod tests {
    use super::capitalise_street;

    #[test]
    fn capitalises_a_name_in_one_case() {
        for name in [
            "Giuseppe Garibaldi",
            "dei Mille",
            "XX Settembre",
            "Papa Giovanni XXIII",
            "Leonardo da Vinci",
            "Di Vittorio",
            "dell'Olmo",
            "D'Annunzio",
            "Sant'Anna",
            "Ragazzi del 99",
            "G. Verdi",
            "De Passy, Paris 16",
            "Città di Castello",
        ] {
            assert_eq!(capitalise_street(&name.to_lowercase()), name);
            assert_eq!(capitalise_street(&name.to_uppercase()), name);
        }
    }

    #[test]
    fn leaves_a_name_in_mixed_case() {
        for name in ["Del Bono", "Cola di rienzo", "ENI Nord"] {
            assert_eq!(capitalise_street(name), name);
        }
    }
}

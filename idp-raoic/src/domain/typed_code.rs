// SPDX-License-Identifier: Apache-2.0
//! Normalises the activation code (the passphrase) that a citizen typed, and finds the typos that
//! make it invalid under the guidelines.

use std::collections::BTreeSet;

use rao_token::Passphrase;
use serde::{Deserialize, Serialize};

const HALF_LENGTH: usize = 6;
/// The most characters that are kept from one field. Longer input is not a typo, and is cut off.
const MAX_TYPED_CHARS: usize = 100;
const SYMBOLS: &str = "!$?#=*+-.:";
/// Characters that are easily confused, and so never appear in a generated passphrase.
const LOOKALIKE_CHARS: &str = "iIl1Lo0O";

/// The half from the paper sheet, then the half from the email.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TypedCode(pub(crate) [String; 2]);

/// A mistake in one half of the code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HalfTypo {
    Missing,
    Short(usize),
    Long(usize),
    Lookalike(char),
    InvalidChar(char),
}

/// A mistake that shows only when both halves are read together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CodeTypo {
    SameTwice,
    NoCapital,
    NoSmallLetter,
    NoDigit,
    NoSymbol,
}

impl TypedCode {
    /// Normalises the two fields. All twelve characters may be in either field, if the other is
    /// empty, holds its own half of them, or repeats all twelve.
    pub(crate) fn new(paper: &str, email: &str) -> Self {
        let typed = [paper, email].map(normalize);
        let whole = (0..2).find_map(|index| {
            let all: Vec<_> = typed[index].chars().collect();
            let halves = (all.len() == 2 * HALF_LENGTH)
                .then(|| [&all[..HALF_LENGTH], &all[HALF_LENGTH..]].map(String::from_iter))?;
            let other = &typed[1 - index];
            (other.is_empty() || *other == halves[1 - index] || *other == typed[index])
                .then_some(halves)
        });
        Self(whole.unwrap_or(typed))
    }

    /// Returns the passphrases to try, as one attempt: the halves in both orders, if each has six
    /// characters. The list is the same whichever half was typed first.
    pub(crate) fn candidates(&self) -> Vec<Passphrase> {
        let [paper, email] = &self.0;
        let mut texts = BTreeSet::from([format!("{paper}{email}")]);
        if self.has_full_halves() {
            texts.insert(format!("{email}{paper}"));
        }
        texts.into_iter().map(Passphrase::new).collect()
    }

    pub(crate) fn is_complete(&self) -> bool {
        !self.0.iter().any(String::is_empty)
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        self.half_typos() == [None, None] && self.code_typo().is_none()
    }

    pub(crate) fn half_typos(&self) -> [Option<HalfTypo>; 2] {
        self.0.each_ref().map(|half| {
            let invalid_char = half
                .chars()
                .find(|&c| !c.is_ascii_alphanumeric() && !SYMBOLS.contains(c));
            match half.chars().count() {
                0 => Some(HalfTypo::Missing),
                count @ ..HALF_LENGTH => Some(HalfTypo::Short(count)),
                _ if invalid_char.is_some() => invalid_char.map(HalfTypo::InvalidChar),
                HALF_LENGTH => half
                    .chars()
                    .find(|&c| LOOKALIKE_CHARS.contains(c))
                    .map(HalfTypo::Lookalike),
                count => Some(HalfTypo::Long(count)),
            }
        })
    }

    pub(crate) fn code_typo(&self) -> Option<CodeTypo> {
        let lacks =
            |is_of_kind: fn(&char) -> bool| !self.0.concat().chars().any(|c| is_of_kind(&c));
        let typos = [
            (self.0[0] == self.0[1], CodeTypo::SameTwice),
            (lacks(char::is_ascii_lowercase), CodeTypo::NoSmallLetter),
            (lacks(char::is_ascii_uppercase), CodeTypo::NoCapital),
            (lacks(char::is_ascii_digit), CodeTypo::NoDigit),
            (lacks(char::is_ascii_punctuation), CodeTypo::NoSymbol),
        ];
        typos
            .into_iter()
            .find_map(|(applies, typo)| (applies && self.has_full_halves()).then_some(typo))
    }

    fn has_full_halves(&self) -> bool {
        self.0
            .iter()
            .all(|half| half.chars().count() == HALF_LENGTH)
    }
}

/// Removes spaces and invisible characters, and turns the dashes and the ellipsis that a phone's
/// keyboard substitutes back into hyphens and dots.
fn normalize(typed: &str) -> String {
    let plain = rao_token::normalise_typed(typed)
        .replace(|c: char| c.is_whitespace() || c.is_control(), "")
        .replace('—', "--")
        .replace(['–', '−', '‑'], "-")
        .replace('…', "...");
    plain.chars().take(MAX_TYPED_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::CodeTypo::*;
    use super::HalfTypo::*;
    use super::*;

    #[test]
    fn generated_passphrases_are_well_formed() {
        for _ in 0..500 {
            let drawn = Passphrase::generate();
            assert!(TypedCode::new(drawn.halves().0, drawn.halves().1).is_well_formed());
        }
    }

    #[test]
    fn accepts_whole_code_in_either_field() {
        let all = "Kx7#mR 4$tw9Z";
        for (paper, email) in [
            (all, ""),
            (" ", all),
            ("Kx7#mR", all),
            (all, "4$tw9Z"),
            (all, all),
        ] {
            assert_eq!(TypedCode::new(paper, email).0, ["Kx7#mR", "4$tw9Z"]);
        }
        assert_eq!(
            TypedCode::new("Aa2#aa", all).half_typos(),
            [None, Some(Long(12))]
        );
    }

    #[test]
    fn only_two_full_halves_are_also_tried_swapped() {
        let candidates = |paper, email| {
            let all = TypedCode::new(paper, email).candidates();
            Vec::from_iter(all.iter().map(|each| each.expose().to_owned()))
        };
        assert_eq!(
            candidates("Kx7#mR", "4$tw9Z"),
            ["4$tw9ZKx7#mR", "Kx7#mR4$tw9Z"]
        );
        assert_eq!(candidates("Kx7#m", "4$tw9Z"), ["Kx7#m4$tw9Z"]);
    }

    #[test]
    fn reports_typo_in_the_right_half() {
        for (typed, typo) in [
            ("", Missing),
            ("4$tw9", Short(5)),
            ("4$tw9Z.", Long(7)),
            ("4$tw9O", Lookalike('O')),
            ("4€tw9Z", InvalidChar('€')),
            ("\"4$tw9Z\"", InvalidChar('"')),
        ] {
            assert_eq!(
                TypedCode::new("Kx7#mR", typed).half_typos(),
                [None, Some(typo)]
            );
            assert_eq!(
                TypedCode::new(typed, "Kx7#mR").half_typos(),
                [Some(typo), None]
            );
        }
    }

    #[test]
    fn reports_repeated_half_or_missing_character_class() {
        for (paper, email, typo) in [
            ("Kx7#mR", "Kx7#mR", SameTwice),
            ("KX7#MR", "4$TW9Z", NoSmallLetter),
            ("kx7#mr", "4$tw9z", NoCapital),
            ("KxZ#mR", "A$twgZ", NoDigit),
            ("Kx7HmR", "4Stw9Z", NoSymbol),
        ] {
            assert_eq!(TypedCode::new(paper, email).code_typo(), Some(typo));
        }
    }

    #[test]
    fn ignores_typed_half_after_100_characters() {
        let (paper, email) = ("a".repeat(100), "b".repeat(100));
        let typed = TypedCode::new(&format!("{paper}x"), &format!("{email}x"));
        assert_eq!(typed.0, [paper, email]);
    }
}

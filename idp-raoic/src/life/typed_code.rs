//! Normalises the activation code (the passphrase) that a citizen typed, and finds the typos that
//! make it invalid under the guidelines.

use serde::{Deserialize, Serialize};

const HALF: usize = 6;
/// The most characters that are kept from one field. Longer input is not a typo, and is cut off.
const LONGEST: usize = 100;
const SYMBOLS: &str = "!$?#=*+-.:";
/// Characters that are easily confused, and so never appear in a generated passphrase.
const NEVER_DRAWN: &str = "iIl1Lo0O";

/// The half from the paper sheet, then the half from the email.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TypedCode(pub(crate) [String; 2]);

/// A mistake in one half of the code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HalfSlip {
    Missing,
    Short(usize),
    Long(usize),
    Lookalike(char),
    Stray(char),
}

/// A mistake that shows only when both halves are read together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WholeSlip {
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
        let typed = [paper, email].map(as_meant);
        let whole = (0..2).find_map(|index| {
            let all: Vec<_> = typed[index].chars().collect();
            let halves = (all.len() == 2 * HALF)
                .then(|| [&all[..HALF], &all[HALF..]].map(String::from_iter))?;
            let other = &typed[1 - index];
            (other.is_empty() || *other == halves[1 - index] || *other == typed[index])
                .then_some(halves)
        });
        Self(whole.unwrap_or(typed))
    }

    pub(crate) fn is_complete(&self) -> bool {
        !self.0.iter().any(String::is_empty)
    }

    pub(crate) fn could_be_a_code(&self) -> bool {
        self.half_slips() == [None, None] && self.whole_slip().is_none()
    }

    pub(crate) fn half_slips(&self) -> [Option<HalfSlip>; 2] {
        self.0.each_ref().map(|half| {
            let stray = half
                .chars()
                .find(|&c| !c.is_ascii_alphanumeric() && !SYMBOLS.contains(c));
            match half.chars().count() {
                0 => Some(HalfSlip::Missing),
                count @ ..HALF => Some(HalfSlip::Short(count)),
                _ if stray.is_some() => stray.map(HalfSlip::Stray),
                HALF => half
                    .chars()
                    .find(|&c| NEVER_DRAWN.contains(c))
                    .map(HalfSlip::Lookalike),
                count => Some(HalfSlip::Long(count)),
            }
        })
    }

    pub(crate) fn whole_slip(&self) -> Option<WholeSlip> {
        let lacks =
            |is_of_kind: fn(&char) -> bool| !self.0.concat().chars().any(|c| is_of_kind(&c));
        let slips = [
            (self.0[0] == self.0[1], WholeSlip::SameTwice),
            (lacks(char::is_ascii_lowercase), WholeSlip::NoSmallLetter),
            (lacks(char::is_ascii_uppercase), WholeSlip::NoCapital),
            (lacks(char::is_ascii_digit), WholeSlip::NoDigit),
            (lacks(char::is_ascii_punctuation), WholeSlip::NoSymbol),
        ];
        let has_full_halves = self.0.iter().all(|half| half.chars().count() == HALF);
        slips
            .into_iter()
            .find_map(|(is_so, slip)| (is_so && has_full_halves).then_some(slip))
    }
}

/// Removes spaces and invisible characters, and turns the dashes and the ellipsis that a phone's
/// keyboard substitutes back into hyphens and dots.
fn as_meant(typed: &str) -> String {
    let is_unseen = |c: char| {
        c.is_whitespace() || c.is_control() || matches!(c, '\u{200b}' | '\u{feff}' | '\u{ad}')
    };
    let plain = typed
        .replace(is_unseen, "")
        .replace('—', "--")
        .replace(['–', '−', '‑'], "-")
        .replace('…', "...");
    plain.chars().take(LONGEST).collect()
}

#[cfg(test)]
mod tests {
    use super::HalfSlip::*;
    use super::WholeSlip::*;
    use super::*;

    #[test]
    fn no_code_that_an_office_draws_is_questioned() {
        for _ in 0..500 {
            let drawn = rao_token::Passphrase::generate();
            assert!(TypedCode::new(drawn.halves().0, drawn.halves().1).could_be_a_code());
        }
    }

    #[test]
    fn all_twelve_characters_may_be_in_either_box() {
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
            TypedCode::new("Aa2#aa", all).half_slips(),
            [None, Some(Long(12))]
        );
    }

    #[test]
    fn a_slip_in_a_half_is_named_with_its_half() {
        for (typed, slip) in [
            ("", Missing),
            ("4$tw9", Short(5)),
            ("4$tw9Z.", Long(7)),
            ("4$tw9O", Lookalike('O')),
            ("4€tw9Z", Stray('€')),
            ("\"4$tw9Z\"", Stray('"')),
        ] {
            assert_eq!(
                TypedCode::new("Kx7#mR", typed).half_slips(),
                [None, Some(slip)]
            );
            assert_eq!(
                TypedCode::new(typed, "Kx7#mR").half_slips(),
                [Some(slip), None]
            );
        }
    }

    #[test]
    fn a_code_has_two_different_halves_and_every_kind_of_character() {
        for (paper, email, slip) in [
            ("Kx7#mR", "Kx7#mR", SameTwice),
            ("KX7#MR", "4$TW9Z", NoSmallLetter),
            ("kx7#mr", "4$tw9z", NoCapital),
            ("KxZ#mR", "A$twgZ", NoDigit),
            ("Kx7HmR", "4Stw9Z", NoSymbol),
        ] {
            assert_eq!(TypedCode::new(paper, email).whole_slip(), Some(slip));
        }
    }
}

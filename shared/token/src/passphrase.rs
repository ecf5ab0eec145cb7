// SPDX-License-Identifier: Apache-2.0
//! Generates the passphrase that protects a token, and splits it into its two halves.

use std::fmt;

use zeroize::Zeroizing;

use crate::random_below;

/// The secret that encrypts a citizen's data. Citizens know it as the "codice di attivazione".
#[derive(Clone)]
pub struct Passphrase(Zeroizing<String>);

impl Passphrase {
    /// Generates twelve random characters, with at least one upper-case letter, lower-case letter,
    /// digit and symbol. Characters that are easily misread are not used.
    ///
    /// Neither half begins or ends with `.` or `:`, which a reader could mistake for the
    /// punctuation of the surrounding sentence.
    pub fn generate() -> Self {
        let alphabet = CHARACTER_CLASSES.concat().into_bytes();
        loop {
            let draw = |_| char::from(alphabet[random_below(alphabet.len() as u32) as usize]);
            let text = Zeroizing::new((0..LENGTH).map(draw).collect::<String>());
            let has_plain_ends = [0, LENGTH / 2 - 1, LENGTH / 2, LENGTH - 1]
                .iter()
                .all(|&at| !b".:".contains(&text.as_bytes()[at]));
            if has_plain_ends
                && CHARACTER_CLASSES
                    .iter()
                    .all(|kind| text.chars().any(|c| kind.contains(c)))
            {
                return Self(text);
            }
        }
    }

    /// Wraps a passphrase as it was typed. Its format is not validated, because other issuers
    /// generate passphrases differently.
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    /// Returns the whole passphrase.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Returns the half that is printed on paper and the half that is sent by email, in that order.
    pub fn halves(&self) -> (&str, &str) {
        self.0.split_at(
            self.0
                .char_indices()
                .nth(LENGTH / 2)
                .map_or(self.0.len(), |(index, _)| index),
        )
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Passphrase(hidden)")
    }
}

const LENGTH: usize = 12;
const CHARACTER_CLASSES: [&str; 4] = [
    "ABCDEFGHJKMNPQRSTUVWXYZ",
    "abcdefghjkmnpqrstuvwxyz",
    "23456789",
    "!$?#=*+-.:",
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generated_passphrases_follow_the_guidelines() {
        for _ in 0..500 {
            let passphrase = Passphrase::generate();
            let (text, (paper, email)) = (passphrase.expose(), passphrase.halves());
            assert_eq!((paper.len(), email.len()), (6, 6));
            assert!(
                [paper, email]
                    .iter()
                    .all(|half| half.trim_matches(['.', ':']) == *half)
            );
            assert!(!text.contains(['i', 'I', 'l', '1', 'L', 'o', '0', 'O']));
            for kind in [
                char::is_ascii_uppercase,
                char::is_ascii_lowercase,
                char::is_ascii_digit,
                char::is_ascii_punctuation,
            ] {
                assert!(text.chars().any(|c| kind(&c)));
            }
        }
    }
}

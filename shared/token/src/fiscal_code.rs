// SPDX-License-Identifier: Apache-2.0
//! Parses Italian fiscal codes and computes their check letter.

use std::fmt;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

/// A person's fiscal code in the right format. Parsing does not verify the check letter or the
/// plausibility of the code: the office does that.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct FiscalCode(String);

impl FiscalCode {
    /// The letters that replace the digits 0 to 9 when two people would have the same code
    /// (omocodia).
    pub const DIGIT_LETTERS: &str = "LMNPQRSTUV";

    /// Parses a code as people write it: in upper or lower case, with spaces, hyphens or dots, and
    /// with or without `TINIT-`. Returns `None` if the format is wrong.
    pub fn parse(text: &str) -> Option<Self> {
        let ignored = |c: char| c.is_whitespace() || matches!(c, '-' | '.');
        let text = crate::normalise_typed(text);
        let mut code: String = text.chars().filter(|&c| !ignored(c)).take(22).collect();
        code.make_ascii_uppercase();
        if code.len() == 21 && code.starts_with("TINIT") {
            code.drain(..5);
        }
        let fits = |(c, kind): (char, char)| match kind {
            'A' => c.is_ascii_uppercase(),
            _ => c.is_ascii_digit() || Self::DIGIT_LETTERS.contains(c),
        };
        (code.len() == 16 && code.chars().zip("AAAAAA99A99A999A".chars()).all(fits))
            .then_some(Self(code))
    }

    /// Returns the sixteen characters of the code.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the code with the `TINIT-` prefix, as the SPID attribute table requires.
    pub fn with_prefix(&self) -> String {
        format!("TINIT-{}", self.0)
    }

    /// Computes the check letter from the first fifteen characters.
    pub fn expected_check_letter(&self) -> char {
        const ODD: [u8; 26] = [
            1, 0, 5, 7, 9, 13, 15, 17, 19, 21, 2, 4, 18, 20, 11, 3, 6, 8, 12, 14, 16, 10, 22, 25,
            24, 23,
        ];
        let weight = |(index, byte): (usize, u8)| {
            let value = if byte.is_ascii_digit() {
                byte - b'0'
            } else {
                byte - b'A'
            };
            u32::from(if index % 2 == 0 {
                ODD[usize::from(value)]
            } else {
                value
            })
        };
        char::from(b'A' + (self.0.bytes().take(15).enumerate().map(weight).sum::<u32>() % 26) as u8)
    }

    /// Returns whether the last character is the correct check letter.
    pub fn has_valid_check_letter(&self) -> bool {
        self.0.ends_with(self.expected_check_letter())
    }
}

impl<'de> Deserialize<'de> for FiscalCode {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("not a fiscal code"))
    }
}

impl fmt::Debug for FiscalCode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("FiscalCode(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_codes_with_separators_or_prefix() {
        for text in [
            "MLDRNT80H57L885T",
            " mld rnt 80h57 l885t\r\n",
            "TINIT-MLDRNT80H57L885T",
        ] {
            let code = FiscalCode::parse(text).unwrap();
            assert_eq!(
                (code.as_str(), code.has_valid_check_letter()),
                ("MLDRNT80H57L885T", true)
            );
        }
        assert!(
            !FiscalCode::parse("MLDRNT80H57L885A")
                .unwrap()
                .has_valid_check_letter()
        );
    }

    #[test]
    fn rejects_malformed_codes() {
        for text in [
            "",
            "98765430016",
            "MLDRNT8OH57L885T",
            "MLDRNT80H57L885TT",
            "MLDRNT80H57L88é",
        ] {
            assert!(FiscalCode::parse(text).is_none(), "{text}");
        }
    }
}

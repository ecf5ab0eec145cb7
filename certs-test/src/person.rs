// SPDX-License-Identifier: Apache-2.0
//! Generates fictional people with valid fiscal codes, for tests.

use rao_token::FiscalCode;

/// A fictional woman, born in Vignola on 17 June 1980.
#[derive(Debug, Clone)]
pub struct Person {
    pub name: String,
    pub family_name: String,
    pub fiscal_code: String,
    pub email: String,
}

impl Person {
    /// Creates a person whose fiscal code starts with the six `letters`.
    pub fn named(name: &str, family_name: &str, letters: &str) -> Self {
        let start = format!("{letters}80H57L885");
        let check = FiscalCode::parse(&format!("{start}A"))
            .map_or('?', |code| code.expected_check_letter());
        let email = format!("{}@example.it", letters.to_lowercase());
        Self {
            name: name.to_owned(),
            family_name: family_name.to_owned(),
            fiscal_code: format!("{start}{check}"),
            email,
        }
    }

    /// Creates a different person for each number under 85 million.
    pub fn numbered(number: u32) -> Self {
        const CONSONANTS: &[u8; 21] = b"BCDFGHJKLMNPQRSTVWXYZ";
        let letters: String = (0..6)
            .map(|place| char::from(CONSONANTS[(number / 21_u32.pow(place) % 21) as usize]))
            .collect();
        let name = |letters: &str| {
            format!(
                "{}a{}e{}a",
                &letters[..1],
                letters[1..2].to_lowercase(),
                letters[2..].to_lowercase()
            )
        };
        Self::named(&name(&letters[3..]), &name(&letters[..3]), &letters)
    }
}

// SPDX-License-Identifier: Apache-2.0
//! The canonical form of an email address or a mobile number, used to compare contacts.

use super::{parse_email, parse_mobile};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Contact {
    Email(String),
    Mobile(String),
}

impl Contact {
    /// Returns the canonical form of an email address. Providers ignore a `+tag`, and Gmail also
    /// ignores dots.
    pub(crate) fn email(typed: &str) -> Option<Self> {
        let address = parse_email(typed.rsplit('<').next()?)?;
        let (user, domain) = address.split_once('@')?;
        let user = user.split('+').next()?;
        Some(Self::Email(match domain {
            "gmail.com" | "googlemail.com" => format!("{}@gmail.com", user.replace('.', "")),
            _ => format!("{user}@{domain}"),
        }))
    }

    pub(crate) fn mobile(typed: &str) -> Option<Self> {
        parse_mobile(typed).map(Self::Mobile)
    }

    pub(crate) fn parse(typed: &str) -> Option<Self> {
        Self::email(typed).or_else(|| Self::mobile(typed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equivalent_spellings_are_the_same_contact() {
        for (first, second) in [
            (
                "Comune <SPID+x@comune.example.it>",
                "spid@comune.example.it",
            ),
            ("a.b@googlemail.com", "ab@gmail.com"),
            ("347 000 1234", "00393470001234"),
        ] {
            assert_eq!(
                Contact::parse(first).unwrap(),
                Contact::parse(second).unwrap()
            );
        }
        assert_ne!(
            Contact::parse("a.b@example.it"),
            Contact::parse("ab@example.it")
        );
    }
}

//! The canonical form of an email address or a mobile number, used to compare contacts.

use super::contacts::{read_email, read_mobile};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Contact {
    Email(String),
    Mobile(String),
}

impl Contact {
    /// Returns the canonical form of an email address. Providers ignore a `+tag`, and Gmail also
    /// ignores dots.
    pub(crate) fn email(typed: &str) -> Option<Self> {
        let address = read_email(typed.rsplit('<').next()?)?;
        let (user, domain) = address.split_once('@')?;
        let user = user.split('+').next()?;
        Some(Self::Email(match domain {
            "gmail.com" | "googlemail.com" => format!("{}@gmail.com", user.replace('.', "")),
            _ => format!("{user}@{domain}"),
        }))
    }

    pub(crate) fn mobile(typed: &str) -> Option<Self> {
        read_mobile(typed).map(Self::Mobile)
    }

    pub(crate) fn either(typed: &str) -> Option<Self> {
        Self::email(typed).or_else(|| Self::mobile(typed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_spelling_of_a_mailbox_or_a_number_is_the_same_contact() {
        for (first, second) in [
            (
                "Comune <SPID+x@comune.example.it>",
                "spid@comune.example.it",
            ),
            ("a.b@googlemail.com", "ab@gmail.com"),
            ("347 000 1234", "00393470001234"),
        ] {
            assert_eq!(
                Contact::either(first).unwrap(),
                Contact::either(second).unwrap()
            );
        }
        assert_ne!(
            Contact::either("a.b@example.it"),
            Contact::either("ab@example.it")
        );
    }
}

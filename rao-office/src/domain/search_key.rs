// SPDX-License-Identifier: Apache-2.0
//! The values, besides a fiscal code or a name, by which an administrator can find requests.

use rao_service::store::BlindIndex;
use rao_token::{Issuer, normalise_typed};

use super::intake::Contact;
use super::request::RequestNumber;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum SearchKey {
    Number(RequestNumber),
    Contact(Contact),
    /// The result of [`normalise_document_number`].
    Document(String),
    Operator(OperatorCode),
}

/// The code by which a token names its operator to an IdP: the start of the operator's id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct OperatorCode([u8; 6]);

impl SearchKey {
    /// Returns everything that the text could be. Ten digits, for example, may be a mobile number or
    /// the number of a document.
    pub(crate) fn readings(typed: &str) -> Vec<Self> {
        let typed = normalise_typed(typed);
        if let Some(code) = OperatorCode::parse(&typed) {
            return vec![Self::Operator(code)];
        }
        if typed.contains('@') {
            return Vec::from_iter(Contact::email(&typed).map(Self::Contact));
        }
        let document = normalise_document_number(&typed);
        let is_document =
            (4..=30).contains(&document.len()) && document.contains(|c: char| c.is_ascii_digit());
        // A number with its calling code is often written without the plus sign.
        let lacks_plus = document.len() > 10 && !typed.contains('+') && !document.starts_with('0');
        let readings = [
            RequestNumber::parse(&typed).map(Self::Number),
            Contact::mobile(&typed).map(Self::Contact),
            Contact::mobile(&format!("+{document}"))
                .filter(|_| lacks_plus)
                .map(Self::Contact),
            is_document.then_some(Self::Document(document)),
        ];
        readings.into_iter().flatten().collect()
    }

    /// Returns the name of this kind of key in the register.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Number(_) => "number",
            Self::Contact(Contact::Email(_)) => "email",
            Self::Contact(Contact::Mobile(_)) => "mobile",
            Self::Document(_) => "document",
            Self::Operator(_) => "operator-code",
        }
    }
}

impl OperatorCode {
    pub(crate) fn of(operator: BlindIndex) -> Self {
        Self(std::array::from_fn(|index| operator[index]))
    }

    /// Parses the code, or a token's whole `iss`, which has the code in Base64.
    fn parse(typed: &str) -> Option<Self> {
        let from_reference = |reference: &str| {
            let digits = reference.trim().to_ascii_lowercase();
            hex::decode(digits.strip_prefix("op-")?)
                .ok()?
                .try_into()
                .ok()
                .map(Self)
        };
        from_reference(typed)
            .or_else(|| from_reference(&Issuer::from_iss(typed.trim())?.issuer_internal_reference))
    }

    /// Returns the lowest and the highest operator id that have this code.
    pub(crate) fn id_range(self) -> [BlindIndex; 2] {
        [0, 0xff]
            .map(|rest| std::array::from_fn(|index| self.0.get(index).copied().unwrap_or(rest)))
    }
}

impl std::fmt::Display for OperatorCode {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "op-{}", hex::encode(self.0))
    }
}

/// Keeps only the letters, in upper case, and the digits. The result is hashed and stored, so this
/// rule must never change.
pub(crate) fn normalise_document_number(number: &str) -> String {
    number
        .replace(|c: char| !c.is_ascii_alphanumeric(), "")
        .to_ascii_uppercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_has_every_reading_that_fits() {
        for (typed, expected) in [
            ("Nome+x@Example.it", &["email"][..]),
            ("347 000 1234", &["mobile", "document"]),
            ("ca 00000 aa", &["document"]),
            ("AB123456", &["number", "document"]),
            (" OP-0123456789AB ", &["operator-code"]),
            ("Y19oNTAx.b3AtMDEyMzQ1Njc4OWFi", &["operator-code"]),
            ("Rossi", &[]),
        ] {
            let readings = SearchKey::readings(typed);
            assert_eq!(
                Vec::from_iter(readings.iter().map(SearchKey::name)),
                expected,
                "{typed}"
            );
        }
    }
}

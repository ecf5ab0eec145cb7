// SPDX-License-Identifier: Apache-2.0
//! Normalises X.509 names and serial numbers, so that they compare as RFC 5280 requires.

use std::collections::BTreeSet;

use unicode_normalization::UnicodeNormalization;
use x509_parser::prelude::{GeneralName, X509Name};
use x509_parser::x509::AttributeTypeAndValue;

/// A distinguished name, normalised so that string type, case and spacing do not matter (RFC 5280
/// §7.1).
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name(Vec<BTreeSet<Attribute>>);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    pub(crate) oid: String,
    pub(crate) text: String,
}

/// The name of a CRL distribution point, which identifies a partition. It is only compared and
/// never fetched.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PointName {
    Url(String),
    Directory(Name),
    Other(String),
}

impl Name {
    pub(crate) fn of(name: &X509Name<'_>) -> Self {
        let prepared = |attribute| {
            let Attribute { oid, text } = Attribute::of(attribute);
            let folded = text.nfkc().collect::<String>().to_lowercase();
            Attribute {
                oid,
                text: folded.split_whitespace().collect::<Vec<_>>().join(" "),
            }
        };
        Self(
            name.iter_rdn()
                .map(|part| part.iter().map(prepared).collect())
                .collect(),
        )
    }
}

impl Attribute {
    /// Decodes an attribute. Invalid UTF-8 is read as Latin-1, because real seals contain Latin-1
    /// where it is not allowed.
    pub(crate) fn of(attribute: &AttributeTypeAndValue<'_>) -> Self {
        const UNIVERSAL_STRING: u32 = 28;
        const BMP_STRING: u32 = 30;
        let bytes = attribute.as_slice();
        let text = match attribute.attr_value().tag().0 {
            UNIVERSAL_STRING => bytes
                .as_chunks()
                .0
                .iter()
                .filter_map(|&four| char::from_u32(u32::from_be_bytes(four)))
                .collect(),
            BMP_STRING => {
                let units: Vec<_> = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&pair| u16::from_be_bytes(pair))
                    .collect();
                String::from_utf16_lossy(&units)
            }
            _ => str::from_utf8(bytes).map_or_else(
                |_| bytes.iter().map(|&latin1| char::from(latin1)).collect(),
                str::to_owned,
            ),
        };
        Self {
            oid: attribute.attr_type().to_id_string(),
            text,
        }
    }
}

impl PointName {
    pub(crate) fn of(name: &GeneralName<'_>) -> Self {
        match name {
            GeneralName::URI(url) => Self::Url(normalize_url(url)),
            GeneralName::DirectoryName(name) => Self::Directory(Name::of(name)),
            other => Self::Other(format!("{other:?}")),
        }
    }
}

/// Normalises a URL for comparison. The scheme and host are case-insensitive, and the path is
/// case-sensitive (RFC 5280 §7.4). HTTPS is treated as HTTP, because one CRL is often published
/// over both.
fn normalize_url(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else {
        return url.to_owned();
    };
    let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let scheme = if scheme.eq_ignore_ascii_case("https") {
        "http"
    } else {
        scheme
    };
    format!(
        "{}://{}{path}",
        scheme.to_ascii_lowercase(),
        host.to_ascii_lowercase()
    )
}

/// Strips redundant leading bytes from a serial number and keeps its sign, so that two encodings of
/// the same number are equal.
pub(crate) fn normalize_serial(mut raw: &[u8]) -> &[u8] {
    while let [0x00, 0x00..=0x7f, ..] | [0xff, 0x80..=0xff, ..] = raw {
        raw = &raw[1..];
    }
    raw
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normalized_serial_drops_padding_and_keeps_sign() {
        assert_eq!(normalize_serial(&[0, 0, 0x7f]), [0x7f]);
        assert_eq!(normalize_serial(&[0xff, 0xff, 0x80]), [0x80]);
        assert_eq!(normalize_serial(&[0, 0, 0x80]), [0, 0x80]);
    }
}

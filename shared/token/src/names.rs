//! Names and numbers in the form in which RFC 5280 compares them.

use std::collections::BTreeSet;

use unicode_normalization::UnicodeNormalization;
use x509_parser::prelude::{GeneralName, X509Name};
use x509_parser::x509::AttributeTypeAndValue;

/// A distinguished name, whatever its string types, case and spacing (§7.1).
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name(Vec<BTreeSet<Attribute>>);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Attribute {
    pub(crate) oid: String,
    pub(crate) text: String,
}

/// The name of a CRL's partition. It is only ever compared, and never fetched.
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
    /// Real seals hold Latin-1 where it is not allowed.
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
            GeneralName::URI(url) => Self::Url(comparable_url(url)),
            GeneralName::DirectoryName(name) => Self::Directory(Name::of(name)),
            other => Self::Other(format!("{other:?}")),
        }
    }
}

/// Scheme and host have no case, and the path has (§7.4). One list is often published over both HTTP and HTTPS.
fn comparable_url(url: &str) -> String {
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

/// A serial number without the padding by which two encodings of it could differ. Its sign stays.
pub(crate) fn serial_key(mut raw: &[u8]) -> &[u8] {
    while let [0x00, 0x00..=0x7f, ..] | [0xff, 0x80..=0xff, ..] = raw {
        raw = &raw[1..];
    }
    raw
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn padding_leaves_a_serial_the_same_and_its_sign_does_not() {
        assert_eq!(serial_key(&[0, 0, 0x7f]), [0x7f]);
        assert_eq!(serial_key(&[0xff, 0xff, 0x80]), [0x80]);
        assert_eq!(serial_key(&[0, 0, 0x80]), [0, 0x80]);
    }
}

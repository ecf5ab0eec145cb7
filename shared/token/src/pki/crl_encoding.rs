// SPDX-License-Identifier: Apache-2.0
//! Splits a CRL's DER encoding and verifies its signature, without parsing its entries.
//!
//! x509-parser and OpenSSL both parse all entries at once, which takes over ten times the CRL's size.

use openssl::asn1::Asn1Object;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Public};
use openssl::sign::Verifier;
use openssl::x509::X509Crl;
use x509_parser::asn1_rs::{Any, FromDer};
use x509_parser::prelude::CertificateRevocationList;

const BIT_STRING_TAG: u8 = 0x03;
const SEQUENCE_TAG: u8 = 0x30;
/// A `TBSCertList` has at most this many fields (RFC 5280, 5.1).
const MAX_FIELDS: usize = 7;
/// The limit for one entry, and for all that is not an entry. Parsing takes many times as much memory.
pub(super) const MAX_PART_BYTES: usize = 64 * 1024;

pub(super) struct CrlParts<'a> {
    /// The encoding of the same CRL without `revokedCertificates`.
    pub(super) without_entries: Vec<u8>,
    /// The content of `revokedCertificates`.
    pub(super) entries: &'a [u8],
    /// The encoding of `tbsCertList`.
    signed: &'a [u8],
    /// `None` if the algorithm differs from the signed one, or the value is not whole bytes.
    signature_value: Option<&'a [u8]>,
}

/// One DER value.
struct Element<'a> {
    encoding: &'a [u8],
    content: &'a [u8],
}

impl<'a> CrlParts<'a> {
    /// Returns `None` if `der` does not have the outline of a CRL.
    pub(super) fn split(der: &'a [u8]) -> Option<Self> {
        let (crl, _) = Element::read(der).filter(|(crl, _)| crl.is_sequence())?;
        let (signed, signature) =
            Element::read(crl.content).filter(|(signed, _)| signed.is_sequence())?;
        let (mut fields, mut rest) = (Vec::new(), signed.content);
        while !rest.is_empty() {
            let (field, after) = Element::read(rest).filter(|_| fields.len() < MAX_FIELDS)?;
            fields.push(field);
            rest = after;
        }
        // The sequences among the fields are the algorithm, the issuer and the entries.
        let sequences: Vec<_> = (0..fields.len())
            .filter(|&index| fields[index].is_sequence())
            .collect();
        let entries = match sequences[..] {
            [_, _] => &[],
            [_, _, index] => fields.remove(index).content,
            _ => return None,
        };
        let signature_value = signature
            .strip_prefix(fields[sequences[0]].encoding)
            .and_then(read_bit_string);
        let fields: Vec<_> = fields.iter().map(|field| field.encoding).collect();
        let length: usize = fields.iter().map(|field| field.len()).sum();
        (length + signature.len() <= MAX_PART_BYTES).then(|| Self {
            without_entries: sequence(&[&sequence(&fields), signature]),
            entries,
            signed: signed.encoding,
            signature_value,
        })
    }
}

impl<'a> Element<'a> {
    /// Returns the first value and what follows it.
    fn read(der: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (rest, value) = Any::from_der(der).ok()?;
        Some((
            Self {
                encoding: &der[..der.len() - rest.len()],
                content: value.data,
            },
            rest,
        ))
    }

    fn is_sequence(&self) -> bool {
        self.encoding.first() == Some(&SEQUENCE_TAG)
    }
}

fn read_bit_string(der: &[u8]) -> Option<&[u8]> {
    let (value, rest) = Element::read(der)?;
    let is_whole = der[0] == BIT_STRING_TAG && rest.is_empty();
    value.content.strip_prefix(&[0]).filter(|_| is_whole)
}

/// Returns whether `key` signed the CRL, or `None` if that cannot be checked.
pub(super) fn verify_signature(der: &[u8], key: &PKey<Public>) -> Option<bool> {
    let parts = CrlParts::split(der)?;
    let (_, list) = CertificateRevocationList::from_der(&parts.without_entries).ok()?;
    let oid = Asn1Object::from_str(&list.signature_algorithm.algorithm.to_id_string()).ok()?;
    let algorithms = oid.nid().signature_algorithms()?;
    let Some(digest) = MessageDigest::from_nid(algorithms.digest) else {
        // The OIDs of RSASSA-PSS and EdDSA name no digest, so OpenSSL must read the whole CRL.
        return X509Crl::from_der(der).ok()?.verify(key).ok();
    };
    let suits_key = algorithms.pkey.as_raw() == key.id().as_raw();
    let mut verifier = Verifier::new(digest, key).ok().filter(|_| suits_key)?;
    verifier
        .verify_oneshot(parts.signature_value?, parts.signed)
        .ok()
}

/// Encodes a SEQUENCE of values that are already encoded.
fn sequence(values: &[&[u8]]) -> Vec<u8> {
    let length: usize = values.iter().map(|value| value.len()).sum();
    let digits = &length.to_be_bytes()[length.leading_zeros() as usize / 8..];
    let mut der = match u8::try_from(length) {
        Ok(short @ ..0x80) => vec![SEQUENCE_TAG, short],
        _ => [&[SEQUENCE_TAG, 0x80 | digits.len() as u8], digits].concat(),
    };
    der.extend(values.iter().copied().flatten());
    der
}

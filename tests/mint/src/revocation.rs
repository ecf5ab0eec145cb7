// SPDX-License-Identifier: Apache-2.0
//! Builds CRLs whose entry has a reason, as RFC 5280 (5.1 and 5.3) encodes it. OpenSSL's builder
//! cannot add an extension to an entry.

use anyhow::Result;
use certs_test::Credential;
use openssl::hash::MessageDigest;
use openssl::sign::Signer;
use yasna::models::{ObjectIdentifier, TaggedDerValue};
use yasna::tags::{TAG_GENERALIZEDTIME, TAG_UTCTIME};
use yasna::{DERWriter, construct_der};

use crate::now;

/// A CRL's entry for one seal.
#[derive(Clone, Copy)]
pub struct RevokedEntry {
    pub date: i64,
    /// The number of the reason in RFC 5280.
    pub reason: Option<i64>,
    pub invalidity_date: Option<i64>,
}

impl RevokedEntry {
    pub const KEY_COMPROMISE: i64 = 1;
    pub const SUPERSEDED: i64 = 4;
    pub const CESSATION_OF_OPERATION: i64 = 5;

    pub fn new(date: i64, reason: i64) -> Self {
        Self {
            date,
            reason: Some(reason),
            invalidity_date: None,
        }
    }

    /// Returns a CRL of `authority`, issued now, that lists `seal`.
    pub fn in_crl(self, authority: &Credential, seal: &Credential) -> Result<Vec<u8>> {
        let issuer = authority.certificate.subject_name().to_der()?;
        let serial = seal.certificate.serial_number().to_bn()?.to_vec();
        let list = construct_der(|out| {
            out.write_sequence(|list| {
                list.next().write_u8(1);
                write_sha256_with_rsa(list.next());
                list.next().write_der(&issuer);
                write_utc_time(list.next(), now());
                write_utc_time(list.next(), now() + 86_400);
                list.next()
                    .write_sequence(|entries| self.write(entries.next(), &serial));
            })
        });
        let signature =
            Signer::new(MessageDigest::sha256(), &authority.key)?.sign_oneshot_to_vec(&list)?;
        Ok(construct_der(|out| {
            out.write_sequence(|crl| {
                crl.next().write_der(&list);
                write_sha256_with_rsa(crl.next());
                crl.next()
                    .write_bitvec_bytes(&signature, signature.len() * 8);
            })
        }))
    }

    fn write(self, out: DERWriter<'_>, serial: &[u8]) {
        let reason = self
            .reason
            .map(|code| (21, construct_der(|out| out.write_enum(code))));
        let invalidity = self.invalidity_date.map(|time| {
            let value = TaggedDerValue::from_tag_and_bytes(
                TAG_GENERALIZEDTIME,
                format_time("%Y%m%d%H%M%SZ", time),
            );
            (24, construct_der(|out| out.write_tagged_der(&value)))
        });
        let extensions = Vec::from_iter(reason.into_iter().chain(invalidity));
        out.write_sequence(|entry| {
            entry.next().write_bigint_bytes(serial, true);
            write_utc_time(entry.next(), self.date);
            if !extensions.is_empty() {
                entry.next().write_sequence(|all| {
                    for (last_arc, value) in &extensions {
                        all.next().write_sequence(|extension| {
                            extension
                                .next()
                                .write_oid(&ObjectIdentifier::from_slice(&[2, 5, 29, *last_arc]));
                            extension.next().write_bytes(value);
                        });
                    }
                });
            }
        });
    }
}

fn write_sha256_with_rsa(out: DERWriter<'_>) {
    out.write_sequence(|algorithm| {
        algorithm.next().write_oid(&ObjectIdentifier::from_slice(&[
            1, 2, 840, 113_549, 1, 1, 11,
        ]));
        algorithm.next().write_null();
    });
}

fn write_utc_time(out: DERWriter<'_>, time: i64) {
    out.write_tagged_der(&TaggedDerValue::from_tag_and_bytes(
        TAG_UTCTIME,
        format_time("%y%m%d%H%M%SZ", time),
    ));
}

fn format_time(format: &str, time: i64) -> Vec<u8> {
    jiff::Timestamp::from_second(time)
        .unwrap_or_default()
        .strftime(format)
        .to_string()
        .into_bytes()
}

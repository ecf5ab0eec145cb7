// SPDX-License-Identifier: Apache-2.0
//! Builds seals and CRLs for tests of partitioned CRLs. Their extensions are encoded by hand as
//! DER.

use anyhow::Result;
use certs_test::Credential;
use openssl::asn1::{Asn1Integer, Asn1Object, Asn1OctetString, Asn1Time};
use openssl::bn::BigNum;
use openssl::hash::MessageDigest;
use openssl::x509::extension::{AuthorityKeyIdentifier, CrlNumber, KeyUsage};
use openssl::x509::{X509, X509CrlBuilder, X509Extension, X509Name, X509RevokedBuilder};

use crate::{PKI_FIXTURE, now};

/// A CRL to be signed by the offices' CA of [`PKI_FIXTURE`].
#[derive(Clone)]
pub struct TestCrl {
    pub number: u32,
    /// `nextUpdate`, in days from now.
    pub days: i64,
    /// The OID and the DER value of each additional extension.
    pub extensions: Vec<(&'static str, Vec<u8>)>,
    pub revoked: Vec<i32>,
    /// The issuer's name as DER. `None` uses the CA's subject name.
    pub issuer: Option<Vec<u8>>,
}

/// The OID of the issuing distribution point extension, which gives a CRL's scope.
pub const ISSUING_DISTRIBUTION_POINT_OID: &str = "2.5.29.28";

/// Wraps `value` in these DER tags, the outermost first. Each length must be under 128 bytes.
pub fn wrap_der(tags: &[u8], value: &[u8]) -> Vec<u8> {
    tags.iter().rev().fold(value.to_vec(), |inner, &tag| {
        [vec![tag, inner.len() as u8], inner].concat()
    })
}

/// Encodes a distribution point whose name is a URL.
pub fn url_point(address: &str) -> Vec<u8> {
    wrap_der(&[0x30, 0xa0, 0xa0, 0x86], address.as_bytes())
}

/// Encodes a distribution point whose name is `CN=text`. `tag` is the ASN.1 type of the string.
pub fn directory_point(tag: u8, text: &str) -> Vec<u8> {
    let attribute = [
        wrap_der(&[6], &[85, 4, 3]),
        wrap_der(&[tag], text.as_bytes()),
    ]
    .concat();
    wrap_der(&[0x30, 0xa0, 0xa0, 0xa4, 0x30, 0x31, 0x30], &attribute)
}

/// Reissues the office's seal of [`PKI_FIXTURE`] with this serial number and distribution point.
pub fn reissue_seal(serial: i32, point: Option<&[u8]>) -> Result<Credential> {
    let model = &PKI_FIXTURE.office.certificate;
    let mut seal = X509::builder()?;
    seal.set_version(2)
        .and(seal.set_pubkey(&PKI_FIXTURE.office.key))?;
    seal.set_serial_number(&*integer(serial)?)?;
    seal.set_subject_name(model.subject_name())
        .and(seal.set_issuer_name(model.issuer_name()))?;
    seal.set_not_before(model.not_before())
        .and(seal.set_not_after(model.not_after()))?;
    seal.append_extension(KeyUsage::new().digital_signature().build()?)?;
    seal.append_extension(extension(
        "2.5.29.32",
        &wrap_der(&[0x30, 0x30, 6], &[43, 76, 16, 4, 2, 4]),
    )?)?;
    if let Some(point) = point {
        seal.append_extension(extension("2.5.29.31", &wrap_der(&[0x30], point))?)?;
    }
    seal.sign(&PKI_FIXTURE.pki.public_ca.key, MessageDigest::sha256())?;
    Ok(Credential {
        certificate: seal.build(),
        key: PKI_FIXTURE.office.key.clone(),
    })
}

impl TestCrl {
    /// Returns a current CRL that covers every seal and revokes none.
    pub fn unscoped() -> Self {
        Self {
            number: 1,
            days: 9,
            extensions: Vec::new(),
            revoked: Vec::new(),
            issuer: None,
        }
    }

    /// Returns a current CRL that has this scope and revokes no seal.
    pub fn with_scope(scope: Vec<u8>) -> Self {
        Self {
            extensions: vec![(ISSUING_DISTRIBUTION_POINT_OID, scope)],
            ..Self::unscoped()
        }
    }

    /// Signs the CRL and returns it as DER.
    pub fn to_der(&self) -> Result<Vec<u8>> {
        let authority = &PKI_FIXTURE.pki.public_ca;
        let issued = Asn1Time::from_unix(now() - 10 * DAY)?;
        let issuer = self
            .issuer
            .clone()
            .map_or_else(|| authority.certificate.subject_name().to_der(), Ok)?;
        let mut crl = X509CrlBuilder::new()?;
        crl.set_issuer_name(&*X509Name::from_der(&issuer)?)
            .and(crl.set_last_update(&issued))?;
        crl.set_next_update(&*Asn1Time::from_unix(now() + self.days * DAY)?)?;
        let helper = X509::builder()?;
        let context = helper.x509v3_context(Some(&authority.certificate), None);
        crl.append_extension(AuthorityKeyIdentifier::new().keyid(true).build(&context)?)?;
        crl.append_extension(CrlNumber::new(BigNum::from_u32(self.number)?)?.build()?)?;
        for (oid, value) in &self.extensions {
            crl.append_extension(extension(oid, value)?)?;
        }
        // The builder rejects a CRL without entries, so serial number 1 is always listed.
        for &serial in self.revoked.iter().chain(&[1]) {
            let mut entry = X509RevokedBuilder::new()?;
            entry
                .set_serial_number(&*integer(serial)?)
                .and(entry.set_revocation_date(&issued))?;
            crl.add_revoked(entry.build())?;
        }
        crl.sign(&authority.key, MessageDigest::sha256())?;
        Ok(crl.build()?.to_der()?)
    }
}

fn integer(number: i32) -> Result<Asn1Integer> {
    Ok(BigNum::from_dec_str(&number.to_string())?.to_asn1_integer()?)
}

fn extension(oid: &str, der: &[u8]) -> Result<X509Extension> {
    Ok(X509Extension::new_from_der(
        &*Asn1Object::from_str(oid)?,
        false,
        &*Asn1OctetString::new_from_bytes(der)?,
    )?)
}

const DAY: i64 = 24 * 3600;

// SPDX-License-Identifier: Apache-2.0
//! Parses X.509 certificates and checks their validity period, key and holder.

use std::sync::OnceLock;

use aws_lc_rs::signature::ParsedPublicKey;
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::Id;
use openssl::x509::X509;
use x509_parser::num_bigint::{BigInt, Sign};
use x509_parser::prelude::{
    DistributionPointName, FromDer, ParsedExtension, X509Certificate, X509Name,
};

use crate::pki::names::{Attribute, Name, PointName, normalize_serial};
use crate::{Algorithm, KeyKind, TrustError, UnixTime};

/// An X.509 certificate. The parser is lenient enough to accept AgID's certificates. A parsed
/// certificate is not yet trusted.
#[derive(Debug, Clone)]
pub struct Certificate {
    der: Vec<u8>,
    /// OpenSSL's form of the certificate. It is large, so a cached seal does not keep it.
    x509: Option<X509>,
    pub(crate) serial: Vec<u8>,
    pub(crate) normalized_subject: Name,
    pub(crate) normalized_issuer: Name,
    /// The CRL distribution points, which name the partitions of the issuer's CRL that cover it.
    pub(crate) crl_points: Vec<PointName>,
    subject: Vec<Attribute>,
    issuer_name: String,
    policies: Vec<String>,
    not_before: UnixTime,
    not_after: UnixTime,
    is_ca: bool,
    may_seal: bool,
    pub(crate) may_sign_crls: bool,
    key_kind: KeyKind,
    public_key: Vec<u8>,
    verifiers: [OnceLock<Option<ParsedPublicKey>>; Algorithm::ALL.len()],
}

/// The error for bytes that are not a certificate.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not an X.509 certificate in DER or PEM form, of at most 16 KiB")]
pub struct CertificateError;

impl Certificate {
    /// Parses one DER certificate. Fails if it is malformed or larger than 16 KiB.
    pub fn from_der(der: &[u8]) -> Result<Self, CertificateError> {
        let Ok((&[], parsed)) = X509Certificate::from_der(der.get(..MAX_BYTES).unwrap_or(der))
        else {
            return Err(CertificateError);
        };
        let x509 = X509::from_der(der).map_err(|_| CertificateError)?;
        let usage = parsed
            .key_usage()
            .map_err(|_| CertificateError)?
            .map(|extension| *extension.value);
        let policies =
            parsed
                .extensions()
                .iter()
                .flat_map(|extension| match extension.parsed_extension() {
                    ParsedExtension::CertificatePolicies(policies) => policies.as_slice(),
                    _ => &[],
                });
        let crl_points =
            parsed
                .extensions()
                .iter()
                .flat_map(|extension| match extension.parsed_extension() {
                    ParsedExtension::CRLDistributionPoints(points) => points.points.as_slice(),
                    _ => &[],
                });
        // Skip a distribution point that names its own CRL issuer: it refers to an indirect CRL.
        let crl_points =
            crl_points.flat_map(
                |point| match (&point.distribution_point, &point.crl_issuer) {
                    (Some(DistributionPointName::FullName(names)), None) => names.as_slice(),
                    _ => &[],
                },
            );
        let normalized_issuer = Name::of(parsed.issuer());
        Ok(Self {
            // RFC 5280 §6.3.3 treats the issuer's name as one more distribution point.
            crl_points: crl_points
                .map(PointName::of)
                .chain([PointName::Directory(normalized_issuer.clone())])
                .collect(),
            normalized_issuer,
            der: der.to_vec(),
            serial: normalize_serial(parsed.raw_serial()).to_vec(),
            normalized_subject: Name::of(parsed.subject()),
            subject: printable_attributes(parsed.subject()),
            issuer_name: common_name(parsed.issuer()),
            policies: policies
                .map(|policy| policy.policy_id.to_id_string())
                .collect(),
            not_before: parsed.validity().not_before.timestamp(),
            not_after: parsed.validity().not_after.timestamp(),
            is_ca: parsed.is_ca(),
            may_seal: usage
                .is_some_and(|usage| usage.digital_signature() || usage.non_repudiation()),
            may_sign_crls: usage.is_none_or(|usage| usage.crl_sign()),
            key_kind: key_kind(&x509).unwrap_or(KeyKind::Other),
            public_key: parsed.public_key().subject_public_key.data.to_vec(),
            verifiers: Default::default(),
            x509: Some(x509),
        })
    }

    /// Parses the contents of a file: one DER certificate, or several in PEM form.
    ///
    /// Fails if there is no certificate, or if [`Self::from_der`] rejects any of them.
    pub fn from_file(bytes: &[u8]) -> Result<Vec<Self>, CertificateError> {
        if let Ok(certificate) = Self::from_der(bytes) {
            return Ok(vec![certificate]);
        }
        let stack = X509::stack_from_pem(bytes)
            .ok()
            .filter(|stack| !stack.is_empty())
            .ok_or(CertificateError)?;
        stack
            .iter()
            .map(|x509| Self::from_der(&x509.to_der().map_err(|_| CertificateError)?))
            .collect()
    }

    /// Returns the original DER encoding.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// Returns the SHA-256 of the certificate, in lower-case hex.
    pub fn fingerprint(&self) -> String {
        hex::encode(crate::sha256(&self.der))
    }

    /// Returns the serial number in upper-case hex, as `openssl x509 -serial` prints it.
    pub fn serial(&self) -> String {
        let (sign, magnitude) = BigInt::from_signed_bytes_be(&self.serial).to_bytes_be();
        format!(
            "{}{}",
            if sign == Sign::Minus { "-" } else { "" },
            hex::encode_upper(magnitude)
        )
    }

    /// Returns the subject's first attribute with this dotted OID.
    pub fn subject_attribute(&self, oid: &str) -> Option<&str> {
        self.subject
            .iter()
            .find(|attribute| attribute.oid == oid)
            .map(|attribute| attribute.text.as_str())
    }

    /// Returns the subject's common name, or an empty string if it has none.
    pub fn name(&self) -> &str {
        self.subject_attribute(COMMON_NAME).unwrap_or_default()
    }

    /// Returns the subject's organization name, or its common name if it has no organization.
    pub fn holder(&self) -> &str {
        self.subject_attribute("2.5.4.10")
            .unwrap_or_else(|| self.name())
    }

    /// Returns the subject's `organizationIdentifier`, such as `PA:IT-c_h501` or
    /// `VATIT-00000000001`.
    pub fn organization_identifier(&self) -> Option<&str> {
        self.subject_attribute("2.5.4.97")
    }

    /// Returns the IPA code if the `organizationIdentifier` has the form `PA:IT-<code>`.
    pub fn office_code(&self) -> Option<&str> {
        let (prefix, code) = self.organization_identifier()?.trim().split_at_checked(6)?;
        prefix.eq_ignore_ascii_case("PA:IT-").then_some(code)
    }

    /// Fails unless the `organizationIdentifier` equals `expected`, ignoring ASCII case.
    pub fn check_holder(&self, expected: &str) -> Result<(), TrustError> {
        match self.organization_identifier() {
            Some(found) if found.eq_ignore_ascii_case(expected) => Ok(()),
            found => Err(TrustError::WrongHolder {
                expected: expected.to_owned(),
                found: found.unwrap_or("no named organization").to_owned(),
            }),
        }
    }

    /// Returns the issuer's common name.
    pub fn issuer_name(&self) -> &str {
        &self.issuer_name
    }

    /// Returns the dotted OIDs of the certificate's policies.
    pub fn policies(&self) -> &[String] {
        &self.policies
    }

    /// Returns the first second of the validity period.
    pub fn not_before(&self) -> UnixTime {
        self.not_before
    }

    /// Returns the last second of the validity period.
    pub fn not_after(&self) -> UnixTime {
        self.not_after
    }

    /// Returns whether this is a CA certificate.
    pub fn is_ca(&self) -> bool {
        self.is_ca
    }

    /// Returns the kind and size of the public key.
    pub fn key_kind(&self) -> KeyKind {
        self.key_kind
    }

    /// Returns whether `issuer`'s key signed this certificate.
    pub fn is_issued_by(&self, issuer: &Self) -> bool {
        let verify = || self.x509()?.verify(&*issuer.x509()?.public_key()?);
        verify().unwrap_or(false)
    }

    /// Fails if `now` is outside the validity period.
    pub fn check_validity(&self, now: UnixTime) -> Result<(), TrustError> {
        if now < self.not_before {
            return Err(TrustError::NotYetValid);
        }
        if now > self.not_after {
            Err(TrustError::Expired)
        } else {
            Ok(())
        }
    }

    /// Checks that the key and its usage are suitable for a seal.
    ///
    /// Fails unless the key is RSA of 2048 to 8192 bits, P-256 or P-521. Also fails for a CA, and
    /// if the key usage has neither `digitalSignature` nor `nonRepudiation`.
    pub fn check_key(&self) -> Result<(), TrustError> {
        if !matches!(
            self.key_kind,
            KeyKind::Rsa { bits: 2048..=8192 } | KeyKind::P256 | KeyKind::P521
        ) {
            return Err(TrustError::UnfitKey);
        }
        if self.is_ca || !self.may_seal {
            Err(TrustError::WrongKeyUsage)
        } else {
            Ok(())
        }
    }

    pub(crate) fn x509(&self) -> Result<X509, ErrorStack> {
        self.x509
            .clone()
            .map_or_else(|| X509::from_der(&self.der), Ok)
    }

    pub(crate) fn without_openssl_form(&self) -> Self {
        Self {
            x509: None,
            ..self.clone()
        }
    }

    /// Returns whether this certificate's key made `signature` over `message`. An ECDSA signature is
    /// `r` followed by `s`, as in a JWS.
    pub fn verifies(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        let parse = || ParsedPublicKey::new(algorithm.verification(), &self.public_key).ok();
        algorithm.suits(self.key_kind)
            && self.verifiers[algorithm as usize]
                .get_or_init(parse)
                .as_ref()
                .is_some_and(|key| key.verify_sig(message, signature).is_ok())
    }
}

pub(crate) fn common_name(name: &X509Name<'_>) -> String {
    printable_attributes(name)
        .into_iter()
        .find(|each| each.oid == COMMON_NAME)
        .map(|each| each.text)
        .unwrap_or_default()
}

/// Returns the attributes of `name` with control characters replaced, so that they are safe to show
/// and log.
fn printable_attributes(name: &X509Name<'_>) -> Vec<Attribute> {
    let sanitize = |Attribute { oid, text }| Attribute {
        oid,
        text: text.replace(char::is_control, "\u{fffd}"),
    };
    name.iter_attributes()
        .map(Attribute::of)
        .map(sanitize)
        .collect()
}

fn key_kind(x509: &X509) -> Option<KeyKind> {
    let key = x509.public_key().ok()?;
    if key.id() == Id::RSA {
        return Some(KeyKind::Rsa { bits: key.bits() });
    }
    match key.ec_key().ok()?.group().curve_name()? {
        Nid::X9_62_PRIME256V1 => Some(KeyKind::P256),
        Nid::SECP521R1 => Some(KeyKind::P521),
        _ => None,
    }
}

const COMMON_NAME: &str = "2.5.4.3";
const MAX_BYTES: usize = 16 * 1024;

use std::collections::HashSet;

use openssl::x509::X509Crl;
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{CertificateRevocationList, FromDer, ParsedExtension};

use crate::certificate::{common_name, crl_addresses, serial_key};
use crate::{Certificate, UnixTime};

/// A certificate revocation list, reduced to what a look-up needs. Its signature is checked when it is offered to
/// [`Trust`](crate::Trust).
#[derive(Debug)]
pub struct Crl {
    der: Vec<u8>,
    pub(crate) issuer_der: Vec<u8>,
    issuer_name: String,
    number: Option<BigUint>,
    this_update: UnixTime,
    next_update: UnixTime,
    covers_seals: bool,
    covers_authorities: bool,
    /// If it names any, it speaks only for certificates that point to one of them.
    addresses: Vec<String>,
    revoked: HashSet<Box<[u8]>>,
}

/// Why a CRL is not used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CrlError {
    #[error("not a CRL in DER or PEM form")]
    Unreadable,
    #[error("the CRL has no nextUpdate, so nobody can tell whether it is current")]
    NoExpiry,
    #[error("the CRL is a delta, partial or indirect one, or has an unknown critical extension")]
    Unsupported,
    #[error("the CRL's issuer, \"{0}\", is not among the configured CAs")]
    UnknownIssuer(String),
    #[error("the CRL was not signed by \"{0}\", whose name it bears")]
    Forged(String),
    #[error("the CRL is dated in the future: check this machine's clock")]
    FromTheFuture,
}

impl Crl {
    /// Parses a CRL in DER or PEM form.
    pub fn parse(bytes: &[u8]) -> Result<Self, CrlError> {
        let der = match x509_parser::pem::parse_x509_pem(bytes) {
            Ok((_, pem)) => pem.contents,
            Err(_) => bytes.to_vec(),
        };
        let (_, list) = CertificateRevocationList::from_der(&der).map_err(|_| CrlError::Unreadable)?;
        let (mut covers_seals, mut covers_authorities, mut addresses) = (true, true, Vec::new());
        for extension in list.extensions() {
            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(scope) => {
                    if scope.only_some_reasons.is_some() || scope.indirect_crl || scope.only_contains_attribute_certs {
                        return Err(CrlError::Unsupported);
                    }
                    addresses.extend(scope.distribution_point.iter().flat_map(crl_addresses));
                    (covers_seals, covers_authorities) =
                        (!scope.only_contains_ca_certs, !scope.only_contains_user_certs);
                }
                ParsedExtension::CRLNumber(_) | ParsedExtension::AuthorityKeyIdentifier(_) => {}
                _ if extension.critical || extension.oid.to_id_string() == DELTA_INDICATOR => {
                    return Err(CrlError::Unsupported);
                }
                _ => {}
            }
        }
        Ok(Self {
            issuer_der: list.issuer().as_raw().to_vec(),
            issuer_name: common_name(list.issuer()),
            number: list.crl_number().cloned(),
            this_update: list.last_update().timestamp(),
            next_update: list.next_update().ok_or(CrlError::NoExpiry)?.timestamp(),
            covers_seals,
            covers_authorities,
            addresses,
            revoked: list.iter_revoked_certificates().map(|entry| serial_key(entry.raw_serial()).into()).collect(),
            der: der.clone(),
        })
    }

    /// The issuer's common name.
    pub fn issuer_name(&self) -> &str {
        &self.issuer_name
    }

    /// When the list was issued.
    pub fn this_update(&self) -> UnixTime {
        self.this_update
    }

    /// When the list stops being current.
    pub fn next_update(&self) -> UnixTime {
        self.next_update
    }

    pub(crate) fn is_signed_by(&self, authority: &Certificate) -> bool {
        let verify = || X509Crl::from_der(&self.der)?.verify(&*authority.x509.public_key()?);
        authority.may_sign_crls && verify().unwrap_or(false)
    }

    /// Frees the encoding, which only the signature check needs.
    pub(crate) fn without_encoding(self) -> Self {
        Self { der: Vec::new(), ..self }
    }

    pub(crate) fn is_older_than(&self, other: &Self) -> bool {
        match (&self.number, &other.number) {
            (Some(own), Some(theirs)) if own != theirs => own < theirs,
            _ => self.this_update < other.this_update,
        }
    }

    pub(crate) fn lists(&self, certificate: &Certificate) -> bool {
        self.revoked.contains(certificate.serial.as_slice())
    }

    pub(crate) fn speaks_for(&self, certificate: &Certificate, now: UnixTime) -> bool {
        let (own, theirs) = (&self.addresses, &certificate.crl_addresses);
        let is_its_partition =
            own.is_empty() || theirs.is_empty() || own.iter().any(|address| theirs.contains(address));
        is_its_partition
            && now < self.next_update
            && if certificate.is_ca() { self.covers_authorities } else { self.covers_seals }
    }
}

const DELTA_INDICATOR: &str = "2.5.29.27";

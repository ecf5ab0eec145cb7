// SPDX-License-Identifier: Apache-2.0
//! Parses certificate revocation lists (CRLs) and works out which certificates each one covers.

use std::collections::BTreeSet;

use x509_parser::asn1_rs::Any;
use x509_parser::num_bigint::BigUint;
use x509_parser::prelude::{
    CertificateRevocationList, DistributionPointName, FromDer, ParsedExtension, RevokedCertificate,
};

use crate::checks::CLOCK_TOLERANCE_SECONDS;
use crate::pki::certificate::common_name;
use crate::pki::crl_encoding::{self, CrlParts};
use crate::pki::names::{Name, PointName, normalize_serial};
use crate::{Certificate, Revocation, UnixTime};

/// A certificate revocation list, reduced to the fields that a revocation check needs. Its
/// signature is verified when it is offered to [`Trust`](crate::Trust).
#[derive(Debug)]
pub struct Crl {
    der: Vec<u8>,
    pub(crate) issuer: Name,
    issuer_name: String,
    number: Option<BigUint>,
    this_update: UnixTime,
    next_update: UnixTime,
    scope: Scope,
    /// Sorted by serial number.
    revoked: Vec<Entry>,
}

type Entry = (Box<[u8]>, Revocation);

/// The certificates that a CRL covers.
#[derive(Debug, PartialEq, Eq)]
struct Scope {
    covers_seals: bool,
    covers_authorities: bool,
    /// The CRL's distribution point names. If there are any, the CRL is a partition and covers only
    /// certificates that name one of them.
    names: BTreeSet<PointName>,
}

/// The reason why a CRL is rejected.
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
    ///
    /// Fails if it is malformed, has no `nextUpdate`, or is of a kind that is not supported.
    pub fn parse(bytes: &[u8]) -> Result<Self, CrlError> {
        let der = match x509_parser::pem::parse_x509_pem(bytes) {
            Ok((_, pem)) => pem.contents,
            Err(_) => bytes.to_vec(),
        };
        let parts = CrlParts::split(&der).ok_or(CrlError::Unreadable)?;
        let (_, list) = CertificateRevocationList::from_der(&parts.without_entries)
            .map_err(|_| CrlError::Unreadable)?;
        Ok(Self {
            issuer: Name::of(list.issuer()),
            issuer_name: common_name(list.issuer()),
            number: list.crl_number().cloned(),
            this_update: list.last_update().timestamp(),
            next_update: list.next_update().ok_or(CrlError::NoExpiry)?.timestamp(),
            scope: Scope::of(&list)?,
            revoked: read_entries(parts.entries)?,
            der,
        })
    }

    /// Returns the issuer's common name.
    pub fn issuer_name(&self) -> &str {
        &self.issuer_name
    }

    /// Returns the time at which the CRL was issued.
    pub fn this_update(&self) -> UnixTime {
        self.this_update
    }

    /// Returns the time at which the CRL expires.
    pub fn next_update(&self) -> UnixTime {
        self.next_update
    }

    pub(crate) fn is_signed_by(&self, authority: &Certificate) -> bool {
        let verify = || {
            crl_encoding::verify_signature(&self.der, &authority.x509().ok()?.public_key().ok()?)
        };
        authority.may_sign_crls && verify() == Some(true)
    }

    /// Frees the DER encoding, which only the signature check needs.
    pub(crate) fn without_encoding(self) -> Self {
        Self {
            der: Vec::new(),
            ..self
        }
    }

    pub(crate) fn is_older_than(&self, other: &Self) -> bool {
        match (&self.number, &other.number) {
            (Some(own), Some(theirs)) if own != theirs => own < theirs,
            _ => self.this_update < other.this_update,
        }
    }

    pub(crate) fn entry_for(&self, certificate: &Certificate) -> Option<Revocation> {
        let found = self
            .revoked
            .binary_search_by(|(serial, _)| (**serial).cmp(&certificate.serial));
        found.ok().map(|index| self.revoked[index].1)
    }

    /// Returns whether `now` is in the CRL's period. A time before it means that the clock was set back.
    pub(crate) fn is_current(&self, now: UnixTime) -> bool {
        (self.this_update - CLOCK_TOLERANCE_SECONDS..self.next_update).contains(&now)
    }

    /// Returns whether the CRL is current and `certificate` is within its scope.
    pub(crate) fn covers(&self, certificate: &Certificate, now: UnixTime) -> bool {
        let Scope {
            covers_seals,
            covers_authorities,
            names,
        } = &self.scope;
        let is_its_partition = names.is_empty()
            || certificate
                .crl_points
                .iter()
                .any(|point| names.contains(point));
        is_its_partition
            && self.is_current(now)
            && *if certificate.is_ca() {
                covers_authorities
            } else {
                covers_seals
            }
    }

    pub(crate) fn has_same_scope(&self, other: &Self) -> bool {
        self.scope == other.scope
    }

    pub(crate) fn covers_seals(&self) -> bool {
        self.scope.covers_seals
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.scope == Scope::COMPLETE
    }
}

/// Parses the entries one at a time. Of two entries for one certificate, it keeps the one that
/// invalidates more.
fn read_entries(mut der: &[u8]) -> Result<Vec<Entry>, CrlError> {
    let mut entries: Vec<Entry> = Vec::new();
    while !der.is_empty() {
        let start = &der[..der.len().min(crl_encoding::MAX_PART_BYTES)];
        let (rest, entry) =
            RevokedCertificate::from_der(start).map_err(|_| CrlError::Unreadable)?;
        // Reject every critical entry extension. One of them, `certificateIssuer`, assigns the
        // entry to another issuer.
        if entry
            .extensions()
            .iter()
            .any(|extension| extension.critical)
        {
            return Err(CrlError::Unsupported);
        }
        entries.push((
            normalize_serial(entry.raw_serial()).into(),
            Revocation::of(&entry),
        ));
        der = &der[start.len() - rest.len()..];
    }
    let rank = |revocation: &Revocation| (revocation.is_retirement(), revocation.date());
    entries.sort_unstable_by(|one, other| (&one.0, rank(&one.1)).cmp(&(&other.0, rank(&other.1))));
    entries.dedup_by(|later, earlier| later.0 == earlier.0);
    entries.shrink_to_fit();
    Ok(entries)
}

impl Scope {
    const COMPLETE: Self = Self {
        covers_seals: true,
        covers_authorities: true,
        names: BTreeSet::new(),
    };

    fn of(list: &CertificateRevocationList<'_>) -> Result<Self, CrlError> {
        let mut scope = Self::COMPLETE;
        for extension in list.extensions() {
            match extension.parsed_extension() {
                ParsedExtension::IssuingDistributionPoint(point) => {
                    if point.only_some_reasons.is_some()
                        || point.indirect_crl
                        || point.only_contains_attribute_certs
                    {
                        return Err(CrlError::Unsupported);
                    }
                    scope.covers_seals = !point.only_contains_ca_certs;
                    scope.covers_authorities = !point.only_contains_user_certs;
                    scope.names = match &point.distribution_point {
                        // x509-parser drops a distribution point name that it cannot read. That
                        // would make a partition look like a complete CRL.
                        None if Any::from_der(extension.value).is_ok_and(|(_, all)| {
                            all.data.first() == Some(&DISTRIBUTION_POINT_TAG)
                        }) =>
                        {
                            return Err(CrlError::Unsupported);
                        }
                        None => BTreeSet::new(),
                        Some(DistributionPointName::FullName(names)) => {
                            names.iter().map(PointName::of).collect()
                        }
                        Some(DistributionPointName::NameRelativeToCRLIssuer(_)) => {
                            return Err(CrlError::Unsupported);
                        }
                    };
                }
                ParsedExtension::CRLNumber(_) | ParsedExtension::AuthorityKeyIdentifier(_) => {}
                _ if extension.critical
                    || SCOPE_EXTENSION_OIDS.contains(&extension.oid.to_id_string().as_str()) =>
                {
                    return Err(CrlError::Unsupported);
                }
                _ => {}
            }
        }
        Ok(scope)
    }
}

/// The OIDs of `deltaCRLIndicator` and `issuingDistributionPoint`. They narrow what a CRL covers,
/// so they cannot be ignored even if they are not marked critical.
const SCOPE_EXTENSION_OIDS: [&str; 2] = ["2.5.29.27", "2.5.29.28"];
/// The DER tag of the `distributionPoint` field in an `issuingDistributionPoint`.
const DISTRIBUTION_POINT_TAG: u8 = 0xa0;

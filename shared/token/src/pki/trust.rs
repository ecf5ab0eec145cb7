// SPDX-License-Identifier: Apache-2.0
//! Decides whether to trust a seal, by checking its certificate chain, role and revocation status.

use std::sync::Arc;

use crate::jose::jws::MAX_CHAIN_LENGTH;
use crate::pki::authorities::{Authorities, Authority, CrlOffer};
use crate::pki::path::ValidatedPath;
use crate::pki::path_cache::PathCache;
use crate::{Certificate, CertificateError, Crl, CrlError, Outcome, Revocation, UnixTime};

/// The role that a seal's certificate policy grants to its holder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// A public office acting as R.A.O.
    Office,
    /// An identity provider.
    Provider,
}

impl Role {
    /// Returns a description of the role for use in messages.
    pub fn description(self) -> &'static str {
        match self {
            Self::Office => "a R.A.O. office",
            Self::Provider => "an identity provider",
        }
    }
}

/// The OIDs of the certificate policies that grant each role.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Policies {
    pub office: Vec<String>,
    pub provider: Vec<String>,
}

impl Default for Policies {
    /// Returns the current OID for each role, followed by the one from the 2019 guidelines.
    fn default() -> Self {
        Self {
            office: vec!["1.3.76.16.4.2.4".to_owned(), "1.3.76.16.4.21".to_owned()],
            provider: vec!["1.3.76.16.4.1.2".to_owned(), "1.3.76.16.4.20".to_owned()],
        }
    }
}

impl Policies {
    /// Returns whether `certificate` has a policy that grants `role`.
    pub fn confer(&self, role: Role, certificate: &Certificate) -> bool {
        let wanted = if role == Role::Office {
            &self.office
        } else {
            &self.provider
        };
        certificate
            .policies()
            .iter()
            .any(|policy| wanted.contains(policy))
    }
}

/// The reason why a seal is not trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TrustError {
    #[error(transparent)]
    Unreadable(#[from] CertificateError),
    #[error("the chain to a configured root could not be built ({0})")]
    NoChain(String),
    #[error("the certificate has expired")]
    Expired,
    #[error("the certificate is not valid yet")]
    NotYetValid,
    #[error("the key is not RSA of 2048 to 8192 bits, P-256 or P-521")]
    UnfitKey,
    #[error("the certificate's key usage does not allow sealing")]
    WrongKeyUsage,
    #[error("the certificate does not bear the policy of {}", .0.description())]
    WrongRole(Role),
    #[error("the certificate belongs to {found}, not to {expected}")]
    WrongHolder { expected: String, found: String },
    #[error("the certificate of \"{0}\" has been revoked")]
    Revoked(String),
    #[error("no current CRL from \"{0}\" is held")]
    NoCurrentCrl(String),
}

impl TrustError {
    /// Returns the outcome for this error. A missing or stale CRL is our own failure and may be
    /// temporary, so it gives `GenericError`. Every other error gives `Unauthorized`.
    pub fn outcome(&self) -> Outcome {
        if matches!(self, Self::NoCurrentCrl(_)) {
            Outcome::GenericError
        } else {
            Outcome::Unauthorized
        }
    }
}

/// The trust store: the configured CAs and their latest CRLs. It verifies the seals of tokens,
/// replies and TLS peers.
#[derive(Debug)]
pub struct Trust {
    authorities: Authorities,
    policies: Policies,
    paths: PathCache,
}

impl Trust {
    /// Creates a store that trusts chains ending in one of `roots`. A seal is rejected until its
    /// issuer's CRL has been offered.
    pub fn new(
        roots: Vec<Certificate>,
        intermediates: Vec<Certificate>,
        policies: Policies,
    ) -> Self {
        Self {
            authorities: Authorities::new(roots, intermediates),
            policies,
            paths: PathCache::default(),
        }
    }

    /// Returns the policies that grant each role.
    pub fn policies(&self) -> &Policies {
        &self.policies
    }

    /// Stores `crl`, unless the stored CRL of the same scope supersedes it.
    ///
    /// Fails if no configured CA signed it, or if it is dated more than five minutes after `now`.
    pub fn offer_crl(&self, crl: Crl, now: UnixTime) -> Result<CrlOffer, CrlError> {
        self.authorities.offer(crl, now)
    }

    /// Returns all stored CRLs, including every partition.
    pub fn crls(&self) -> Vec<Arc<Crl>> {
        self.authorities
            .all
            .iter()
            .flat_map(Authority::crls)
            .collect()
    }

    /// Returns when the newest correctly signed CRL was issued, including a CA's last one if that was
    /// refused as dated in the future. The true time is at least this late.
    pub fn latest_crl_issue(&self) -> Option<UnixTime> {
        self.authorities.latest_issue()
    }

    /// Returns whether the stored CRLs agree that the time is `now`.
    ///
    /// Every source must have been read and every CRL must be current, so that a root's long-lived CRL does
    /// not confirm a wrong time. A CRL that had expired when a sub-CA last issued one is ignored, because its
    /// CA may be retired.
    pub fn crls_confirm(&self, now: UnixTime) -> bool {
        self.authorities.confirm_time(now)
    }

    /// Records the name of a configured source that has never returned a correctly signed CRL.
    /// `None` means that every source has been read.
    ///
    /// The missing CRL could belong to any CA, so every seal is rejected while a name is set.
    pub fn set_unread_source(&self, name: Option<&str>) {
        self.authorities.set_unread_source(name.map(str::to_owned));
    }

    /// Works like [`Self::set_unread_source`], for a caller that knows only the number of unread
    /// sources.
    pub fn set_unread_sources(&self, count: usize) {
        self.set_unread_source((count > 0).then_some("a configured source"));
    }

    /// Fails if a CRL source has never been read, if no CRL is stored, or if a CA's CRL is stale.
    pub fn check_crls(&self, now: UnixTime) -> Result<(), TrustError> {
        self.authorities.check_all(now)
    }

    /// Checks that the IdP whose seal is `own` is able to accept a valid office seal.
    ///
    /// Fails if a CRL that this needs is missing or stale, or if no CA for offices is valid and
    /// unrevoked. Other CRLs may be stale, but every source must have been read.
    pub fn check_ready_for_offices(
        &self,
        own: &Certificate,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        self.authorities
            .check_for_offices(own, |ca| self.policies.confer(Role::Office, ca), now)
    }

    /// Verifies a presented chain of DER certificates and returns the first one, which is the seal.
    ///
    /// Fails if [`Self::verify_chain`] or [`Self::check_revocation`] fails, or if the seal does not
    /// have `role`.
    pub fn verify(
        &self,
        chain: &[Vec<u8>],
        role: Role,
        now: UnixTime,
    ) -> Result<Arc<Certificate>, TrustError> {
        let path = self.path(chain, now)?;
        if !self.policies.confer(role, path.seal()) {
            return Err(TrustError::WrongRole(role));
        }
        self.check_path_revocation(&path, now)?;
        Ok(path.seal().clone())
    }

    /// Verifies the chain and returns the seal's certificate, without checking role or revocation.
    ///
    /// Fails if a certificate is unreadable or not valid at `now`, if the key is unsuitable for a
    /// seal, or if the chain does not lead to a configured root.
    pub fn verify_chain(
        &self,
        chain: &[Vec<u8>],
        now: UnixTime,
    ) -> Result<Arc<Certificate>, TrustError> {
        Ok(self.path(chain, now)?.seal().clone())
    }

    /// Returns `chain` with its missing sub-CAs and without the root, for a peer that trusts only
    /// the root. A chain that fails validation is returned unchanged.
    pub fn complete_chain(&self, chain: &[Vec<u8>], now: UnixTime) -> Vec<Vec<u8>> {
        let ders = |path: Arc<ValidatedPath>| {
            path.links
                .iter()
                .map(|(link, _)| link.der().to_vec())
                .collect()
        };
        self.path(chain, now).map_or_else(|_| chain.to_vec(), ders)
    }

    /// Checks each certificate of the chain against its issuer's CRLs.
    ///
    /// Fails if the chain is invalid, a certificate is revoked, a CRL source has never been read,
    /// or no current CRL covers a certificate. As an exception, a root with no CRL at all needs
    /// none for its sub-CAs.
    pub fn check_revocation(&self, chain: &[Vec<u8>], now: UnixTime) -> Result<(), TrustError> {
        self.check_revocation_since(chain, now, now)
    }

    /// Works like [`Self::check_revocation`], for a chain that was valid at `valid_at` and may have
    /// expired since.
    pub fn check_revocation_since(
        &self,
        chain: &[Vec<u8>],
        valid_at: UnixTime,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        self.check_path_revocation(&*self.path(chain, valid_at)?, now)
    }

    fn check_path_revocation(&self, path: &ValidatedPath, now: UnixTime) -> Result<(), TrustError> {
        let mut result = self.authorities.check_sources();
        for (certificate, issuer) in &path.links {
            let status = match issuer {
                Some(index) => self.authorities.all[*index].check_revocation(certificate, now),
                None => Err(TrustError::NoCurrentCrl(
                    certificate.issuer_name().to_owned(),
                )),
            };
            if matches!(status, Err(TrustError::Revoked(_))) {
                return status;
            }
            result = result.and(status);
        }
        result
    }

    /// Returns the revocation of any certificate in a chain that was valid at `valid_at`. If there
    /// are several, returns the one that invalidates the most. Fails if the chain is invalid.
    ///
    /// `None` does not show that the chain is unrevoked, because a CRL may be missing.
    pub fn find_revocation(
        &self,
        chain: &[Vec<u8>],
        valid_at: UnixTime,
    ) -> Result<Option<Revocation>, TrustError> {
        let mut entries = Vec::new();
        for (certificate, issuer) in &self.path(chain, valid_at)?.links {
            let crls = issuer
                .iter()
                .flat_map(|&index| self.authorities.all[index].crls());
            entries.extend(crls.filter_map(|crl| crl.entry_for(certificate)));
        }
        Ok(entries
            .into_iter()
            .min_by_key(|entry| (entry.is_retirement(), entry.date())))
    }

    /// Returns the first certificate of `chain` without verifying it.
    pub(crate) fn leaf(&self, chain: &[Vec<u8>]) -> Result<Arc<Certificate>, CertificateError> {
        let der = chain.first().ok_or(CertificateError)?;
        match self.paths.get(der) {
            Some(path) => Ok(path.seal().clone()),
            None => Certificate::from_der(der).map(Arc::new),
        }
    }

    fn path(&self, chain: &[Vec<u8>], now: UnixTime) -> Result<Arc<ValidatedPath>, TrustError> {
        let build = || ValidatedPath::build(&self.authorities, chain, now).map(Arc::new);
        // Path validation always has the configured CAs. So a chain that adds no other certificate
        // has the same result as its seal alone, and only such chains use the cache.
        let is_configured = |der: &Vec<u8>| self.authorities.position(der).is_some();
        let seal = match chain {
            [seal, cas @ ..]
                if chain.len() <= MAX_CHAIN_LENGTH && cas.iter().all(is_configured) =>
            {
                seal
            }
            _ => return build(),
        };
        match self.paths.get(seal) {
            Some(path) if path.valid.contains(&now) => Ok(path),
            _ => build().inspect(|path| self.paths.insert(path.clone())),
        }
    }
}

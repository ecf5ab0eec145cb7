// SPDX-License-Identifier: Apache-2.0
//! Holds the configured CAs with their latest CRLs, and answers revocation checks.

use std::sync::{Arc, PoisonError, RwLock};

use crate::checks::CLOCK_TOLERANCE_SECONDS;
use crate::{Certificate, Crl, CrlError, TrustError, UnixTime};

/// The result of offering a correctly signed CRL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CrlOffer {
    /// The CRL is stored and used from here on.
    Adopted,
    /// The CRL is ignored. The stored one is newer, or is still current while this one has expired.
    Superseded,
}

#[derive(Debug)]
pub(crate) struct Authorities {
    pub(crate) all: Vec<Authority>,
    /// The name of a configured CRL source that has never returned a correctly signed CRL. The
    /// missing CRL could belong to any CA, so every seal is rejected while this is set.
    unread_source: RwLock<Option<String>>,
}

#[derive(Debug)]
pub(crate) struct Authority {
    pub(crate) certificate: Arc<Certificate>,
    pub(crate) is_root: bool,
    /// The latest CRL for each scope.
    crls: RwLock<Vec<Arc<Crl>>>,
    /// The `thisUpdate` of the CRL that was offered last, even if it was refused. The next offer replaces
    /// it, so that a CA can correct a wrong date.
    last_offered_issue: RwLock<Option<UnixTime>>,
}

impl Authorities {
    pub(crate) fn new(roots: Vec<Certificate>, intermediates: Vec<Certificate>) -> Self {
        let marked = roots
            .into_iter()
            .map(|root| (root, true))
            .chain(intermediates.into_iter().map(|ca| (ca, false)));
        let authority = |(certificate, is_root)| Authority {
            certificate: Arc::new(certificate),
            is_root,
            crls: RwLock::default(),
            last_offered_issue: RwLock::default(),
        };
        Self {
            all: marked.map(authority).collect(),
            unread_source: RwLock::default(),
        }
    }

    /// Returns the index of the CA that has exactly this DER encoding.
    pub(crate) fn position(&self, der: &[u8]) -> Option<usize> {
        self.all.iter().position(|ca| ca.certificate.der() == der)
    }

    pub(crate) fn offer(&self, crl: Crl, now: UnixTime) -> Result<CrlOffer, CrlError> {
        let named: Vec<_> = self
            .all
            .iter()
            .filter(|ca| ca.certificate.normalized_subject == crl.issuer)
            .collect();
        let signers: Vec<_> = named
            .iter()
            .copied()
            .filter(|ca| crl.is_signed_by(&ca.certificate))
            .collect();
        if signers.is_empty() {
            let issuer = crl.issuer_name().to_owned();
            return Err(if named.is_empty() {
                CrlError::UnknownIssuer(issuer)
            } else {
                CrlError::Forged(issuer)
            });
        }
        for signer in &signers {
            *signer
                .last_offered_issue
                .write()
                .unwrap_or_else(PoisonError::into_inner) = Some(crl.this_update());
        }
        if crl.this_update() > now + CLOCK_TOLERANCE_SECONDS {
            return Err(CrlError::FromTheFuture);
        }
        let crl = Arc::new(crl.without_encoding());
        let adoptions = signers
            .into_iter()
            .filter(|authority| authority.store_crl(&crl, now))
            .count();
        Ok(if adoptions > 0 {
            CrlOffer::Adopted
        } else {
            CrlOffer::Superseded
        })
    }

    pub(crate) fn latest_issue(&self) -> Option<UnixTime> {
        let offered = |ca: &Authority| {
            *ca.last_offered_issue
                .read()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let stored = self
            .all
            .iter()
            .flat_map(Authority::crls)
            .map(|crl| crl.this_update());
        self.all.iter().filter_map(offered).chain(stored).max()
    }

    pub(crate) fn confirm_time(&self, now: UnixTime) -> bool {
        let sub_cas = self.all.iter().filter(|ca| !ca.is_root);
        let newest = sub_cas
            .flat_map(Authority::crls)
            .map(|crl| crl.this_update())
            .max();
        let crls = self.all.iter().flat_map(Authority::crls);
        let mut live = crls
            .filter(|crl| Some(crl.next_update()) > newest)
            .peekable();
        self.check_sources().is_ok() && live.peek().is_some() && live.all(|crl| crl.is_current(now))
    }

    pub(crate) fn set_unread_source(&self, name: Option<String>) {
        *self
            .unread_source
            .write()
            .unwrap_or_else(PoisonError::into_inner) = name;
    }

    pub(crate) fn check_sources(&self) -> Result<(), TrustError> {
        let unread = self
            .unread_source
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        unread.as_ref().map_or(Ok(()), |source| {
            Err(TrustError::NoCurrentCrl(source.clone()))
        })
    }

    /// Checks that every CRL source has been read, that at least one CRL is stored, and that no CA
    /// has a stale CRL.
    pub(crate) fn check_all(&self, now: UnixTime) -> Result<(), TrustError> {
        self.check_sources()?;
        let has_no_crls = self.all.iter().all(|authority| authority.crls().is_empty());
        let lacking_crl = self
            .all
            .iter()
            .filter(|authority| has_no_crls || authority.has_stale_crl(now));
        lacking_crl
            .min_by_key(|authority| authority.is_root)
            .map_or(Ok(()), |authority| Err(authority.missing_crl_error()))
    }

    /// Checks that the CRLs needed to accept an office's seal are stored and current.
    ///
    /// The configuration does not say which CA issues office seals. This function assumes that it
    /// is every currently valid CA that certifies no other configured CA. It leaves out the issuer
    /// of `own`, unless that is the only such CA or `is_for_offices` accepts it. A CA with no CRL
    /// that covers seals is treated as retired and skipped, provided that another one has such a
    /// CRL.
    pub(crate) fn check_for_offices(
        &self,
        own: &Certificate,
        is_for_offices: impl Fn(&Certificate) -> bool,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        self.check_sources()?;
        let current = || {
            self.all
                .iter()
                .filter(|ca| ca.certificate.check_validity(now).is_ok())
        };
        let leaf_cas: Vec<_> = current()
            .filter(|ca| !self.all.iter().any(|other| ca.is_parent_of(other)))
            .collect();
        let is_office_ca = |ca: &&Authority| {
            leaf_cas.len() == 1 || !ca.issued(own) || is_for_offices(&ca.certificate)
        };
        let office_cas: Vec<_> = leaf_cas.iter().copied().filter(is_office_ca).collect();
        let first = office_cas
            .first()
            .ok_or_else(|| TrustError::NoChain("no CA of offices is valid today".to_owned()))?;
        let mut result = Err(first.missing_crl_error());
        for authority in office_cas
            .iter()
            .filter(|authority| authority.crls().iter().any(|crl| crl.covers_seals()))
        {
            match self.check_ancestry(authority, now) {
                // Rejecting the seals of a revoked CA is correct, and another CA may have replaced
                // it.
                Err(revoked @ TrustError::Revoked(_)) => result = result.or(Err(revoked)),
                Err(error) => return Err(error),
                Ok(()) if authority.has_stale_crl(now) => return Err(authority.missing_crl_error()),
                Ok(()) => result = Ok(()),
            }
        }
        result
    }

    /// Checks `authority` and each CA above it against its issuer's CRLs, up to a root.
    fn check_ancestry<'a>(
        &'a self,
        mut authority: &'a Authority,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        for _ in 0..self.all.len() {
            if authority.is_root {
                return Ok(());
            }
            let Some(issuer) = self.all.iter().find(|ca| ca.is_parent_of(authority)) else {
                break;
            };
            issuer.check_revocation(&authority.certificate, now)?;
            authority = issuer;
        }
        Err(TrustError::NoChain(format!(
            "\"{}\" is under none",
            authority.certificate.name()
        )))
    }
}

impl Authority {
    pub(crate) fn crls(&self) -> Vec<Arc<Crl>> {
        self.crls
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Checks the revocation status of a certificate that this CA issued.
    ///
    /// A current CRL must cover the certificate. The only exception is a sub-CA's certificate under
    /// a root that has no CRL at all.
    pub(crate) fn check_revocation(
        &self,
        certificate: &Certificate,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        let crls = self.crls.read().unwrap_or_else(PoisonError::into_inner);
        // A revocation counts whichever partition lists it, even if that CRL has expired.
        if crls.iter().any(|crl| crl.entry_for(certificate).is_some()) {
            return Err(TrustError::Revoked(certificate.name().to_owned()));
        }
        let is_crl_optional = crls.is_empty() && self.is_root && certificate.is_ca();
        if is_crl_optional || crls.iter().any(|crl| crl.covers(certificate, now)) {
            Ok(())
        } else {
            Err(self.missing_crl_error())
        }
    }

    /// Stores `crl` and returns `true`, unless the stored CRL of the same scope is newer, or is
    /// still current while `crl` has expired.
    ///
    /// CRLs of different scopes are numbered separately, so they are never compared.
    fn store_crl(&self, crl: &Arc<Crl>, now: UnixTime) -> bool {
        let mut crls = self.crls.write().unwrap_or_else(PoisonError::into_inner);
        match crls.iter_mut().find(|held| held.has_same_scope(crl)) {
            Some(held)
                if crl.is_older_than(held)
                    || (crl.next_update() <= now && now < held.next_update()) =>
            {
                return false;
            }
            Some(held) => *held = crl.clone(),
            None => crls.push(crl.clone()),
        }
        true
    }

    /// Returns whether a stored CRL is not current. Such a partition does not count if a complete CRL
    /// is current.
    fn has_stale_crl(&self, now: UnixTime) -> bool {
        let crls = self.crls();
        let is_current = |crl: &&Arc<Crl>| crl.is_current(now);
        !crls.iter().all(|crl| is_current(&crl))
            && !crls.iter().filter(is_current).any(|crl| crl.is_complete())
    }

    fn issued(&self, certificate: &Certificate) -> bool {
        certificate.normalized_issuer == self.certificate.normalized_subject
            && certificate.is_issued_by(&self.certificate)
    }

    fn is_parent_of(&self, other: &Self) -> bool {
        !other.is_root
            && self.certificate.der() != other.certificate.der()
            && self.issued(&other.certificate)
    }

    fn missing_crl_error(&self) -> TrustError {
        TrustError::NoCurrentCrl(self.certificate.name().to_owned())
    }
}

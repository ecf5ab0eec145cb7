// SPDX-License-Identifier: Apache-2.0
//! Describes why and since when a certificate is revoked.

use x509_parser::prelude::{ReasonCode, RevokedCertificate};

use crate::UnixTime;

/// A CRL's entry for one certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Revocation {
    date: UnixTime,
    reason: Option<ReasonCode>,
}

impl Revocation {
    pub(crate) fn of(entry: &RevokedCertificate<'_>) -> Self {
        let revoked_at = entry.revocation_date.timestamp();
        let invalid_from = entry.invalidity_date().map(|(_, time)| time.timestamp());
        Self {
            date: invalid_from.map_or(revoked_at, |time| time.min(revoked_at)),
            reason: entry.reason_code().map(|(_, code)| code),
        }
    }

    /// Returns the revocation date, or the entry's invalidity date if that is earlier.
    pub fn date(self) -> UnixTime {
        self.date
    }

    /// Returns the reason as RFC 5280 names it, or `None` if the CRL gives none.
    pub fn reason(self) -> Option<&'static str> {
        Some(match self.reason? {
            ReasonCode::Unspecified => "unspecified",
            ReasonCode::KeyCompromise => "keyCompromise",
            ReasonCode::CACompromise => "cACompromise",
            ReasonCode::AffiliationChanged => "affiliationChanged",
            ReasonCode::Superseded => "superseded",
            ReasonCode::CessationOfOperation => "cessationOfOperation",
            ReasonCode::CertificateHold => "certificateHold",
            ReasonCode::RemoveFromCRL => "removeFromCRL",
            ReasonCode::PrivilegeWithdrawn => "privilegeWithdrawn",
            ReasonCode::AACompromise => "aACompromise",
            _ => "unknown",
        })
    }

    /// Returns whether the certificate was only taken out of use: it was superseded, or its holder
    /// ceased to operate. Any other reason, or none, may mean that the key was stolen.
    pub fn is_retirement(self) -> bool {
        matches!(
            self.reason,
            Some(ReasonCode::Superseded | ReasonCode::CessationOfOperation)
        )
    }

    /// Returns whether something that was sealed at `time` can no longer be relied on.
    pub fn invalidates(self, time: UnixTime) -> bool {
        !self.is_retirement() || time >= self.date
    }
}

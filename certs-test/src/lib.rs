// SPDX-License-Identifier: Apache-2.0
//! Generates a test PKI that imitates AgID's, including its encoding errors. Never use its output
//! in production.

mod credential;
mod folder;
mod person;
mod profile;

use anyhow::Result;

pub use crate::credential::{Credential, CrlPlan};
pub use crate::folder::{create, revoke, sign_request};
pub use crate::person::Person;
pub use crate::profile::{IDP_POLICY, KeySpec, OFFICE_POLICY, Profile, SERVICE_PROVIDER_POLICY};

/// A root CA and its two sub-CAs.
#[derive(Debug, Clone)]
pub struct Pki {
    pub root: Credential,
    /// The CA for offices, which also certifies ordinary public service providers.
    pub public_ca: Credential,
    pub idp_ca: Credential,
}

impl Pki {
    /// Generates the three CAs. Fails only if OpenSSL fails.
    pub fn generate() -> Result<Self> {
        let root = Credential::self_signed(&Profile::authority("Test Root CA"))?;
        let public_ca = root.issue(&Profile::authority("Test SPID - Enti pubblici"))?;
        let idp_ca = root.issue(&Profile::authority(
            "Test SPID - Gestori di Identità Digitale",
        ))?;
        Ok(Self {
            root,
            public_ca,
            idp_ca,
        })
    }

    /// Issues office seals that must be rejected even if they are not revoked, each with the name
    /// of its defect. Fails only if OpenSSL fails.
    pub fn unfit_office_seals(&self, ipa_code: &str) -> Result<Vec<(&'static str, Credential)>> {
        let office = || Profile::office(ipa_code);
        let issue = |profile| self.public_ca.issue(&profile);
        Ok(vec![
            (
                "expired",
                issue(Profile {
                    days: (-300, -1),
                    ..office()
                })?,
            ),
            (
                "not-yet-valid",
                issue(Profile {
                    days: (1, 300),
                    ..office()
                })?,
            ),
            (
                "service-provider",
                issue(Profile {
                    policy: Some(SERVICE_PROVIDER_POLICY),
                    ..office()
                })?,
            ),
            ("other-office", issue(Profile::office("c_z999"))?),
            (
                "weak-key",
                issue(Profile {
                    key: KeySpec::Rsa(1024),
                    ..office()
                })?,
            ),
            (
                "wrong-key-usage",
                issue(Profile {
                    may_sign: false,
                    ..office()
                })?,
            ),
            ("self-signed", Credential::self_signed(&office())?),
        ])
    }
}

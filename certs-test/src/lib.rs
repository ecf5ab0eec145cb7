//! A throwaway PKI shaped like AgID's, oddities included. Nothing that it makes is fit for real use.

mod credential;
mod folder;
mod person;
mod profile;

use anyhow::Result;

pub use crate::credential::{Credential, CrlPlan};
pub use crate::folder::{create, revoke, sign_request};
pub use crate::person::Person;
pub use crate::profile::{IDP_POLICY, KeySpec, OFFICE_POLICY, Profile, SERVICE_PROVIDER_POLICY};

/// A root, and its two sub-CAs.
#[derive(Debug, Clone)]
pub struct Pki {
    pub root: Credential,
    /// Certifies offices, and ordinary public service providers too.
    pub public_ca: Credential,
    pub idp_ca: Credential,
}

impl Pki {
    /// Makes new CAs.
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

    /// Office seals that must be refused whatever the CRL says, each with a name.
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

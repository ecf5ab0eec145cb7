// SPDX-License-Identifier: Apache-2.0
//! Provides one PKI that all the tests of a process share, because generating keys is slow.

use std::sync::LazyLock;

use anyhow::Result;
use certs_test::{Credential, CrlPlan, Pki, Profile};
use rao_token::{Crl, Policies, Trust};

use crate::now;

/// A test PKI, an office's seal, and a trust store that holds the CRLs of both sub-CAs.
pub struct PkiFixture {
    pub pki: Pki,
    pub office: Credential,
    pub trust: Trust,
}

pub static PKI_FIXTURE: LazyLock<PkiFixture> = LazyLock::new(|| {
    let make = || {
        let pki = Pki::generate()?;
        let (office, trust) = (
            pki.public_ca.issue(&Profile::office("c_h501"))?,
            trust_without_crls(&pki)?,
        );
        for authority in [&pki.public_ca, &pki.idp_ca] {
            trust.offer_crl(
                Crl::parse(&authority.crl(&CrlPlan::revoking(1, &[])?)?.to_der()?)?,
                now(),
            )?;
        }
        anyhow::Ok(PkiFixture { pki, office, trust })
    };
    make().expect("a test PKI")
});

/// Returns a trust store that has the PKI's root and both sub-CAs, but no CRL.
pub fn trust_without_crls(pki: &Pki) -> Result<Trust> {
    Ok(Trust::new(
        vec![pki.root.parsed()?],
        vec![pki.public_ca.parsed()?, pki.idp_ca.parsed()?],
        Policies::default(),
    ))
}

/// Returns a CRL of `authority` in DER. `days` gives its `thisUpdate` and `nextUpdate`, from now.
pub fn crl_der(
    authority: &Credential,
    number: u32,
    days: (i64, i64),
    revoked: &[&Credential],
) -> Result<Vec<u8>> {
    Ok(authority
        .crl(&CrlPlan {
            days,
            ..CrlPlan::revoking(number, revoked)?
        })?
        .to_der()?)
}

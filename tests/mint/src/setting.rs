//! One PKI for all the tests of a process, as keys take a while to make.

use std::sync::LazyLock;

use anyhow::Result;
use certs_test::{Credential, CrlPlan, Pki, Profile};
use rao_token::{Crl, Policies, Trust};

use crate::now;

/// An office's seal, and trust that holds both sub-CAs' CRLs.
pub struct Setting {
    pub pki: Pki,
    pub office: Credential,
    pub trust: Trust,
}

pub static SETTING: LazyLock<Setting> = LazyLock::new(|| {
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
        anyhow::Ok(Setting { pki, office, trust })
    };
    make().expect("a test PKI")
});

pub fn trust_without_crls(pki: &Pki) -> Result<Trust> {
    Ok(Trust::new(
        vec![pki.root.parsed()?],
        vec![pki.public_ca.parsed()?, pki.idp_ca.parsed()?],
        Policies::default(),
    ))
}

// SPDX-License-Identifier: Apache-2.0
//! Tests that a seal which was verified before gets the same verdict as a new one.

use anyhow::Result;
use certs_test::Profile;
use rao_mint::{PKI_FIXTURE, PkiFixture, now, trust_without_crls};
use rao_token::{Role, TrustError};

fn known_seal() -> Result<Vec<u8>> {
    let seal = PKI_FIXTURE.office.certificate.to_der()?;
    PKI_FIXTURE
        .trust
        .verify(std::slice::from_ref(&seal), Role::Office, now())?;
    Ok(seal)
}

#[test]
fn altered_copy_of_a_known_seal_is_refused() -> Result<()> {
    let mut altered = known_seal()?;
    let code = altered.windows(6).position(|bytes| bytes == b"c_h501");
    altered[code.unwrap()] = b'd';
    let verdict = PKI_FIXTURE.trust.verify(&[altered], Role::Office, now());
    assert!(
        matches!(verdict, Err(TrustError::NoChain(_))),
        "{verdict:?}"
    );
    Ok(())
}

#[test]
fn known_seal_in_an_invalid_chain_is_refused() -> Result<()> {
    let (seal, ca) = (
        known_seal()?,
        PKI_FIXTURE.pki.public_ca.certificate.to_der()?,
    );
    let is_valid = |cas: Vec<Vec<u8>>| {
        let chain = [vec![seal.clone()], cas].concat();
        PKI_FIXTURE
            .trust
            .verify(&chain, Role::Office, now())
            .is_ok()
    };
    assert!(is_valid(vec![ca.clone(); 5]));
    assert!(!is_valid(vec![ca; 6]));
    assert!(!is_valid(vec![b"not a certificate".to_vec()]));
    Ok(())
}

#[test]
fn sub_ca_from_an_earlier_chain_is_not_remembered() -> Result<()> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    let unknown_ca = pki
        .root
        .issue_for_key(&Profile::authority("Unknown"), pki.idp_ca.key.clone())?;
    let seal = unknown_ca.issue_for_key(&Profile::office("c_h501"), office.key.clone())?;
    let chain = [seal.certificate.to_der()?, unknown_ca.certificate.to_der()?];
    let trust = trust_without_crls(pki)?;
    assert!(trust.verify_chain(&chain, now()).is_ok());
    assert!(trust.verify_chain(&chain[..1], now()).is_err());
    Ok(())
}

// SPDX-License-Identifier: Apache-2.0
//! The cases of check 3: the signature is right, and the seal is from AgID's PKI, valid and not revoked.

use anyhow::{Context, Result};
use certs_test::Credential;
use openssl::hash::MessageDigest;

use super::Case;
use crate::expectation::{BAD_REQUEST, UNAUTHORIZED};
use crate::pki::Seals;
use crate::specimen::Specimen;

pub(super) fn cases() -> Vec<Case> {
    vec![
        Case {
            client: |seals| vec![&seals.second, &seals.authority],
            ..Case::accepted("9.3/second-seal", "A token from another valid seal of the office", |token| token.seal_with(|seals| &seals.second))
        },
        Case::answered(UNAUTHORIZED, "9.3/altered-payload", "A token with the signature of another token", alter_payload),
        Case::answered(UNAUTHORIZED, "9.3/empty-signature", "A token with the alg RS256, and an empty signature", |token| {
            token.sign_with(|_| Ok(Vec::new()))
        })
        .or_later(BAD_REQUEST),
        with_chain("signed-by-other-key", "a valid seal, but another key has signed", |seals| (&seals.self_signed, vec![&seals.office])),
        with_chain("valid-seal-second", "the self-signed signer, and then a valid seal", |seals| {
            (&seals.self_signed, vec![&seals.self_signed, &seals.office])
        }),
        with_chain("false-ca-in-x5c", "a seal, and then the false CA that issued it", |seals| {
            (&seals.of_false_authority, vec![&seals.of_false_authority, &seals.false_authority])
        }),
        with_chain("issued-by-a-seal", "a certificate that a valid seal issued, and then that seal", |seals| {
            (&seals.of_office, vec![&seals.of_office, &seals.office, &seals.authority])
        }),
        sealed_by("revoked-seal", "a seal that is on the CRL", |seals| &seals.revoked),
        sealed_by("expired-seal", "an expired seal", |seals| &seals.expired),
        sealed_by("not-yet-valid-seal", "a seal that is not valid yet", |seals| &seals.not_yet_valid),
        sealed_by("self-signed-seal", "a self-signed seal", |seals| &seals.self_signed),
        sealed_by("false-ca", "a seal of a false CA that has the real CA's name", |seals| &seals.of_false_authority),
        sealed_by("service-provider-seal", "a public body that is no R.A.O.", |seals| &seals.service_provider)
            .in_doubt("§9 does not mention the certificate policy. Without it, any public service provider can issue identities."),
        sealed_by("seal-of-other-office", "the seal of another office than the one in iss", |seals| &seals.other_office)
            .in_doubt("§9 does not tie the seal to iss. Without that, one office can act in another's name."),
        sealed_by("weak-key", "a seal with an RSA key of 1024 bits", |seals| &seals.weak)
            .in_doubt("§9 gives no key size. RFC 7518 demands 2048 bits."),
        sealed_by("key-not-for-signing", "a seal whose key usage is only encryption", |seals| &seals.not_for_signing)
            .in_doubt("§9 does not mention the key usage."),
    ]
}

fn sealed_by(name: &str, seal: &str, choose: fn(&Seals) -> &Credential) -> Case {
    Case::answered(
        UNAUTHORIZED,
        &format!("9.3/{name}"),
        &format!("A token from {seal}"),
        move |token| token.seal_with(choose),
    )
}

/// `choose` returns the signer, and the certificates in `x5c`.
fn with_chain(
    name: &str,
    chain: &str,
    choose: fn(&Seals) -> (&Credential, Vec<&Credential>),
) -> Case {
    Case::answered(
        UNAUTHORIZED,
        &format!("9.3/{name}"),
        &format!("A token whose x5c has {chain}"),
        move |token| {
            let seals = token.seals.clone();
            let (signer, chain) = choose(&seals);
            token
                .with_chain(&chain)?
                .sign(MessageDigest::sha256(), &signer.key)
        },
    )
}

fn alter_payload(token: Specimen) -> Result<String> {
    let (other, own) = (token.clone().other_request().seal()?, token.seal()?);
    let parts = own.rsplit_once('.').zip(other.rsplit_once('.'));
    let ((signed, _), (_, signature)) = parts.context("a token has three parts")?;
    Ok(format!("{signed}.{signature}"))
}

// SPDX-License-Identifier: Apache-2.0
//! The cases of check 2: `alg` is one that AgID's seals use.

use anyhow::Result;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use rao_mint::Mint;
use rao_token::Algorithm;
use serde_json::Value;

use super::Case;
use crate::expectation::{BAD_REQUEST, UNAUTHORIZED};
use crate::specimen::Specimen;

const NO_LIST: &str = "§9 gives no list of algorithms. SPID's OpenID Connect rules have RS256, RS512, PS256, PS512, ES256 and ES512.";

pub(super) fn cases() -> Vec<Case> {
    let with_rsa = |id, algorithm: Algorithm| {
        Case::accepted(
            id,
            &format!("A token sealed with {}", algorithm.name()),
            move |token| Ok(token.finish()?.signed_with(algorithm).seal()),
        )
        .in_doubt(NO_LIST)
    };
    let refused = |id, sent, build: fn(Specimen) -> Result<String>| {
        Case::answered(BAD_REQUEST, id, sent, build).or_later(UNAUTHORIZED)
    };
    vec![
        with_rsa("9.2/rs512", Algorithm::Rs512),
        with_rsa("9.2/ps256", Algorithm::Ps256),
        Case::accepted(
            "9.2/es256",
            "A token sealed with ES256, by a seal with an EC key",
            seal_with_es256,
        )
        .in_doubt(NO_LIST),
        refused(
            "9.2/none",
            "A token with the alg none, and an empty signature",
            |token| token.header("alg", "none").sign_with(|_| Ok(Vec::new())),
        ),
        refused(
            "9.2/hs256-with-public-key",
            "A token with an HS256 MAC, whose secret is the seal's public key",
            |token| {
                let secret = PKey::hmac(&token.seals.office.key.public_key_to_pem()?)?;
                token
                    .header("alg", "HS256")
                    .sign(MessageDigest::sha256(), &secret)
            },
        ),
        refused(
            "9.2/hs256-with-rsa-signature",
            "A token with the alg HS256, and a right RS256 signature",
            |token| token.header("alg", "HS256").seal(),
        ),
        refused(
            "9.2/no-alg",
            "A token without alg, and with a right RS256 signature",
            |token| token.header("alg", Value::Null).seal(),
        ),
        refused(
            "9.2/sha-1",
            "A token with the alg RS1, and a right RSA signature over SHA-1",
            |token| {
                let key = token.seals.office.key.clone();
                token.header("alg", "RS1").sign(MessageDigest::sha1(), &key)
            },
        )
        .in_doubt("§9 gives no list of algorithms, but SHA-1 is broken."),
        refused("9.2/rs384", "A token sealed with RS384", |token| {
            let key = token.seals.office.key.clone();
            token
                .header("alg", "RS384")
                .sign(MessageDigest::sha384(), &key)
        })
        .in_doubt(NO_LIST),
    ]
}

fn seal_with_es256(token: Specimen) -> Result<String> {
    let mut elliptic = Mint::new(&token.seals.elliptic)?
        .model_b(0, 0)
        .signed_with(Algorithm::Es256);
    let own = token.finish()?;
    (elliptic.claims, elliptic.data) = (own.claims, own.data);
    Ok(elliptic.seal())
}

// SPDX-License-Identifier: Apache-2.0
//! Tests that a damaged copy of a token is told from a token whose seal is at fault.

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use openssl::hash::MessageDigest;
use openssl::sign::Signer;

use super::harness::*;
use crate::domain::channel::Channel;
use crate::services::receiving::{Damage, FileError};

async fn damage(idp: &Idp, text: &str) -> Option<Damage> {
    match idp
        .receiver
        .receive_file(text.to_owned(), Channel::Web)
        .await
    {
        Err(FileError::Damaged(damage, _)) => Some(damage),
        Err(FileError::Refused(_)) => None,
        other => panic!("{other:?}"),
    }
}

#[tokio::test]
async fn a_token_that_is_cut_anywhere_lacks_its_end() -> Result<()> {
    let (idp, whole) = (Idp::new().await?, token(1, 0).seal());
    let dots = whole
        .match_indices('.')
        .flat_map(|(at, _)| [at, at + 1, at + 2]);
    let ends = (101..whole.len())
        .step_by(97)
        .chain(whole.len() - 4..whole.len());
    for end in ends.chain(dots) {
        let found = damage(&idp, &format!("{}\n", &whole[..end])).await;
        assert_eq!(found, Some(Damage::CutShort), "cut at {end}");
    }
    Ok(())
}

#[tokio::test]
async fn a_lost_line_or_a_changed_character_is_an_alteration() -> Result<()> {
    let (idp, whole) = (Idp::new().await?, token(1, 0).seal());
    let (payload, signature) = (whole.find('.').unwrap() + 1, whole.rfind('.').unwrap() + 1);
    let changed = |at: usize| {
        let other = if &whole[at..=at] == "A" { "B" } else { "A" };
        [&whole[..at], other, &whole[at + 1..]].concat()
    };
    for (name, text) in [
        ("in the payload", changed(signature - 300)),
        ("in the signature", changed(signature + 9)),
        (
            "a lost line",
            [&whole[..payload + 500], &whole[payload + 576..]].concat(),
        ),
        ("no header", whole[payload..].to_owned()),
        (
            "words for its end",
            format!("{} Inviato da iPhone", &whole[..whole.len() - 9]),
        ),
    ] {
        assert_eq!(damage(&idp, &text).await, Some(Damage::Altered), "{name}");
    }
    // These are in the key's modulus. A change there may break the JSON, the Base64 or only the key.
    for at in 800..860 {
        assert_eq!(
            damage(&idp, &changed(at)).await,
            Some(Damage::Altered),
            "{at}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn a_whole_token_under_a_revoked_seal_is_not_damaged() -> Result<()> {
    let idp = Idp::new().await?;
    idp.revoke()?;
    let whole = token_sealed_by(&REVOCABLE_SEAL, 1, 0).seal();
    assert_eq!(damage(&idp, &whole).await, None);
    Ok(())
}

#[tokio::test]
async fn seal_with_a_short_key_is_not_called_a_wrong_signature_or_damage() -> Result<()> {
    let profile = certs_test::Profile {
        key: certs_test::KeySpec::Rsa(1024),
        ..certs_test::Profile::office("c_h501")
    };
    let seal = rao_mint::PKI_FIXTURE.pki.public_ca.issue(&profile)?;
    let idp = Idp::new().await?;
    let text = token(1, 0)
        .with_header("x5c", vec![STANDARD.encode(seal.certificate.to_der()?)])
        .seal();
    let signed = text.rsplit_once('.').unwrap().0;
    let signature =
        Signer::new(MessageDigest::sha256(), &seal.key)?.sign_oneshot_to_vec(signed.as_bytes())?;
    let text = format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature));
    match idp.receiver.receive_file(text, Channel::Web).await {
        Err(FileError::Refused(rejection)) => {
            assert!(rejection.reason.contains("2048 to 8192 bits"))
        }
        other => panic!("{other:?}"),
    }
    Ok(())
}

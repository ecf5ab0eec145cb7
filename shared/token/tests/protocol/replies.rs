// SPDX-License-Identifier: Apache-2.0
//! Tests how an office verifies an IdP's reply.

use std::sync::LazyLock;

use certs_test::{Credential, Profile};
use rao_mint::{ENTITY_ID, Mint, PKI_FIXTURE, TokenBuilder, jws_part, now};
use rao_token::{Claims, Outcome, Response, ResponseError};
use serde_json::{Value, json};

static PROVIDER: LazyLock<Credential> = LazyLock::new(|| {
    PKI_FIXTURE
        .pki
        .idp_ca
        .issue(&Profile::provider("1"))
        .unwrap()
});
static REQUEST: LazyLock<Claims> = LazyLock::new(|| {
    serde_json::from_value(jws_part(
        &Mint::new(&PKI_FIXTURE.office).unwrap().model_a(1).seal(),
        1,
    ))
    .unwrap()
});

/// Builds an acceptance for `seal` to sign, with `changes` applied. A null value removes its claim.
fn reply_sealed_by(seal: &Credential, changes: Value) -> TokenBuilder {
    let mut reply = Mint::new(seal).unwrap().model_a(1);
    reply.claims = json!({
        "iss": ENTITY_ID, "sub": REQUEST.sub, "aud": REQUEST.iss, "jti": "1", "iat": now(),
        "responseCode": 1, "responseMessage": "", "encryptedData": null,
    });
    changes
        .as_object()
        .unwrap()
        .iter()
        .fold(reply, |reply, (name, value)| {
            reply.with_claim(name, value.clone())
        })
}

fn reply(changes: Value) -> String {
    reply_sealed_by(&PROVIDER, changes).seal()
}

fn verify_reply(reply: &str) -> Result<Outcome, ResponseError> {
    Response::verify(
        reply.as_bytes(),
        &REQUEST,
        "VATIT-1",
        &PKI_FIXTURE.trust,
        now(),
    )
}

#[test]
fn accepts_valid_reply_in_every_known_format() {
    let with_offset = jiff::Timestamp::now()
        .strftime("%Y-%m-%dT%H:%M:%S%.3f+0000")
        .to_string();
    for form in [
        reply(json!({})),
        json!(reply(json!({}))).to_string(),
        format!("\u{feff}{}\r\n", reply(json!({}))),
        format!("\u{feff}\"{}\"\n", reply(json!({}))),
        reply_sealed_by(&PROVIDER, json!({}))
            .with_header("typ", Value::Null)
            .seal(),
        reply(json!({ "iat": now() * 1000 })),
        reply(json!({ "iat": (now() * 1000).to_string() })),
        reply(json!({ "iat": with_offset })),
        reply(json!({ "aud": [REQUEST.iss] })),
        reply(json!({ "responseMessage": null, "errorMessage": "" })),
        reply(json!({ "responseCode": "1" })),
        reply(json!({ "iss": "idp.example.it" })),
        reply(json!({ "iss": "https://idp.example.it/" })),
    ] {
        assert_eq!(
            verify_reply(&form),
            Ok(Outcome::Ok),
            "{}",
            jws_part(&form, 1)
        );
    }
}

#[test]
fn acceptance_and_user_exists_must_match_request() {
    for code in [1, 2, 5] {
        for (name, value) in [
            ("sub", json!("another")),
            ("sub", json!("")),
            ("sub", Value::Null),
            ("aud", json!("")),
            ("aud", json!(["Y19mMjA1."])),
            ("iss", json!("idp.example.it.example.org")),
            ("iat", json!((now() - 600) * 1000)),
        ] {
            assert_eq!(
                verify_reply(&reply(json!({ "responseCode": code, name: value }))),
                Err(ResponseError::Unrelated(name))
            );
        }
    }
    assert!(matches!(
        verify_reply(&reply(json!({ "aud": [REQUEST.iss, "other"] }))),
        Err(ResponseError::Malformed(_))
    ));
}

#[test]
fn refusal_may_omit_but_not_mismatch_request() {
    for nobody in [json!(""), Value::Null] {
        assert_eq!(
            verify_reply(&reply(
                json!({ "responseCode": 3, "sub": nobody, "aud": nobody })
            )),
            Ok(Outcome::Unauthorized)
        );
    }
    assert_eq!(
        verify_reply(&reply(json!({ "responseCode": 3, "sub": "another" }))),
        Err(ResponseError::Unrelated("sub"))
    );
}

#[test]
fn rejects_wrong_seal_or_forged_signature() {
    let other = PKI_FIXTURE
        .pki
        .idp_ca
        .issue(&Profile::provider("2"))
        .unwrap();
    for seal in [&other, &PKI_FIXTURE.office] {
        let untyped = reply_sealed_by(seal, json!({}))
            .with_header("typ", Value::Null)
            .seal();
        assert!(matches!(
            verify_reply(&json!(untyped).to_string()),
            Err(ResponseError::Untrusted(_))
        ));
    }
    let (refusal, acceptance) = (reply(json!({ "responseCode": 3 })), reply(json!({})));
    let forged = format!(
        "{}.{}",
        acceptance.rsplit_once('.').unwrap().0,
        refusal.rsplit_once('.').unwrap().1
    );
    assert_eq!(verify_reply(&forged), Err(ResponseError::Forged));
}

#[test]
fn complete_chain_adds_sub_ca_without_root() {
    let ders = [&PKI_FIXTURE.office, &PKI_FIXTURE.pki.public_ca]
        .map(|each| each.certificate.to_der().unwrap());
    assert_eq!(PKI_FIXTURE.trust.complete_chain(&ders[..1], now()), ders);
}

//! Tests how an office verifies an IdP's reply.

use std::sync::LazyLock;

use certs_test::{Credential, Profile};
use rao_mint::{ENTITY_ID, Mint, SETTING, Token, now, part};
use rao_token::{Claims, Outcome, Response, ResponseError};
use serde_json::{Value, json};

static PROVIDER: LazyLock<Credential> =
    LazyLock::new(|| SETTING.pki.idp_ca.issue(&Profile::provider("1")).unwrap());
static REQUEST: LazyLock<Claims> = LazyLock::new(|| {
    serde_json::from_value(part(
        &Mint::new(&SETTING.office).unwrap().direct(1).seal(),
        1,
    ))
    .unwrap()
});

/// Builds an acceptance for `seal` to sign, with `changes` applied. A null value removes its claim.
fn reply_under(seal: &Credential, changes: Value) -> Token {
    let mut reply = Mint::new(seal).unwrap().direct(1);
    reply.claims = json!({
        "iss": ENTITY_ID, "sub": REQUEST.sub, "aud": REQUEST.iss, "jti": "1", "iat": now(),
        "responseCode": 1, "responseMessage": "", "encryptedData": null,
    });
    changes
        .as_object()
        .unwrap()
        .iter()
        .fold(reply, |reply, (name, value)| {
            reply.claim(name, value.clone())
        })
}

fn reply(changes: Value) -> String {
    reply_under(&PROVIDER, changes).seal()
}

fn judge(reply: &str) -> Result<Outcome, ResponseError> {
    Response::verify(reply.as_bytes(), &REQUEST, "VATIT-1", &SETTING.trust, now())
}

#[test]
fn a_genuine_reply_is_believed_in_every_known_form() {
    let with_offset = jiff::Timestamp::now()
        .strftime("%Y-%m-%dT%H:%M:%S%.3f+0000")
        .to_string();
    for form in [
        reply(json!({})),
        json!(reply(json!({}))).to_string(),
        format!("\u{feff}{}\r\n", reply(json!({}))),
        format!("\u{feff}\"{}\"\n", reply(json!({}))),
        reply_under(&PROVIDER, json!({}))
            .head("typ", Value::Null)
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
        assert_eq!(judge(&form), Ok(Outcome::Ok), "{}", part(&form, 1));
    }
}

#[test]
fn an_acceptance_or_a_user_exists_must_name_this_very_request() {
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
                judge(&reply(json!({ "responseCode": code, name: value }))),
                Err(ResponseError::Unrelated(name))
            );
        }
    }
    assert!(matches!(
        judge(&reply(json!({ "aud": [REQUEST.iss, "other"] }))),
        Err(ResponseError::Malformed(_))
    ));
}

#[test]
fn a_refusal_keeps_its_code_if_it_names_no_request_but_not_if_it_names_another() {
    for nobody in [json!(""), Value::Null] {
        assert_eq!(
            judge(&reply(
                json!({ "responseCode": 3, "sub": nobody, "aud": nobody })
            )),
            Ok(Outcome::Unauthorized)
        );
    }
    assert_eq!(
        judge(&reply(json!({ "responseCode": 3, "sub": "another" }))),
        Err(ResponseError::Unrelated("sub"))
    );
}

#[test]
fn no_form_loosens_the_seal_or_its_holder() {
    let other = SETTING.pki.idp_ca.issue(&Profile::provider("2")).unwrap();
    for seal in [&other, &SETTING.office] {
        let untyped = reply_under(seal, json!({})).head("typ", Value::Null).seal();
        assert!(matches!(
            judge(&json!(untyped).to_string()),
            Err(ResponseError::Untrusted(_))
        ));
    }
    let (refusal, acceptance) = (reply(json!({ "responseCode": 3 })), reply(json!({})));
    let forged = format!(
        "{}.{}",
        acceptance.rsplit_once('.').unwrap().0,
        refusal.rsplit_once('.').unwrap().1
    );
    assert_eq!(judge(&forged), Err(ResponseError::Forged));
}

#[test]
fn a_lone_seal_gains_its_sub_ca_and_not_the_root() {
    let ders =
        [&SETTING.office, &SETTING.pki.public_ca].map(|each| each.certificate.to_der().unwrap());
    assert_eq!(SETTING.trust.complete_chain(&ders[..1], now()), ders);
}

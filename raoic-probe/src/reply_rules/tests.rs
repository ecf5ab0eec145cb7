// SPDX-License-Identifier: Apache-2.0
//! Tests that each fault of a reply breaks its own rule.

use std::sync::LazyLock;

use certs_test::{KeySpec, Profile};
use rao_mint::{ENTITY_ID, Mint, PKI_FIXTURE, TokenBuilder};
use rao_token::Algorithm;
use serde_json::json;

use super::*;

static NOW: LazyLock<i64> = LazyLock::new(rao_mint::now);

/// Returns a right reply from this seal, and its request.
fn reply_from(seal: &certs_test::Credential) -> (TokenBuilder, String) {
    let request = Mint::new(seal).unwrap().model_a(1);
    let mut reply = request.clone();
    reply.claims = json!({
        "iss": ENTITY_ID,
        "sub": request.claims["sub"],
        "aud": request.claims["iss"],
        "jti": uuid::Uuid::new_v4(),
        "iat": *NOW,
        "responseCode": 1,
        "responseMessage": "ok",
        "encryptedData": null,
    });
    (
        reply,
        Mint::new(&PKI_FIXTURE.office)
            .unwrap()
            .model_a(1)
            .with_claim("sub", request.claims["sub"].clone())
            .seal(),
    )
}

/// Returns the rules that these replies do not pass, each with its verdict.
fn deviations(request: &str, replies: &[(u16, String)]) -> String {
    let seen = Vec::from_iter(replies.iter().map(|(status, body)| SeenReply {
        case: String::new(),
        request: request.to_owned(),
        reply: Reply::parse(*status, body.as_bytes()),
        received_at: *NOW,
        must_name_request: true,
    }));
    let results = judge(&seen, ENTITY_ID)
        .into_iter()
        .filter(|case| case.result != Verdict::Pass);
    Vec::from_iter(results.map(|case| format!("{} {}", case.result.name(), &case.id[8..])))
        .join(", ")
}

#[test]
fn each_fault_of_a_reply_is_found_by_its_own_rule() {
    let (reply, request) = reply_from(&PKI_FIXTURE.office);
    let claim = |name, value: Value| reply.clone().with_claim(name, value).seal();
    let header = |name, value: Value| reply.clone().with_header(name, value).seal();
    for (body, expected) in [
        (reply.seal(), ""),
        (reply.clone().signed_with(Algorithm::Ps256).seal(), ""),
        (json!(reply.seal()).to_string(), "warn is-jwt"),
        (
            reply.claims.to_string(),
            "fail is-jwt, skip typ, skip signature, skip seal-dates",
        ),
        (header("typ", Value::Null), "fail typ"),
        (header("alg", json!("RS512")), "fail signature"),
        (header("alg", json!("none")), "fail signature"),
        (
            header("x5c", Value::Null),
            "fail signature, fail seal-dates",
        ),
        (claim("iss", json!("idp.example.it")), "warn iss"),
        (claim("iss", json!("https://other.example.it")), "fail iss"),
        (claim("sub", json!("")), "fail sub"),
        (claim("aud", json!(ENTITY_ID)), "fail aud"),
        (claim("jti", json!("1")), "fail jti"),
        (claim("iat", Value::Null), "fail iat"),
        (claim("iat", json!("now")), "fail iat"),
        (claim("iat", json!("2019-06-27T15:55:03.405Z")), "warn iat"),
        (claim("iat", json!(*NOW + 31)), "warn iat"),
        (claim("responseCode", json!("1")), "fail code"),
        (claim("responseCode", json!(8)), "fail code"),
        (claim("responseCode", json!(5)), "warn status"),
        (claim("responseMessage", Value::Null), "fail message"),
        (
            reply
                .clone()
                .with_claim("responseMessage", Value::Null)
                .with_claim("errorMessage", "x")
                .seal(),
            "warn message",
        ),
    ] {
        assert_eq!(deviations(&request, &[(200, body)]), expected);
    }
}

#[test]
fn repeated_jti_fails() {
    let (reply, request) = reply_from(&PKI_FIXTURE.office);
    assert_eq!(
        deviations(&request, &[(200, reply.seal()), (200, reply.seal())]),
        "fail jti"
    );
}

#[test]
fn expired_elliptic_seal_verifies_and_only_warns() {
    let profile = Profile {
        key: KeySpec::P256,
        days: (-9000, -8000),
        ..Profile::provider("1")
    };
    let (reply, request) = reply_from(&PKI_FIXTURE.pki.idp_ca.issue(&profile).unwrap());
    assert_eq!(
        deviations(
            &request,
            &[(200, reply.signed_with(Algorithm::Es256).seal())]
        ),
        "warn seal-dates"
    );
}

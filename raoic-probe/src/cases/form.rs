// SPDX-License-Identifier: Apache-2.0
//! The cases of check 1: the token has the form that §3 describes.

use anyhow::{Context, Result};
use rao_mint::jws_part;
use serde_json::{Value, json};

use super::{Case, Model};
use crate::expectation::{BAD_REQUEST, EXPIRED_TOKEN, UNAUTHORIZED};
use crate::specimen::{Specimen, TimeFormat};

pub(super) fn cases() -> Vec<Case> {
    [valid(), malformed(), missing_claims()]
        .into_iter()
        .flatten()
        .collect()
}

fn valid() -> Vec<Case> {
    const TIMES: &str =
        "A time is a number in §3, a string of digits in Example 2, and a date-time in Table A.2.";
    vec![
        Case::accepted(
            "9.1/chain-in-x5c",
            "A token whose x5c has the seal and then its sub-CA",
            |token| {
                let seals = token.seals.clone();
                token.with_chain(&[&seals.office, &seals.authority])?.seal()
            },
        ),
        Case::accepted(
            "9.1/times-as-numbers",
            "A token whose times are numbers",
            |token| token.time_format(TimeFormat::Number).seal(),
        )
        .in_doubt(TIMES),
        Case::accepted(
            "9.1/times-as-digits",
            "A token whose times are strings of digits",
            |token| token.time_format(TimeFormat::Digits).seal(),
        )
        .in_doubt(TIMES),
        Case::accepted(
            "9.1/times-as-date-times",
            "A token whose iat and exp are date-times",
            |token| token.time_format(TimeFormat::DateTime).seal(),
        )
        .in_doubt(TIMES),
        Case::accepted(
            "9.1/no-internal-reference",
            "A token without issuerInternalReference, whose iss ends in a dot",
            |token| {
                token
                    .claim("iss", "Y19oNTAx.")
                    .data("info.issuer", json!({ "issuerCode": "c_h501" }))
                    .seal()
            },
        )
        .in_doubt("§2 makes the reference optional, but §3 does not show iss without it."),
        Case::accepted(
            "9.1/omocodia",
            "A token whose fiscal code has a letter in place of a digit (omocodia)",
            |token| {
                let start = format!("{}R", &token.token.fiscal_code()[..14]);
                let code = rao_token::FiscalCode::parse(&format!("{start}A"))
                    .context("not a fiscal code")?;
                token
                    .about(&format!("{start}{}", code.expected_check_letter()))
                    .seal()
            },
        )
        .in_doubt("Real people have such codes, but the pattern in Table A.2 refuses them."),
        Case::accepted(
            "9.1/unknown-claim",
            "A token with one more claim",
            |token| token.claim("note", "test").seal(),
        )
        .in_doubt("§3 does not say whether other claims are allowed."),
        Case::accepted(
            "9.1/final-line-break",
            "A valid token, followed by CR and LF",
            |token| Ok(token.seal()? + "\r\n"),
        )
        .in_doubt(
            "The specification does not mention white space. Mail programs and editors add it.",
        ),
    ]
}

fn malformed() -> Vec<Case> {
    let refused = |id, sent, build: fn(Specimen) -> Result<String>| {
        Case::answered(BAD_REQUEST, id, sent, build)
    };
    vec![
        refused("9.1/empty", "An empty body", |_| Ok(String::new())).only_in(Model::A),
        refused("9.1/not-a-jwt", "Plain text", |_| Ok("This is not a token.".to_owned())),
        refused("9.1/two-parts", "A token without its last dot and its signature", |token| {
            Ok(token.sign_with(|_| Ok(Vec::new()))?.trim_end_matches('.').to_owned())
        })
        .or_later(UNAUTHORIZED),
        refused("9.1/payload-not-json", "A sealed payload that is not JSON", |Specimen { token, .. }| {
            Ok(token.seal_raw(&token.header.to_string(), "not JSON"))
        }),
        refused("9.1/no-typ", "A token without typ", |token| token.header("typ", Value::Null).seal()),
        refused("9.1/other-typ", "A token whose typ is JOSE", |token| token.header("typ", "JOSE").seal()),
        refused("9.1/no-x5c", "A token without x5c", |token| token.header("x5c", Value::Null).seal()).or_later(UNAUTHORIZED),
        refused("9.1/malformed-fiscal-number", "A token whose fiscalNumber is 12345", |token| token.about("12345").seal()),
        refused("9.1/data-not-encrypted", "A token whose encryptedData is plain JSON", |token| {
            let plain = token.token.data.to_string();
            token.claim("encryptedData", plain).seal()
        })
        .in_doubt("§9 lets the IdP look at encryptedData only when it decrypts it."),
        refused("9.1/unknown-critical-header", "A token whose crit names an unknown header", |token| {
            token.header("crit", json!(["probe"])).header("probe", true).seal()
        })
        .in_doubt("RFC 7515 demands a refusal, but the specification does not mention crit."),
        refused("9.1/repeated-claim", "A token that has fiscalNumber twice, with two people", repeat_fiscal_number)
            .in_doubt("The specification does not mention repeated members. Two parsers may read different people."),
        refused("9.1/audience-in-upload", "A token that has an aud", |token| token.claim("aud", "https://other.example.org").seal())
            .in_doubt("§3 forbids aud in model b, but Table A.2 requires it.")
            .only_in(Model::B),
    ]
}

fn missing_claims() -> Vec<Case> {
    let missing = |(claim, name): (&'static str, &str)| {
        let (id, sent) = (format!("9.1/no-{name}"), format!("A token without {claim}"));
        let case = Case::answered(BAD_REQUEST, &id, &sent, move |token| {
            token.claim(claim, Value::Null).seal()
        });
        if claim == "exp" {
            case.or_later(EXPIRED_TOKEN)
        } else {
            case
        }
    };
    let claims = [
        ("iss", "iss"),
        ("sub", "sub"),
        ("jti", "jti"),
        ("iat", "iat"),
        ("exp", "exp"),
        ("fiscalNumber", "fiscal-number"),
        ("encryptedData", "encrypted-data"),
    ];
    claims.map(missing).into()
}

fn repeat_fiscal_number(token: Specimen) -> Result<String> {
    let token = token.finish()?;
    let payload = jws_part(&token.seal(), 1).to_string();
    let other = certs_test::Person::numbered(0).fiscal_code;
    Ok(token.seal_raw(
        &token.header.to_string(),
        &payload.replacen('{', &format!(r#"{{"fiscalNumber":"{other}","#), 1),
    ))
}

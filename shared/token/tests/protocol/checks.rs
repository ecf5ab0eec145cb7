// SPDX-License-Identifier: Apache-2.0
//! Tests each of the nine checks with tokens that pass and tokens that fail.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use certs_test::{Credential, KeySpec, Pki, Profile};
use proptest::prelude::*;
use rao_mint::{ENTITY_ID, Mint, PASSPHRASE, PKI_FIXTURE, PkiFixture, TokenBuilder, jws_part, now};
use rao_token::checks::{Known, check_9_history, check_9_order};
use rao_token::{
    Algorithm, Claims, ContentKey, IcRequestData, KeptToken, LIFETIME_SECONDS, OpenError, Outcome,
    Passphrase, Route, UnverifiedToken,
};
use serde_json::{Value, json};

const MODEL_A: Route<'_> = Route::Direct {
    entity_id: ENTITY_ID,
};
const MODEL_B: Route<'_> = Route::Upload;
const PASSES: Option<(u8, i64)> = None;

fn token() -> TokenBuilder {
    token_sealed_by(&PKI_FIXTURE.office)
}

fn token_sealed_by(seal: &Credential) -> TokenBuilder {
    Mint::new(seal).expect("a usable seal").model_a(1)
}

/// Returns the number and response code of the first failed check, or `None` if the token passes.
fn failed_check_at(token: &str, route: Route<'_>, time: i64) -> Option<(u8, i64)> {
    let verified = UnverifiedToken::parse(token.as_bytes(), route)
        .and_then(|token| token.verify(&PKI_FIXTURE.trust, time));
    verified
        .err()
        .map(|rejection| (rejection.check, rejection.outcome.code()))
}

fn failed_check(token: &TokenBuilder) -> Option<(u8, i64)> {
    failed_check_at(&token.seal(), MODEL_A, now())
}

fn open(token: &str, passphrase: &str) -> Result<IcRequestData, OpenError> {
    UnverifiedToken::parse(token.as_bytes(), MODEL_A)?
        .verify(&PKI_FIXTURE.trust, now())?
        .open(&Passphrase::new(passphrase))
}

#[test]
fn check_1_accepts_all_specified_forms() -> Result<()> {
    let (issued, stamp) = (now(), |seconds| {
        jiff::Timestamp::from_second(seconds).map(|time| time.to_string().replace('Z', ".405Z"))
    });
    let wrapped = STANDARD
        .encode(PKI_FIXTURE.office.certificate.to_der()?)
        .replacen('I', "I\n", 3);
    let forms = [
        token(),
        token()
            .with_claim("iat", issued.to_string())
            .with_claim("exp", (issued + LIFETIME_SECONDS).to_string()),
        token()
            .with_claim("iat", stamp(issued)?)
            .with_claim("exp", stamp(issued + LIFETIME_SECONDS)?),
        token()
            .with_claim("iss", "Y19oNTAx.MDNBYiEzNFQ")
            .with_claim("unknown", true),
        token()
            .with_claim("iss", "Y19oNTAx")
            .with_claim("fiscalNumber", "SRRLDIUPSQUFUPVC"),
        token()
            .with_header("x5c", json!([wrapped]))
            .with_header("kid", "any"),
    ];
    assert_eq!(
        forms.iter().map(failed_check).collect::<Vec<_>>(),
        [PASSES; 6]
    );
    assert_eq!(
        failed_check_at(&token().with_claim("aud", "").seal(), MODEL_B, now()),
        PASSES
    );
    Ok(())
}

#[test]
fn check_1_rejects_malformed_tokens() {
    let chain = |length| json!(vec![token().header["x5c"][0].clone(); length]);
    let compressed = format!(
        "{}..{}.{}.{}",
        URL_SAFE_NO_PAD.encode(r#"{"alg":"dir","enc":"A256CBC-HS512","zip":"DEF"}"#),
        "A".repeat(22),
        "A".repeat(22),
        "A".repeat(43)
    );
    let deep = (0..128).fold(json!(1), |inner, _| json!([inner]));
    let mut faults = vec![
        token().with_header("typ", "JOSE"),
        token().with_header("x5c", Value::Null),
        token().with_header("x5c", json!(["AAAA"])),
        token().with_header("x5c", chain(7)),
    ];
    faults.extend([
        token().with_header("crit", json!(["b64"])),
        token().with_claim("jti", "42"),
        token().with_claim("iss", "not base64!"),
        token().with_claim("iat", -1),
    ]);
    faults.extend([
        token().with_claim("encryptedData", "a.b.c.d.e"),
        token().with_claim("encryptedData", compressed),
        token().with_claim("deep", deep),
    ]);
    faults.extend(
        [
            "iss",
            "sub",
            "jti",
            "iat",
            "exp",
            "fiscalNumber",
            "encryptedData",
        ]
        .map(|name| token().with_claim(name, Value::Null)),
    );
    for fault in faults {
        assert_eq!(
            failed_check(&fault),
            Some((1, 4)),
            "{} {}",
            fault.header["typ"],
            fault.claims
        );
    }
    assert_eq!(failed_check(&token().with_header("x5c", chain(6))), PASSES);
    assert_eq!(
        failed_check_at(&token().seal(), MODEL_B, now()),
        Some((1, 4)),
        "a token with aud cannot be uploaded"
    );

    let (header, payload) = (
        token().header.to_string(),
        jws_part(&token().seal(), 1).to_string(),
    );
    assert_eq!(
        failed_check_at(&token().seal_raw(&header, &payload), MODEL_A, now()),
        PASSES
    );
    for repeated in [
        token().seal_raw(&header.replacen('{', r#"{"alg":"none","#, 1), &payload),
        token().seal_raw(&header, &payload.replacen('{', r#"{"aud":"x","#, 1)),
    ] {
        assert_eq!(failed_check_at(&repeated, MODEL_A, now()), Some((1, 4)));
    }
}

#[test]
fn check_2_requires_allowed_algorithm_matching_key() -> Result<()> {
    for algorithm in [
        Algorithm::Rs256,
        Algorithm::Rs512,
        Algorithm::Ps256,
        Algorithm::Ps512,
    ] {
        assert_eq!(failed_check(&token().signed_with(algorithm)), PASSES);
    }
    for (key, algorithm, other) in [
        (KeySpec::P256, Algorithm::Es256, "ES512"),
        (KeySpec::P521, Algorithm::Es512, "RS256"),
    ] {
        let token = token_sealed_by(&PKI_FIXTURE.pki.public_ca.issue(&Profile {
            key,
            ..Profile::office("c_h501")
        })?)
        .signed_with(algorithm);
        assert_eq!(
            (
                failed_check(&token),
                failed_check(&token.clone().with_header("alg", other))
            ),
            (PASSES, Some((2, 4)))
        );
    }
    for name in [
        json!("none"),
        json!("HS256"),
        json!("RS384"),
        json!("ES256"),
        Value::Null,
    ] {
        assert_eq!(
            failed_check(&token().with_header("alg", name)),
            Some((2, 4))
        );
    }
    Ok(())
}

#[test]
fn check_3_requires_valid_seal_of_issuer() -> Result<()> {
    let PkiFixture { pki, office, .. } = &*PKI_FIXTURE;
    for organization_identifier in [
        Some("pa:it-C_H501".to_owned()),
        Some("VATIT-1".to_owned()),
        None,
    ] {
        assert_eq!(
            failed_check(&token_sealed_by(&pki.public_ca.issue(&Profile {
                organization_identifier,
                ..Profile::office("")
            })?)),
            PASSES
        );
    }
    let mut unfit = pki.unfit_office_seals("c_h501")?;
    unfit.extend([
        ("an IdP's", pki.idp_ca.issue(&Profile::provider("1"))?),
        ("a CA", pki.public_ca.clone()),
        ("under a seal", office.issue(&Profile::office("c_h501"))?),
    ]);
    unfit.push((
        "another PKI with the same names",
        Pki::generate()?
            .public_ca
            .issue(&Profile::office("c_h501"))?,
    ));
    for (name, seal) in unfit {
        // A weak key cannot be loaded for signing, so that case signs with the office's key.
        let chain = [&seal, office].map(|each| {
            each.certificate
                .to_der()
                .map(|der| STANDARD.encode(der))
                .unwrap_or_default()
        });
        assert_eq!(
            failed_check(
                &token_sealed_by(if name == "weak-key" { office } else { &seal })
                    .with_header("x5c", json!(chain))
            ),
            Some((3, 3)),
            "{name}"
        );
    }
    let stolen_name = token_sealed_by(&pki.public_ca.issue(&Profile::office("c_h501"))?)
        .with_header("x5c", token().header["x5c"].clone());
    assert_eq!(failed_check(&stolen_name), Some((3, 3)));
    Ok(())
}

#[test]
fn check_4_requires_our_entity_id() {
    for audience in [
        Value::Null,
        json!(""),
        json!(format!("{ENTITY_ID}/")),
        json!("https://other.example.it"),
    ] {
        assert_eq!(
            failed_check(&token().with_claim("aud", audience)),
            Some((4, 4))
        );
    }
}

#[test]
fn checks_5_and_7_have_strict_bounds() {
    let (direct, upload) = (token(), token().with_claim("aud", Value::Null));
    let at = |token: &TokenBuilder, route, offset| {
        failed_check_at(
            &token.seal(),
            route,
            token.claims["iat"].as_i64().unwrap() + offset,
        )
    };
    assert_eq!(
        [-300, -299, 299, 300].map(|offset| at(&direct, MODEL_A, offset)),
        [Some((5, 4)), PASSES, PASSES, Some((5, 4))]
    );
    assert_eq!(
        [-300, -299, LIFETIME_SECONDS - 1, LIFETIME_SECONDS]
            .map(|offset| at(&upload, MODEL_B, offset)),
        [Some((5, 4)), PASSES, PASSES, Some((7, 7))]
    );
}

#[test]
fn check_6_requires_exactly_thirty_days() {
    let lasting = |seconds| {
        token()
            .with_claim("iat", now() / 10 * 10)
            .with_claim("exp", now() / 10 * 10 + seconds)
    };
    assert_eq!(
        [-1, 1].map(|error| failed_check(&lasting(LIFETIME_SECONDS + error))),
        [Some((6, 4)); 2]
    );
}

#[test]
fn check_8_rejects_invalid_or_mismatched_data() {
    assert_eq!(
        open(&token().seal(), "Kx7#mR4$tw9z"),
        Err(OpenError::WrongPassphrase)
    );
    let faults = [
        ("info.id", json!("another")),
        ("info.issueInstant", json!(1_600_696_800)),
        ("info.issuer.issuerCode", json!("c_f205")),
        ("info.issuer.issuerInternalReference", json!("other")),
        ("person.fiscalNumber", json!("TINIT-MLDRNT80H57L885T")),
        ("person.email", Value::Null),
        ("person.dateOfBirth", json!("1980-02-30")),
        (
            "electronicIdentification.identificationSerialCode",
            Value::Null,
        ),
    ];
    for (path, value) in faults {
        let Err(OpenError::Rejected(rejection)) =
            open(&token().with_data(path, value).seal(), PASSPHRASE)
        else {
            panic!("{path} was accepted")
        };
        assert_eq!(
            (rejection.check, rejection.outcome),
            (8, Outcome::BadRequest)
        );
        assert!(
            !rejection.reason.contains("1980") && !rejection.reason.contains("MLDRNT"),
            "{}",
            rejection.reason
        );
    }
}

#[test]
fn check_8_accepts_variants_and_implausible_values() -> Result<()> {
    let aire = json!({
        "identificationType": "AIRE",
        "identificationSerialCode": null,
        "identificationExpirationDate": null,
    });
    let mut token = token()
        .with_data("electronicIdentification", aire)
        .with_data("person.address.type", "Largo")
        .with_data("person.dateOfBirth", "2025-01-01");
    token = token
        .with_data("person.mobilePhone.countryCallingCode", "+1")
        .with_data("person.placeOfBirth", "Y999")
        .with_data("unknown", 1);
    token.data["spidAttributes"]["mandatoryAttributes"]["address"]
        .as_object_mut()
        .context("an object")?
        .remove("addressType");
    let data = open(&token.seal(), PASSPHRASE)?;
    assert_eq!(
        (
            data.person().address.address_type.as_str(),
            data.electronic_identification
                .identification_serial_code
                .as_str()
        ),
        ("Largo", "null")
    );
    Ok(())
}

#[test]
fn check_9_outcome_depends_on_history() {
    let code = |identity, token, other| {
        check_9_history(identity, token, other)
            .unwrap_or_else(|rejection| rejection.outcome)
            .code()
    };
    assert_eq!(
        [
            code(false, Known::NotLive, false),
            code(false, Known::NotLive, true),
            code(false, Known::Live(Outcome::TokenExists), false)
        ],
        [1, 5, 5]
    );
    assert_eq!(
        [
            code(true, Known::Ended, true),
            code(false, Known::Ended, true),
            code(false, Known::ForAnotherPerson, false)
        ],
        [2, 6, 4]
    );
}

#[test]
fn check_9_rejects_only_older_tokens() {
    let code = |issued_at| {
        check_9_order(issued_at, 1000)
            .err()
            .map(|rejection| rejection.outcome.code())
    };
    assert_eq!([999, 1000, 1001].map(code), [Some(4), None, None]);
}

#[test]
fn kept_token_opens_and_verifies_at_given_time() -> Result<()> {
    let (token, key) = (token(), json!(ContentKey::of(&Passphrase::new(PASSPHRASE))));
    let kept = KeptToken::read(&token.seal())?;
    assert_eq!(
        json!(kept.open_with(&serde_json::from_value(key)?)?),
        token.data
    );
    let check = |years: i64| {
        kept.check_seal(&PKI_FIXTURE.trust, now() + years * 365 * 24 * 3600)
            .is_ok()
    };
    assert_eq!(
        [check(2), check(20)],
        [true, false],
        "the CRL ends after one year, and the seal after ten"
    );
    Ok(())
}

#[test]
fn refuses_to_seal_data_violating_schema() -> Result<()> {
    let mut data: IcRequestData = serde_json::from_value(token().data)?;
    data.info.issuer.issuer_internal_reference = "x".repeat(33);
    assert!(Claims::new(&data, &Passphrase::generate(), None).is_err());
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn sealed_data_round_trips(name in "\\PC{0,40}", reference in "\\PC{0,32}", passphrase in "\\PC{1,20}") {
        let data = token().with_data("person.name", name).with_data("info.issuer.issuerInternalReference", reference).data;
        let data: IcRequestData = serde_json::from_value(data)?;
        let sealed = Claims::new(&data, &Passphrase::new(&passphrase), Some(ENTITY_ID))?.seal(&PKI_FIXTURE.office.seal().expect("a seal"))?;
        prop_assert_eq!(open(&sealed, &passphrase), Ok(data));
    }

    #[test]
    fn no_altered_token_is_accepted(place: proptest::sample::Index, from_end in 0..400_usize, kind in 0..6, byte in 0x21..0x7f_u8) {
        static SEALED: LazyLock<String> = LazyLock::new(|| token().seal());
        let mut bytes = SEALED.clone().into_bytes();
        let index = if kind < 3 { place.index(bytes.len()) } else { bytes.len() - 1 - from_end };
        match kind % 3 {
            0 => bytes[index] = if bytes[index] == byte { b' ' } else { byte },
            1 => bytes.insert(index, byte),
            _ => drop(bytes.remove(index)),
        }
        prop_assert!(failed_check_at(str::from_utf8(&bytes)?, MODEL_A, now()).is_some());
    }
}

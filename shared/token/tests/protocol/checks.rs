//! Tests each of the nine checks with tokens that pass and tokens that fail.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use certs_test::{Credential, KeySpec, Pki, Profile};
use proptest::prelude::*;
use rao_mint::{ENTITY_ID, Mint, PASSPHRASE, SETTING, Setting, Token, now, part};
use rao_token::checks::{Known, check_9_history, check_9_order};
use rao_token::{
    Algorithm, Claims, ContentKey, IcRequestData, KeptToken, LIFETIME_SECONDS, OpenError, Outcome,
    Passphrase, Route, UnverifiedToken,
};
use serde_json::{Value, json};

const A: Route<'_> = Route::Direct {
    entity_id: ENTITY_ID,
};
const B: Route<'_> = Route::Upload;
const PASSES: Option<(u8, i64)> = None;

fn token() -> Token {
    under(&SETTING.office)
}

fn under(seal: &Credential) -> Token {
    Mint::new(seal).expect("a usable seal").direct(1)
}

/// Returns the number and response code of the first failed check, or `None` if the token passes.
fn judge_at(token: &str, route: Route<'_>, time: i64) -> Option<(u8, i64)> {
    let verified = UnverifiedToken::parse(token.as_bytes(), route)
        .and_then(|token| token.verify(&SETTING.trust, time));
    verified
        .err()
        .map(|rejection| (rejection.check, rejection.outcome.code()))
}

fn judge(token: &Token) -> Option<(u8, i64)> {
    judge_at(&token.seal(), A, now())
}

fn open(token: &str, passphrase: &str) -> Result<IcRequestData, OpenError> {
    UnverifiedToken::parse(token.as_bytes(), A)?
        .verify(&SETTING.trust, now())?
        .open(&Passphrase::new(passphrase))
}

#[test]
fn check_1_takes_every_form_that_the_specification_shows() -> Result<()> {
    let (issued, stamp) = (now(), |seconds| {
        jiff::Timestamp::from_second(seconds).map(|time| time.to_string().replace('Z', ".405Z"))
    });
    let wrapped = STANDARD
        .encode(SETTING.office.certificate.to_der()?)
        .replacen('I', "I\n", 3);
    let forms = [
        token(),
        token()
            .claim("iat", issued.to_string())
            .claim("exp", (issued + LIFETIME_SECONDS).to_string()),
        token()
            .claim("iat", stamp(issued)?)
            .claim("exp", stamp(issued + LIFETIME_SECONDS)?),
        token()
            .claim("iss", "Y19oNTAx.MDNBYiEzNFQ")
            .claim("unknown", true),
        token()
            .claim("iss", "Y19oNTAx")
            .claim("fiscalNumber", "SRRLDIUPSQUFUPVC"),
        token().head("x5c", json!([wrapped])).head("kid", "any"),
    ];
    assert_eq!(forms.iter().map(judge).collect::<Vec<_>>(), [PASSES; 6]);
    assert_eq!(judge_at(&token().claim("aud", "").seal(), B, now()), PASSES);
    Ok(())
}

#[test]
fn check_1_refuses_what_is_malformed() {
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
        token().head("typ", "JOSE"),
        token().head("x5c", Value::Null),
        token().head("x5c", json!(["AAAA"])),
        token().head("x5c", chain(7)),
    ];
    faults.extend([
        token().head("crit", json!(["b64"])),
        token().claim("jti", "42"),
        token().claim("iss", "not base64!"),
        token().claim("iat", -1),
    ]);
    faults.extend([
        token().claim("encryptedData", "a.b.c.d.e"),
        token().claim("encryptedData", compressed),
        token().claim("deep", deep),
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
        .map(|name| token().claim(name, Value::Null)),
    );
    for fault in faults {
        assert_eq!(
            judge(&fault),
            Some((1, 4)),
            "{} {}",
            fault.header["typ"],
            fault.claims
        );
    }
    assert_eq!(judge(&token().head("x5c", chain(6))), PASSES);
    assert_eq!(
        judge_at(&token().seal(), B, now()),
        Some((1, 4)),
        "a token with aud cannot be uploaded"
    );

    let (header, payload) = (
        token().header.to_string(),
        part(&token().seal(), 1).to_string(),
    );
    assert_eq!(
        judge_at(&token().seal_texts(&header, &payload), A, now()),
        PASSES
    );
    for repeated in [
        token().seal_texts(&header.replacen('{', r#"{"alg":"none","#, 1), &payload),
        token().seal_texts(&header, &payload.replacen('{', r#"{"aud":"x","#, 1)),
    ] {
        assert_eq!(judge_at(&repeated, A, now()), Some((1, 4)));
    }
}

#[test]
fn check_2_allows_six_algorithms_each_with_its_kind_of_key() -> Result<()> {
    for algorithm in [
        Algorithm::Rs256,
        Algorithm::Rs512,
        Algorithm::Ps256,
        Algorithm::Ps512,
    ] {
        assert_eq!(judge(&token().signed_with(algorithm)), PASSES);
    }
    for (key, algorithm, other) in [
        (KeySpec::P256, Algorithm::Es256, "ES512"),
        (KeySpec::P521, Algorithm::Es512, "RS256"),
    ] {
        let token = under(&SETTING.pki.public_ca.issue(&Profile {
            key,
            ..Profile::office("c_h501")
        })?)
        .signed_with(algorithm);
        assert_eq!(
            (judge(&token), judge(&token.clone().head("alg", other))),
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
        assert_eq!(judge(&token().head("alg", name)), Some((2, 4)));
    }
    Ok(())
}

#[test]
fn check_3_demands_a_fit_seal_of_the_office_that_is_named() -> Result<()> {
    let Setting { pki, office, .. } = &*SETTING;
    for organization_identifier in [
        Some("pa:it-C_H501".to_owned()),
        Some("VATIT-1".to_owned()),
        None,
    ] {
        assert_eq!(
            judge(&under(&pki.public_ca.issue(&Profile {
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
            judge(
                &under(if name == "weak-key" { office } else { &seal }).head("x5c", json!(chain))
            ),
            Some((3, 3)),
            "{name}"
        );
    }
    let stolen_name = under(&pki.public_ca.issue(&Profile::office("c_h501"))?)
        .head("x5c", token().header["x5c"].clone());
    assert_eq!(judge(&stolen_name), Some((3, 3)));
    Ok(())
}

#[test]
fn check_4_demands_our_entity_id() {
    for audience in [
        Value::Null,
        json!(""),
        json!(format!("{ENTITY_ID}/")),
        json!("https://other.example.it"),
    ] {
        assert_eq!(judge(&token().claim("aud", audience)), Some((4, 4)));
    }
}

#[test]
fn checks_5_and_7_have_strict_bounds() {
    let (direct, upload) = (token(), token().claim("aud", Value::Null));
    let at = |token: &Token, route, offset| {
        judge_at(
            &token.seal(),
            route,
            token.claims["iat"].as_i64().unwrap() + offset,
        )
    };
    assert_eq!(
        [-300, -299, 299, 300].map(|offset| at(&direct, A, offset)),
        [Some((5, 4)), PASSES, PASSES, Some((5, 4))]
    );
    assert_eq!(
        [-300, -299, LIFETIME_SECONDS - 1, LIFETIME_SECONDS].map(|offset| at(&upload, B, offset)),
        [Some((5, 4)), PASSES, PASSES, Some((7, 7))]
    );
}

#[test]
fn check_6_demands_exactly_thirty_days() {
    let lasting = |seconds| {
        token()
            .claim("iat", now() / 10 * 10)
            .claim("exp", now() / 10 * 10 + seconds)
    };
    assert_eq!(
        [-1, 1].map(|error| judge(&lasting(LIFETIME_SECONDS + error))),
        [Some((6, 4)); 2]
    );
}

#[test]
fn check_8_ties_the_data_to_the_claims() {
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
            open(&token().datum(path, value).seal(), PASSPHRASE)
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
fn check_8_takes_other_issuers_spellings_and_judges_no_plausibility() -> Result<()> {
    let aire = json!({ "identificationType": "AIRE", "identificationSerialCode": null, "identificationExpirationDate": null });
    let mut token = token()
        .datum("electronicIdentification", aire)
        .datum("person.address.type", "Largo")
        .datum("person.dateOfBirth", "2025-01-01");
    token = token
        .datum("person.mobilePhone.countryCallingCode", "+1")
        .datum("person.placeOfBirth", "Y999")
        .datum("unknown", 1);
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
fn check_9_follows_the_person_s_history() {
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
fn check_9_refuses_only_a_token_that_is_older_than_the_live_one() {
    let code = |issued_at| {
        check_9_order(issued_at, 1000)
            .err()
            .map(|rejection| rejection.outcome.code())
    };
    assert_eq!([999, 1000, 1001].map(code), [Some(4), None, None]);
}

#[test]
fn a_kept_token_opens_with_its_key_and_is_judged_as_at_a_given_time() -> Result<()> {
    let (token, key) = (token(), json!(ContentKey::of(&Passphrase::new(PASSPHRASE))));
    let kept = KeptToken::read(&token.seal())?;
    assert_eq!(
        json!(kept.open_with(&serde_json::from_value(key)?)?),
        token.data
    );
    let check = |years: i64| {
        kept.check_seal(&SETTING.trust, now() + years * 365 * 24 * 3600)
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
fn data_that_breaks_the_schema_is_never_sealed() -> Result<()> {
    let mut data: IcRequestData = serde_json::from_value(token().data)?;
    data.info.issuer.issuer_internal_reference = "x".repeat(33);
    assert!(Claims::new(&data, &Passphrase::generate(), None).is_err());
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn what_is_sealed_opens_the_same(name in "\\PC{0,40}", reference in "\\PC{0,32}", passphrase in "\\PC{1,20}") {
        let data = token().datum("person.name", name).datum("info.issuer.issuerInternalReference", reference).data;
        let data: IcRequestData = serde_json::from_value(data)?;
        let sealed = Claims::new(&data, &Passphrase::new(&passphrase), Some(ENTITY_ID))?.seal(&SETTING.office.seal().expect("a seal"))?;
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
        prop_assert!(judge_at(str::from_utf8(&bytes)?, A, now()).is_some());
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Tests that the hand-over by OpenID Connect keeps the rules of the API's hand-over, and its own.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use rao_login::SigningKey;
use rao_mint::jws_part;
use rao_service::clock::{self, HOUR, MINUTE};
use rao_service::{Secret, files};
use serde_json::{Value, json};

use super::harness::*;
use crate::domain::authorization::{Authorization, Callback};
use crate::services::journey::handover;
use crate::services::oidc::clients::{self, Credentials};
use crate::services::oidc::signing_keys;
use crate::services::oidc::tokens::{self, CodeGrant, Tokens};
use crate::services::restore;

/// The example of RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const ISSUER: &str = "https://attiva.example.it";
const ADDRESS: &str = "https://a.example.it/cb";
const BY_API: &str = "reports";
const AT_EXCHANGE: &str = "silent";

static CLIENT_KEY: LazyLock<SigningKey> = LazyLock::new(|| SigningKey::generate().unwrap());

/// Starts an IdP with two clients, at which person 1 has a token with the revocable seal.
async fn new_idp() -> Result<Idp> {
    let idp = Idp::with_settings(&format!(
        "oidc.client = [
            {{ id = '{BY_API}', secret_file = 'secret', redirect_uris = ['{ADDRESS}'], spend = 'by_api' }},
            {{ id = '{AT_EXCHANGE}', jwks_file = 'jwks', redirect_uris = ['{ADDRESS}'], spend = 'at_exchange' }},
        ]"
    ))
    .await?;
    let common = &idp.provider.service.settings;
    files::create(&common.path("secret"), b"0123456789abcdef\n")?;
    files::create(
        &common.path("jwks"),
        json!({ "keys": [CLIENT_KEY.public_jwk()] })
            .to_string()
            .as_bytes(),
    )?;
    idp.upload(&token_sealed_by(&REVOCABLE_SEAL, 1, 5).seal())
        .await;
    Ok(idp)
}

async fn code_for(idp: &Idp, client: &str, person: u32) -> Result<Secret> {
    let request = Authorization {
        callback: Callback {
            client_id: client.to_owned(),
            redirect_uri: ADDRESS.to_owned(),
            state: None,
        },
        code_challenge: CHALLENGE.to_owned(),
        scope: "openid".to_owned(),
        nonce: Some("n-1".to_owned()),
        requested_at: clock::now(),
    };
    let mut visitor = idp.open(person).await?;
    idp.type_sms(&mut visitor, &idp.last_sms().code).await?;
    Ok(handover::issue_code(
        &idp.provider,
        &visitor.browser,
        &visitor.journey,
        Some(&request),
    )
    .await?)
}

async fn exchange_with(
    idp: &Idp,
    client: &str,
    code: &Secret,
    [redirect_uri, code_verifier]: [&str; 2],
) -> Result<Tokens> {
    let grant = CodeGrant {
        issuer: ISSUER,
        client: idp
            .provider
            .settings
            .oidc
            .client(client)
            .context("no such client")?,
        code: code.expose(),
        redirect_uri,
        code_verifier,
    };
    Ok(tokens::exchange(&idp.provider, &grant).await?)
}

async fn exchange(idp: &Idp, client: &str, code: &Secret) -> Result<Tokens> {
    exchange_with(idp, client, code, [ADDRESS, VERIFIER]).await
}

async fn log_in(idp: &Idp, client: &str, person: u32) -> Result<Tokens> {
    exchange(idp, client, &code_for(idp, client, person).await?).await
}

async fn userinfo(idp: &Idp, tokens: &Tokens) -> Result<Option<Value>> {
    tokens::userinfo(&idp.provider, tokens.access_token.expose()).await
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, start: &str) {
    let error = result
        .err()
        .map(|error| error.to_string())
        .unwrap_or_default();
    assert!(error.starts_with(start), "{error}");
}

#[tokio::test]
async fn id_token_and_userinfo_have_the_same_person() -> Result<()> {
    let idp = new_idp().await?;
    let (opened_at, code) = (clock::now(), code_for(&idp, BY_API, 1).await?);
    idp.advance_clock(10).await?;
    let tokens = exchange(&idp, BY_API, &code).await?;
    let mut claims = userinfo(&idp, &tokens).await?.context("no claims")?;
    let fiscal_number = json!(person(1).with_prefix());
    for name in [
        "/fiscal_number",
        "/https:~1~1attributes.eid.gov.it~1fiscal_number",
        "/saml/fiscalNumber",
    ] {
        assert_eq!(claims.pointer(name), Some(&fiscal_number));
    }
    assert_eq!(
        [&claims["phone_number_verified"], &claims["email_verified"]],
        [true, false]
    );
    for (name, value) in [
        ("iss", json!(ISSUER)),
        ("aud", json!(BY_API)),
        ("nonce", json!("n-1")),
        ("auth_time", json!(opened_at)),
        ("iat", json!(opened_at + 10)),
        ("exp", json!(opened_at + 310)),
    ] {
        claims[name] = value;
    }
    assert_eq!(jws_part(&tokens.id_token, 1), claims);
    Ok(())
}

#[tokio::test]
async fn by_api_leaves_the_token_live_until_the_identity_is_reported() -> Result<()> {
    let idp = new_idp().await?;
    let first = jws_part(&log_in(&idp, BY_API, 1).await?.id_token, 1);
    let second = jws_part(&log_in(&idp, BY_API, 1).await?.id_token, 1);
    assert_eq!(first["sub"], second["sub"]);
    assert!(!idp.status(1).await?.has_identity);
    idp.issue(1, second["redemption_id"].as_str()).await?;
    assert_eq!(
        json!(idp.evidence(1).await?[0].evidence.redemption.id),
        second["redemption_id"]
    );
    Ok(())
}

#[tokio::test]
async fn at_exchange_spends_the_token_and_keeps_it_as_evidence() -> Result<()> {
    let idp = new_idp().await?;
    let unused = code_for(&idp, AT_EXCHANGE, 1).await?;
    let tokens = log_in(&idp, AT_EXCHANGE, 1).await?;
    let claims = userinfo(&idp, &tokens).await?.context("no claims")?;
    let evidence = &idp.evidence(1).await?[0].evidence;
    assert_eq!(json!(evidence.redemption.id), claims["redemption_id"]);
    assert!(evidence.redemption.is_phone_verified && !evidence.is_inferred);
    let issued = &idp.entries(1, "identity-issued").await?[0].details;
    assert_eq!([&issued["via"], &issued["caller"]], ["oidc", AT_EXCHANGE]);
    assert_refused(
        exchange(&idp, AT_EXCHANGE, &unused).await,
        "invalid_grant: response code 2",
    );
    Ok(())
}

#[tokio::test]
async fn second_person_has_another_subject_and_a_warning_about_the_shared_number() -> Result<()> {
    let idp = new_idp().await?;
    idp.upload(&token(2, 0).seal()).await;
    let first = jws_part(&log_in(&idp, AT_EXCHANGE, 1).await?.id_token, 1);
    let second = jws_part(&log_in(&idp, AT_EXCHANGE, 2).await?.id_token, 1);
    assert_ne!(first["sub"], second["sub"]);
    assert_eq!(
        [&first["warnings"], &second["warnings"]],
        [&json!([]), &json!([{ "code": "phone-shared" }])]
    );
    Ok(())
}

#[tokio::test]
async fn code_is_only_for_the_caller_that_it_was_issued_for() -> Result<()> {
    let idp = new_idp().await?;
    let (of_client, of_api) = (
        code_for(&idp, BY_API, 1).await?,
        idp.complete_journey(1).await?,
    );
    assert!(idp.exchange(&of_client).await?.is_none());
    assert_refused(
        exchange(&idp, AT_EXCHANGE, &of_client).await,
        "invalid_grant",
    );
    assert_refused(exchange(&idp, BY_API, &of_api).await, "invalid_grant");
    assert!(idp.exchange(&of_api).await?.is_some());
    exchange(&idp, BY_API, &of_client).await.map(drop)
}

#[tokio::test]
async fn wrong_verifier_or_address_uses_up_the_code_and_spends_nothing() -> Result<()> {
    let idp = new_idp().await?;
    for proof in [
        [ADDRESS, CHALLENGE],
        ["https://a.example.it/other", VERIFIER],
    ] {
        let code = code_for(&idp, AT_EXCHANGE, 1).await?;
        assert_refused(
            exchange_with(&idp, AT_EXCHANGE, &code, proof).await,
            "invalid_grant",
        );
        assert_refused(exchange(&idp, AT_EXCHANGE, &code).await, "invalid_grant");
    }
    assert_eq!(idp.entries(1, "handover-code-refused").await?.len(), 2);
    assert!(!idp.status(1).await?.has_identity);
    Ok(())
}

#[tokio::test]
async fn code_that_is_sent_again_ends_its_access_token() -> Result<()> {
    let idp = new_idp().await?;
    let code = code_for(&idp, BY_API, 1).await?;
    let tokens = exchange(&idp, BY_API, &code).await?;
    assert_refused(exchange(&idp, BY_API, &code).await, "invalid_grant");
    assert_eq!(userinfo(&idp, &tokens).await?, None);
    Ok(())
}

#[tokio::test]
async fn code_lasts_two_minutes_and_access_token_five() -> Result<()> {
    let idp = new_idp().await?;
    let codes = [
        code_for(&idp, BY_API, 1).await?,
        code_for(&idp, BY_API, 1).await?,
    ];
    idp.advance_clock(2 * MINUTE - 1).await?;
    let tokens = exchange(&idp, BY_API, &codes[0]).await?;
    idp.advance_clock(1).await?;
    assert_refused(exchange(&idp, BY_API, &codes[1]).await, "invalid_grant");
    idp.advance_clock(5 * MINUTE - 2).await?;
    assert!(userinfo(&idp, &tokens).await?.is_some());
    idp.advance_clock(1).await?;
    assert_eq!(userinfo(&idp, &tokens).await?, None);
    Ok(())
}

#[tokio::test]
async fn withdrawal_revocation_and_suspension_stop_codes_and_access_tokens() -> Result<()> {
    for (event, response_code) in [("withdrawal", 6), ("revocation", 3), ("suspension", 3)] {
        let idp = new_idp().await?;
        let (tokens, code) = (
            log_in(&idp, BY_API, 1).await?,
            code_for(&idp, AT_EXCHANGE, 1).await?,
        );
        match event {
            "withdrawal" => idp.withdraw(1).await?,
            "revocation" => idp.revoke()?,
            _ => idp
                .provider
                .set_suspended_offices(&serde_json::from_value(json!(["c_h501"]))?),
        }
        let expected = format!("invalid_grant: response code {response_code}");
        assert_refused(exchange(&idp, AT_EXCHANGE, &code).await, &expected);
        assert_eq!(userinfo(&idp, &tokens).await?, None, "{event}");
        assert!(!idp.status(1).await?.has_identity);
    }
    Ok(())
}

#[tokio::test]
async fn code_of_a_replaced_token_is_refused() -> Result<()> {
    let idp = new_idp().await?;
    let code = code_for(&idp, AT_EXCHANGE, 1).await?;
    idp.upload(&token(1, 0).seal()).await;
    assert_refused(
        exchange(&idp, AT_EXCHANGE, &code).await,
        "invalid_grant: response code 4",
    );
    Ok(())
}

#[tokio::test]
async fn code_outlasts_a_crl_outage() -> Result<()> {
    let idp = new_idp().await?;
    let code = code_for(&idp, AT_EXCHANGE, 1).await?;
    idp.set_crl_outage(true);
    assert_refused(
        exchange(&idp, AT_EXCHANGE, &code).await,
        "temporarily_unavailable",
    );
    idp.set_crl_outage(false);
    idp.advance_clock(29 * MINUTE).await?;
    exchange(&idp, AT_EXCHANGE, &code).await.map(drop)
}

#[tokio::test]
async fn client_secret_works_only_while_its_file_has_it() -> Result<()> {
    let idp = new_idp().await?;
    let file = idp.provider.service.settings.path("secret");
    let is_accepted = async |client: &str, secret: &str| {
        let sent = Credentials::Secret {
            client_id: client.to_owned(),
            readings: [secret.to_owned(), String::new()],
        };
        clients::authenticate(&idp.provider, sent).await.is_ok()
    };
    let tokens = log_in(&idp, BY_API, 1).await?;
    assert!(is_accepted(BY_API, "0123456789abcdef").await);
    assert!(!is_accepted(BY_API, "0123456789abcdeF").await);
    assert!(!is_accepted(AT_EXCHANGE, "0123456789abcdef").await);
    files::replace(&file, b"")?;
    assert!(!is_accepted(BY_API, "").await);
    std::fs::remove_file(file)?;
    assert_eq!(userinfo(&idp, &tokens).await?, None);
    assert!(!is_accepted(BY_API, "0123456789abcdef").await);
    Ok(())
}

#[tokio::test]
async fn client_assertion_works_once_and_only_with_the_registered_key() -> Result<()> {
    let (idp, key) = (new_idp().await?, &*CLIENT_KEY);
    let claims = json!({ "iss": AT_EXCHANGE, "sub": AT_EXCHANGE, "aud": ISSUER, "jti": "1", "exp": clock::now() + HOUR });
    let authenticate = async |key: &SigningKey| {
        let sent = Credentials::Assertion {
            jwt: &key.sign(&claims)?,
            audiences: [ISSUER.to_owned(), String::new()],
        };
        anyhow::Ok(clients::authenticate(&idp.provider, sent).await?.id.clone())
    };
    assert_refused(
        authenticate(&SigningKey::generate()?).await,
        "invalid_client",
    );
    assert_eq!(authenticate(key).await?, AT_EXCHANGE);
    idp.advance_clock(HOUR + 59).await?;
    assert_refused(
        authenticate(key).await,
        "invalid_client: client_assertion: its jti",
    );
    Ok(())
}

async fn published_keys(idp: &Idp) -> Result<Vec<Value>> {
    let set = signing_keys::load(idp.store())
        .await?
        .public_set(clock::now());
    let keys = set["keys"].as_array().context("no keys")?;
    assert!(keys.iter().all(|key| key["d"].is_null()));
    Ok(keys.iter().map(|key| key["kid"].clone()).collect())
}

#[tokio::test]
async fn rotation_signs_with_a_published_key_and_keeps_the_old_one_for_an_hour() -> Result<()> {
    let idp = new_idp().await?;
    let before = published_keys(&idp).await?;
    signing_keys::rotate(idp.store(), &back_end()).await?;
    assert_eq!(
        jws_part(&log_in(&idp, BY_API, 1).await?.id_token, 0)["kid"],
        before[1]
    );
    idp.advance_clock(HOUR - 1).await?;
    assert!(published_keys(&idp).await?.contains(&before[0]));
    idp.advance_clock(1).await?;
    assert!(!published_keys(&idp).await?.contains(&before[0]));
    Ok(())
}

#[tokio::test]
async fn replacing_all_keys_leaves_no_old_one() -> Result<()> {
    let idp = new_idp().await?;
    let before = published_keys(&idp).await?;
    signing_keys::replace(idp.store(), &back_end()).await?;
    assert!(
        published_keys(&idp)
            .await?
            .iter()
            .all(|key| !before.contains(key))
    );
    Ok(())
}

#[tokio::test]
async fn restore_ends_access_tokens_and_signing_keys() -> Result<()> {
    let idp = new_idp().await?;
    let (tokens, before) = (log_in(&idp, BY_API, 1).await?, published_keys(&idp).await?);
    let mut write = idp.store().write().await?;
    restore::end_access(&mut write).await?;
    write.commit().await?;
    assert_eq!(userinfo(&idp, &tokens).await?, None);
    assert!(
        published_keys(&idp)
            .await?
            .iter()
            .all(|key| !before.contains(key))
    );
    Ok(())
}

// SPDX-License-Identifier: Apache-2.0
//! Tests each check that `rao-login` makes on a provider, against a stand-in that breaks only that
//! rule.

use std::sync::{Arc, LazyLock};

use axum::routing::get;
use rao_demo::cie::CLIENT_ID;
use rao_demo::loopback::{self, Server, free_port};
use rao_login::{
    Callback, Federation, FederationSettings, Identity, Keys, LoginError, OidcClient,
    OidcClientSettings,
};
use rao_service::clock;
use rao_tests::sso::log_in_at_provider;

use crate::prelude::*;

const PERSON: &str = "MLDRNT80H57L885T";
const OTHER: &str = "https://other.example.it";
static KEYS: LazyLock<Keys> = LazyLock::new(|| Keys::generate().expect("keys"));

type Overrides<'a> = &'a [(&'a str, Value)];

/// A registered relying party, without the counter.
struct RelyingParty {
    world: World,
    server: Server,
}

impl RelyingParty {
    async fn new() -> Result<Self> {
        let (world, port) = (
            World::uninitialised(test_executable(), Storage::Sqlite).await?,
            free_port()?,
        );
        let settings = (world.cie.clone(), port);
        let configuration = async move || {
            let own = federation(&settings.0, settings.1)
                .member(&KEYS)
                .configuration()
                .await
                .expect("a configuration");
            ([("content-type", "application/entity-statement+jwt")], own)
        };
        let router =
            axum::Router::new().route("/.well-known/openid-federation", get(configuration));
        let server = Server::http(port, router).await?;
        world
            .cie
            .register(&server.url())
            .await
            .map(|()| Self { world, server })
    }

    fn federation(&self) -> Federation {
        federation(&self.world.cie, self.server.port)
    }

    fn oidc_client(&self, claim: &str, levels: &[&str]) -> Result<OidcClient> {
        OidcClient::new(OidcClientSettings {
            issuer: self.world.cie.provider.clone(),
            client_id: CLIENT_ID.to_owned(),
            client_secret: self.world.cie.secret.clone(),
            redirect_uri: self.server.url(),
            scope: "openid".to_owned(),
            claim: claim.to_owned(),
            needs_auth_time: true,
            levels: levels.iter().map(ToString::to_string).collect(),
            ca_file: None,
        })
    }

    async fn log_in_with_federation(
        &self,
        federation: &Federation,
        overrides: Overrides<'_>,
    ) -> Result<Identity, LoginError> {
        self.world.cie.set_overrides(overrides);
        let attempt = federation
            .member(&KEYS)
            .begin(&self.world.cie.provider)
            .await?;
        federation
            .member(&KEYS)
            .finish(&attempt, &callback(attempt.address()).await)
            .await
            .identity
    }

    async fn log_in_with_oidc(
        &self,
        plain: &OidcClient,
        overrides: Overrides<'_>,
    ) -> Result<Identity, LoginError> {
        self.world.cie.set_overrides(overrides);
        let attempt = plain.begin().await?;
        plain
            .finish(&attempt, &callback(attempt.address()).await)
            .await
            .identity
    }
}

fn federation(cie: &Arc<rao_demo::cie::Cie>, port: u16) -> Federation {
    let settings = FederationSettings {
        entity_id: loopback::url(port),
        redirect_uri: format!("{}/back", loopback::url(port)),
        name: "Comune di Prova".to_owned(),
        contact: "comune@pec.example.it".to_owned(),
        policy_uri: None,
        logo_uri: None,
        anchor: cie.anchor.clone(),
        anchor_keys: cie.anchor_keys(),
        intermediary: None,
        ca_file: None,
    };
    Federation::new(settings).expect("sound settings")
}

async fn callback(address: &str) -> Callback {
    Callback::new(
        log_in_at_provider(address, PERSON)
            .await
            .expect("the provider's page")
            .query()
            .unwrap_or_default(),
    )
}

#[track_caller]
fn assert_refused(outcome: Result<Identity, LoginError>, path: &str, cause: &str) {
    assert!(
        matches!(&outcome, Err(LoginError::Refused(said)) if said.contains(cause)),
        "{path}: {outcome:?}"
    );
}

#[tokio::test]
async fn rejects_invalid_callbacks_and_id_tokens() -> Result<()> {
    let (party, now) = (RelyingParty::new().await?, clock::now());
    let (federation, plain) = (party.federation(), party.oidc_client("fiscal_number", &[])?);
    let ours = json!([party.server.url(), CLIENT_ID]);
    for (path, value, cause) in [
        ("callback/state", json!("x"), "another state"),
        ("callback/iss", json!(OTHER), "answer's iss"),
        ("callback/iss", Value::Null, "answer's iss"),
        ("callback/code", Value::Null, "no code"),
        ("callback/code", json!("x"), "invalid_grant"),
        ("token/id_token", Value::Null, "no id_token"),
        ("token/access_token", Value::Null, "no access_token"),
        ("token/token_type", json!("mac"), "not Bearer"),
        ("id_token/key", json!("stranger"), "no trusted key"),
        ("id_token/header/kid", json!("ec256"), "no trusted key"),
        ("id_token/header/alg", json!("none"), "algorithm none"),
        ("id_token/header/alg", json!("HS256"), "algorithm HS256"),
        ("id_token/header/alg", json!("RS384"), "algorithm RS384"),
        ("id_token/header/crit", json!(["x"]), "critical"),
        ("id_token/claims/iss", json!(OTHER), "its iss"),
        ("id_token/claims/aud", json!(OTHER), "its aud"),
        ("id_token/claims/aud", ours, "its azp"),
        ("id_token/claims/azp", json!(OTHER), "its azp"),
        ("id_token/claims/exp", json!(now - 61), "expired"),
        ("id_token/claims/exp", Value::Null, "no exp"),
        ("id_token/claims/exp", json!("soon"), "no time"),
        ("id_token/claims/iat", Value::Null, "no iat"),
        ("id_token/claims/iat", json!(now + 3600), "not valid yet"),
        ("id_token/claims/nbf", json!(now + 3600), "not valid yet"),
        ("id_token/claims/nonce", json!("x"), "its nonce"),
        ("id_token/claims/nonce", Value::Null, "its nonce"),
        ("id_token/claims/auth_time", json!(now - 3600), "auth_time"),
        ("id_token/claims/sub", json!(""), "no sub"),
        ("id_token/claims/at_hash", json!("x"), "at_hash"),
        ("userinfo/claims/sub", json!("x"), "userinfo: its sub"),
        ("userinfo/claims/iss", json!(OTHER), "userinfo: its iss"),
        ("userinfo/claims/aud", json!(OTHER), "userinfo: its aud"),
    ] {
        let overrides = [(path, value)];
        assert_refused(
            party.log_in_with_federation(&federation, &overrides).await,
            path,
            cause,
        );
        assert_refused(
            party.log_in_with_oidc(&plain, &overrides).await,
            path,
            cause,
        );
    }
    Ok(())
}

#[tokio::test]
async fn federation_requires_level_2_and_protected_userinfo() -> Result<()> {
    let party = RelyingParty::new().await?;
    let federation = party.federation();
    for (path, value, cause) in [
        (
            "id_token/claims/acr",
            json!("https://www.spid.gov.it/SpidL1"),
            "not enough",
        ),
        ("id_token/claims/acr", Value::Null, "not enough"),
        ("id_token/claims/at_hash", Value::Null, "at_hash"),
        ("encryption/alg", json!("none"), "not encrypted"),
        ("encryption/alg", json!("RSA1_5"), "RSA-OAEP"),
        ("encryption/enc", json!("A128GCM"), "its enc"),
        ("encryption/zip", json!("DEF"), "compressed"),
        (
            "userinfo/key",
            json!("stranger"),
            "userinfo: no trusted key",
        ),
        (
            "userinfo/header/alg",
            json!("none"),
            "userinfo: its algorithm",
        ),
        ("userinfo/claims/exp", json!(1), "userinfo: it has expired"),
    ] {
        assert_refused(
            party
                .log_in_with_federation(&federation, &[(path, value)])
                .await,
            path,
            cause,
        );
    }
    Ok(())
}

#[tokio::test]
async fn rejects_invalid_trust_chains() -> Result<()> {
    let party = RelyingParty::new().await?;
    let mut faults = vec![
        (
            "provider/claims/authority_hints".to_owned(),
            json!([OTHER]),
            "authority_hints",
        ),
        (
            "provider/claims/trust_marks".to_owned(),
            Value::Null,
            "no valid trust mark",
        ),
        (
            "provider/claims/metadata/openid_provider".to_owned(),
            Value::Null,
            "it is no openid_provider",
        ),
        ("metadata/issuer".to_owned(), json!(OTHER), "calls itself"),
        (
            "metadata/token_endpoint".to_owned(),
            json!("http://op.example.it/token"),
            "not an https://",
        ),
        (
            "anchor/claims/trust_marks_issuers".to_owned(),
            json!({}),
            "no valid trust mark",
        ),
        (
            "anchor/claims/constraints/allowed_leaf_entity_types".to_owned(),
            json!(["x"]),
            "may have no",
        ),
        (
            "statement/claims/metadata_policy_crit".to_owned(),
            json!(["regexp"]),
            "critical",
        ),
        (
            "statement/claims/metadata_policy/openid_provider/x/essential".to_owned(),
            json!(true),
            "federation's policy",
        ),
        (
            "statement/claims/metadata_policy/openid_provider/jwks/value".to_owned(),
            json!({ "keys": [] }),
            "no trusted key",
        ),
        ("status/active".to_owned(), json!(false), "revoked"),
        ("list/ids".to_owned(), json!([]), "lists no provider"),
        (
            "list/ids".to_owned(),
            json!(vec![party.server.url(); 33]),
            "more than 32",
        ),
        (
            "list/ids".to_owned(),
            json!([format!("{}/x", party.server.url())]),
            "/anchor/fetch",
        ),
        (
            "membership/key".to_owned(),
            json!("stranger"),
            "our registration",
        ),
    ];
    for message in ["anchor", "statement", "provider"] {
        faults.extend(
            [
                ("key", json!("stranger"), "no trusted key"),
                ("header/typ", json!("JWT"), "its typ"),
                ("claims/iss", json!(OTHER), "its iss"),
                ("claims/sub", json!(OTHER), "its sub"),
                ("claims/exp", json!(1), "expired"),
                ("claims/exp", Value::Null, "no exp"),
                ("claims/crit", json!(["x"]), "critical"),
            ]
            .map(|(part, value, cause)| (format!("{message}/{part}"), value, cause)),
        );
    }
    let for_clients = json!(format!(
        "{}/openid_relying_party/public",
        party.world.cie.anchor
    ));
    for (part, value) in [
        ("key", json!("stranger")),
        ("claims/sub", json!(OTHER)),
        ("claims/exp", json!(1)),
        ("claims/id", for_clients),
    ] {
        faults.push((format!("mark/{part}"), value, "no valid trust mark"));
    }
    for (path, value, cause) in faults {
        assert_refused(
            party
                .log_in_with_federation(&party.federation(), &[(&path, value)])
                .await,
            &path,
            cause,
        );
    }
    Ok(())
}

#[tokio::test]
async fn accepts_permitted_provider_variations() -> Result<()> {
    let party = RelyingParty::new().await?;
    let signed = |algorithm: &str, key: &str| {
        vec![
            ("userinfo/header/alg", json!(algorithm)),
            ("userinfo/header/kid", json!(key)),
            ("userinfo/key", json!(key)),
        ]
    };
    let absent = ["iss", "aud", "iat", "exp"].map(|name| format!("userinfo/claims/{name}"));
    for overrides in [
        vec![(
            "id_token/claims/acr",
            json!("https://www.spid.gov.it/SpidL3"),
        )],
        vec![
            ("id_token/claims/aud", json!([party.server.url()])),
            ("id_token/claims/nbf", Value::Null),
        ],
        vec![
            ("encryption/alg", json!("RSA-OAEP-256")),
            ("encryption/enc", json!("A128CBC-HS256")),
        ],
        vec![
            ("metadata/jwks", Value::Null),
            ("mark/claims/exp", Value::Null),
            ("status/active", Value::Null),
        ],
        absent
            .iter()
            .map(|path| (path.as_str(), Value::Null))
            .collect(),
        signed("RS512", "first"),
        signed("PS256", "first"),
        signed("PS512", "first"),
        signed("ES256", "ec256"),
        signed("ES512", "ec521"),
    ] {
        assert_eq!(
            party
                .log_in_with_federation(&party.federation(), &overrides)
                .await?
                .value,
            format!("TINIT-{PERSON}"),
            "{overrides:?}"
        );
    }
    let overrides = [
        ("id_token/claims/at_hash", Value::Null),
        ("id_token/claims/cf", json!(["from the token"])),
        (
            "metadata/token_endpoint_auth_methods_supported",
            json!(["client_secret_post"]),
        ),
    ];
    assert_eq!(
        party
            .log_in_with_oidc(&party.oidc_client("cf", &[])?, &overrides)
            .await?
            .value,
        "from the token"
    );
    Ok(())
}

#[tokio::test]
async fn oidc_checks_issuer_claim_and_level() -> Result<()> {
    let party = RelyingParty::new().await?;
    let unverified = [
        ("userinfo/claims/email", json!("a@example.it")),
        ("userinfo/claims/email_verified", json!(false)),
    ];
    for (claim, levels, overrides, cause) in [
        (
            "fiscal_number",
            &[][..],
            &[("metadata/issuer", json!(OTHER))][..],
            "calls itself",
        ),
        (
            "fiscal_number",
            &[],
            &[("id_token/claims/auth_time", Value::Null)],
            "auth_time",
        ),
        ("fiscal_number", &["gold"], &[], "not enough"),
        ("cf", &[], &[], "no single cf, only: sub fiscal_number"),
        (
            "cf",
            &[],
            &[("userinfo/claims/cf", json!(["one", "other"]))],
            "no single cf",
        ),
        ("email", &[], &unverified, "not verified"),
    ] {
        assert_refused(
            party
                .log_in_with_oidc(&party.oidc_client(claim, levels)?, overrides)
                .await,
            claim,
            cause,
        );
    }
    let long = party
        .log_in_with_oidc(
            &party.oidc_client("cf", &[])?,
            &[("metadata/x", json!("x".repeat(128 * 1024)))],
        )
        .await;
    assert_contains(
        &long.err().context("it was read")?.to_string(),
        "larger than 128 KiB",
    );
    Ok(())
}

#[tokio::test]
async fn follows_provider_key_rollover() -> Result<()> {
    let party = RelyingParty::new().await?;
    let (federation, plain) = (party.federation(), party.oidc_client("fiscal_number", &[])?);
    for has_rolled_over in [false, true] {
        party.world.cie.state().has_rolled_over = has_rolled_over;
        party.log_in_with_federation(&federation, &[]).await?;
        party.log_in_with_oidc(&plain, &[]).await?;
    }
    let old = [
        ("id_token/key", json!("first")),
        ("id_token/header/kid", json!("first")),
    ];
    assert_refused(
        party.log_in_with_federation(&federation, &old).await,
        "federation",
        "no trusted key",
    );
    assert_refused(
        party.log_in_with_oidc(&plain, &old).await,
        "plain",
        "no trusted key",
    );
    Ok(())
}

#[tokio::test]
async fn does_not_redirect_to_unavailable_provider() -> Result<()> {
    let party = RelyingParty::new().await?;
    let (federation, plain) = (party.federation(), party.oidc_client("fiscal_number", &[])?);
    for is_down in [false, true] {
        party.world.cie.state().is_down = is_down;
        for begun in [
            plain.begin().await,
            federation
                .member(&KEYS)
                .begin(&party.world.cie.provider)
                .await,
        ] {
            assert_eq!(matches!(begun, Err(LoginError::Unavailable(_))), is_down);
        }
    }
    Ok(())
}

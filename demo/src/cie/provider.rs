// SPDX-License-Identifier: Apache-2.0
//! Simulates the OpenID provider (SPID/CIE rules, §1.14 to §1.19).

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use askama::Template;
use axum::extract::{Query, State};
use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use rao_service::clock::{self, MINUTE};
use rao_token::sha256;
use serde_json::{Value, json};
use url::form_urlencoded::byte_serialize;

use super::signing::{encrypt, public_jwks, verify};
use super::{CLIENT_ID, Cie, error_response};

const FISCAL_NUMBER: &str = "https://attributes.eid.gov.it/fiscal_number";
const LEVEL_2: &str = "https://www.spid.gov.it/SpidL2";

type Fields = HashMap<String, String>;
type Shared = State<Arc<Cie>>;

#[derive(Template)]
#[template(path = "cie.html")]
struct LoginPage {
    id: String,
    fiscal_code: String,
}

pub(super) fn routes() -> Router<Arc<Cie>> {
    let or_refusal = |error, reply: Result<Response>| {
        reply.unwrap_or_else(|cause| error_response(StatusCode::BAD_REQUEST, error, &cause))
    };
    let ask = async move |State(cie): Shared, Query(query)| {
        or_refusal("invalid_request", show_login_page(&cie, &query).await)
    };
    let answer = async move |State(cie): Shared, Form(form)| {
        or_refusal("invalid_request", submit_login(&cie, &form))
    };
    let userinfo = async move |State(cie): Shared, headers| {
        or_refusal("invalid_token", userinfo(&cie, &headers).await)
    };
    let token = async move |State(cie): Shared, headers, Form(form)| match authenticate_client(
        &cie, "token", &headers, &form,
    )
    .await
    {
        Ok(client) => or_refusal("invalid_grant", token(&cie, &client, &form)),
        Err(cause) => error_response(StatusCode::UNAUTHORIZED, "invalid_client", &cause),
    };
    let revoke = async move |State(cie): Shared, headers, Form(form): Form<Fields>| {
        let client = authenticate_client(&cie, "revocation", &headers, &form).await;
        // The rules (§1.15.6) give every error the status 400, also a temporary one.
        if let Some(error) = cie.apply_overrides("revocation", json!({}))["error"].as_str() {
            return error_response(
                StatusCode::BAD_REQUEST,
                error,
                &anyhow::anyhow!("as the test asked"),
            );
        }
        let revoked =
            client.inspect(|_| cie.state().revoked.push(field(&form, "token").to_owned()));
        or_refusal(
            "invalid_client",
            revoked.map(|_| StatusCode::OK.into_response()),
        )
    };
    Router::new()
        .route("/.well-known/openid-federation", get(configuration))
        .route(
            "/.well-known/openid-configuration",
            get(async |State(cie): Shared| Json(metadata(&cie))),
        )
        .route("/jwks", get(async |State(cie): Shared| Json(keys(&cie))))
        .route("/authorization", get(ask).post(answer))
        .route("/token", post(token))
        .route("/userinfo", get(userinfo))
        .route("/revocation", post(revoke))
}

fn key_name(cie: &Cie) -> &'static str {
    if cie.state().has_rolled_over {
        "second"
    } else {
        "first"
    }
}

fn keys(cie: &Cie) -> Value {
    public_jwks(&format!("{} ec256 ec521", key_name(cie)))
}

fn metadata(cie: &Cie) -> Value {
    let endpoint = |name| format!("{}/{name}", cie.provider);
    let metadata = json!({
        "issuer": cie.provider,
        "authorization_endpoint": endpoint("authorization"),
        "token_endpoint": endpoint("token"),
        "userinfo_endpoint": endpoint("userinfo"),
        "revocation_endpoint": endpoint("revocation"),
        "jwks_uri": endpoint("jwks"),
        "jwks": keys(cie),
        "authorization_response_iss_parameter_supported": true,
    });
    cie.apply_overrides("metadata", metadata)
}

async fn configuration(State(cie): Shared) -> String {
    let claims = json!({
        "jwks": public_jwks("provider"),
        "authority_hints": [cie.anchor],
        "trust_marks": cie.trust_marks("mark", &cie.provider, "openid_provider"),
        "metadata": {
            "federation_entity": { "organization_name": "CIE di prova" },
            "openid_provider": metadata(&cie),
        },
    });
    cie.statement(
        "provider",
        "provider",
        [&cie.provider, &cie.provider],
        claims,
    )
}

async fn show_login_page(cie: &Cie, query: &Fields) -> Result<Response> {
    let request = if field(query, "client_id").starts_with(CLIENT_ID) {
        json!(query)
    } else {
        verify_request_object(cie, query).await?
    };
    ensure!(
        request["response_type"] == "code" && request["code_challenge_method"] == "S256",
        "response_type or PKCE"
    );
    let is_random =
        |text: &str| text.len() >= 32 && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    ensure!(
        ["state", "nonce"]
            .iter()
            .all(|name| request[name].as_str().is_some_and(is_random)),
        "state or nonce"
    );
    let page = LoginPage {
        id: store_request(cie, "page", request),
        fiscal_code: cie.state().fiscal_code.clone(),
    };
    Ok(Html(page.render()?).into_response())
}

async fn verify_request_object(cie: &Cie, query: &Fields) -> Result<Value> {
    let client = cie.verify_member(field(query, "client_id")).await?;
    let (_, request) = verify(field(query, "request"), &client["jwks"])?;
    let twice = [
        "client_id",
        "response_type",
        "scope",
        "code_challenge",
        "code_challenge_method",
    ];
    ensure!(
        twice.iter().all(|name| request[name] == field(query, name)),
        "the query and the request object differ"
    );
    ensure!(
        request["iss"] == client["client_id"] && contains_value(&request["aud"], &cie.provider),
        "iss or aud"
    );
    ensure!(
        contains_value(
            &client["redirect_uris"],
            request["redirect_uri"].as_str().unwrap_or_default()
        ),
        "redirect_uri"
    );
    ensure!(
        request["prompt"] == "consent" || request["prompt"] == "consent login",
        "prompt"
    );
    ensure!(
        request["scope"] == "openid" && request["acr_values"] == LEVEL_2,
        "scope or acr_values"
    );
    ensure!(
        request["claims"] == json!({ "userinfo": { FISCAL_NUMBER: null } }),
        "it asks for more than the fiscal code"
    );
    Ok(request)
}

fn submit_login(cie: &Cie, form: &Fields) -> Result<Response> {
    let mut request = cie
        .state()
        .requests
        .remove(&format!("page {}", field(form, "id")))
        .context("no such request")?;
    let mut back: url::Url = request["redirect_uri"]
        .as_str()
        .context("no redirect_uri")?
        .parse()?;
    let mut answer = json!({ "state": request["state"], "iss": cie.provider });
    request["person"] = field(form, "fiscal_code").trim().to_uppercase().into();
    match field(form, "action") {
        "cancel" => answer["error"] = "access_denied".into(),
        _ => answer["code"] = store_request(cie, "code", request).into(),
    }
    back.query_pairs_mut()
        .extend_pairs(serde_json::from_value::<Fields>(
            cie.apply_overrides("callback", answer),
        )?);
    Ok(Redirect::to(back.as_str()).into_response())
}

/// Authenticates the client of an endpoint, by its secret or its assertion, and returns its id.
async fn authenticate_client(
    cie: &Cie,
    endpoint: &str,
    headers: &HeaderMap,
    form: &Fields,
) -> Result<String> {
    if let Some(given) = headers.get(AUTHORIZATION) {
        let secret: String = byte_serialize(cie.secret.as_bytes()).collect();
        let credentials =
            String::from_utf8(STANDARD.decode(given.to_str()?.trim_start_matches("Basic "))?)?;
        let (id, given) = credentials.split_once(':').context("no secret")?;
        ensure!(
            id.starts_with(CLIENT_ID) && given == secret,
            "a wrong secret"
        );
        return Ok(id.to_owned());
    }
    let id = field(form, "client_id");
    if id == CLIENT_ID && field(form, "client_secret") == cie.secret {
        return Ok(id.to_owned());
    }
    ensure!(
        field(form, "client_assertion_type")
            == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        "its type"
    );
    let (_, assertion) = verify(
        field(form, "client_assertion"),
        &cie.verify_member(id).await?["jwks"],
    )?;
    ensure!(
        assertion["iss"] == id && assertion["sub"] == id,
        "iss or sub"
    );
    ensure!(
        contains_value(&assertion["aud"], &format!("{}/{endpoint}", cie.provider)),
        "aud"
    );
    let jti = format!("assertion {}", assertion["jti"].as_str().context("no jti")?);
    ensure!(
        cie.state().requests.insert(jti, Value::Null).is_none(),
        "the assertion was used before"
    );
    Ok(id.to_owned())
}

fn token(cie: &Cie, client: &str, form: &Fields) -> Result<Response> {
    let request = cie
        .state()
        .requests
        .remove(&format!("code {}", field(form, "code")))
        .context("no such code")?;
    ensure!(
        field(form, "grant_type") == "authorization_code" && request["client_id"] == client,
        "another's code"
    );
    ensure!(
        request["redirect_uri"] == field(form, "redirect_uri"),
        "redirect_uri"
    );
    ensure!(
        request["code_challenge"]
            == URL_SAFE_NO_PAD.encode(sha256(field(form, "code_verifier").as_bytes())),
        "PKCE"
    );
    let mut claims = common_claims(cie, &request);
    (claims["nonce"], claims["acr"]) = (request["nonce"].clone(), LEVEL_2.into());
    claims["auth_time"] = clock::now().into();
    // Entra ID ends the token `max_age` seconds after the password. This person then needed three minutes
    // for the second factor.
    if let Some(max_age) = request["max_age"]
        .as_str()
        .and_then(|age| age.parse::<i64>().ok())
    {
        claims["exp"] = (clock::now() - 3 * MINUTE + max_age).into();
    }
    let access_token = store_request(cie, "token", request);
    claims["at_hash"] = URL_SAFE_NO_PAD
        .encode(&sha256(access_token.as_bytes())[..16])
        .into();
    let id_token = cie.sign("id_token", "JWT", key_name(cie), claims);
    let reply = json!({
        "access_token": access_token,
        "id_token": id_token,
        "token_type": "Bearer",
        "expires_in": 1800,
    });
    Ok(Json(cie.apply_overrides("token", reply)).into_response())
}

async fn userinfo(cie: &Cie, headers: &HeaderMap) -> Result<Response> {
    let token = headers
        .get(AUTHORIZATION)
        .context("no token")?
        .to_str()?
        .replace("Bearer ", "token ");
    let request = cie
        .state()
        .requests
        .get(&token)
        .cloned()
        .context("no such token")?;
    let (mut claims, code) = (
        common_claims(cie, &request),
        format!("TINIT-{}", request["person"].as_str().unwrap_or_default()),
    );
    if request["client_id"] == CLIENT_ID {
        let claims = json!({ "sub": claims["sub"], "fiscal_number": code });
        return Ok(Json(
            cie.apply_overrides("userinfo", json!({ "claims": claims }))["claims"].take(),
        )
        .into_response());
    }
    claims[FISCAL_NUMBER] = code.into();
    let client = cie
        .verify_member(request["client_id"].as_str().unwrap_or_default())
        .await?;
    let how = json!({
        "alg": client["userinfo_encrypted_response_alg"],
        "enc": client["userinfo_encrypted_response_enc"],
    });
    Ok(encrypt(
        &cie.sign("userinfo", "JWT", key_name(cie), claims),
        &cie.apply_overrides("encryption", how),
        &client["jwks"],
    )?
    .into_response())
}

fn common_claims(cie: &Cie, request: &Value) -> Value {
    let pairwise = hex::encode(sha256(
        format!("{} {}", request["client_id"], request["person"]).as_bytes(),
    ));
    let now = clock::now();
    json!({
        "iss": cie.provider,
        "aud": request["client_id"],
        "sub": pairwise,
        "iat": now,
        "nbf": now,
        "exp": now + 3 * MINUTE,
    })
}

fn store_request(cie: &Cie, kind: &str, request: Value) -> String {
    let id = hex::encode(rao_token::random_bytes::<16>());
    cie.state().requests.insert(format!("{kind} {id}"), request);
    id
}

fn contains_value(one_or_many: &Value, wanted: &str) -> bool {
    one_or_many == wanted
        || one_or_many
            .as_array()
            .is_some_and(|list| list.iter().any(|each| each == wanted))
}

fn field<'a>(fields: &'a Fields, name: &str) -> &'a str {
    fields.get(name).map_or("", String::as_str)
}

// SPDX-License-Identifier: Apache-2.0
//! The token and userinfo endpoints, which a client's back end calls.

use axum::Json;
use axum::extract::Request;
use axum::http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, PRAGMA, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use rao_service::api_keys::credentials;
use rao_service::http::read_body;
use serde_json::{Value, json};

use super::TOKEN_PATH;
use crate::domain::oauth::{MAX_REQUEST_BYTES, OAuthError, Parameters};
use crate::services::journey::handover;
use crate::services::oidc::clients::{self, Credentials};
use crate::services::oidc::tokens::{self, CodeGrant};
use crate::settings::OidcClient;
use crate::web::page::Page;

const FORM_TYPE: &str = "application/x-www-form-urlencoded";
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// An error as JSON, with the status of RFC 6749 §5.2.
pub(super) struct ErrorReply(OAuthError);

pub(super) async fn token(page: Page, request: Request) -> Result<Response, ErrorReply> {
    if request.method() != Method::POST {
        let error = ErrorReply(OAuthError::invalid_request("use POST"));
        return Ok((StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], error).into_response());
    }
    let headers = request.headers().clone();
    let parameters = read_form(request).await?;
    let client = authenticate(&page, &headers, &parameters)
        .await
        .inspect_err(|error| {
            if error.code == "invalid_client" {
                tracing::info!("a client was refused: {}", error.description);
                handover::count(page.provider(), "invalid-client");
            }
        })?;
    if parameters.required("grant_type")? != "authorization_code" {
        return Err(OAuthError::new(
            "unsupported_grant_type",
            "grant_type must be authorization_code",
        )
        .into());
    }
    let grant = CodeGrant {
        issuer: &page.issuer(),
        client,
        code: parameters.required("code")?,
        redirect_uri: parameters.optional("redirect_uri")?.unwrap_or_default(),
        code_verifier: parameters.optional("code_verifier")?.unwrap_or_default(),
    };
    let tokens = tokens::exchange(page.provider(), &grant).await?;
    Ok(uncached(json!({
        "access_token": tokens.access_token.expose(),
        "token_type": "Bearer",
        "expires_in": tokens.expires_in,
        "scope": tokens.scope,
        "id_token": tokens.id_token,
    })))
}

/// Takes the access token from the header or from a posted form (RFC 6750 §2.1 and §2.2).
pub(super) async fn userinfo(page: Page, request: Request) -> Result<Response, ErrorReply> {
    let access_token = match credentials(request.headers(), "Bearer") {
        Some(token) => Some(token.to_owned()),
        None if request.method() == Method::POST && is_form(request.headers()) => {
            read_form(request)
                .await?
                .optional("access_token")?
                .map(str::to_owned)
        }
        None => None,
    };
    let Some(access_token) = access_token else {
        let headers = [(WWW_AUTHENTICATE, "Bearer"), (CACHE_CONTROL, "no-store")];
        return Ok((StatusCode::UNAUTHORIZED, headers).into_response());
    };
    let claims = tokens::userinfo(page.provider(), &access_token).await?;
    let invalid = || {
        OAuthError::new(
            "invalid_token",
            "the access token is wrong, expired or revoked",
        )
    };
    Ok(uncached(claims.ok_or_else(invalid)?))
}

async fn authenticate<'a>(
    page: &'a Page,
    headers: &HeaderMap,
    parameters: &Parameters,
) -> Result<&'a OidcClient, OAuthError> {
    let sent = match (
        credentials(headers, "Basic"),
        parameters.optional("client_assertion")?,
    ) {
        (Some(_), Some(_)) => {
            return Err(OAuthError::invalid_request(
                "use only one way to authenticate",
            ));
        }
        (Some(basic), None) => decode_basic(basic)
            .ok_or_else(|| OAuthError::invalid_client("the Authorization header is malformed"))?,
        (None, Some(jwt))
            if parameters.optional("client_assertion_type")? == Some(ASSERTION_TYPE) =>
        {
            Credentials::Assertion {
                jwt,
                audiences: [page.issuer(), page.site.url(TOKEN_PATH)],
            }
        }
        (None, _) => {
            return Err(OAuthError::invalid_client(
                "authenticate with client_secret_basic or private_key_jwt; a secret in the body is not read",
            ));
        }
    };
    let client = clients::authenticate(page.provider(), sent).await?;
    match parameters.optional("client_id")? {
        Some(id) if id != client.id => Err(OAuthError::invalid_client(
            "client_id is not the client that authenticated",
        )),
        _ => Ok(client),
    }
}

fn decode_basic(encoded: &str) -> Option<Credentials<'static>> {
    let text = String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?;
    let (id, secret) = text.split_once(':')?;
    let decode = |part: &str| {
        percent_decode_str(&part.replace('+', " "))
            .decode_utf8_lossy()
            .into_owned()
    };
    Some(Credentials::Secret {
        client_id: decode(id),
        readings: [decode(secret), secret.to_owned()],
    })
}

async fn read_form(request: Request) -> Result<Parameters, OAuthError> {
    if !is_form(request.headers()) {
        return Err(OAuthError::invalid_request(format!(
            "the body must be {FORM_TYPE}"
        )));
    }
    let body = read_body(request, MAX_REQUEST_BYTES).await;
    Ok(Parameters::parse(
        &body.map_err(OAuthError::invalid_request)?,
    ))
}

fn is_form(headers: &HeaderMap) -> bool {
    let kind = headers
        .get(CONTENT_TYPE)
        .and_then(|kind| kind.to_str().ok()?.split(';').next());
    kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case(FORM_TYPE))
}

fn uncached(body: Value) -> Response {
    (
        [(CACHE_CONTROL, "no-store"), (PRAGMA, "no-cache")],
        Json(body),
    )
        .into_response()
}

impl<Cause: Into<OAuthError>> From<Cause> for ErrorReply {
    fn from(cause: Cause) -> Self {
        Self(cause.into())
    }
}

impl IntoResponse for ErrorReply {
    fn into_response(self) -> Response {
        let OAuthError { code, description } = self.0;
        let (status, challenge) = match code {
            "invalid_client" => (StatusCode::UNAUTHORIZED, Some(r#"Basic realm="oidc""#)),
            "invalid_token" => (
                StatusCode::UNAUTHORIZED,
                Some(r#"Bearer error="invalid_token""#),
            ),
            "temporarily_unavailable" => (StatusCode::SERVICE_UNAVAILABLE, None),
            _ => (StatusCode::BAD_REQUEST, None),
        };
        let body = uncached(json!({ "error": code, "error_description": description }));
        (
            status,
            challenge.map(|text| [(WWW_AUTHENTICATE, text)]),
            body,
        )
            .into_response()
    }
}

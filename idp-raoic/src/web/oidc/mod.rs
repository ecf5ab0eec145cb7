// SPDX-License-Identifier: Apache-2.0
//! The endpoints of the OpenID Connect provider. The citizen's pages are its log-in.

mod authorize;
mod token;

use std::sync::Arc;

use axum::http::header::CACHE_CONTROL;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use axum::{Json, Router};
use rao_login::ClientAssertion;
use rao_service::clock;
use serde_json::{Value, json};

pub(super) use self::authorize::{
    answer_with_code, forget_request, forget_request_after_outside_link, initiate_login,
};
use self::token::ErrorReply;
use super::page::{Page, Portal};
use crate::domain::authorization::SCOPES;
use crate::services::oidc::signing_keys;

const AUTHORIZE_PATH: &str = "/oidc/authorize";
const TOKEN_PATH: &str = "/oidc/token";
const USERINFO_PATH: &str = "/oidc/userinfo";
const JWKS_PATH: &str = "/oidc/jwks";

pub(super) fn router() -> Router<Arc<Portal>> {
    Router::new()
        .route("/.well-known/openid-configuration", get(discovery))
        .route(JWKS_PATH, get(jwks))
        .route(
            AUTHORIZE_PATH,
            get(authorize::authorize).post(authorize::authorize_by_form),
        )
        .route(TOKEN_PATH, any(token::token))
        .route(USERINFO_PATH, get(token::userinfo).post(token::userinfo))
}

async fn discovery(page: Page) -> Response {
    cached(json!({
        "issuer": page.issuer(),
        "authorization_endpoint": page.site.url(AUTHORIZE_PATH),
        "token_endpoint": page.site.url(TOKEN_PATH),
        "userinfo_endpoint": page.site.url(USERINFO_PATH),
        "jwks_uri": page.site.url(JWKS_PATH),
        "scopes_supported": SCOPES,
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "private_key_jwt"],
        "token_endpoint_auth_signing_alg_values_supported": ClientAssertion::ALGORITHMS,
        "code_challenge_methods_supported": ["S256"],
        "ui_locales_supported": Vec::from_iter(rao_web::Locale::ALL.iter().map(|locale| locale.tag())),
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
    }))
}

async fn jwks(page: Page) -> Result<Response, ErrorReply> {
    let keys = signing_keys::load(page.provider().store()).await?;
    Ok(cached(keys.public_set(clock::now())))
}

fn cached(document: Value) -> Response {
    ([(CACHE_CONTROL, "max-age=60")], Json(document)).into_response()
}

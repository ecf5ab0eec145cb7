//! Who may call the API.

use std::path::Path;

use anyhow::{Result, ensure};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use rao_service::files;
use rao_token::sha256;

use super::reply::JsonReply;

pub(super) const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

/// Comparing digests takes a time that says nothing about the key.
pub(crate) fn key_digest(file: &Path) -> Result<[u8; 32]> {
    let key = files::read_secret(file)?;
    ensure!(key.len() >= 16, "the API key in {} must have at least 16 characters", file.display());
    Ok(sha256(key.as_bytes()))
}

pub(super) async fn demand_key(State(digest): State<[u8; 32]>, request: Request, next: Next) -> Response {
    let credentials = request.headers().get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let is_right = credentials
        .is_some_and(|(scheme, key)| scheme.eq_ignore_ascii_case("Bearer") && sha256(key.trim().as_bytes()) == digest);
    if !is_right && !OPEN_PATHS.contains(&request.uri().path()) {
        return ([(WWW_AUTHENTICATE, "Bearer")], JsonReply::error(StatusCode::UNAUTHORIZED, "unauthorized"))
            .into_response();
    }
    ([(CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

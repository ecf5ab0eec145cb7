//! Reads and validates the input of an API request.

use axum::extract::Request;
use axum::http::StatusCode;
use rao_service::http::{BodyError, read_body};
use rao_token::{FiscalCode, MAX_TOKEN_BYTES};
use serde_json::Value;

use super::reply::JsonReply;

pub(super) async fn read_json(request: Request) -> Result<Value, JsonReply> {
    let body = read_body(request, MAX_TOKEN_BYTES)
        .await
        .map_err(|error| match error {
            BodyError::TooLarge(_) => JsonReply::error(StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
            error => JsonReply::bad_request(error),
        })?;
    rao_token::parse_json(&body)
        .map_err(|error| JsonReply::bad_request(format!("the body is not JSON: {error}")))
}

pub(super) fn required_string<'a>(body: &'a Value, name: &str) -> Result<&'a str, JsonReply> {
    body[name]
        .as_str()
        .filter(|text| !text.is_empty())
        .ok_or_else(|| JsonReply::bad_request(format!("{name} must be a string, and not empty")))
}

pub(super) fn parse_fiscal_number(text: &str) -> Result<FiscalCode, JsonReply> {
    FiscalCode::parse(text)
        .ok_or_else(|| JsonReply::bad_request("fiscalNumber is not a fiscal code of 16 characters"))
}

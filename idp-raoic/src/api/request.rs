// SPDX-License-Identifier: Apache-2.0
//! Reads and validates the input of an API request.

use axum::extract::{FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use rao_service::http::{BodyError, read_body};
use rao_token::{FiscalCode, MAX_TOKEN_BYTES};
use serde_json::Value;

use super::keys::Caller;
use super::reply::JsonReply;

/// The fiscal code in a route's path.
pub(super) struct Person(pub(super) FiscalCode);

/// The query parameters of a call that takes no body.
pub(super) struct Parameters {
    query: Vec<(String, String)>,
    /// The body. It is only searched for parameters that were put there by mistake.
    body: String,
}

impl<S: Send + Sync> FromRequestParts<S> for Person {
    type Rejection = JsonReply;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, JsonReply> {
        let path = Path::<String>::from_request_parts(parts, state).await;
        parse_fiscal_number(path.as_ref().map_or("", |path| path.as_str())).map(Self)
    }
}

impl Parameters {
    /// Reads the parameters. One that is not in `known` is refused if the caller's key has scopes.
    /// A key without scopes may be from a release that ignored such parameters.
    pub(super) async fn read(
        request: Request,
        caller: &Caller,
        known: &[&str],
    ) -> Result<Self, JsonReply> {
        let query = request.uri().query().unwrap_or_default();
        let query: Vec<(String, String)> = url::form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect();
        if caller.rights.is_some() && query.iter().any(|(name, _)| !known.contains(&&**name)) {
            let known = known.join(", ");
            return Err(JsonReply::bad_request(format!(
                "this call takes no other parameter than {known}"
            )));
        }
        let body = read_body(request, MAX_TOKEN_BYTES).await?;
        // Removing the zero bytes makes ASCII words readable in UTF-16 too.
        let body = String::from_utf8_lossy(&body).replace('\0', "");
        Ok(Self { query, body })
    }

    /// Returns the value of the parameter `name`. Fails if it has several values, or if it seems
    /// to be misspelt or in the body. `stems` are the parts of the name, in lower case, that show this.
    ///
    /// Other parameters are ignored. But ignoring this one would skip the checks that the caller
    /// asked for.
    pub(super) fn get(&self, name: &str, stems: &[&str]) -> Result<Option<&str>, JsonReply> {
        let own = self.query.iter().filter(|(other, _)| other == name);
        let mut values = own.map(|(_, value)| value.as_str());
        let first = values.next();
        if values.any(|value| Some(value) != first) {
            return Err(JsonReply::bad_request(format!(
                "{name} has more than one value"
            )));
        }
        let has_stem = |other: &str| stems.iter().any(|stem| other.to_lowercase().contains(stem));
        let is_misspelt = self
            .query
            .iter()
            .any(|(other, _)| other != name && has_stem(other));
        let is_in_body = member_names(&self.body).any(has_stem);
        let repeats_query = first.is_some_and(|value| self.body.contains(value));
        if is_misspelt || (is_in_body && !repeats_query) {
            return Err(JsonReply::bad_request(format!(
                "the parameter is called {name}, and belongs in the query: ?{name}=VALUE"
            )));
        }
        Ok(first)
    }
}

/// Returns the words that look like the name of a member in JSON, a form or XML. The body is not
/// parsed, because it may be in any of them, or malformed.
fn member_names(body: &str) -> impl Iterator<Item = &str> {
    let is_separator = |c: char| !(c.is_ascii_alphabetic() || "_-".contains(c));
    let mut is_after_quote = false;
    body.split_inclusive(is_separator).filter(move |word| {
        let is_before_quote = word.ends_with(['"', '\'']);
        let is_quoted = std::mem::replace(&mut is_after_quote, is_before_quote) && is_before_quote;
        is_quoted || word.ends_with(['=', ':', '>'])
    })
}

impl From<BodyError> for JsonReply {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge(_) => Self::error(StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
            BodyError::Busy => Self::generic_error(error),
            error => Self::bad_request(error),
        }
    }
}

pub(super) async fn read_json(request: Request) -> Result<Value, JsonReply> {
    rao_token::parse_json(&read_body(request, MAX_TOKEN_BYTES).await?)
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

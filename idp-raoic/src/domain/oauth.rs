// SPDX-License-Identifier: Apache-2.0
//! The parameters and the errors of OAuth 2.0 requests (RFC 6749).

use std::collections::BTreeMap;

use url::form_urlencoded;

/// The size limit of a request's query or form.
pub(crate) const MAX_REQUEST_BYTES: usize = 16 * 1024;

/// The parameters of a request. One without a value counts as not sent (§3.1).
pub(crate) struct Parameters(BTreeMap<String, Vec<String>>);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{code}: {description}")]
pub(crate) struct OAuthError {
    pub(crate) code: &'static str,
    pub(crate) description: String,
}

impl Parameters {
    pub(crate) fn parse(encoded: &[u8]) -> Self {
        let mut parameters = BTreeMap::<_, Vec<_>>::new();
        for (name, value) in form_urlencoded::parse(encoded).into_owned() {
            if !value.is_empty() {
                parameters.entry(name).or_default().push(value);
            }
        }
        Self(parameters)
    }

    /// Returns a parameter's value. Fails if it was sent twice.
    pub(crate) fn optional(&self, name: &str) -> Result<Option<&str>, OAuthError> {
        match self.0.get(name).map(Vec::as_slice) {
            None => Ok(None),
            Some([value]) => Ok(Some(value)),
            Some(_) => Err(OAuthError::invalid_request(format!("{name} is sent twice"))),
        }
    }

    pub(crate) fn required(&self, name: &str) -> Result<&str, OAuthError> {
        self.optional(name)?
            .ok_or_else(|| OAuthError::invalid_request(format!("{name} is missing")))
    }
}

impl OAuthError {
    /// Keeps only the characters that §5.2 allows in a description.
    pub(crate) fn new(code: &'static str, description: impl ToString) -> Self {
        let is_allowed = |c: char| (' '..='~').contains(&c) && !"\"\\".contains(c);
        Self {
            code,
            description: description.to_string().replace(|c| !is_allowed(c), ""),
        }
    }

    pub(crate) fn invalid_request(description: impl ToString) -> Self {
        Self::new("invalid_request", description)
    }

    pub(crate) fn invalid_client(description: impl ToString) -> Self {
        Self::new("invalid_client", description)
    }

    pub(crate) fn invalid_grant(description: impl ToString) -> Self {
        Self::new("invalid_grant", description)
    }

    pub(crate) fn unavailable(description: impl ToString) -> Self {
        Self::new("temporarily_unavailable", description)
    }
}

/// Logs the cause, and does not give it to the client.
impl From<anyhow::Error> for OAuthError {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("an OpenID Connect call failed: {error:#}");
        Self::unavailable("an internal error: the log has it under this reply's x-request-id")
    }
}

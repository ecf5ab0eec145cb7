use axum::response::{IntoResponse, Redirect, Response};

use crate::{Failure, Reply};

/// What a handler returns if it may find that the visitor belongs on another page.
pub type Routed = Result<Response, EarlyResponse>;

/// A reply that ends a handler early, so that `?` does the branching.
#[derive(Debug)]
pub struct EarlyResponse(Box<Response>);

impl EarlyResponse {
    /// Sends the browser to `address`.
    pub fn to(address: &str) -> Self {
        Self(Box::new(Redirect::to(address).into_response()))
    }

    /// Shows another page in place of the one asked for.
    pub fn showing(page: Reply) -> Self {
        Self(Box::new(page.into_response()))
    }
}

impl IntoResponse for EarlyResponse {
    fn into_response(self) -> Response {
        *self.0
    }
}

impl From<Failure> for EarlyResponse {
    fn from(failure: Failure) -> Self {
        Self::showing(Err(failure))
    }
}

impl From<anyhow::Error> for EarlyResponse {
    fn from(error: anyhow::Error) -> Self {
        Failure::from(error).into()
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Lets a page handler return early with a redirect or another page.

use axum::response::{IntoResponse, Redirect, Response};

use crate::{Failure, Reply};

/// The result of a handler that may redirect, or show another page, before it finishes.
pub type Routed = Result<Response, EarlyResponse>;

/// A response that a handler returns as its `Err`, so that `?` can end the handler early.
#[derive(Debug)]
pub struct EarlyResponse(Box<Response>);

impl EarlyResponse {
    /// Redirects the browser to `address`.
    pub fn to(address: &str) -> Self {
        Self(Box::new(Redirect::to(address).into_response()))
    }

    /// Shows `page` instead of the requested page.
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

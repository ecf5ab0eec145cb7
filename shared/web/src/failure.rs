// SPDX-License-Identifier: Apache-2.0
//! Defines the error pages and their HTTP status codes.

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use rao_service::http::BodyError;

use crate::Visitor;

/// An error that is shown as a page. [`Site`](crate::Site) renders it in the visitor's language.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Failure {
    status: StatusCode,
    name: &'static str,
}

impl Failure {
    pub const NOT_FOUND: Self = Self {
        status: StatusCode::NOT_FOUND,
        name: "not_found",
    };
    pub const LINK_ENDED: Self = Self {
        status: StatusCode::NOT_FOUND,
        name: "link_ended",
    };
    pub const FORBIDDEN: Self = Self {
        status: StatusCode::FORBIDDEN,
        name: "forbidden",
    };
    pub const STALE_FORM: Self = Self {
        status: StatusCode::FORBIDDEN,
        name: "stale_form",
    };
    pub const BAD_REQUEST: Self = Self {
        status: StatusCode::BAD_REQUEST,
        name: "bad_request",
    };
    pub const TOO_LARGE: Self = Self {
        status: StatusCode::PAYLOAD_TOO_LARGE,
        name: "too_large",
    };
    pub const TOO_MANY: Self = Self {
        status: StatusCode::TOO_MANY_REQUESTS,
        name: "too_many",
    };
    pub const UNAVAILABLE: Self = Self {
        status: StatusCode::SERVICE_UNAVAILABLE,
        name: "unavailable",
    };

    /// A form extractor fails with this if the form is the second click of a double click. It is never
    /// shown: the site replaces it with the first click's reply.
    pub const REPEATED: Self = Self {
        status: StatusCode::CONFLICT,
        name: "repeated",
    };

    /// Returns the failure that [`redirect_failures`] sends to `/outcome/{name}`. An unknown name
    /// gives [`Self::NOT_FOUND`].
    pub fn named(name: &str) -> Self {
        [
            Self::LINK_ENDED,
            Self::FORBIDDEN,
            Self::STALE_FORM,
            Self::BAD_REQUEST,
            Self::TOO_LARGE,
            Self::TOO_MANY,
            Self::UNAVAILABLE,
        ]
        .into_iter()
        .find(|failure| failure.name == name)
        .unwrap_or(Self::NOT_FOUND)
    }

    /// Returns the catalogue key of the text that says what happened.
    pub fn title(self) -> String {
        format!("failure.{}", self.name)
    }

    /// Returns the catalogue key of the text that says what to do next.
    pub fn advice(self) -> String {
        format!("failure.{}_advice", self.name)
    }
}

/// Middleware that redirects a failed form to `/outcome/{name}` (Post/Redirect/Get). The site must
/// answer that route with [`Failure::named`].
pub async fn redirect_failures(visitor: Visitor, request: Request, next: Next) -> Response {
    let is_form = request.method() == Method::POST && visitor.is_navigation();
    let response = next.run(request).await;
    match response.extensions().get::<Failure>().filter(|_| is_form) {
        Some(failure) => Redirect::to(&format!("/outcome/{}", failure.name)).into_response(),
        None => response,
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

/// Logs the cause, and never shows it on the page.
impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!("a page failed: {error:#}");
        Self::UNAVAILABLE
    }
}

impl From<BodyError> for Failure {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge(_) => Self::TOO_LARGE,
            BodyError::Incomplete => Self::BAD_REQUEST,
            BodyError::Busy => Self::UNAVAILABLE,
        }
    }
}

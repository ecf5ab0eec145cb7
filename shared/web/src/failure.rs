//! Defines the error pages and their HTTP status codes.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use rao_service::http::BodyError;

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

    /// Returns the catalogue key of the text that says what happened.
    pub fn title(self) -> String {
        format!("failure.{}", self.name)
    }

    /// Returns the catalogue key of the text that says what to do next.
    pub fn advice(self) -> String {
        format!("failure.{}_advice", self.name)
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

// SPDX-License-Identifier: Apache-2.0
//! Carries the result of a form to the page that follows its redirect (Post/Redirect/Get).

use axum::http::StatusCode;
use rao_web::{Form, Reply, Visitor};
use serde::{Deserialize, Serialize};

use super::notice::Notice;
use crate::domain::intake::FieldError;

/// A longer value is cut. Every field of the counter's small forms has a lower limit.
const MAX_KEPT_CHARACTERS: usize = 300;

/// The flash message of the counter. It never holds a password, a PIN or a one-time code.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct FormResult {
    /// The fields to show again, as pairs of name and value.
    typed: Vec<(String, String)>,
    /// Pairs of field name and translated message.
    errors: Vec<(String, String)>,
    pub(crate) notice: Option<Notice>,
    status: Option<u16>,
}

impl FormResult {
    pub(crate) fn of_errors(visitor: &Visitor, errors: &[FieldError]) -> Self {
        errors.iter().fold(Self::default(), |result, error| {
            result.with_error(error.field, visitor.t(error.key))
        })
    }

    pub(crate) fn of_notice(notice: Notice) -> Self {
        Self {
            notice: Some(notice),
            ..Self::default()
        }
    }

    pub(crate) fn with_error(mut self, field: &str, message: &str) -> Self {
        self.errors.push((field.to_owned(), message.to_owned()));
        self
    }

    /// Sets the HTTP status of the page that shows this result.
    pub(crate) fn with_status(self, status: StatusCode) -> Self {
        Self {
            status: Some(status.as_u16()),
            ..self
        }
    }

    /// Keeps the values of these fields, so that the next page can show them again.
    pub(crate) fn keeping<const LIMIT: usize>(
        mut self,
        form: &Form<LIMIT>,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        for name in names {
            let name = name.as_ref();
            if !form.get(name).is_empty() {
                let value = form.get(name).chars().take(MAX_KEPT_CHARACTERS).collect();
                self.typed.push((name.to_owned(), value));
            }
        }
        self
    }

    /// Redirects to the page at `address`, which shows this result once.
    pub(crate) fn redirect(mut self, visitor: &Visitor, address: &str) -> Reply {
        // If the cookie is too small, the longest values give way to the messages.
        self.typed.sort_by_key(|(_, value)| value.len());
        loop {
            let reply = visitor.redirect_with_flash(address, &self);
            if reply.is_ok() || self.typed.pop().is_none() {
                return reply;
            }
        }
    }

    /// Returns a kept value, or an empty string.
    pub(crate) fn typed(&self, name: &str) -> &str {
        find(&self.typed, name).unwrap_or_default()
    }

    pub(crate) fn error(&self, field: &str) -> Option<&str> {
        find(&self.errors, field)
    }

    pub(crate) fn errors(&self) -> &[(String, String)] {
        &self.errors
    }

    pub(crate) fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    /// Returns the attribute that gives `field` the focus if it has the first error.
    pub(crate) fn focus(&self, field: &str) -> &'static str {
        match self.errors.first() {
            Some((first, _)) if first == field => "autofocus",
            _ => "",
        }
    }

    pub(crate) fn status(&self) -> StatusCode {
        self.status
            .and_then(|status| StatusCode::from_u16(status).ok())
            .unwrap_or(StatusCode::OK)
    }
}

fn find<'a>(pairs: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, value) = pairs.iter().find(|(each, _)| each == name)?;
    Some(value)
}

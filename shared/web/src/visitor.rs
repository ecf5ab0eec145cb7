// SPDX-License-Identifier: Apache-2.0
//! Provides the per-request context of a page: session secret, language, cookies and address.

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use crate::{Failure, Secret, Site, Translator};

/// The sender of a page request.
#[derive(Clone)]
pub struct Visitor {
    pub site: Arc<Site>,
    pub words: Translator,
    pub path: String,
    /// The secret from the session cookie, or a new one if there was no valid cookie.
    pub secret: Secret,
    /// The client's address, from the connection or from a trusted proxy.
    pub(crate) address: IpAddr,
    pub(crate) cookies: Arc<[(String, String)]>,
    pub(crate) is_navigation: bool,
    /// Whether the address names a language.
    pub(crate) is_switching_language: bool,
}

impl Visitor {
    /// Returns the CSRF token that every form must send back. It is derived from the session
    /// secret, so another site cannot know it.
    pub fn csrf(&self) -> String {
        hex::encode(self.secret.derive("csrf"))
    }

    /// Returns the client's address, from the connection or from a trusted proxy.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// Returns whether the browser will show the response as a page. It is false for a script's
    /// request and for an image.
    pub fn is_navigation(&self) -> bool {
        self.is_navigation
    }

    /// Returns the address by which rate limits are counted.
    pub fn network(&self) -> String {
        rao_service::http::rate_limit_key(self.address).to_string()
    }

    /// Returns the value of the site's cookie `name`, given without its prefix.
    pub fn cookie(&self, name: &str) -> Option<&str> {
        [
            self.site.cookie_name(name),
            self.site.untagged_cookie_name(name),
        ]
        .iter()
        .find_map(|name| self.cookies.iter().find(|(each, _)| each == name))
        .map(|(_, value)| value.as_str())
    }

    pub(crate) fn check_csrf(&self, sent: &str) -> Result<(), Failure> {
        verify_slices_are_equal(sent.as_bytes(), self.csrf().as_bytes())
            .map_err(|_| Failure::STALE_FORM)
    }
}

impl Deref for Visitor {
    type Target = Translator;

    fn deref(&self) -> &Translator {
        &self.words
    }
}

impl<State: Sync> FromRequestParts<State> for Visitor {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &State) -> Result<Self, Failure> {
        parts.extensions.get().cloned().ok_or(Failure::UNAVAILABLE)
    }
}

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use crate::{Failure, Secret, Site, Translator};

/// Whoever sent a request for a page.
#[derive(Clone)]
pub struct Visitor {
    pub site: Arc<Site>,
    pub words: Translator,
    pub path: String,
    /// From the session cookie, or new if there was none.
    pub secret: Secret,
    /// As the connection, or a declared proxy, gives it.
    pub(crate) address: IpAddr,
    pub(crate) cookies: Arc<[(String, String)]>,
}

impl Visitor {
    /// The value that every form must send back. Another site cannot know it.
    pub fn csrf(&self) -> String {
        hex::encode(self.secret.derive("csrf"))
    }

    /// The address, as the connection or a declared proxy gives it.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// The address that rate limits count by.
    pub fn network(&self) -> String {
        rao_service::http::rate_limit_key(self.address).to_string()
    }

    /// The site's own cookie with this short name.
    pub fn cookie(&self, name: &str) -> Option<&str> {
        let name = self.site.cookie_name(name);
        self.cookies
            .iter()
            .find(|(each, _)| *each == name)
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

//! Flash messages for Post/Redirect/Get. A form is answered with a redirect, so that Back and
//! reload never end on the browser's own error page.
//!
//! The message for the next page travels in a cookie that only this service can decrypt, and is
//! shown once.

use anyhow::Context;
use axum::response::Response;
use rao_web::{Failure, Reply, Secret, go_to};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::page::Page;

const COOKIE: &str = "again";

impl Page {
    /// Redirects the browser back to this page, with a flash message that [`Self::flash`] reads.
    pub(super) fn ask_again(&self, remark: &impl Serialize) -> Reply {
        let salt = Secret::generate();
        let text = serde_json::to_string(remark).map_err(anyhow::Error::from)?;
        let locked = self.key()?.lock(&self.purpose(salt.expose()), &text)?;
        let mut response = go_to(&self.path)?;
        self.site.set_cookie(
            &mut response,
            COOKIE,
            &format!("{}.{}", salt.expose(), hex::encode(locked)),
        );
        Ok(response)
    }

    pub(super) fn remark<Remark: DeserializeOwned>(&self) -> Option<Remark> {
        let (salt, locked) = self.cookie(COOKIE)?.split_once('.')?;
        serde_json::from_str(
            &self
                .key()
                .ok()?
                .unlock(&self.purpose(salt), hex::decode(locked).ok()?)?,
        )
        .ok()
    }

    /// Renders a page and clears the flash cookie, so that its message is shown only once.
    pub(super) fn show_once(&self, page: &impl askama::Template) -> Result<Response, Failure> {
        let mut response = rao_web::show(page)?;
        if self.cookie(COOKIE).is_some_and(|remark| !remark.is_empty()) {
            self.site.set_cookie(&mut response, COOKIE, "");
        }
        Ok(response)
    }

    fn key(&self) -> anyhow::Result<Secret> {
        let hash = self
            .provider()
            .store()
            .lookup("remark", self.secret.expose());
        Secret::parse(&hex::encode(rao_token::sha256(&hash))).context("no key")
    }

    fn purpose(&self, salt: &str) -> String {
        format!("{} {salt}", self.path)
    }
}

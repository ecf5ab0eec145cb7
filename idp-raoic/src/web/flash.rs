//! Flash messages for Post/Redirect/Get. A form is answered with a redirect, so that Back and
//! reload never end on the browser's own error page.
//!
//! The message for the next page travels in a cookie that only this service can decrypt, and is
//! shown once.

use anyhow::Context;
use axum::response::Response;
use rao_service::Secret;
use rao_web::{Failure, Reply, go_to};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::page::Page;
use crate::domain::labels;

const FLASH_COOKIE: &str = "again";

impl Page {
    /// Redirects the browser back to this page, with a flash message that [`Self::flash`] reads.
    pub(super) fn redirect_with_flash(&self, message: &impl Serialize) -> Reply {
        let text = serde_json::to_string(message).map_err(anyhow::Error::from)?;
        let encrypted = self.flash_key()?.encrypt(&self.path, &text)?;
        let mut response = go_to(&self.path)?;
        self.site
            .set_cookie(&mut response, FLASH_COOKIE, &hex::encode(encrypted));
        Ok(response)
    }

    /// Returns the flash message, if one was set for this browser and this page.
    pub(super) fn flash<Message: DeserializeOwned>(&self) -> Option<Message> {
        let encrypted = hex::decode(self.cookie(FLASH_COOKIE)?).ok()?;
        let text = self.flash_key().ok()?.decrypt(&self.path, &encrypted)?;
        serde_json::from_str(&text).ok()
    }

    /// Renders a page and clears the flash cookie, so that its message is shown only once.
    pub(super) fn show_and_clear_flash(
        &self,
        page: &impl askama::Template,
    ) -> Result<Response, Failure> {
        let mut response = rao_web::show(page)?;
        if self
            .cookie(FLASH_COOKIE)
            .is_some_and(|message| !message.is_empty())
        {
            self.site.set_cookie(&mut response, FLASH_COOKIE, "");
        }
        Ok(response)
    }

    fn flash_key(&self) -> anyhow::Result<Secret> {
        let hash = self
            .provider()
            .store()
            .blind_index(labels::FLASH_KEY, self.secret.expose());
        Secret::parse(&hex::encode(rao_token::sha256(&hash))).context("no key")
    }
}

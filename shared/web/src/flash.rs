//! Flash messages for Post/Redirect/Get. A form is answered with a redirect, so that Back and
//! reload never end on the browser's own error page.
//!
//! The message for the next page travels in a cookie that only this service can decrypt. The site
//! clears the cookie when it has shown a page.

use anyhow::{Context, Result};
use axum::response::Response;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_token::sha256;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Reply, Secret, Visitor, go_to};

impl Visitor {
    /// Redirects the browser to `address`, with a message that [`Self::flash`] reads there. Fails
    /// if the message is too large for a cookie.
    pub fn redirect_with_flash(&self, address: &str, message: &impl Serialize) -> Reply {
        let mut response = go_to(address)?;
        let path = address.split('?').next().unwrap_or_default();
        self.set_encrypted(&mut response, FLASH_COOKIE, path, message)?;
        Ok(response)
    }

    /// Returns the flash message, if one was set for this browser and this page.
    pub fn flash<Message: DeserializeOwned>(&self) -> Option<Message> {
        self.read_encrypted(FLASH_COOKIE, &self.path)
    }

    /// Sets an encrypted cookie that can be read only while the session cookie stays the same.
    /// Fails if the value is too large for a cookie.
    pub fn set_private_cookie(
        &self,
        response: &mut Response,
        name: &str,
        value: &impl Serialize,
    ) -> Result<()> {
        self.set_encrypted(response, name, name, value)
    }

    /// Returns the value of a cookie that [`Self::set_private_cookie`] has set.
    pub fn private_cookie<Value: DeserializeOwned>(&self, name: &str) -> Option<Value> {
        self.read_encrypted(name, name)
    }

    fn set_encrypted(
        &self,
        response: &mut Response,
        name: &str,
        purpose: &str,
        value: &impl Serialize,
    ) -> Result<()> {
        let key = self.cookie_key().context("the site has no service")?;
        let text = URL_SAFE_NO_PAD.encode(key.encrypt(purpose, &serde_json::to_string(value)?)?);
        anyhow::ensure!(text.len() <= MAX_COOKIE_BYTES, "a cookie is too large");
        self.site.set_cookie(response, name, &text);
        Ok(())
    }

    fn read_encrypted<Value: DeserializeOwned>(&self, name: &str, purpose: &str) -> Option<Value> {
        let encrypted = URL_SAFE_NO_PAD.decode(self.cookie(name)?).ok()?;
        serde_json::from_str(&self.cookie_key()?.decrypt(purpose, &encrypted)?).ok()
    }

    fn cookie_key(&self) -> Option<Secret> {
        let store = &self.site.service.as_ref()?.store;
        let hash = store.blind_index(KEY_LABEL, self.secret.expose());
        Secret::parse(&hex::encode(sha256(&hash)))
    }
}

pub(crate) const FLASH_COOKIE: &str = "again";
const KEY_LABEL: &str = "remark";
/// By default, nginx refuses a response whose headers together exceed 4 KiB.
const MAX_COOKIE_BYTES: usize = 2800;

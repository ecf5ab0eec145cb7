// SPDX-License-Identifier: Apache-2.0
//! Flash messages for Post/Redirect/Get. A form is answered with a redirect, so that Back and
//! reload never end on the browser's own error page.
//!
//! The message for the next page travels in a cookie that only this service can decrypt. The site
//! clears the cookie when it has shown a page. A site can instead keep it while the visitor switches
//! language on that page.

use anyhow::{Context, Result};
use axum::response::Response;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_token::sha256;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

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
        let cookie = self.cookie(FLASH_COOKIE)?;
        let text = match cookie.strip_prefix(SHOWN_MARK) {
            Some(text) => self.is_switching_language.then_some(text)?,
            None => cookie,
        };
        self.decrypt(&self.path, text)
    }

    /// Encrypts the value of the hidden field `name`, so that the visitor can neither read nor change
    /// it. Fails if the site has no service.
    pub fn encrypt_field(&self, name: &str, value: &impl Serialize) -> Result<String> {
        self.encrypt(&format!("field {name}"), value)
    }

    /// Returns the value that [`Self::encrypt_field`] encrypted under the same session cookie.
    pub fn decrypt_field<Value: DeserializeOwned>(&self, name: &str, text: &str) -> Option<Value> {
        self.decrypt(&format!("field {name}"), text)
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
        self.decrypt(name, self.cookie(name)?)
    }

    /// Clears the flash message, or marks it as shown, when the response is a page.
    pub(crate) fn expire_flash(&self, response: &mut Response) {
        let Some(cookie) = self.cookie(FLASH_COOKIE).filter(|text| !text.is_empty()) else {
            return;
        };
        let is_read_here = || self.flash::<IgnoredAny>().is_some();
        if !(self.site.keeps_flash_across_languages && is_read_here()) {
            self.site.set_cookie(response, FLASH_COOKIE, "");
        } else if !cookie.starts_with(SHOWN_MARK) {
            let marked = format!("{SHOWN_MARK}{cookie}");
            self.site.set_cookie(response, FLASH_COOKIE, &marked);
        }
    }

    fn set_encrypted(
        &self,
        response: &mut Response,
        name: &str,
        purpose: &str,
        value: &impl Serialize,
    ) -> Result<()> {
        let text = self.encrypt(purpose, value)?;
        anyhow::ensure!(text.len() <= MAX_COOKIE_BYTES, "a cookie is too large");
        self.site.set_cookie(response, name, &text);
        Ok(())
    }

    fn encrypt(&self, purpose: &str, value: &impl Serialize) -> Result<String> {
        let key = self.cookie_key().context("the site has no service")?;
        Ok(URL_SAFE_NO_PAD.encode(key.encrypt(purpose, &serde_json::to_string(value)?)?))
    }

    fn decrypt<Value: DeserializeOwned>(&self, purpose: &str, text: &str) -> Option<Value> {
        let encrypted = URL_SAFE_NO_PAD.decode(text).ok()?;
        serde_json::from_str(&self.cookie_key()?.decrypt(purpose, &encrypted)?).ok()
    }

    fn cookie_key(&self) -> Option<Secret> {
        let store = &self.site.service.as_ref()?.store;
        let hash = store.blind_index(KEY_LABEL, self.secret.expose());
        Secret::parse(&hex::encode(sha256(&hash)))
    }
}

const FLASH_COOKIE: &str = "again";
/// The prefix of a flash message that a page has shown. It is not a Base64 character.
const SHOWN_MARK: char = '~';
const KEY_LABEL: &str = "remark";
/// By default, nginx refuses a response whose headers together exceed 4 KiB.
const MAX_COOKIE_BYTES: usize = 2800;

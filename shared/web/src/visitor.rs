use std::net::IpAddr;
use std::ops::Deref;
use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use rao_token::{random_bytes, sha256};

use crate::{Failure, Site, Words};

/// A random value that only its holder knows: a browser's cookie, a one-time link, a hand-over code.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    /// Draws 256 bits.
    pub fn generate() -> Self {
        Self(hex::encode(random_bytes::<32>()))
    }

    /// Takes `text` if it has the form of a secret.
    pub fn parse(text: &str) -> Option<Self> {
        (text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit()))
            .then(|| Self(text.to_owned()))
    }

    /// The secret itself.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// A value that only the holder can compute, different for each `purpose`.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        sha256(format!("{purpose}:{}", self.0).as_bytes())
    }

    /// Encrypts a text for the holder. **No `purpose` may serve two texts**, as the nonce is fixed.
    #[doc(hidden)]
    pub fn lock(&self, purpose: &str, text: &str) -> anyhow::Result<Vec<u8>> {
        let (key, nonce) = self.key(purpose)?;
        let mut locked = text.as_bytes().to_vec();
        key.seal_in_place_append_tag(nonce, Aad::empty(), &mut locked)?;
        Ok(locked)
    }

    /// Nothing, if it was locked by another.
    #[doc(hidden)]
    pub fn unlock(&self, purpose: &str, mut locked: Vec<u8>) -> Option<String> {
        let (key, nonce) = self.key(purpose).ok()?;
        String::from_utf8(
            key.open_in_place(nonce, Aad::empty(), &mut locked)
                .ok()?
                .to_vec(),
        )
        .ok()
    }

    fn key(&self, purpose: &str) -> anyhow::Result<(LessSafeKey, Nonce)> {
        let key = UnboundKey::new(&AES_256_GCM, &self.derive(purpose))?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
    }
}

/// Whoever sent a request for a page.
#[derive(Clone)]
pub struct Visitor {
    pub site: Arc<Site>,
    pub words: Words,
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
        rao_service::http::customer_of(self.address).to_string()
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
    type Target = Words;

    fn deref(&self) -> &Words {
        &self.words
    }
}

impl<State: Sync> FromRequestParts<State> for Visitor {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &State) -> Result<Self, Failure> {
        parts.extensions.get().cloned().ok_or(Failure::UNAVAILABLE)
    }
}

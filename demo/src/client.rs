// SPDX-License-Identifier: Apache-2.0
//! Provides an HTTP client that behaves like a browser: it keeps cookies, follows redirects within
//! a site, and submits forms with their CSRF token.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::header::{CONTENT_TYPE, COOKIE, HeaderMap, LOCATION, SET_COOKIE};
use reqwest::{Client, RequestBuilder, redirect};

/// Returns the shared client for plain HTTP on loopback.
pub fn http() -> &'static Client {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| {
        // Pooling is off because a pooled connection belongs to the runtime that opened it, and
        // each test has its own runtime.
        let builder = Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .pool_max_idle_per_host(0);
        builder
            .redirect(redirect::Policy::none())
            .timeout(Duration::from_secs(90))
            .build()
            .expect("a client without roots builds")
    });
    &CLIENT
}

/// One visitor's cookies and CSRF token for one site.
#[derive(Debug, Clone)]
pub struct Session {
    pub origin: String,
    pub cookies: BTreeMap<String, String>,
    /// Headers that are sent with every request.
    pub headers: HeaderMap,
    /// The CSRF token of the latest page that had a form.
    pub csrf: String,
}

/// The final response to a request, after redirects.
#[derive(Debug, Clone)]
pub struct Page {
    pub status: u16,
    pub path: String,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
    /// The body as text, with `&#39;` decoded to an apostrophe.
    pub text: String,
}

impl Page {
    /// Returns the text between the first `start` and the next `end`.
    pub fn between(&self, start: &str, end: &str) -> Option<&str> {
        Some(self.text.split_once(start)?.1.split_once(end)?.0)
    }

    /// Returns the value of the input with this name.
    pub fn value(&self, name: &str) -> Option<&str> {
        self.between(&format!("name=\"{name}\""), ">")?
            .split_once("value=\"")?
            .1
            .split('"')
            .next()
    }
}

impl Session {
    /// Returns a session that has no cookies yet.
    pub fn new(origin: String) -> Self {
        Self {
            origin,
            cookies: BTreeMap::new(),
            headers: HeaderMap::new(),
            csrf: String::new(),
        }
    }

    /// Opens a page. Fails if the request cannot be completed, but not on an HTTP error status.
    pub async fn get(&mut self, path: &str) -> Result<Page> {
        self.follow(http().get(format!("{}{path}", self.origin)))
            .await
    }

    /// Submits a form with the CSRF token. Fails as [`Self::get`] does.
    pub async fn post(&mut self, path: &str, fields: &[(&str, &str)]) -> Result<Page> {
        let request = http()
            .post(format!("{}{path}", self.origin))
            .form(&[fields, &[("csrf", &self.csrf)]].concat());
        self.follow(request).await
    }

    /// Submits a multipart form with a file in the field called `name`. Fails as [`Self::get`]
    /// does.
    pub async fn upload(
        &mut self,
        path: &str,
        fields: &[(&str, &str)],
        name: &str,
        file: &[u8],
    ) -> Result<Page> {
        let boundary = uuid::Uuid::new_v4().simple();
        let head = |name: &str, more: &str| {
            format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"{more}\r\n\r\n")
        };
        let texts: String = [fields, &[("csrf", &self.csrf)]]
            .concat()
            .iter()
            .map(|(name, value)| format!("{}{value}\r\n", head(name, "")))
            .collect();
        let body = [
            texts.as_bytes(),
            head(name, "; filename=\"file.txt\"").as_bytes(),
            file,
            format!("\r\n--{boundary}--\r\n").as_bytes(),
        ]
        .concat();
        let request = http().post(format!("{}{path}", self.origin)).header(
            CONTENT_TYPE,
            format!("multipart/form-data; boundary={boundary}"),
        );
        self.follow(request.body(body)).await
    }

    async fn follow(&mut self, mut request: RequestBuilder) -> Result<Page> {
        loop {
            let cookies: Vec<_> = self
                .cookies
                .iter()
                .map(|(name, value)| format!("{name}={value}"))
                .collect();
            let reply = request
                .headers(self.headers.clone())
                .header(COOKIE, cookies.join("; "))
                .send()
                .await?;
            for cookie in reply.headers().get_all(SET_COOKIE) {
                let (name, value) = cookie
                    .to_str()?
                    .split(';')
                    .next()
                    .and_then(|pair| pair.split_once('='))
                    .context("a malformed cookie")?;
                self.cookies.insert(name.to_owned(), value.to_owned());
            }
            if let Some(path) = reply
                .headers()
                .get(LOCATION)
                .and_then(|to| to.to_str().ok())
                .filter(|to| to.starts_with('/'))
            {
                request = http().get(format!("{}{path}", self.origin));
                continue;
            }
            let (status, path, headers) = (
                reply.status().as_u16(),
                reply.url()[url::Position::BeforePath..].to_owned(),
                reply.headers().clone(),
            );
            let bytes = reply.bytes().await?.to_vec();
            let page = Page {
                status,
                path,
                headers,
                text: String::from_utf8_lossy(&bytes).replace("&#39;", "'"),
                bytes,
            };
            if let Some(csrf) = page.value("csrf") {
                self.csrf = csrf.to_owned();
            }
            return Ok(page);
        }
    }
}

/// What an operator needs in order to log in and to seal.
#[derive(Debug, Clone)]
pub struct Login {
    pub username: String,
    pub password: String,
    pub pin: String,
    pub totp_key: String,
}

impl Login {
    /// Generates a password and a PIN. `totp_key` is the key shown on the page of a one-time link.
    pub fn generate(username: &str, totp_key: &str) -> Self {
        let password = format!("prova-{}", hex::encode(rao_token::random_bytes::<5>()));
        let pin = format!("52{:04}", rao_token::random_below(10_000));
        Self {
            username: username.to_owned(),
            password,
            pin,
            totp_key: totp_key.replace(' ', ""),
        }
    }

    /// Returns the TOTP code for `steps` periods of thirty seconds from now. Fails if the key is
    /// not valid Base32.
    pub fn code(&self, steps: i64) -> Result<String> {
        let secret = totp_rs::Secret::try_from_base32(&self.totp_key)
            .ok()
            .context("not an authenticator key")?;
        let generator = totp_rs::Builder::new()
            .with_secret(secret)
            .build_noncompliant();
        Ok(generator
            .generate((rao_service::clock::now() + steps * 30).unsigned_abs())
            .to_string())
    }

    /// Sets up an account through its one-time link, and returns its credentials and session. Fails
    /// if the link does not work or the form is rejected.
    pub async fn enrol(origin: String, username: &str, link: &str) -> Result<(Self, Session)> {
        let (mut session, path) = (
            Session::new(origin),
            url::Url::parse(link)?.path().to_owned(),
        );
        let login = Self::generate(
            username,
            session
                .get(&path)
                .await?
                .between("id=\"totp-key\">", "<")
                .context("the link does not work")?,
        );
        let secrets = [
            ("password", login.password.as_str()),
            ("password_again", &login.password),
            ("pin", &login.pin),
            ("pin_again", &login.pin),
        ];
        // Use the previous period's TOTP code, so that the current one is still unused for a login.
        // If the period changes meanwhile, the code is too old, so the form is submitted once more.
        let mut page = session
            .post(
                &path,
                &[&secrets[..], &[("code", &login.code(-1)?)]].concat(),
            )
            .await?;
        if page.path.starts_with(&path) {
            page = session
                .post(
                    &path,
                    &[&secrets[..], &[("code", &login.code(-1)?)]].concat(),
                )
                .await?;
        }
        ensure!(!page.path.starts_with(&path), "the account was not set up");
        Ok((login, session))
    }
}

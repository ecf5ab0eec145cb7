// SPDX-License-Identifier: Apache-2.0
//! SMTP authentication, with a password or an OAuth access token (XOAUTH2).

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_service::settings::Common;
use rao_service::tls::explain_certificate_error;
use rao_service::{files, http};
use serde_json::Value;
use tokio::sync::Mutex;
use url::Url;

use super::smtp_connection::SmtpReply;
use crate::settings::Mail;

pub(super) struct SmtpAuth {
    username: String,
    secret: SmtpSecret,
}

enum SmtpSecret {
    Password(String),
    Token(Box<TokenSource>),
}

/// Fetches and caches an access token, using the OAuth client credentials grant.
struct TokenSource {
    client: reqwest::Client,
    url: Url,
    form: Vec<(&'static str, String)>,
    cached: Mutex<Option<AccessToken>>,
}

struct AccessToken {
    value: String,
    expires_at: Instant,
}

impl SmtpAuth {
    /// Reads the credentials that `[mail]` describes. Returns `None` if it sets none.
    pub(super) fn from_settings(mail: &Mail, common: &Common) -> Result<Option<Self>> {
        let secret = |file| files::read_secret(&common.path(file)).map(|secret| secret.to_string());
        let (username, proof) = match (&mail.username, &mail.password_file, &mail.oauth) {
            (None, None, None) => return Ok(None),
            (Some(username), Some(file), None) => (username, SmtpSecret::Password(secret(file)?)),
            (Some(username), None, Some(oauth)) => {
                http::require_https("mail.oauth.token_url", &oauth.token_url)?;
                let mut form = vec![
                    ("grant_type", "client_credentials".to_owned()),
                    ("client_id", oauth.client_id.clone()),
                    ("client_secret", secret(&oauth.client_secret_file)?),
                ];
                form.extend(oauth.scope.clone().map(|scope| ("scope", scope)));
                let roots = mail.ca_file.as_ref().map(|file| common.path(file));
                let client = http::client(Duration::from_secs(10), roots.as_deref())?.build()?;
                let source = TokenSource {
                    client,
                    url: oauth.token_url.clone(),
                    form,
                    cached: Mutex::default(),
                };
                (username, SmtpSecret::Token(Box::new(source)))
            }
            (_, Some(_), Some(_)) => {
                bail!("set either mail.password_file or [mail.oauth], not both")
            }
            _ => bail!(
                "mail.username goes with mail.password_file or [mail.oauth]: set both, or neither"
            ),
        };
        Ok(Some(Self {
            username: username.clone(),
            secret: proof,
        }))
    }

    /// Returns the AUTH command for a server that answered EHLO with `features`, followed by the answer
    /// to each challenge.
    pub(super) async fn lines(&self, features: &SmtpReply) -> Result<Vec<String>> {
        let (user, offers) = (&self.username, |mechanism| {
            features.offers("AUTH", Some(mechanism))
        });
        Ok(match &self.secret {
            SmtpSecret::Password(password) if offers("PLAIN") => {
                vec![format!(
                    "AUTH PLAIN {}",
                    STANDARD.encode(format!("\0{user}\0{password}"))
                )]
            }
            SmtpSecret::Password(password) if offers("LOGIN") => {
                vec![
                    "AUTH LOGIN".to_owned(),
                    STANDARD.encode(user),
                    STANDARD.encode(password),
                ]
            }
            SmtpSecret::Token(source) if offers("XOAUTH2") => {
                let token = source
                    .token()
                    .await
                    .context("mail.oauth.token_url gives no token")?;
                let proof = STANDARD.encode(format!("user={user}\x01auth=Bearer {token}\x01\x01"));
                // A server that refuses the token sends a challenge, and gives its status after an empty line.
                vec![format!("AUTH XOAUTH2 {proof}"), String::new()]
            }
            SmtpSecret::Password(_) => bail!("the server offers no log-in with a password"),
            SmtpSecret::Token(_) => bail!("the server offers no log-in with XOAUTH2"),
        })
    }

    /// Discards the cached token after a failed login, because it may have been revoked early.
    pub(super) async fn clear_cached_token(&self) {
        if let SmtpSecret::Token(source) = &self.secret {
            *source.cached.lock().await = None;
        }
    }
}

impl TokenSource {
    async fn token(&self) -> Result<String> {
        let mut cached = self.cached.lock().await;
        let token = match cached
            .take()
            .filter(|token| Instant::now() < token.expires_at)
        {
            Some(token) => token,
            None => self.fetch().await.map_err(explain_certificate_error)?,
        };
        Ok(cached.insert(token).value.clone())
    }

    async fn fetch(&self) -> Result<AccessToken> {
        let reply = self
            .client
            .post(self.url.clone())
            .form(&self.form)
            .send()
            .await?;
        let status = reply.status().as_u16();
        let body: Value = serde_json::from_slice(&http::read_reply(reply, MAX_REPLY_BYTES).await?)
            .unwrap_or_default();
        let Some(value) = body["access_token"].as_str().filter(|_| status == 200) else {
            let [error, description] =
                ["error", "error_description"].map(|name| body[name].as_str().unwrap_or_default());
            let description: String = description
                .chars()
                .take_while(|c| !c.is_control())
                .take(200)
                .collect();
            bail!("HTTP {status} {error:.60} {description}");
        };
        let lifetime = body["expires_in"]
            .as_u64()
            .or_else(|| body["expires_in"].as_str()?.parse().ok());
        let seconds = lifetime.unwrap_or(300).min(86_400).saturating_sub(60);
        Ok(AccessToken {
            value: value.to_owned(),
            expires_at: Instant::now() + Duration::from_secs(seconds),
        })
    }
}

const MAX_REPLY_BYTES: usize = 64 * 1024;

#[cfg(test)]
mod tests {
    use super::*;

    /// Asks for a token at a loopback endpoint whose reply has this length.
    async fn fetch_reply_of(length: usize) -> Result<String> {
        let mut body = br#"{"access_token":"abc"}"#.to_vec();
        body.resize(length, b' ');
        let (client, url) = crate::tests::serve_body(body).await.unwrap();
        let source = TokenSource {
            client,
            url: url.parse()?,
            form: Vec::new(),
            cached: Mutex::default(),
        };
        source.token().await
    }

    #[tokio::test]
    async fn refuses_oauth_reply_over_64_kib() {
        assert_eq!(fetch_reply_of(64 * 1024).await.unwrap(), "abc");
        let error = fetch_reply_of(64 * 1024 + 1).await.unwrap_err();
        assert_eq!(error.to_string(), "the reply is larger than 64 KiB");
    }
}

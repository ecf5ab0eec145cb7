// SPDX-License-Identifier: Apache-2.0
//! Makes a valid token about a new invented person, which a case then changes and seals.

use std::rc::Rc;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use certs_test::Credential;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::sign::Signer;
use rao_mint::{Mint, TokenBuilder};
use rao_token::FiscalCode;
use serde_json::Value;

use crate::pki::Seals;

pub(crate) const MINUTE: i64 = 60;
pub(crate) const DAY: i64 = 24 * 60 * MINUTE;
/// How long a token lasts (§3).
pub(crate) const LIFETIME: i64 = 30 * DAY;

/// The three ways in which the specification writes a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum TimeFormat {
    /// Seconds as a number, 1700000000, as in §3 of the specification
    Number,
    /// Seconds as a string, "1700000000", as in its Example 2
    Digits,
    /// A date and a time as a string, as in its Table A.2
    DateTime,
}

/// The source of one run's tokens.
pub(crate) struct Specimens {
    pub(crate) seals: Rc<Seals>,
    pub(crate) time_format: TimeFormat,
    pub(crate) existing_user: Option<FiscalCode>,
    mint: Mint,
    /// `None` in model b.
    audience: Option<String>,
    mobile: Option<String>,
    last_person: u32,
}

#[derive(Clone)]
pub(crate) struct Specimen {
    pub(crate) token: TokenBuilder,
    pub(crate) seals: Rc<Seals>,
    time_format: TimeFormat,
}

impl Specimens {
    pub(crate) fn for_upload(seals: Seals, mobile: Option<String>) -> Result<Self> {
        Ok(Self {
            mint: Mint::new(&seals.office)?,
            seals: Rc::new(seals),
            time_format: TimeFormat::Number,
            existing_user: None,
            audience: None,
            mobile,
            // The people follow each other from a random start. Two runs then share one far less often than
            // if each were drawn alone.
            last_person: rao_token::random_below(85_000_000) as u32,
        })
    }

    pub(crate) fn for_endpoint(
        seals: Seals,
        entity_id: &str,
        existing_user: Option<FiscalCode>,
    ) -> Result<Self> {
        Ok(Self {
            audience: Some(entity_id.to_owned()),
            existing_user,
            ..Self::for_upload(seals, None)?
        })
    }

    /// Returns a valid token that is issued now, about a person whom no earlier token named.
    pub(crate) fn create(&mut self) -> Specimen {
        self.last_person += 1;
        let token = self.mint.model_b(self.last_person, 0);
        let email = format!("{}@example.org", token.fiscal_code().to_lowercase());
        let mut token = token
            .with_claim("aud", self.audience.clone())
            .with_data("person.email", email);
        if let Some(mobile) = &self.mobile {
            token = token.with_data("person.mobilePhone.phoneNumber", mobile.as_str());
        }
        Specimen {
            token,
            seals: self.seals.clone(),
            time_format: self.time_format,
        }
    }
}

impl Specimen {
    /// Sets a claim. Null removes it.
    pub(crate) fn claim(self, name: &str, value: impl Into<Value>) -> Self {
        Self {
            token: self.token.with_claim(name, value),
            ..self
        }
    }

    /// Sets a member of the header. Null removes it.
    pub(crate) fn header(self, name: &str, value: impl Into<Value>) -> Self {
        Self {
            token: self.token.with_header(name, value),
            ..self
        }
    }

    /// Sets a member of the encrypted data.
    pub(crate) fn data(self, path: &str, value: impl Into<Value>) -> Self {
        Self {
            token: self.token.with_data(path, value),
            ..self
        }
    }

    pub(crate) fn time_format(self, time_format: TimeFormat) -> Self {
        Self {
            time_format,
            ..self
        }
    }

    /// Moves the time of issue, and with it the expiry.
    pub(crate) fn shifted(self, seconds: i64) -> Self {
        let time = self.issued_at() + seconds;
        Self {
            token: self.token.issued_at(time),
            ..self
        }
    }

    pub(crate) fn lasting(self, seconds: i64) -> Self {
        let end = self.issued_at() + seconds;
        self.claim("exp", end)
    }

    pub(crate) fn about(self, fiscal_code: &str) -> Self {
        self.claim("fiscalNumber", fiscal_code)
            .data("person.fiscalNumber", format!("TINIT-{fiscal_code}"))
    }

    /// Makes it the token of another request about the same person.
    pub(crate) fn other_request(self) -> Self {
        let [id, token_id] = [(); 2].map(|()| uuid::Uuid::new_v4().to_string());
        self.claim("sub", id.as_str())
            .data("info.id", id)
            .claim("jti", token_id)
    }

    pub(crate) fn with_chain(self, chain: &[&Credential]) -> Result<Self> {
        let chain = chain
            .iter()
            .map(|each| Ok(STANDARD.encode(each.certificate.to_der()?)));
        Ok(self.header("x5c", chain.collect::<Result<Value>>()?))
    }

    pub(crate) fn issued_at(&self) -> i64 {
        self.token.claims["iat"].as_i64().unwrap_or_default()
    }

    /// Returns the token with its times in the run's format.
    pub(crate) fn finish(mut self) -> Result<TokenBuilder> {
        let claims = self.token.claims.as_object_mut().into_iter().flatten();
        let times = claims
            .filter(|(name, _)| ["iat", "exp"].contains(&name.as_str()))
            .map(|(_, time)| time);
        for time in times {
            *time = self.time_format.write(time)?;
        }
        // Table A.1 wants a number here, and only Example 1 has another form.
        if self.time_format == TimeFormat::Digits {
            let time = &mut self.token.data["info"]["issueInstant"];
            *time = self.time_format.write(time)?;
        }
        Ok(self.token)
    }

    pub(crate) fn seal(self) -> Result<String> {
        Ok(self.finish()?.seal())
    }

    /// Seals with another RSA seal, whatever is wrong with it.
    pub(crate) fn seal_with(self, seal: fn(&Seals) -> &Credential) -> Result<String> {
        let seals = self.seals.clone();
        self.with_chain(&[seal(&seals)])?
            .sign(MessageDigest::sha256(), &seal(&seals).key)
    }

    /// Signs with an RSA or HMAC key, whatever the header says.
    pub(crate) fn sign(self, digest: MessageDigest, key: &PKey<Private>) -> Result<String> {
        self.sign_with(|input| Ok(Signer::new(digest, key)?.sign_oneshot_to_vec(input)?))
    }

    pub(crate) fn sign_with(self, sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>) -> Result<String> {
        let sealed = self.seal()?;
        let (input, _) = sealed.rsplit_once('.').context("a token has three parts")?;
        Ok(format!(
            "{input}.{}",
            URL_SAFE_NO_PAD.encode(sign(input.as_bytes())?)
        ))
    }
}

impl TimeFormat {
    fn write(self, time: &Value) -> Result<Value> {
        Ok(match (self, time.as_i64()) {
            (Self::Digits, Some(seconds)) => seconds.to_string().into(),
            (Self::DateTime, Some(seconds)) => {
                jiff::Timestamp::from_second(seconds)?.to_string().into()
            }
            _ => time.clone(),
        })
    }
}

// SPDX-License-Identifier: Apache-2.0
//! An IdP that is written from §7 and §9 of the specification alone, and can leave out one check. It uses
//! none of the product's checks, and does nothing that the specification does not ask for.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use certs_test::Credential;
use josekit::jwe;
use openssl::hash::MessageDigest;
use openssl::sign::Verifier;
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::{CrlStatus, X509, X509Crl, X509StoreContext};
use rao_tests::mock_idp::ReceivedRequest;

use crate::prelude::*;

pub(super) struct ReferenceIdp {
    /// The number of the check that it leaves out, or 0.
    omitted: u8,
    pub(super) seconds_ahead: i64,
    authorities: X509Store,
    crl: X509Crl,
    seal: Mint,
    people_with_a_token: Mutex<HashSet<String>>,
}

impl ReferenceIdp {
    pub(super) fn omitting(check: u8, pki: &Path) -> Result<Self> {
        let mut authorities = X509StoreBuilder::new()?;
        for name in ["root.cer", "public-ca.cer"] {
            authorities.add_cert(X509::from_der(&fs::read(pki.join(name))?)?)?;
        }
        Ok(Self {
            omitted: check,
            seconds_ahead: 0,
            authorities: authorities.build(),
            crl: X509Crl::from_der(&fs::read(pki.join("public.crl"))?)?,
            seal: Mint::new(&Credential::load(pki, "idp")?)?,
            people_with_a_token: Mutex::default(),
        })
    }

    /// Answers a request to `/raoic`.
    pub(super) fn answer(&self, request: &ReceivedRequest) -> (u16, String) {
        let code = if request.method == "POST" {
            self.receive(&request.body, None)
        } else {
            4
        };
        self.reply(request, code)
    }

    pub(super) fn reply(&self, request: &ReceivedRequest, code: i64) -> (u16, String) {
        let (asked, reply) = (jws_part(&request.body, 1), self.seal.model_a(0));
        let claims = json!({
            "iss": ENTITY_ID,
            "sub": asked["sub"].as_str().unwrap_or_default(),
            "aud": asked["iss"].as_str().unwrap_or_default(),
            "jti": uuid::Uuid::new_v4(),
            "iat": self.now(),
            "responseCode": code,
            "responseMessage": "Messaggio",
        });
        let status = match code {
            1 => 200,
            3 => 401,
            4 => 400,
            5 => 201,
            _ => 403,
        };
        (
            status,
            reply.seal_raw(&reply.header.to_string(), &claims.to_string()),
        )
    }

    /// Returns the response code of a token. It is an upload if a passphrase is given.
    pub(super) fn receive(&self, token: &str, passphrase: Option<&str>) -> i64 {
        let (header, claims) = (jws_part(token, 0), jws_part(token, 1));
        let [issued, expiry] = ["iat", "exp"].map(|name| claims[name].as_i64().unwrap_or_default());
        let is_upload = passphrase.is_some();
        let checks = [
            (1, 4, has_form(token, &header, &claims)),
            (2, 4, header["alg"] == "RS256" || header["alg"] == "RS512"),
            (3, 3, self.has_valid_seal(token, &header) == Some(true)),
            (4, 4, is_upload || claims["aud"] == ENTITY_ID),
            (5, 4, is_upload || (issued - self.now()).abs() < 300),
            (6, 4, expiry == issued + 30 * 86_400),
            (7, 7, expiry > self.now()),
            (
                8,
                4,
                passphrase.is_none_or(|passphrase| data_agrees(&claims, passphrase) == Some(true)),
            ),
        ];
        if let Some((_, code, _)) = checks
            .into_iter()
            .find(|&(check, _, passes)| !passes && check != self.omitted)
        {
            return code;
        }
        let mut people = self.people_with_a_token.lock().expect("no panic");
        let is_first = people.insert(claims["fiscalNumber"].to_string());
        if is_first || self.omitted == 9 { 1 } else { 5 }
    }

    fn now(&self) -> i64 {
        rao_tests::mint::now() + self.seconds_ahead
    }

    /// Follows the header's `alg`, as a library does that is given no list of algorithms.
    fn has_valid_seal(&self, token: &str, header: &Value) -> Option<bool> {
        let certificate =
            |text: &Value| X509::from_der(&STANDARD.decode(text.as_str()?).ok()?).ok();
        let (seal, mut others) = (certificate(&header["x5c"][0])?, Stack::new().ok()?);
        for each in header["x5c"].as_array()? {
            others.push(certificate(each)?).ok()?;
        }
        let is_trusted = X509StoreContext::new()
            .ok()?
            .init(&self.authorities, &seal, &others, |chain| {
                chain.verify_cert()
            })
            .ok()?;
        let (signed, signature) = token.trim_end().rsplit_once('.')?;
        let verifies = |digest| {
            let key = seal.public_key().ok()?;
            Verifier::new(digest, &key)
                .ok()?
                .verify_oneshot(&URL_SAFE_NO_PAD.decode(signature).ok()?, signed.as_bytes())
                .ok()
        };
        let is_signed = match header["alg"].as_str()? {
            "none" => true,
            "RS256" => verifies(MessageDigest::sha256())?,
            "RS512" => verifies(MessageDigest::sha512())?,
            _ => false,
        };
        Some(
            is_signed && is_trusted && matches!(self.crl.get_by_cert(&seal), CrlStatus::NotRevoked),
        )
    }
}

fn has_form(token: &str, header: &Value, claims: &Value) -> bool {
    token.split('.').count() == 3
        && header["typ"] == "JWT"
        && header["x5c"].is_array()
        && ["iss", "sub", "jti", "encryptedData"]
            .iter()
            .all(|name| claims[name].is_string())
        && ["iat", "exp"].iter().all(|name| claims[name].is_i64())
        && claims["fiscalNumber"]
            .as_str()
            .is_some_and(|code| code.len() == 16)
}

fn data_agrees(claims: &Value, passphrase: &str) -> Option<bool> {
    let decrypter = jwe::Dir
        .decrypter_from_bytes(openssl::sha::sha512(passphrase.as_bytes()))
        .ok()?;
    let (plain, _) =
        jwe::deserialize_compact(claims["encryptedData"].as_str()?, &decrypter).ok()?;
    let info = serde_json::from_slice::<Value>(&plain).ok()?["info"].take();
    let [code, reference] = ["issuerCode", "issuerInternalReference"]
        .map(|name| STANDARD.encode(info["issuer"][name].as_str().unwrap_or_default()));
    Some(
        info["id"] == claims["sub"]
            && info["issueInstant"] == claims["iat"]
            && claims["iss"] == format!("{code}.{reference}"),
    )
}

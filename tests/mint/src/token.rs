// SPDX-License-Identifier: Apache-2.0
//! Builds tokens without the office's code, so that a test can make any part of one invalid.

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use certs_test::{Credential, Person};
use josekit::jwe::{self, Dir, JweHeader};
use rao_token::{Algorithm, LIFETIME_SECONDS, Seal};
use serde_json::{Value, json};
use uuid::Uuid;

/// The passphrase of every token that this crate builds.
pub const PASSPHRASE: &str = "Kx7#mR4$tw9Z";

/// The entityID of the IdP that tokens for model a are addressed to.
pub const ENTITY_ID: &str = "https://idp.example.it";

/// Returns the current Unix time in seconds.
pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// A token issuer for tests.
#[derive(Debug, Clone)]
pub struct Mint(Seal);

/// A token's parts, which a test may change before they are sealed.
#[derive(Debug, Clone)]
pub struct TokenBuilder {
    seal: Seal,
    pub algorithm: Algorithm,
    pub header: Value,
    /// The payload. Sealing adds `encryptedData` if it is missing, and omits null members.
    pub claims: Value,
    pub data: Value,
}

impl Mint {
    /// Returns an issuer that signs with this seal.
    pub fn new(credential: &Credential) -> Result<Self> {
        credential.seal().map(Self)
    }

    /// Returns a token for model a, issued now. `person` is the number of an invented citizen.
    pub fn model_a(&self, person: u32) -> TokenBuilder {
        self.model_b(person, 0).with_claim("aud", ENTITY_ID)
    }

    /// Returns a token for model b, issued `age` seconds ago.
    pub fn model_b(&self, person: u32, age: i64) -> TokenBuilder {
        let (citizen, id, issued) = (Person::numbered(person), Uuid::new_v4(), now() - age);
        let data = json!({
            "info": {
                "id": id,
                "issueInstant": issued,
                "issuer": { "issuerCode": "c_h501", "issuerInternalReference": "03Ab!34T" },
            },
            "electronicIdentification": {
                "identificationType": "TS",
                "identificationSerialCode": "80380000800123456784",
                "identificationExpirationDate": "2031-06-17",
            },
            "spidAttributes": { "mandatoryAttributes": {
                "name": citizen.name,
                "familyName": citizen.family_name,
                "placeOfBirth": "L885",
                "countyOfBirth": "MO",
                "nationOfBirth": "Z000",
                "dateOfBirth": "1980-06-17",
                "gender": "F",
                "fiscalNumber": format!("TINIT-{}", citizen.fiscal_code),
                "email": citizen.email,
                "idCard": {
                    "idCardType": "cartaIdentita",
                    "idCardDocNumber": "CB48213ZK",
                    "idCardIssuer": "comuneVignola",
                    "idCardIssueDate": "2023-03-20",
                    "idCardExpirationDate": "2032-06-17",
                },
                "mobilePhone": { "countryCallingCode": "+39", "phoneNumber": "3470001234" },
                "address": {
                    "addressType": "Via",
                    "addressName": "Inventata",
                    "addressNumber": "3/b",
                    "postalCode": "00129",
                    "municipality": "H501",
                    "county": "RM",
                    "nation": "Z000",
                },
            } },
        });
        let claims = json!({
            "iss": "Y19oNTAx.MDNBYiEzNFQ=",
            "sub": id,
            "jti": Uuid::new_v4(),
            "iat": issued,
            "exp": issued + LIFETIME_SECONDS,
            "fiscalNumber": citizen.fiscal_code,
        });
        let header =
            json!({ "typ": "JWT", "alg": "RS256", "x5c": [STANDARD.encode(&self.0.chain()[0])] });
        TokenBuilder {
            seal: self.0.clone(),
            algorithm: Algorithm::Rs256,
            header,
            claims,
            data,
        }
    }
}

impl TokenBuilder {
    /// Sets a claim.
    pub fn with_claim(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.claims[name] = value.into();
        self
    }

    /// Sets a member of the header.
    pub fn with_header(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.header[name] = value.into();
        self
    }

    /// Sets a member of the data by its dotted path. The prefix `person.` is short for
    /// `spidAttributes.mandatoryAttributes.`.
    pub fn with_data(mut self, path: &str, value: impl Into<Value>) -> Self {
        let path = path.replace("person.", "spidAttributes.mandatoryAttributes.");
        *path
            .split('.')
            .fold(&mut self.data, |parent, name| &mut parent[name]) = value.into();
        self
    }

    /// Sets the signing algorithm and the header's `alg`.
    pub fn signed_with(self, algorithm: Algorithm) -> Self {
        Self { algorithm, ..self }.with_header("alg", algorithm.name())
    }

    /// Sets the time of issue in both the claims and the data, and sets `exp` to match.
    pub fn issued_at(self, time: i64) -> Self {
        self.with_claim("iat", time)
            .with_claim("exp", time + LIFETIME_SECONDS)
            .with_data("info.issueInstant", time)
    }

    /// Encrypts the data now, so that every sealing has the same `encryptedData`. Otherwise each
    /// sealing produces a new ciphertext.
    pub fn encrypted(self) -> Self {
        let content = jws_part(&self.seal(), 1)["encryptedData"].take();
        self.with_claim("encryptedData", content)
    }

    /// Returns the person's fiscal code.
    pub fn fiscal_code(&self) -> &str {
        self.claims["fiscalNumber"].as_str().unwrap_or_default()
    }

    /// Seals the token and returns it as a compact JWS.
    pub fn seal(&self) -> String {
        let mut claims = self.claims.clone();
        if claims.get("encryptedData").is_none() {
            let mut header = JweHeader::new();
            header.set_content_encryption("A256CBC-HS512");
            let encrypter = Dir
                .encrypter_from_bytes(openssl::sha::sha512(PASSPHRASE.as_bytes()))
                .expect("a key of 64 bytes");
            claims["encryptedData"] =
                jwe::serialize_compact(self.data.to_string().as_bytes(), &header, &encrypter)
                    .expect("it encrypts")
                    .into();
        }
        self.seal_raw(&without_nulls(&self.header), &without_nulls(&claims))
    }

    /// Signs a header and a payload exactly as they are written.
    pub fn seal_raw(&self, header: &str, payload: &str) -> String {
        let signed = format!(
            "{}.{}",
            URL_SAFE_NO_PAD.encode(header),
            URL_SAFE_NO_PAD.encode(payload)
        );
        format!(
            "{signed}.{}",
            URL_SAFE_NO_PAD.encode(
                self.seal
                    .key()
                    .sign(self.algorithm, signed.as_bytes())
                    .expect("the key signs")
            )
        )
    }
}

/// Returns the header (index 0) or the payload (index 1) of a JWS without verifying it. Returns
/// null if that part is not JSON.
pub fn jws_part(token: &str, index: usize) -> Value {
    let bytes = token
        .split('.')
        .nth(index)
        .and_then(|part| URL_SAFE_NO_PAD.decode(part).ok());
    bytes
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default()
}

fn without_nulls(object: &Value) -> String {
    let members = object
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| !value.is_null());
    members
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect::<Value>()
        .to_string()
}

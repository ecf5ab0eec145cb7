// SPDX-License-Identifier: Apache-2.0
//! Validates an OpenID Connect client's authorization request, which a journey then carries.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rao_service::clock::MINUTE;
use rao_token::{UnixTime, sha256};
use serde::{Deserialize, Serialize};

use super::oauth::{OAuthError, Parameters};
use crate::settings::{OidcClient, OidcSettings};

/// A client gets the same claims whichever of these it asks for.
pub(crate) const SCOPES: [&str; 5] = ["openid", "profile", "email", "phone", "address"];
const FRESH_SECONDS: i64 = 30 * MINUTE;
const MAX_STATE_BYTES: usize = 1024;
const MAX_NONCE_BYTES: usize = 255;

/// A valid authorization request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Authorization {
    pub(crate) callback: Callback,
    pub(crate) code_challenge: String,
    pub(crate) scope: String,
    pub(crate) nonce: Option<String>,
    pub(crate) requested_at: UnixTime,
}

/// The registered address to which the answer to a request goes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Callback {
    pub(crate) client_id: String,
    pub(crate) redirect_uri: String,
    pub(crate) state: Option<String>,
}

impl Callback {
    /// Fails unless the request names a client and one of its addresses. The browser must then not be
    /// redirected (RFC 6749 §4.1.2.1).
    pub(crate) fn read(
        parameters: &Parameters,
        settings: &OidcSettings,
    ) -> Result<Self, OAuthError> {
        let client = settings
            .client(parameters.required("client_id")?)
            .ok_or_else(|| OAuthError::invalid_request("no client has this client_id"))?;
        let redirect_uri = parameters.required("redirect_uri")?;
        if !client.has_redirect_uri(redirect_uri) {
            return Err(OAuthError::invalid_request(
                "redirect_uri is not exactly one of this client's redirect_uris",
            ));
        }
        let state = read_text(parameters, "state", MAX_STATE_BYTES);
        Ok(Self {
            client_id: client.id.clone(),
            redirect_uri: redirect_uri.to_owned(),
            state: state.unwrap_or_default(),
        })
    }

    /// Returns the client, if the settings still have it with this address.
    pub(crate) fn client<'a>(&self, settings: &'a OidcSettings) -> Option<&'a OidcClient> {
        let client = settings.client(&self.client_id)?;
        client
            .has_redirect_uri(&self.redirect_uri)
            .then_some(client)
    }

    /// Returns the address of an answer. `iss` lets a client with several providers tell which one
    /// answered (RFC 9207).
    pub(crate) fn url(&self, issuer: &str, answer: &[(&str, &str)]) -> anyhow::Result<String> {
        let mut url = url::Url::parse(&self.redirect_uri)?;
        url.query_pairs_mut()
            .extend_pairs(answer)
            .extend_pairs(self.state.iter().map(|state| ("state", state)))
            .append_pair("iss", issuer);
        Ok(url.into())
    }

    pub(crate) fn error_url(&self, issuer: &str, error: &OAuthError) -> anyhow::Result<String> {
        self.url(
            issuer,
            &[
                ("error", error.code),
                ("error_description", &error.description),
            ],
        )
    }
}

impl Authorization {
    /// Validates the rest of a request. An error goes to the callback.
    pub(crate) fn read(
        parameters: &Parameters,
        callback: Callback,
        now: UnixTime,
    ) -> Result<Self, OAuthError> {
        check_flow(parameters)?;
        read_text(parameters, "state", MAX_STATE_BYTES)?;
        let requested =
            Vec::from_iter(parameters.optional("scope")?.unwrap_or_default().split(' '));
        if !requested.contains(&"openid") {
            return Err(OAuthError::new("invalid_scope", "scope must have openid"));
        }
        let granted = SCOPES.into_iter().filter(|scope| requested.contains(scope));
        let authorization = Self {
            callback,
            code_challenge: read_code_challenge(parameters)?,
            scope: Vec::from_iter(granted).join(" "),
            nonce: read_text(parameters, "nonce", MAX_NONCE_BYTES)?,
            requested_at: now,
        };
        if has_prompt(parameters, "none")? {
            return Err(OAuthError::new(
                "login_required",
                "this provider keeps no sessions",
            ));
        }
        Ok(authorization)
    }

    pub(crate) fn is_old(&self, now: UnixTime) -> bool {
        now.saturating_sub(self.requested_at) > FRESH_SECONDS
    }

    /// Fails unless a token request repeats this request's address, and has its PKCE verifier.
    pub(crate) fn check_proof(&self, redirect_uri: &str, verifier: &str) -> Result<(), OAuthError> {
        if redirect_uri != self.callback.redirect_uri {
            return Err(OAuthError::invalid_grant(
                "redirect_uri is not the one of the authorization request",
            ));
        }
        if !(43..=128).contains(&verifier.len()) {
            return Err(OAuthError::invalid_grant(
                "code_verifier must have 43 to 128 characters",
            ));
        }
        if URL_SAFE_NO_PAD.encode(sha256(verifier.as_bytes())) != self.code_challenge {
            return Err(OAuthError::invalid_grant(
                "code_verifier does not match code_challenge",
            ));
        }
        Ok(())
    }

    /// Encodes the request for a cookie. It needs no signature, because it holds only what the browser
    /// could send in a new request. It is not JSON, whose escapes would make its size unknown.
    pub(crate) fn to_cookie(&self) -> String {
        let Callback {
            client_id,
            redirect_uri,
            state,
        } = &self.callback;
        let [state, nonce] = [state, &self.nonce].map(|text| text.as_deref().unwrap_or_default());
        let time = &self.requested_at.to_string();
        let lines: [&str; 7] = [
            client_id,
            redirect_uri,
            &self.code_challenge,
            &self.scope,
            state,
            nonce,
            time,
        ];
        URL_SAFE_NO_PAD.encode(lines.join("\n"))
    }

    /// Decodes a cookie, and validates it like a new request. An old request is ignored, because the person
    /// who made it may have left the browser to somebody else.
    pub(crate) fn from_cookie(
        cookie: &str,
        settings: &OidcSettings,
        now: UnixTime,
    ) -> Option<Self> {
        let text = String::from_utf8(URL_SAFE_NO_PAD.decode(cookie).ok()?).ok()?;
        let (lines, time) = text.rsplit_once('\n')?;
        let names = [
            "client_id",
            "redirect_uri",
            "code_challenge",
            "scope",
            "state",
            "nonce",
        ];
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("response_type", "code"), ("code_challenge_method", "S256")])
            .extend_pairs(names.into_iter().zip(lines.split('\n')))
            .finish();
        let parameters = Parameters::parse(query.as_bytes());
        let callback = Callback::read(&parameters, settings).ok()?;
        Self::read(&parameters, callback, time.parse().ok()?)
            .ok()
            .filter(|request| !request.is_old(now))
    }
}

/// Returns whether the client accepts only a log-in that begins after its request.
pub(crate) fn demands_new_login(parameters: &Parameters) -> bool {
    has_prompt(parameters, "login") != Ok(false) || parameters.optional("max_age") != Ok(None)
}

fn has_prompt(parameters: &Parameters, value: &str) -> Result<bool, OAuthError> {
    let prompt = parameters.optional("prompt")?.unwrap_or_default();
    Ok(prompt.split(' ').any(|each| each == value))
}

fn check_flow(parameters: &Parameters) -> Result<(), OAuthError> {
    for (name, code) in [
        ("request", "request_not_supported"),
        ("request_uri", "request_uri_not_supported"),
    ] {
        if parameters.optional(name)?.is_some() {
            return Err(OAuthError::new(code, "send plain parameters"));
        }
    }
    if parameters.required("response_type")? != "code" {
        return Err(OAuthError::new(
            "unsupported_response_type",
            "response_type must be code",
        ));
    }
    match parameters.optional("response_mode")? {
        None | Some("query") => Ok(()),
        Some(_) => Err(OAuthError::invalid_request("response_mode must be query")),
    }
}

fn read_code_challenge(parameters: &Parameters) -> Result<String, OAuthError> {
    let challenge = parameters.optional("code_challenge")?.unwrap_or_default();
    let is_hash = URL_SAFE_NO_PAD
        .decode(challenge)
        .is_ok_and(|hash| hash.len() == 32);
    if is_hash && parameters.optional("code_challenge_method")? == Some("S256") {
        Ok(challenge.to_owned())
    } else {
        Err(OAuthError::invalid_request(
            "PKCE is required: send code_challenge_method=S256 and a code_challenge of 43 characters",
        ))
    }
}

fn read_text(
    parameters: &Parameters,
    name: &str,
    limit: usize,
) -> Result<Option<String>, OAuthError> {
    match parameters.optional(name)? {
        Some(text)
            if text.len() > limit || !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) =>
        {
            Err(OAuthError::invalid_request(format!(
                "{name} may have at most {limit} printable ASCII characters"
            )))
        }
        text => Ok(text.map(str::to_owned)),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The example of RFC 7636, appendix B.
    const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
    const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
    const ADDRESS: &str = "https://a.example.it/cb?x=1";

    fn settings() -> OidcSettings {
        let client = json!({ "id": "app", "secret_file": "s", "redirect_uris": [ADDRESS], "spend": "by_api" });
        serde_json::from_value(json!({ "client": [client] })).unwrap()
    }

    /// Returns a valid request, in which `changes` replace or add parameters.
    fn request(changes: &[(&str, &str)]) -> Parameters {
        let valid = [
            ("client_id", "app"),
            ("redirect_uri", ADDRESS),
            ("response_type", "code"),
            ("scope", "email offline_access openid"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        let kept = valid
            .iter()
            .filter(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        Parameters::parse(query.extend_pairs(kept.chain(changes)).finish().as_bytes())
    }

    fn read(changes: &[(&str, &str)]) -> Result<Authorization, &'static str> {
        let parameters = request(changes);
        let callback = Callback::read(&parameters, &settings()).map_err(|_| "no redirect")?;
        Authorization::read(&parameters, callback, 7).map_err(|error| error.code)
    }

    #[test]
    fn each_invalid_request_gets_its_error() {
        let cases: &[(&[(&str, &str)], &str)] = &[
            (&[("client_id", "other")], "no redirect"),
            (&[("client_id", "app"), ("client_id", "app")], "no redirect"),
            (&[("redirect_uri", "")], "no redirect"),
            (
                &[("redirect_uri", "https://a.example.it/cb")],
                "no redirect",
            ),
            (
                &[("redirect_uri", "https://a.example.it/cb?x=1&y=2")],
                "no redirect",
            ),
            (&[("response_type", "")], "invalid_request"),
            (
                &[("response_type", "code id_token")],
                "unsupported_response_type",
            ),
            (&[("response_mode", "fragment")], "invalid_request"),
            (&[("scope", "profile")], "invalid_scope"),
            (&[("code_challenge", "")], "invalid_request"),
            (&[("code_challenge", "short")], "invalid_request"),
            (&[("code_challenge_method", "")], "invalid_request"),
            (&[("code_challenge_method", "plain")], "invalid_request"),
            (&[("state", "a"), ("state", "b")], "invalid_request"),
            (&[("state", "a\nb")], "invalid_request"),
            (&[("prompt", "none")], "login_required"),
            (&[("request", "a.b.c")], "request_not_supported"),
            (&[("request_uri", "urn:x")], "request_uri_not_supported"),
        ];
        for (changes, error) in cases {
            assert_eq!(read(changes).err(), Some(*error), "{changes:?}");
        }
    }

    #[test]
    fn state_may_have_1024_characters_and_nonce_255() {
        for (name, limit) in [("state", 1024), ("nonce", 255)] {
            assert!(read(&[(name, &"x".repeat(limit))]).is_ok());
            assert_eq!(
                read(&[(name, &"x".repeat(limit + 1))]),
                Err("invalid_request")
            );
        }
    }

    #[test]
    fn unknown_scopes_are_not_granted() {
        assert_eq!(read(&[]).unwrap().scope, "openid email");
    }

    #[test]
    fn cookie_keeps_the_request_for_30_minutes_while_its_client_is_registered() {
        for changes in [&[][..], &[("state", r#"a "b" &=+\"#), ("nonce", "n")]] {
            let request = read(changes).unwrap();
            let cookie = request.to_cookie();
            assert_eq!(Authorization::from_cookie(&cookie, &settings(), 1808), None);
            assert_eq!(
                Authorization::from_cookie(&cookie, &settings(), 1807),
                Some(request)
            );
            assert_eq!(
                Authorization::from_cookie(&cookie, &OidcSettings::default(), 7),
                None
            );
        }
    }

    #[test]
    fn answer_keeps_the_query_of_the_address_and_encodes_the_state() {
        let callback = read(&[("state", "a&b")]).unwrap().callback;
        assert_eq!(
            callback.url("https://op", &[("code", "1")]).unwrap(),
            "https://a.example.it/cb?x=1&code=1&state=a%26b&iss=https%3A%2F%2Fop"
        );
    }

    #[test]
    fn proof_needs_the_verifier_and_the_address() {
        let request = read(&[]).unwrap();
        assert_eq!(request.check_proof(ADDRESS, VERIFIER), Ok(()));
        for (address, verifier) in [(ADDRESS, CHALLENGE), (ADDRESS, ""), ("", VERIFIER)] {
            assert!(request.check_proof(address, verifier).is_err());
        }
    }

    #[test]
    fn prompt_login_and_max_age_demand_a_new_login() {
        let demands = |change| demands_new_login(&request(&[change]));
        assert_eq!(
            [
                ("prompt", "consent login"),
                ("max_age", "0"),
                ("prompt", "consent")
            ]
            .map(demands),
            [true, true, false]
        );
    }
}

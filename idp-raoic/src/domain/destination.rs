// SPDX-License-Identifier: Apache-2.0
//! Decides where a journey goes after its summary.

use rao_token::UnixTime;
use url::Url;

use super::authorization::Authorization;
use super::journey::Journey;
use crate::settings::{OidcClient, OidcSettings};

#[derive(Debug)]
pub(crate) enum Destination<'a> {
    /// The browser takes a code to the client that asked for it.
    Callback(&'a OidcClient, &'a Authorization),
    /// The browser goes to this address of the client, which sends it back with a request.
    ClientLogin(&'a OidcClient, &'a Url),
    /// The browser takes a code for the back-end API to `pages.return_url`.
    ReturnUrl(&'a Url),
}

impl<'a> Destination<'a> {
    /// Returns `None` if the settings give this journey nowhere to go.
    pub(crate) fn of(
        journey: &'a Journey,
        oidc: &'a OidcSettings,
        return_url: Option<&'a Url>,
        now: UnixTime,
    ) -> Option<Self> {
        let login = |client: &'a OidcClient| {
            Some(Self::ClientLogin(
                client,
                client.initiate_login_uri.as_ref()?,
            ))
        };
        if let Some(request) = &journey.authorization {
            let client = request.callback.client(oidc)?;
            // Clients forget a request when it is old or answered, so one that can make a new one is asked to.
            let is_forgotten = request.is_old(now) || journey.has_left();
            return login(client)
                .filter(|_| is_forgotten)
                .or(Some(Self::Callback(client, request)));
        }
        let default_login = oidc.default_client().and_then(login);
        let by_api = return_url.map(Self::ReturnUrl);
        // A `state` shows that the citizen came from the onboarding that uses the API.
        if journey.state.is_some() {
            by_api.or(default_login)
        } else {
            default_login.or(by_api)
        }
    }

    pub(crate) fn client(&self) -> Option<&'a OidcClient> {
        match self {
            Self::Callback(client, _) | Self::ClientLogin(client, _) => Some(client),
            Self::ReturnUrl(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Returns the destination of a journey whose request was made at time 0.
    fn destination(client: Option<&str>, state: Option<&str>, now: UnixTime) -> String {
        let registered = |id: &str, login: Value| json!({ "id": id, "secret_file": "s", "redirect_uris": ["https://cb"], "spend": "by_api", "initiate_login_uri": login });
        let clients = json!({ "client": [registered("plain", Value::Null), registered("starts", json!("https://login"))] });
        let request = client.map(|id| {
            let callback = json!({ "client_id": id, "redirect_uri": "https://cb" });
            json!({ "callback": callback, "code_challenge": "", "scope": "", "requested_at": 0 })
        });
        let journey =
            json!({ "person": "MLDRNT80H57L885T", "state": state, "authorization": request });
        let (journey, oidc) = (
            serde_json::from_value(journey).unwrap(),
            serde_json::from_value(clients).unwrap(),
        );
        match Destination::of(&journey, &oidc, Some(&"https://api".parse().unwrap()), now) {
            Some(Destination::Callback(client, _)) => format!("callback of {}", client.id),
            Some(Destination::ClientLogin(client, _)) => format!("login of {}", client.id),
            Some(Destination::ReturnUrl(_)) => "api".to_owned(),
            None => "nowhere".to_owned(),
        }
    }

    #[test]
    fn request_older_than_30_minutes_is_made_again_if_the_client_can() {
        assert_eq!(
            destination(Some("starts"), None, 1800),
            "callback of starts"
        );
        assert_eq!(destination(Some("starts"), None, 1801), "login of starts");
        assert_eq!(destination(Some("plain"), None, 1801), "callback of plain");
    }

    #[test]
    fn journey_without_a_request_goes_to_the_api_only_with_a_state() {
        assert_eq!(destination(None, None, 0), "login of starts");
        assert_eq!(destination(None, Some("abc"), 0), "api");
    }

    #[test]
    fn request_of_a_removed_client_goes_to_nobody_else() {
        assert_eq!(destination(Some("removed"), None, 0), "nowhere");
    }
}

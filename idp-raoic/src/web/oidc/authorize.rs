// SPDX-License-Identifier: Apache-2.0
//! The authorization endpoint, and the redirects that lead from the summary back to a client.

use std::collections::HashMap;

use axum::extract::{RawQuery, Request};
use axum::http::HeaderMap;
use axum::response::Response;
use rao_service::clock;
use rao_service::http::read_body;
use rao_token::UnixTime;
use rao_web::{EarlyResponse, Failure, Locale, Reply, Routed, go_to};
use serde::{Deserialize, Serialize};
use url::{Url, form_urlencoded};

use super::AUTHORIZE_PATH;
use crate::domain::authorization::{self, Authorization, Callback};
use crate::domain::journey::{Journey, Step};
use crate::domain::oauth::{MAX_REQUEST_BYTES, Parameters};
use crate::services::journey::{handover, start};
use crate::settings::OidcClient;
use crate::web::outcome;
use crate::web::page::{AUTHORIZATION_COOKIE, Page, STATE_COOKIE};

/// Marks the first page's address when a client's request has led to it.
const LOGIN_PARAMETER: &str = "login";
const CONFIRMATION_COOKIE: &str = "confirmed";
/// How long a client may take to come back with its request. It is short, because that request is
/// answered without a page, whoever is at the browser by then.
const CONFIRMATION_SECONDS: i64 = 60;

/// Says that the citizen has just confirmed the summary for a client that had made no request.
#[derive(Serialize, Deserialize)]
struct Confirmation {
    client_id: String,
    redemption_id: String,
    at: UnixTime,
}

impl Confirmation {
    fn is_for(&self, client_id: &str, now: UnixTime) -> bool {
        self.client_id == client_id && (now - self.at).abs() <= CONFIRMATION_SECONDS
    }
}

/// Sends the browser to the first page, with the request in a cookie. Nothing is stored for a visitor who
/// has only opened a link.
pub(super) async fn authorize(page: Page, RawQuery(query): RawQuery) -> Routed {
    let query = query.unwrap_or_default();
    if query.len() > MAX_REQUEST_BYTES {
        return Err(Failure::TOO_LARGE.into());
    }
    let parameters = Parameters::parse(query.as_bytes());
    let callback =
        Callback::read(&parameters, &page.provider().settings.oidc).map_err(|error| {
            EarlyResponse::showing(outcome::show_bad_link(page.clone(), error.description))
        })?;
    let request = match Authorization::read(&parameters, callback.clone(), clock::now()) {
        Ok(request) => request,
        Err(error) => return Ok(go_to(&callback.error_url(&page.issuer(), &error)?)?),
    };
    let mut response = match confirmed_journey(&page, &request).await? {
        Some(journey) if !authorization::demands_new_login(&parameters) => {
            answer_with_code(&page, &journey, &request).await?
        }
        _ => {
            let mut response = go_to(&first_page(&parameters))?;
            page.site
                .set_cookie(&mut response, AUTHORIZATION_COOKIE, &request.to_cookie());
            page.clear_cookie(&mut response, STATE_COOKIE);
            response
        }
    };
    page.clear_cookie(&mut response, CONFIRMATION_COOKIE);
    Ok(response)
}

/// Repeats a posted request as a GET, because browsers send no cookies with a POST from another site.
pub(super) async fn authorize_by_form(request: Request) -> Reply {
    let body = read_body(request, MAX_REQUEST_BYTES).await?;
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(form_urlencoded::parse(&body))
        .finish();
    go_to(&format!("{AUTHORIZE_PATH}?{query}"))
}

/// Issues a code for the client's request, and redirects the browser to the client.
pub(in crate::web) async fn answer_with_code(
    page: &Page,
    journey: &Journey,
    request: &Authorization,
) -> Routed {
    let code = handover::issue_code(page.provider(), &page.secret, journey, Some(request))
        .await
        .map_err(|error| outcome::at_last_step(page, journey, error))?;
    let mut response = go_to(
        &request
            .callback
            .url(&page.issuer(), &[("code", code.expose())])?,
    )?;
    forget_request(page, journey, &mut response);
    Ok(response)
}

/// Sends the browser to a client's `initiate_login_uri`. The client's request then gets a code at once.
pub(in crate::web) fn initiate_login(
    page: &Page,
    journey: &Journey,
    client: &OidcClient,
    address: &Url,
) -> Reply {
    let mut address = address.clone();
    address.query_pairs_mut().append_pair("iss", &page.issuer());
    let confirmation = Confirmation {
        client_id: client.id.clone(),
        redemption_id: journey.redemption_id().unwrap_or_default().to_owned(),
        at: clock::now(),
    };
    let mut response = go_to(address.as_str())?;
    page.set_private_cookie(&mut response, CONFIRMATION_COOKIE, &confirmation)?;
    Ok(response)
}

async fn confirmed_journey(
    page: &Page,
    request: &Authorization,
) -> anyhow::Result<Option<Journey>> {
    let confirmation = page
        .private_cookie::<Confirmation>(CONFIRMATION_COOKIE)
        .filter(|own| own.is_for(&request.callback.client_id, clock::now()));
    let Some(Confirmation { redemption_id, .. }) = confirmation else {
        return Ok(None);
    };
    let journey = start::find(page.provider(), &page.secret).await?;
    Ok(journey.filter(|journey| {
        journey.step() == Step::Summary && journey.redemption_id() == Some(&redemption_id)
    }))
}

/// Keeps the next user of this browser from answering the journey's request again.
pub(in crate::web) fn forget_request(page: &Page, journey: &Journey, response: &mut Response) {
    if page.authorization() == journey.authorization {
        page.clear_cookie(response, AUTHORIZATION_COOKIE);
    }
}

/// Drops a waiting request if the first page was opened by another link, such as the one in an office's
/// email, because another person may have followed it. The request is kept if the visitor would otherwise
/// have no way to reach its client.
pub(in crate::web) fn forget_request_after_outside_link(
    page: &Page,
    query: &HashMap<String, String>,
    headers: &HeaderMap,
    response: &mut Response,
) {
    let is_outside_link = !query.contains_key(LOGIN_PARAMETER)
        && headers
            .get("sec-fetch-site")
            .is_some_and(|site| site != "same-origin");
    let default_client = page.provider().settings.oidc.default_client();
    let has_other_way = page
        .authorization()
        .zip(default_client)
        .is_some_and(|(request, client)| request.callback.client_id == client.id);
    if is_outside_link && has_other_way {
        page.clear_cookie(response, AUTHORIZATION_COOKIE);
    }
}

fn first_page(parameters: &Parameters) -> String {
    let wanted = parameters
        .optional("ui_locales")
        .ok()
        .flatten()
        .unwrap_or_default();
    let locale = wanted
        .split(' ')
        .find_map(|tag| Locale::from_tag(tag.split('-').next()?));
    let language = locale.map(|locale| format!("&lang={}", locale.tag()));
    format!("/?{LOGIN_PARAMETER}{}", language.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn confirmation_is_for_one_client_and_60_seconds() {
        let confirmation = Confirmation {
            client_id: "app".to_owned(),
            redemption_id: String::new(),
            at: 0,
        };
        let is_valid = |(client, now)| confirmation.is_for(client, now);
        assert_eq!(
            [("app", 60), ("app", 61), ("other", 0)].map(is_valid),
            [true, false, false]
        );
    }
}

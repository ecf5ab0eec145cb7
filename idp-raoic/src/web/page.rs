// SPDX-License-Identifier: Apache-2.0
//! The shared state and the request context of the pages' handlers and templates.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::Response;
use rao_service::clock;
use rao_web::{EarlyResponse, Failure, Theme, Visitor};
use serde::{Deserialize, Serialize};

use crate::domain::authorization::Authorization;
use crate::domain::destination::Destination;
use crate::domain::journey::{Journey, Step};
use crate::services::journey::phone::PhoneVerifier;
use crate::services::journey::start::{self, Visit};
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;

pub(super) const STATE_COOKIE: &str = "state";
pub(super) const AUTHORIZATION_COOKIE: &str = "authorization";

pub(super) struct Portal {
    pub(super) provider: Arc<Provider>,
    pub(super) receiver: TokenReceiver,
    pub(super) phone: PhoneVerifier,
    pub(super) theme: Theme,
}

#[derive(Serialize, Deserialize)]
pub(super) enum JourneyFlash {
    /// The browser asked for a later step, after it had begun a new journey.
    Restarted,
}

/// A request for a page.
#[derive(Clone)]
pub(super) struct Page {
    pub(super) portal: Arc<Portal>,
    pub(super) visitor: Visitor,
    /// Whether the browser was sent here because it has no journey.
    pub(super) has_expired: bool,
}

impl Page {
    pub(super) fn provider(&self) -> &Provider {
        &self.portal.provider
    }

    pub(super) fn visit(&self) -> Visit<'_> {
        let state = self
            .cookie(STATE_COOKIE)
            .and_then(valid_state)
            .map(str::to_owned);
        let is_help_point = self
            .provider()
            .settings
            .exempt
            .pages
            .iter()
            .any(|network| network.0.contains(&self.address()));
        Visit {
            browser: &self.secret,
            network: (!is_help_point).then(|| self.network()),
            words: self.words,
            state,
            authorization: self.authorization(),
        }
    }

    /// Returns the latest request of an OpenID Connect client that is not answered yet.
    pub(super) fn authorization(&self) -> Option<Authorization> {
        Authorization::from_cookie(
            self.cookie(AUTHORIZATION_COOKIE)?,
            &self.provider().settings.oidc,
            clock::now(),
        )
    }

    /// Returns the OpenID Connect issuer identifier.
    pub(super) fn issuer(&self) -> String {
        self.site.url("")
    }

    pub(super) fn destination<'a>(&'a self, journey: &'a Journey) -> Option<Destination<'a>> {
        let settings = &self.provider().settings;
        Destination::of(
            journey,
            &settings.oidc,
            settings.pages.return_url.as_ref(),
            clock::now(),
        )
    }

    pub(super) fn clear_cookie(&self, response: &mut Response, name: &str) {
        if self.cookie(name).is_some_and(|value| !value.is_empty()) {
            self.site.set_cookie(response, name, "");
        }
    }

    /// Returns the browser's journey if it is at `step`. Otherwise redirects to the journey's
    /// current step, or to the first page if there is no journey. If the journey is back at the
    /// passphrase, a new one has been begun, and the next page says so.
    pub(super) async fn journey_at(&self, step: Step) -> Result<Journey, EarlyResponse> {
        let journey = start::find(self.provider(), &self.secret)
            .await?
            .ok_or_else(|| EarlyResponse::to("/?expired"))?;
        match journey.step() {
            own if own == step => Ok(journey),
            Step::Passphrase => Err(EarlyResponse::showing(
                self.redirect_with_flash(step_path(Step::Passphrase), &JourneyFlash::Restarted),
            )),
            own => Err(EarlyResponse::to(step_path(own))),
        }
    }
}

pub(super) fn step_path(step: Step) -> &'static str {
    match step {
        Step::Passphrase => "/passphrase",
        Step::Phone => "/phone",
        Step::Summary => "/summary",
    }
}

/// Returns `state` if it has 1 to 200 characters, all of them unreserved in a URL.
pub(super) fn valid_state(state: &str) -> Option<&str> {
    let is_plain = state
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
    (is_plain && (1..=200).contains(&state.len())).then_some(state)
}

impl std::ops::Deref for Page {
    type Target = Visitor;

    fn deref(&self) -> &Visitor {
        &self.visitor
    }
}

impl FromRequestParts<Arc<Portal>> for Page {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, portal: &Arc<Portal>) -> Result<Self, Failure> {
        let mut query = parts.uri.query().unwrap_or_default().split('&');
        Ok(Self {
            has_expired: query.any(|name| name == "expired"),
            portal: portal.clone(),
            visitor: Visitor::from_request_parts(parts, portal).await?,
        })
    }
}

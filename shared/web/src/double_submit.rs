// SPDX-License-Identifier: Apache-2.0
//! Makes a double click count as one click, for every form of a site.
//!
//! A POST is a repeat if the same browser sent the same fields to the same path, and has received no
//! page since. A cookie that changes with every page tells the last point. A repeat does not reach
//! its handler: it gets the redirect and the cookies that the first request got.

use std::sync::{Arc, OnceLock};

use axum::extract::Request;
use axum::http::header::{LOCATION, SET_COOKIE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use rao_service::Service;
use rao_service::submissions::{Claim, RENEWAL_INTERVAL, Submission};
use rao_token::sha256;
use serde::{Deserialize, Serialize};

use crate::site::{PAGE_VIEW_COOKIE, SESSION_COOKIE};
use crate::{Failure, Secret, Visitor};

/// A request extension through which the form extractor reports to [`handle_once`]. Only the
/// extractor can read the form, because only it knows the route's size limit.
#[derive(Clone)]
pub(crate) struct DoubleSubmitGuard {
    service: Arc<Service>,
    page_view: String,
    verdict: Arc<OnceLock<Verdict>>,
}

/// A response extension for a redirect whose address works only once. A repeat of the form then
/// reaches the handler, because the first click may already have used the address.
#[derive(Debug, Clone, Copy)]
pub struct SingleUseRedirect;

enum Verdict {
    First(Submission),
    Repeat(StoredReply),
}

#[derive(Serialize, Deserialize)]
struct StoredReply {
    location: String,
    cookies: Vec<String>,
}

/// Runs the handler of a posted form, unless the form is a repeat.
pub(crate) async fn handle_once(
    service: &Arc<Service>,
    visitor: &Visitor,
    mut request: Request,
    next: Next,
) -> Response {
    let Some(page_view) = visitor.cookie(PAGE_VIEW_COOKIE) else {
        return next.run(request).await;
    };
    let guard = DoubleSubmitGuard {
        service: service.clone(),
        page_view: page_view.to_owned(),
        verdict: Arc::default(),
    };
    request.extensions_mut().insert(guard.clone());
    let response = tokio::select! {
        response = next.run(request) => response,
        never = guard.keep_claim() => match never {},
    };
    match guard.verdict.get() {
        Some(Verdict::Repeat(reply)) => reply.to_response(),
        Some(Verdict::First(submission)) => {
            let reply = StoredReply::of(&response);
            let new_session = reply.as_ref().and_then(|reply| reply.new_session(visitor));
            let text = reply.and_then(|reply| serde_json::to_string(&reply).ok());
            let stored = submission.finish(&service.store, text.as_deref(), new_session);
            if let Err(error) = stored.await {
                tracing::warn!("a form's reply could not be stored: {error:#}");
            }
            response
        }
        None => response,
    }
}

impl DoubleSubmitGuard {
    /// Fails if the form with this hash is a repeat, so that its handler does not run.
    /// [`handle_once`] then replaces the failure with the first reply.
    ///
    /// A form with a wrong CSRF token claims nothing. It can still be a repeat, because the first
    /// reply may have changed the session.
    pub(crate) async fn check(
        &self,
        visitor: &Visitor,
        form_hash: [u8; 32],
        has_valid_token: bool,
    ) -> Result<(), Failure> {
        let context = format!(
            "{} {} {}",
            self.page_view,
            visitor.path,
            hex::encode(form_hash)
        );
        let submission = Submission {
            session: visitor.secret.clone(),
            digest: sha256(context.as_bytes()),
        };
        let store = &self.service.store;
        let claim = if has_valid_token {
            submission.claim(store, &visitor.network()).await?
        } else {
            let reply = submission.wait_for_reply(store).await?;
            reply.map_or(Claim::Untracked, Claim::Repeat)
        };
        match claim {
            Claim::Untracked => Ok(()),
            Claim::First => {
                self.verdict.get_or_init(|| Verdict::First(submission));
                Ok(())
            }
            Claim::Repeat(reply) => {
                let reply = serde_json::from_str(&reply).map_err(anyhow::Error::from)?;
                self.verdict.get_or_init(|| Verdict::Repeat(reply));
                Err(Failure::REPEATED)
            }
        }
    }

    /// Renews the claim for as long as the handler runs.
    async fn keep_claim(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(RENEWAL_INTERVAL).await;
            if let Some(Verdict::First(submission)) = self.verdict.get()
                && let Err(error) = submission.renew(&self.service.store).await
            {
                tracing::warn!("a form's claim could not be renewed: {error:#}");
            }
        }
    }
}

impl StoredReply {
    /// Returns `None` unless the response is a redirect that can be followed twice.
    fn of(response: &Response) -> Option<Self> {
        if response.extensions().get::<SingleUseRedirect>().is_some() {
            return None;
        }
        let cookies = response.headers().get_all(SET_COOKIE).iter();
        Some(Self {
            location: response.headers().get(LOCATION)?.to_str().ok()?.to_owned(),
            cookies: cookies
                .filter_map(|cookie| Some(cookie.to_str().ok()?.to_owned()))
                .collect(),
        })
    }

    fn new_session(&self, visitor: &Visitor) -> Option<Secret> {
        let start = format!("{}=", visitor.site.cookie_name(SESSION_COOKIE));
        self.cookies
            .iter()
            .find_map(|cookie| Secret::parse(cookie.strip_prefix(&start)?.split(';').next()?))
    }

    fn to_response(&self) -> Response {
        let mut response = Redirect::to(&self.location).into_response();
        for cookie in self.cookies.iter().filter_map(|text| text.parse().ok()) {
            response.headers_mut().append(SET_COOKIE, cookie);
        }
        response
    }
}

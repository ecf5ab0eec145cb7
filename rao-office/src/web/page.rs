// SPDX-License-Identifier: Apache-2.0
//! Defines the per-request context that handlers and templates use.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use rao_service::Secret;
use rao_service::store::Store;
use rao_web::{EarlyResponse, Failure, Reply, Theme, Visitor, go_to};
use uuid::Uuid;

use super::form_result::FormResult;
use super::notice::Notice;
use super::readiness::Readiness;
use crate::domain::intake::FieldError;
use crate::domain::operator::Operator;
use crate::domain::session::LoginMethod;
use crate::services::anpr::AnprClient;
use crate::services::issuing::drafts::DraftError;
use crate::services::mail::Mailer;
use crate::services::monitoring::{self, AlertKind};
use crate::services::office::Office;
use crate::services::operators::attempt_limits::CredentialError;
use crate::services::receipt::Letterhead;
use crate::services::sso::SsoProviders;

/// The query of a page whose form was sent after the session had ended, and was not handled.
pub(crate) const NOT_DONE: &str = "not-done";

pub(crate) struct CounterState {
    pub(crate) office: Arc<Office>,
    pub(crate) letterhead: Arc<Letterhead>,
    pub(crate) theme: Theme,
    pub(crate) sso: Arc<SsoProviders>,
    pub(crate) mailer: Option<Arc<Mailer>>,
    pub(crate) anpr_client: Option<AnprClient>,
    pub(super) readiness: Readiness,
}

/// The context of one HTTP request: the shared state, the visitor and the logged-in operator.
#[derive(Clone)]
pub(crate) struct Page {
    pub(crate) counter: Arc<CounterState>,
    pub(crate) visitor: Visitor,
    /// The logged-in operator. It is set on every route that requires a login.
    pub(crate) operator: Option<Operator>,
    /// The result of the form that redirected to this page. It is empty if there was none.
    pub(crate) result: FormResult,
    query: String,
}

impl Page {
    /// Creates a context without a logged-in operator.
    pub(crate) fn anonymous(counter: Arc<CounterState>, visitor: Visitor) -> Self {
        Self {
            counter,
            visitor,
            operator: None,
            result: FormResult::default(),
            query: String::new(),
        }
    }

    /// Returns the query string that opens the same page in the other language.
    pub(crate) fn in_other_language(&self) -> String {
        let kept =
            url::form_urlencoded::parse(self.query.as_bytes()).filter(|(name, _)| name != "lang");
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query
            .extend_pairs(kept)
            .append_pair("lang", self.language.other().tag())
            .finish()
    }

    pub(crate) fn office(&self) -> &Arc<Office> {
        &self.counter.office
    }

    pub(crate) fn theme(&self) -> &Theme {
        &self.counter.theme
    }

    /// Returns the configured OpenID Connect login methods, each with its display name.
    pub(crate) fn sso(&self) -> Vec<(LoginMethod, &str)> {
        let login = &self.office().settings.login;
        let federation = login
            .federation
            .iter()
            .map(|each| (LoginMethod::Federation, each.name.as_str()));
        federation
            .chain(
                login
                    .oidc
                    .iter()
                    .map(|each| (LoginMethod::Oidc, each.name.as_str())),
            )
            .collect()
    }

    pub(crate) fn allows_password_login(&self) -> bool {
        self.office().settings.login.passwords
    }

    pub(crate) fn store(&self) -> &Store {
        self.office().store()
    }

    pub(crate) fn current_operator(&self) -> Result<&Operator, Failure> {
        self.operator.as_ref().ok_or(Failure::FORBIDDEN)
    }

    /// Sets a new session cookie and redirects to `next`.
    pub(crate) fn redirect_with_session(&self, session: &Secret, next: &str) -> Reply {
        let mut response = go_to(next)?;
        self.site.set_secret(&mut response, session);
        Ok(response)
    }

    /// Returns whether this page belongs to the navigation tab that links to `href`.
    pub(crate) fn is_in(&self, href: &str) -> bool {
        self.path == href || (href != "/admin" && self.path.starts_with(href))
    }

    /// Returns the warnings at the top of every page.
    pub(crate) fn alerts(&self) -> Vec<Notice> {
        let mut banners = monitoring::banner_alerts(&self.office().service, self);
        let Some(operator) = &self.operator else {
            // A full disk is why the log-in fails, or why this is an error page.
            banners.retain(|alert| alert.kind == AlertKind::DiskFull);
            return banners.into_iter().map(Notice::from).collect();
        };
        banners.retain(|alert| operator.is_admin || alert.kind.concerns_clerks());
        let no_mail = self
            .counter
            .mailer
            .is_none()
            .then(|| Notice::warning(self.t("alert.no_mail")));
        let not_done = (self.query == NOT_DONE).then(|| Notice::error(self.t("alert.not_done")));
        not_done
            .into_iter()
            .chain(banners.into_iter().map(Notice::from))
            .chain(no_mail)
            .collect()
    }

    /// Redirects back to this page's form, which then shows the errors.
    pub(crate) fn send_back(&self, errors: &[FieldError]) -> Reply {
        FormResult::of_errors(self, errors).redirect(self, &self.path)
    }

    /// Returns the translated message of the first error for `field`.
    pub(crate) fn field_error(&self, errors: &[FieldError], field: &str) -> Option<&'static str> {
        errors
            .iter()
            .find(|error| error.field == field)
            .map(|error| self.t(error.key))
    }
}

impl std::ops::Deref for Page {
    type Target = Visitor;

    fn deref(&self) -> &Visitor {
        &self.visitor
    }
}

impl FromRequestParts<Arc<CounterState>> for Page {
    type Rejection = Failure;

    async fn from_request_parts(
        parts: &mut Parts,
        counter: &Arc<CounterState>,
    ) -> Result<Self, Failure> {
        let visitor = Visitor::from_request_parts(parts, counter).await?;
        Ok(Self {
            counter: counter.clone(),
            result: visitor.flash().unwrap_or_default(),
            visitor,
            operator: parts.extensions.get().cloned(),
            query: parts.uri.query().unwrap_or_default().to_owned(),
        })
    }
}

impl From<DraftError> for EarlyResponse {
    fn from(error: DraftError) -> Self {
        match error {
            DraftError::NotYours(_) => Failure::NOT_FOUND.into(),
            DraftError::Sealed(id) => Self::to(&format!("/requests/{id}")),
            DraftError::Failed(error) => error.into(),
        }
    }
}

/// Returns the catalogue key of the message for a failed credential check. `wrong` is the key to
/// use if the secret was wrong.
pub(crate) fn auth_error_key(
    error: CredentialError,
    wrong: &'static str,
) -> Result<&'static str, Failure> {
    match error {
        CredentialError::Wrong => Ok(wrong),
        CredentialError::Throttled => Ok("login.throttled"),
        CredentialError::Failed(error) => Err(error.into()),
    }
}

pub(crate) fn parse_id(text: &str) -> Result<Uuid, Failure> {
    text.parse().map_err(|_| Failure::NOT_FOUND)
}

/// Encodes a page's filters as a query string, leaving out the empty ones.
pub(crate) fn encode_query(filters: &[(&str, &String)]) -> String {
    let given = filters.iter().filter(|(_, value)| !value.is_empty());
    url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs(given)
        .finish()
}

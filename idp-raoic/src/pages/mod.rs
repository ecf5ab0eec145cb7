//! The citizen's pages: one question each, and no script.

mod branding;
mod entrance;
mod handover;
mod journey;
mod outcome;
mod passphrase;
mod phone;
mod sms;

use std::sync::{Arc, LazyLock};

use anyhow::Result;
use askama::Template;
use axum::Router;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::routing::get;
use rao_service::http::Listener;
use rao_service::rate_limit::RateLimit;
use rao_service::settings::Common;
use rao_service::store::Store;
use rao_web::{Catalogue, Failure, Site, Visitor};

use self::branding::Branding;
pub(crate) use self::journey::forget_old_journeys;
use self::sms::Gateway;
use crate::provider::Provider;
use crate::settings::Settings;
use crate::storage::PROGRAM;

static CATALOGUE: LazyLock<Catalogue> = LazyLock::new(|| Catalogue::new(include_str!("../../words.toml")));

/// What the pages need beside the provider.
struct Portal {
    provider: Arc<Provider>,
    branding: Branding,
    gateway: Option<Gateway>,
}

/// A request for a page: what every handler and template works with.
#[derive(Clone)]
struct Page {
    portal: Arc<Portal>,
    visitor: Visitor,
}

/// The pages' listener, if they are turned on.
pub(crate) fn listener(provider: &Arc<Provider>) -> Result<Option<Listener>> {
    let (settings, common) = (&provider.settings, &provider.service.settings);
    let Some(address) = settings.listen.web else { return Ok(None) };
    if settings.pages.return_url.is_none() {
        tracing::warn!("pages.return_url is not set, so citizens cannot go on after the summary");
    }
    let gateway = settings.sms.as_ref().map(|sms| Gateway::new(sms, common)).transpose()?;
    let portal = Arc::new(Portal { provider: provider.clone(), branding: Branding::load(settings, common)?, gateway });
    let pages = Router::new()
        .route("/", get(entrance::welcome))
        .route("/fiscal-code", get(entrance::ask_fiscal_code).post(entrance::take_fiscal_code))
        .route("/upload", get(entrance::ask_file).post(entrance::take_file))
        .route("/paste", get(entrance::ask_text).post(entrance::take_text))
        .route("/passphrase", get(passphrase::ask).post(passphrase::take))
        .route("/phone", get(phone::ask).post(phone::take))
        .route("/summary", get(handover::summary).post(handover::leave))
        .route("/style.css", get(branding::style))
        .route("/logo", get(branding::logo))
        .route("/healthz", get(async || "ok"))
        .with_state(portal.clone());
    // Browsers apply form-action to the redirect that follows a form, and to any that the IdP adds.
    let onward = settings.pages.return_url.iter().map(|url| format!(" {}", url.origin().ascii_serialization()));
    let policy = format!("form-action 'self'{}", onward.collect::<String>());
    let error_page = move |visitor: &Visitor, failure| {
        outcome::failure(Page { portal: portal.clone(), visitor: visitor.clone() }, failure).render()
    };
    Site::new(PROGRAM.name, &CATALOGUE, address, &settings.web, common)?.listener(pages, &policy, error_page).map(Some)
}

/// Loads all that the pages' settings name, without serving.
pub(crate) fn check_settings(settings: &Settings, common: &Common) -> Result<()> {
    Branding::load(settings, common)?;
    settings.sms.as_ref().map(|sms| Gateway::new(sms, common)).transpose()?;
    settings.listen.web.map_or(Ok(()), |address| {
        Site::new(PROGRAM.name, &CATALOGUE, address, &settings.web, common)?.check_certificate()
    })
}

impl Page {
    fn provider(&self) -> &Provider {
        &self.portal.provider
    }

    fn store(&self) -> &Store {
        &self.provider().service.store
    }

    /// Counts a use of `limit` by the visitor's address.
    async fn within(&self, limit: RateLimit) -> Result<(), Failure> {
        if limit.admit(self.store(), &self.network()).await? { Ok(()) } else { Err(Failure::TOO_MANY) }
    }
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
        Ok(Self { portal: portal.clone(), visitor: Visitor::from_request_parts(parts, portal).await? })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_text_exists_in_both_languages() {
        assert_eq!(super::CATALOGUE.faults(env!("CARGO_MANIFEST_DIR").as_ref()).unwrap(), [""; 0]);
    }
}

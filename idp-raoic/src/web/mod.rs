// SPDX-License-Identifier: Apache-2.0
//! The citizen's pages. Each asks one question, and all work without JavaScript.

mod handover;
mod message;
mod oidc;
mod outcome;
mod page;
mod passphrase;
mod phone;
mod start;
mod steps;

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use askama::Template;
use axum::routing::get;
use axum::{Router, middleware};
use rao_service::doctor::Doctor;
use rao_service::http::Listener;
use rao_service::i18n::Catalogue;
use rao_service::settings::Common;
use rao_web::{Site, Theme, Visitor, asset};

use self::page::{Page, Portal};
use crate::db::PROGRAM;
use crate::services::journey::phone::PhoneVerifier;
use crate::services::journey::sms::SmsGateway;
use crate::services::provider::Provider;
use crate::services::receiving::TokenReceiver;
use crate::settings::Settings;

pub(crate) static CATALOGUE: LazyLock<Catalogue> =
    LazyLock::new(|| Catalogue::new(include_str!("../../words.toml")).translated(PROGRAM.name));

/// Returns the listener for the pages, or `None` if `listen.web` is not set.
pub(crate) fn listener(
    provider: &Arc<Provider>,
    receiver: &TokenReceiver,
) -> Result<Option<Listener>> {
    let settings = &provider.settings;
    let common = &provider.service.settings;
    let Some(address) = settings.listen.web else {
        return Ok(None);
    };
    if let Some(warning) = settings.handover_warning() {
        tracing::warn!("{warning}");
    }
    let gateway = settings
        .sms
        .as_ref()
        .map(|sms| SmsGateway::new(sms, common))
        .transpose()?;
    let portal = Arc::new(Portal {
        provider: provider.clone(),
        receiver: receiver.clone(),
        phone: PhoneVerifier {
            provider: provider.clone(),
            gateway: gateway.map(Arc::new),
        },
        theme: Theme::load(settings.pages.branding(), common)?,
    });
    let pages = Router::new()
        .route("/", get(start::welcome))
        .route(
            "/fiscal-code",
            get(start::show_fiscal_code_form).post(start::submit_fiscal_code),
        )
        .route(
            "/upload",
            get(start::show_upload_form).post(start::submit_upload),
        )
        .route(
            "/paste",
            get(start::show_paste_form).post(start::submit_paste),
        )
        .route(
            "/passphrase",
            get(passphrase::show_form).post(passphrase::submit_form),
        )
        .route("/phone", get(phone::show_form).post(phone::submit_form))
        .route(
            "/summary",
            get(handover::show_summary).post(handover::submit_summary),
        )
        .layer(middleware::from_fn(rao_web::redirect_failures))
        .route("/outcome/{name}", get(outcome::show_outcome))
        .route(
            "/style.css",
            get(async |page: Page| {
                page.portal
                    .theme
                    .serve_style(include_str!("../../citizen.css"))
            }),
        )
        .route(
            "/citizen.js",
            get(async || {
                asset(
                    "text/javascript; charset=utf-8",
                    include_str!("../../scripts/citizen.js"),
                )
            }),
        )
        .route(
            "/logo",
            get(async |page: Page| page.portal.theme.serve_logo()),
        )
        .route("/healthz", get(async || "ok"))
        .merge(if settings.oidc.is_enabled() {
            oidc::router()
        } else {
            Router::new()
        })
        .with_state(portal.clone());
    let error_page = move |visitor: &Visitor, failure| {
        outcome::failure_page(
            Page {
                portal: portal.clone(),
                visitor: visitor.clone(),
                has_expired: false,
            },
            failure,
        )
        .render()
    };
    let site = Site::new(PROGRAM.name, &CATALOGUE, address, &settings.web, common)?
        .in_every_language()
        .keeping_flash_across_languages()
        .with_service(provider.service.clone());
    let mut listener = site.listener(pages, "script-src 'self'; form-action 'self'", error_page)?;
    listener
        .proxies
        .extend(settings.exempt.pages.iter().map(|network| network.0));
    Ok(Some(listener))
}

/// Loads everything that the pages' settings refer to, without serving, and reports to `doctor`.
pub(crate) fn check_settings(
    doctor: &mut Doctor,
    settings: &Settings,
    address: SocketAddr,
    common: &Common,
) -> Result<()> {
    Theme::load(settings.pages.branding(), common)?.examine(doctor);
    Site::new(PROGRAM.name, &CATALOGUE, address, &settings.web, common)?.examine(doctor, common);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::CATALOGUE;

    #[test]
    fn every_text_exists_in_every_language() {
        assert_eq!(
            CATALOGUE
                .faults(env!("CARGO_MANIFEST_DIR").as_ref())
                .unwrap(),
            [""; 0]
        );
        assert_eq!(CATALOGUE.untranslated(|_| true), [""; 0]);
    }

    #[test]
    fn texts_contain_no_jargon() {
        assert_eq!(CATALOGUE.jargon(), [""; 0]);
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Builds the counter, the web application that clerks use.

pub(crate) mod admin;
pub(crate) mod auth;
mod encrypted_param;
mod form_result;
pub(crate) mod identification;
mod identification_summary;
mod mail_messages;
pub(crate) mod metrics;
mod notice;
mod page;
mod period;
pub(crate) mod person_file;
mod qr;
mod readiness;
pub(crate) mod requests;
pub(crate) mod routes;
mod secret_fields;
mod status_colours;

use std::sync::Arc;

use anyhow::Result;
use askama::Template;
use rao_service::http::Listener;
use rao_service::settings::Common;
use rao_web::{Failure, Site, Visitor};

pub(crate) use self::auth::invitation::invitation_url_prefix;
pub(crate) use self::identification::back_office::DRAFT_PATH_PREFIX;
use self::page::{CounterState, Page};
pub(crate) use self::readiness::Readiness;
use crate::db::PROGRAM;
use crate::domain::catalogue::CATALOGUE;
use crate::domain::labels;
use crate::services::anpr::AnprClient;
use crate::services::mail::Mailer;
use crate::services::office::Office;

use crate::services::receipt::Letterhead;
use crate::services::sso::SsoProviders;
use crate::settings::Settings;

pub(crate) fn site(settings: &Settings, common: &Common) -> Result<Site> {
    Site::new(
        PROGRAM.name,
        &CATALOGUE,
        settings.listen.web,
        &settings.web,
        common,
    )
}

pub(crate) fn listener(
    office: Arc<Office>,
    letterhead: Arc<Letterhead>,
    sso: Arc<SsoProviders>,
    mailer: Option<Arc<Mailer>>,
    anpr_client: Option<AnprClient>,
) -> Result<Listener> {
    // The tag comes from the keyring, so all replicas have the same one.
    let cookie_tag = hex::encode(&office.store().blind_index(labels::COOKIE_TAG, "")[..4]);
    let site = site(&office.settings, &office.service.settings)?
        .with_service(office.service.clone())
        .with_cookie_tag(&cookie_tag);
    let counter = Arc::new(CounterState {
        office,
        theme: letterhead.branding.clone().into(),
        letterhead,
        sso,
        mailer,
        anpr_client,
        readiness: Default::default(),
    });
    let pages = routes::router(counter.clone());
    let error_page = move |visitor: &Visitor, failure| {
        ErrorPage {
            page: Page::anonymous(counter.clone(), visitor.clone()),
            failure,
        }
        .render()
    };
    site.listener(
        pages,
        "script-src 'self'; connect-src 'self'; form-action 'self'",
        error_page,
    )
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    page: Page,
    failure: Failure,
}

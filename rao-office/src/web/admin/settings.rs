// SPDX-License-Identifier: Apache-2.0
//! Shows the installation's settings and sends a test email. The page is read-only: settings are
//! changed only in the settings file.

use askama::Template;
use rao_service::clock;
use rao_web::{Field, Form, Reply, show};

use crate::domain::intake::parse_email;
use crate::domain::mail_outcome::SendFailure;
use crate::services::mail::{self, TestMailError};
use crate::web::form_result::FormResult;
use crate::web::mail_messages::explain_failure;
use crate::web::notice::Notice;
use crate::web::page::Page;

/// The mail server's answer is cut to this length, so that it fits in a flash message.
const MAX_ERROR_CHARACTERS: usize = 400;

#[derive(Template)]
#[template(path = "settings.html")]
struct SettingsPage {
    page: Page,
    facts: Vec<(&'static str, String)>,
    to: Field,
}

pub(crate) async fn send_test(page: Page, form: Form) -> Reply {
    let result = match (&page.counter.mailer, parse_email(form.get("to"))) {
        (None, _) => Notice::error(page.t("alert.no_mail")),
        (_, None) => Notice::error(page.t("problem.bad_email")),
        (Some(mailer), Some(to)) => {
            match mail::send_test(
                page.store(),
                mailer,
                &page.counter.letterhead,
                &to,
                &page.current_operator()?.author(),
            )
            .await
            {
                Ok(()) => Notice::success(page.with("settings.test_sent", to)),
                Err(TestMailError::NotAccepted(error)) => {
                    let detail = error
                        .to_string()
                        .chars()
                        .take(MAX_ERROR_CHARACTERS)
                        .collect();
                    let values = [explain_failure(&page, error.cause), detail];
                    if error.cause == SendFailure::Unconfirmed {
                        Notice::warning(page.fill("settings.test_unknown", &values))
                    } else {
                        Notice::error(page.fill("settings.test_failed", &values))
                    }
                }
                Err(TestMailError::Failed(error)) => return Err(error.into()),
            }
        }
    };
    FormResult::of_notice(result)
        .keeping(&form, ["to"])
        .redirect(&page, &page.path)
}

pub(crate) async fn show_settings(page: Page) -> Reply {
    let to = match &page.result.notice {
        Some(_) => page.result.typed("to"),
        None => page
            .current_operator()?
            .profile
            .email
            .as_deref()
            .unwrap_or_default(),
    };
    let settings = &page.office().settings;
    let service = &page.office().service;
    let none = || page.t("settings.none").to_owned();
    let seal = service.seal.loaded().map_or_else(none, |seal| {
        let certificate = seal.certificate();
        page.fill(
            "settings.valid_until",
            &[
                certificate.holder(),
                &clock::day_and_time(certificate.not_after()),
            ],
        )
    });
    let providers: Vec<_> = {
        let links = settings
            .idp
            .sites
            .iter()
            .filter(|site| site.entity_id.is_none())
            .map(|site| site.name.as_str());
        settings
            .idp
            .direct
            .iter()
            .map(|idp| idp.name.as_str())
            .chain(links)
            .collect()
    };
    let mut facts = vec![
        (
            page.t("settings.office"),
            format!("{} ({})", settings.name, settings.ipa_code),
        ),
        (page.t("settings.seal"), seal),
        (
            page.t("settings.providers"),
            if providers.is_empty() {
                none()
            } else {
                providers.join(", ")
            },
        ),
        (
            page.t("settings.mail"),
            settings
                .mail
                .as_ref()
                .map_or_else(none, |mail| format!("{} ({})", mail.host, mail.from)),
        ),
        (
            "ANPR",
            page.t(if settings.anpr.is_some() {
                "settings.anpr_direct"
            } else {
                "settings.anpr_file"
            })
            .to_owned(),
        ),
    ];
    for crl in service.trust.trust().crls() {
        facts.push((
            page.t("settings.crl"),
            page.fill(
                "settings.valid_until",
                &[crl.issuer_name(), &clock::day_and_time(crl.next_update())],
            ),
        ));
    }
    show(&SettingsPage {
        facts,
        to: Field::new("to", page.t("settings.test_to"))
            .class("w6")
            .value(to)
            .with(r#"inputmode="email""#),
        page,
    })
}

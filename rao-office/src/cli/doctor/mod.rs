// SPDX-License-Identifier: Apache-2.0
//! Implements the `doctor` command, which checks the installation and advises on each failure.

mod login;
mod mail;
mod stored_data;

use std::path::Path;

use anyhow::{Result, anyhow};
use rao_service::HttpsCertificate;
use rao_service::api_keys::{self, ApiKeys};
use rao_service::cli::Report;
use rao_service::doctor::Doctor;
use rao_service::settings::Common;

use crate::services::anpr::{AnprClient, AnprError};
use crate::services::office::OfficeConfig;
use crate::services::raoic::RaoicClient;
use crate::services::receipt::Letterhead;
use crate::settings::Settings;
use crate::web;

pub(super) async fn run(config: &Path) -> Report {
    let mut doctor = Doctor::default();
    let loaded = OfficeConfig::load(config)
        .and_then(|setup| setup.settings.check_complete().map(|()| setup));
    let Some(OfficeConfig {
        installation,
        settings,
    }) = doctor.settings(loaded)
    else {
        return doctor.report();
    };
    let common = &installation.settings;
    let mail = settings.mail.as_ref();
    let anpr = settings.anpr.as_ref();
    let secrets = [
        settings.web.key.as_ref(),
        settings.api.key.as_ref(),
        mail.and_then(|mail| mail.password_file.as_ref()),
        mail.and_then(|mail| Some(&mail.oauth.as_ref()?.client_secret_file)),
        settings
            .login
            .oidc
            .as_ref()
            .map(|oidc| &oidc.client_secret_file),
        anpr.map(|anpr| &anpr.key),
        anpr.and_then(|anpr| anpr.key_password_file.as_ref()),
    ];
    let seal_and_trust = doctor
        .examine(
            &installation,
            secrets
                .into_iter()
                .flatten()
                .map(|file| common.path(file))
                .chain(
                    settings
                        .api
                        .key_files(common)
                        .into_iter()
                        .map(|key| key.path),
                )
                .collect(),
        )
        .await;

    stored_data::check(&mut doctor, &installation).await;
    settings
        .listen
        .metrics
        .iter()
        .for_each(|&address| doctor.port("metrics", address, common));
    check_api(&mut doctor, &settings, common);
    let site = web::site(&settings, common)
        .inspect(|site| site.examine(&mut doctor, common))
        .map(|site| format!("its address is {}", site.url("/")));
    doctor.check("counter", site, "Correct listen.web and [web].");
    if let Some(certificate) = HttpsCertificate::of_pages(&settings.web, common) {
        certificate.examine(&mut doctor);
    }
    if let Ok(site) = web::site(&settings, common) {
        login::check_providers(&mut doctor, &settings, common, &site.url("")).await;
    }
    match Letterhead::load(&settings, common) {
        Ok(letterhead) => letterhead.diagnose(&mut doctor),
        Err(error) => doctor.check("pages", Err::<&str, _>(error), "Correct [pages]."),
    }
    match mail {
        Some(mail) => mail::check(&mut doctor, mail, &settings.name, common).await,
        None => doctor.warn(
            "mail",
            "[mail] is not set",
            "Set it before opening the counter: citizens get half their code by email.",
        ),
    }
    for idp in &settings.idp.direct {
        let name = format!("IdP {}", idp.name);
        let Some((seal, trust)) = &seal_and_trust else {
            doctor.warn(&name, "not tried", "Fix the seal and the CAs first.");
            continue;
        };
        match (RaoicClient {
            seal,
            trust,
            common,
            idp,
        })
        .probe()
        .await
        {
            Ok(finding) => doctor.check(&name, Ok(finding), ""),
            Err(fault) => doctor.check(
                &name,
                Err::<&str, _>(anyhow!("{fault}")),
                &fault.advice(idp),
            ),
        }
    }
    if let Some(anpr) = anpr {
        check_anpr(
            &mut doctor,
            AnprClient::new(anpr, &settings.ipa_code, common),
        )
        .await;
    }
    doctor.report()
}

fn check_api(doctor: &mut Doctor, settings: &Settings, common: &Common) {
    let keys = settings.api.key_files(common);
    let Some(address) = settings.listen.api else {
        if !keys.is_empty() {
            doctor.warn(
                "back-office API",
                "[api.keys] is set, but listen.api is not",
                "Set listen.api, or remove the keys.",
            );
        }
        return;
    };
    doctor.port("api", address, common);
    if keys.is_empty() {
        doctor.warn(
            "API key",
            "[api.keys] is empty, so nobody can call the API",
            "Name a key there, and run `init`.",
        );
    } else {
        let checked =
            ApiKeys::check(keys).map(|()| "each is long enough, and differs from the others");
        doctor.check("API key", checked, api_keys::ADVICE);
    }
    match settings.api.https_certificate(common) {
        Some(certificate) => certificate.examine(doctor),
        None if address.ip().is_loopback() => {}
        None => doctor.warn(
            "back-office API",
            "listen.api is open to the network without TLS",
            "Set api.certificate and api.key, unless a proxy on a private network serves HTTPS.",
        ),
    }
}

async fn check_anpr(doctor: &mut Doctor, anpr_client: Result<AnprClient>) {
    let advice = "Check client_id, key_id and key, and that both purposes are active on PDND.";
    let anpr_client = match anpr_client {
        Ok(anpr_client) => anpr_client,
        Err(error) => return doctor.check("ANPR", Err::<&str, _>(error), advice),
    };
    let describe_error =
        |error: AnprError| anyhow!("{}", error.reference().unwrap_or("no answer in time"));
    let vouchers = anpr_client.probe_vouchers().await.map_err(describe_error);
    doctor.check(
        "ANPR",
        vouchers.map(|()| "PDND grants a voucher for both purposes"),
        advice,
    );
    let advice = "Open the firewall to ANPR's host too. If its certificate is unknown, as in the test environment, \
        name Sogei's CA in anpr.ca_file.";
    doctor.check(
        "ANPR's gateway",
        anpr_client
            .probe_gateway()
            .await
            .map(|()| "it answers")
            .map_err(describe_error),
        advice,
    );
}

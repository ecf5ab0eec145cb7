// SPDX-License-Identifier: Apache-2.0
//! The `doctor` command, which checks the whole installation.

use std::path::Path;

use anyhow::Context;
use rao_service::cli::Report;
use rao_service::doctor::Doctor;
use rao_service::settings::Common;
use rao_service::{api_keys, tls};

use crate::services::journey::sms::SmsGateway;
use crate::services::oidc::clients;
use crate::services::provider::ProviderConfig;
use crate::settings::{EvidenceSettings, SmsSettings};
use crate::{api, web};

pub(super) async fn run(config: &Path) -> Report {
    let mut doctor = Doctor::default();
    let loaded = ProviderConfig::load(config)
        .and_then(|setup| setup.settings.check_complete().map(|()| setup));
    let Some(ProviderConfig {
        installation,
        settings,
    }) = doctor.settings(loaded)
    else {
        return doctor.report();
    };
    let common = &installation.settings;
    let secrets = [settings.api.key.as_ref(), settings.web.key.as_ref()];
    let sms_secrets = settings
        .sms
        .iter()
        .flat_map(SmsSettings::headers)
        .map(|(_, file)| file);
    let keys = settings
        .api
        .key_files(common)
        .into_iter()
        .map(|key| key.path);
    let secrets = secrets
        .into_iter()
        .flatten()
        .chain(sms_secrets)
        .chain(settings.oidc.secret_files())
        .map(|file| common.path(file))
        .chain(keys);
    let sealed = doctor.examine(&installation, secrets.collect()).await;
    doctor.check(
        "API key",
        api::ApiKeys::check(settings.api.key_files(common))
            .map(|()| "each is long enough, and differs from the others"),
        api_keys::ADVICE,
    );
    if settings.evidence.retention_years != EvidenceSettings::LEGAL_YEARS {
        doctor.warn(
            "evidence",
            format!(
                "evidence.retention_years is {}",
                settings.evidence.retention_years
            ),
            "The SPID rules ask for 20 years.",
        );
    }
    let suspended = settings.suspended_offices.codes();
    if !suspended.is_empty() {
        doctor.warn(
            "suspended offices",
            format!("the tokens that name {} as their office are refused", suspended.join(", ")),
            "A mistyped code stops nothing: compare it with `identities list --office CODE`. Remove it from trust.suspended_offices when the suspicion has ended.",
        );
    }
    if let Some((seal, trust)) = sealed {
        let offices = tls::server_for_offices(seal.clone(), trust.clone())
            .and_then(|_| Ok(seal.for_sealing()?));
        let pinned = offices.and_then(|own| {
            own.certificate()
                .organization_identifier()
                .map(|id| format!("offices must pin {id}"))
                .context("the seal has no organizationIdentifier")
        });
        doctor.check(
            "/raoic",
            pinned,
            "Offices will refuse this IdP until its seal is usable: run `seal check`.",
        );
    }
    doctor.port("raoic", settings.listen.raoic, common);
    doctor.port("api", settings.listen.api, common);
    if let Some(address) = settings.listen.web {
        let loaded = web::check_settings(&mut doctor, &settings, address, common);
        doctor.check(
            "pages",
            loaded.map(|()| "their settings are valid"),
            "Correct [web] and [pages].",
        );
        if let Some(warning) = settings.handover_warning() {
            doctor.warn(
                "hand-over",
                warning,
                "Set pages.return_url, or an [[oidc.client]] with an initiate_login_uri.",
            );
        }
        for client in &settings.oidc.clients {
            doctor.check(
                &format!("client {}", client.id),
                clients::check_file(client, common)
                    .map(|()| "its file can be used; no log-in was tried"),
                "Correct its secret_file or jwks_file. `init` creates a secret that is missing.",
            );
        }
        match &settings.sms {
            Some(sms) => check_sms_gateway(&mut doctor, sms, common).await,
            None => doctor.warn(
                "mobile check",
                "[sms] is not set",
                "Set it, unless your own onboarding checks the mobile number.",
            ),
        }
    }
    for certificate in settings.https_certificates(common) {
        certificate.examine(&mut doctor);
    }
    doctor.report()
}

async fn check_sms_gateway(doctor: &mut Doctor, sms: &SmsSettings, common: &Common) {
    let gateway = match SmsGateway::new(sms, common) {
        Ok(gateway) => gateway,
        Err(error) => return doctor.check("SMS gateway", Err::<&str, _>(error), "Correct [sms]."),
    };
    let detail =
        "its host answers; no SMS was sent, so the credentials and the credit were not tried";
    let advice = "No citizen can finish. Check sms.url, sms.ca_file, the firewall and HTTPS_PROXY.";
    doctor.check(
        "SMS gateway",
        gateway.probe().await.map(|()| detail),
        advice,
    );
}

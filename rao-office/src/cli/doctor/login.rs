// SPDX-License-Identifier: Apache-2.0
//! Checks that operators can log in through the configured OpenID Connect providers.

use anyhow::anyhow;
use rao_login::Federation;
use rao_service::doctor::Doctor;
use rao_service::settings::Common;

use crate::domain::session::LoginMethod;
use crate::services::sso::{SsoProviders, redirect_uri};
use crate::settings::Settings;

pub(super) async fn check_providers(
    doctor: &mut Doctor,
    settings: &Settings,
    common: &Common,
    origin: &str,
) {
    let login_providers = match SsoProviders::new(settings, common, origin) {
        Ok(login_providers) => login_providers,
        Err(error) => return doctor.check("log-in", Err::<&str, _>(error), "Correct [login]."),
    };
    if let Some(oidc_client) = &login_providers.oidc {
        let found = format!(
            "the provider answers; no log-in was tried, and it must have the redirect URI {}",
            redirect_uri(origin, LoginMethod::Oidc)
        );
        let advice = "Check issuer (including any final slash), client_id and \
                      client_secret_file in [login.oidc], and the firewall.";
        doctor.check(
            "[login.oidc]",
            oidc_client
                .probe()
                .await
                .map(|()| found)
                .map_err(Into::into),
            advice,
        );
    }
    if settings
        .login
        .oidc
        .as_ref()
        .is_some_and(|oidc| !oidc.require_auth_time)
    {
        doctor.warn(
            "new authentication",
            "an ID token without auth_time is accepted, so the next person at a desk may get a colleague's open session at the provider",
            "Have the provider send auth_time, and set require_auth_time = true.",
        );
    }
    if let Some(federation) = &login_providers.federation {
        check_federation(doctor, federation, origin).await;
    }
}

async fn check_federation(doctor: &mut Doctor, federation: &Federation, origin: &str) {
    let advice = "Check trust_anchor (including any final slash), trust_anchor_keys, the firewall \
                  and this machine's clock.";
    let faults = match federation.refresh().await {
        Ok(faults) => faults,
        Err(error) => {
            return doctor.check("[login.federation]", Err::<&str, _>(anyhow!(error)), advice);
        }
    };
    let names: Vec<_> = federation
        .providers()
        .await
        .into_iter()
        .flatten()
        .map(|(_, name)| name)
        .collect();
    doctor.check(
        "[login.federation]",
        Ok(format!("the trust anchor confirms {}", names.join(", "))),
        advice,
    );
    for fault in faults {
        doctor.warn(
            "a provider of the federation",
            fault,
            "It is not offered until it is fixed.",
        );
    }
    // A failure is only a warning, because `doctor` is also run before the counter has started and
    // before the office is registered with the federation.
    match federation.check_own_chain().await {
        Ok(()) => doctor.check(
            "our registration",
            Ok("the trust anchor confirms this office"),
            "",
        ),
        Err(error) => doctor.warn(
            "our registration",
            error,
            &format!(
                "With `serve` running, and {origin} open to the internet, register what \
                 `federation keys` prints."
            ),
        ),
    }
}

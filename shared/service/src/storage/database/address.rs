// SPDX-License-Identifier: Apache-2.0
//! Parses a `postgres://` URL as psql would, and rejects parameters that the driver would ignore.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use crate::network::http;
use crate::settings::portable::POSTGRES_FILE_PARAMETERS;

const ROOT_CERTIFICATE_PARAMETERS: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
const OTHER_PARAMETERS: [&str; 11] = [
    "sslmode",
    "ssl-mode",
    "statement-cache-capacity",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];

/// Returns the URL with its certificate and key paths resolved against `folder`, for each file that
/// exists there.
pub(super) fn resolve_file_paths(address: &str, folder: &Path) -> String {
    let Some(mut url) = Url::parse(address).ok().filter(|url| url.query().is_some()) else {
        return address.to_owned();
    };
    let resolve = |(name, value): (String, String)| {
        let file = folder.join(&value);
        let is_file = POSTGRES_FILE_PARAMETERS.contains(&&*name) && file.is_file();
        (
            name,
            if is_file {
                file.display().to_string()
            } else {
                value
            },
        )
    };
    let parameters: Vec<_> = url.query_pairs().into_owned().map(resolve).collect();
    url.query_pairs_mut().clear().extend_pairs(parameters);
    url.into()
}

pub(super) fn parse_options(address: &str) -> Result<PgConnectOptions> {
    let authority = address
        .split(['/', '?'])
        .nth(2)
        .and_then(|authority| authority.rsplit('@').next());
    ensure!(
        !authority.is_some_and(|hosts| hosts.contains(',')),
        MULTIPLE_HOSTS_MESSAGE
    );
    let url = Url::parse(address).context("database is not a valid PostgreSQL address")?;
    let mut root = std::env::var("PGSSLROOTCERT").ok();
    for (name, value) in url.query_pairs() {
        let is_known = POSTGRES_FILE_PARAMETERS.contains(&&*name)
            || OTHER_PARAMETERS.contains(&&*name)
            || name.starts_with("options[");
        match &*name {
            "host" | "hostaddr" | "port" if value.contains(',') => bail!(MULTIPLE_HOSTS_MESSAGE),
            name if ROOT_CERTIFICATE_PARAMETERS.contains(&name) => root = Some(value.into_owned()),
            _ if is_known => {}
            name => {
                bail!(
                    "database has the parameter {name:.40}, which this program's driver would \
                     ignore: take it out"
                )
            }
        }
    }
    ensure!(
        root.as_deref() != Some("system"),
        "database has sslrootcert=system: write sslmode=verify-full instead"
    );
    // PgBouncer rejects unknown start-up parameters, so `extra_float_digits` is not sent.
    let options =
        PgConnectOptions::from_url(&url).context("database is not a valid PostgreSQL address")?;
    let options = options.extra_float_digits(None).disable_statement_logging();
    Ok(match (root, options.get_ssl_mode()) {
        (None, _) | (Some(_), PgSslMode::VerifyFull) => options,
        (Some(_), PgSslMode::Disable) => {
            bail!("database has both a root certificate and sslmode=disable: choose one")
        }
        (Some(_), _) => options.ssl_mode(PgSslMode::VerifyCa),
    })
}

/// Describes how an attacker could impersonate a remote server. Returns `None` if the server is
/// local or fully verified.
pub(super) fn impersonation_risk(options: &PgConnectOptions) -> Option<&'static str> {
    let is_local = options.get_socket().is_some()
        || options.get_host().starts_with('/')
        || http::is_loopback_host(options.get_host());
    match options.get_ssl_mode() {
        _ if is_local => None,
        PgSslMode::VerifyFull => None,
        // The driver trusts the public CAs in addition to the given root.
        PgSslMode::VerifyCa => Some(
            "PostgreSQL's host name is not verified, so a certificate of any public CA would be \
             accepted",
        ),
        _ => Some("PostgreSQL is on another machine, and its certificate is not verified"),
    }
}

const MULTIPLE_HOSTS_MESSAGE: &str = "database names several hosts, and the driver accepts only \
     one: name the primary, or a load balancer in front of it";

#[cfg(test)]
mod tests {
    use super::*;

    fn with(query: &str) -> Result<PgConnectOptions> {
        parse_options(&format!("postgres://rao:secret@db.example.it/rao?{query}"))
    }

    #[test]
    fn a_given_root_certificate_is_always_verified() {
        for mode in ["", "sslmode=allow&", "sslmode=prefer&", "sslmode=require&"] {
            assert!(matches!(
                with(&format!("{mode}sslrootcert=ca.pem"))
                    .unwrap()
                    .get_ssl_mode(),
                PgSslMode::VerifyCa
            ));
        }
        assert!(matches!(
            with("sslmode=verify-full&sslrootcert=a")
                .unwrap()
                .get_ssl_mode(),
            PgSslMode::VerifyFull
        ));
        assert!(with("sslmode=disable&sslrootcert=ca.pem").is_err());
    }

    #[test]
    fn rejects_parameters_that_driver_ignores() {
        for name in [
            "target_session_attrs",
            "connect_timeout",
            "channel_binding",
            "sslcrl",
        ] {
            assert!(
                with(&format!("{name}=1"))
                    .unwrap_err()
                    .to_string()
                    .contains(name)
            );
        }
        for address in [
            "postgres://a:5432,b:5432/rao",
            "postgres://u:p@a,b/rao",
            "postgres:///rao?host=a,b",
        ] {
            assert_eq!(
                parse_options(address).unwrap_err().to_string(),
                MULTIPLE_HOSTS_MESSAGE
            );
        }
        assert!(parse_options("postgres://u:p,q@a/rao?application_name=a,b").is_ok());
    }

    #[test]
    fn warns_only_about_unverified_remote_servers() {
        let are_weak = [
            "",
            "sslmode=require",
            "sslrootcert=a",
            "sslmode=verify-full",
            "host=/run/postgresql",
            "host=::1",
        ]
        .map(|query| impersonation_risk(&with(query).unwrap()).is_some());
        assert_eq!(are_weak, [true, true, true, false, false, false]);
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Implements the `federation` command, which shows and rolls over the office's keys for the
//! SPID/CIE federation.

use anyhow::{Context, Result};
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::store::Store;
use serde_json::json;

use super::data_commands::command_line_actor;
use crate::services::office::OfficeConfig;
use crate::services::sso::{SsoProviders, keys};
use crate::web;

#[derive(Debug, Subcommand)]
pub(super) enum FederationCommand {
    /// Print the office's identifier and public keys, which are needed to register it
    Keys,
    /// Publish new keys alongside the current ones, so that they can be registered
    #[command(
        after_help = "Example:\n  rao-office federation roll\n  rao-office federation roll --switch"
    )]
    Roll {
        /// Start using the new keys; first register them and wait until they have been published
        /// for an hour
        #[arg(long)]
        switch: bool,
    },
}

impl FederationCommand {
    pub(super) async fn run(
        self,
        OfficeConfig {
            installation,
            settings,
        }: OfficeConfig,
    ) -> Result<Report> {
        let origin = web::site(&settings, &installation.settings)?.url("");
        let sso = SsoProviders::new(&settings, &installation.settings, &origin)?;
        let federation = sso.federation.context("[login.federation] is not set")?;
        let store = Store::open(installation.program, &installation.settings).await?;
        let (keys, advice) = match self {
            Self::Keys => (
                keys::current(&store).await?,
                "Register these with the trust anchor or the aggregator.",
            ),
            Self::Roll { switch: false } => (
                keys::prepare(&store, &command_line_actor()).await?,
                "Register all these keys. An hour or more later, run `federation roll --switch`.",
            ),
            Self::Roll { switch: true } => {
                match federation
                    .has_registered(&keys::current(&store).await?)
                    .await
                {
                    Ok(Some(true) | None) => {}
                    Ok(Some(false)) => {
                        return Ok(Report::refused(
                            "some of the keys that `federation keys` prints are not registered yet, so nobody could log in. \
                             The registration may also list the signing and encryption keys",
                        ));
                    }
                    Err(error) => {
                        return Ok(Report::refused(format!(
                            "cannot tell whether the new key is registered: {error}"
                        )));
                    }
                }
                if !keys::switch(&store, &command_line_actor()).await? {
                    return Ok(Report::refused(
                        "there are no new keys: run `federation roll` first",
                    ));
                }
                (
                    keys::current(&store).await?,
                    "The new keys are in use. Ask for the old keys to be removed from the \
                     registration.",
                )
            }
        };
        let (set, core) = (keys.federation_set(), keys.core_set());
        Ok(Report::done(
            json!({ "entityId": origin, "jwks": set, "coreJwks": core }),
            format!(
                "{origin}\n\nFederation keys:\n{set:#}\n\nSigning and encryption keys:\n{core:#}\n\n{advice}"
            ),
        ))
    }
}

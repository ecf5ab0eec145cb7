// SPDX-License-Identifier: Apache-2.0
//! The `oidc` commands, which show and rotate the keys that sign ID tokens.

use anyhow::{Result, ensure};
use clap::Subcommand;
use rao_service::cli::Report;
use rao_service::clock;
use rao_service::store::Store;
use serde_json::json;

use super::identities::user_name;
use crate::domain::channel::Channel;
use crate::services::oidc::signing_keys;
use crate::services::provider::ProviderConfig;

#[derive(Debug, Subcommand)]
pub(super) enum OidcCommand {
    /// Name the key that signs; with --json, print all the public keys
    Keys,
    /// Sign with the next key, which is already published, and publish a new next key
    Rotate {
        /// Withdraw every key at once and make new ones; use it if the keys may have been stolen
        #[arg(long)]
        replace_all: bool,
    },
}

impl OidcCommand {
    pub(super) async fn run(
        self,
        ProviderConfig {
            installation,
            settings,
        }: ProviderConfig,
    ) -> Result<Report> {
        ensure!(
            settings.oidc.is_enabled(),
            "the settings have no [[oidc.client]]"
        );
        let store = Store::open(installation.program, &installation.settings).await?;
        let channel = Channel::Command(user_name().into());
        let (keys, remark) = match self {
            Self::Keys => (signing_keys::load(&store).await?, ""),
            Self::Rotate { replace_all: false } => (
                signing_keys::rotate(&store, &channel).await?,
                " The previous key stays published for an hour.",
            ),
            Self::Rotate { replace_all: true } => (
                signing_keys::replace(&store, &channel).await?,
                " Restart each client now: until it loads the keys again it trusts the old ones, and may refuse the new ones.",
            ),
        };
        let set = keys.public_set(clock::now());
        let id = set["keys"][0]["kid"].as_str().unwrap_or_default();
        Ok(Report::done(
            json!({ "signingKeyId": id, "jwks": set }),
            format!("ID tokens are signed with the key {id}.{remark}"),
        ))
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Describes the IdP to the shared `backup` and `restore` commands.

use anyhow::Result;
use rao_service::commands::{ProgramData, RestoreHook, ReviewList};
use rao_service::store::WriteTransaction;
use rao_service::{Program, clock};
use serde_json::json;

use crate::db::PROGRAM;
use crate::services::restore::{self, RevivedToken};
use crate::settings::{FILE_SETTINGS, Settings};

pub(super) struct ProviderData;

impl ProgramData for ProviderData {
    type Settings = Settings;

    const PROGRAM: &'static Program = &PROGRAM;
    const FILE_SETTINGS: &'static [&'static str] = &FILE_SETTINGS;
}

impl RestoreHook for ProviderData {
    async fn after_restore(write: &mut WriteTransaction<'_>) -> Result<Vec<ReviewList>> {
        let mut tokens = ReviewList::new(
            "tokens",
            "All sessions on the pages and all hand-over codes have ended, and OpenID Connect clients must load the signing keys again. \
             Before you let citizens in, import your identities \
             again, and repeat every withdrawal and every end of an identity since the backup. Otherwise a stolen token works \
             again. These tokens are live, even if they were withdrawn, blocked or spent since:",
        );
        for RevivedToken {
            person,
            id,
            office,
            issued_at,
        } in restore::end_access(write).await?
        {
            tokens.items.push((
                json!({ "fiscalNumber": person, "id": id, "office": office, "issuedAt": issued_at }),
                format!("{}  {}  {office}  {id}", person.as_str(), clock::iso_day(issued_at)),
            ));
        }
        Ok(vec![tokens])
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Describes the office to the shared `backup` and `restore` commands.

use anyhow::Result;
use rao_service::Program;
use rao_service::commands::{ProgramData, RestoreHook, ReviewList};
use rao_service::store::WriteTransaction;
use serde_json::json;

use crate::db::PROGRAM;
use crate::services::restore;
use crate::settings::{FILE_SETTINGS, Settings};

pub(super) struct OfficeData;

impl ProgramData for OfficeData {
    type Settings = Settings;

    const PROGRAM: &'static Program = &PROGRAM;
    const FILE_SETTINGS: &'static [&'static str] = &FILE_SETTINGS;
}

impl RestoreHook for OfficeData {
    async fn after_restore(write: &mut WriteTransaction<'_>) -> Result<Vec<ReviewList>> {
        let revived = restore::end_access(write).await?;
        let mut accounts = ReviewList::new(
            "accounts",
            "All sessions and one-time links have ended. These accounts are as they were at the backup, with the password \
             and PIN of that day. Under Operatori, suspend, close or reset again each one that was changed since:",
        );
        for account in &revived.accounts {
            let (username, name, role, state) = (
                account.username(),
                &account.profile.name,
                account.role(),
                account.state.name(),
            );
            accounts.items.push((
                json!({ "username": username, "name": name, "role": role, "state": state }),
                format!("{username:20} {role:14} {state:10} {name}"),
            ));
        }
        let mut emails = ReviewList::new(
            "emails",
            "The emails of these requests were waiting, and the service will send them when it starts. If one has been \
             cancelled or repeated since, start without [mail] and cancel it again. A cancellation of any other request is \
             lost too:",
        );
        emails.items.extend(
            revived
                .unsent_requests
                .into_iter()
                .map(|id| (json!({ "request": id }), id)),
        );
        Ok(vec![accounts, emails])
    }
}

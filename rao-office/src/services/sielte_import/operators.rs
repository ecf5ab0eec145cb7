// SPDX-License-Identifier: Apache-2.0
//! Imports the operators by inviting each of them. No password or PIN is imported.

use anyhow::Result;
use rao_service::i18n::Language;

use super::{ImportReport, SielteImport};
use crate::db::operators;
use crate::db::sielte::{SielteOperator, SielteOperatorState};
use crate::domain::catalogue::translator;
use crate::domain::intake::{Contact, parse_email};
use crate::domain::operator::{OperatorDetails, Profile};
use crate::services::operators::accounts::{self, LinkDelivery};

/// The actor that the register names. It must differ from `COMMAND_LINE`, because a link issued
/// under that name skips the OpenID provider when passwords are disabled.
const ACTOR: &str = "migrate sielte";

impl SielteImport<'_> {
    pub(super) async fn import_operators(&self, report: &mut ImportReport) -> Result<()> {
        if self.settings.web.public_url.is_none() && !self.old.operators.is_empty() {
            report.not_taken.push(
                "the operators: their links need web.public_url; set it, and run this again"
                    .to_owned(),
            );
            return Ok(());
        }
        let mut known: Vec<_> = operators::all(self.store)
            .await?
            .into_iter()
            .map(|each| each.profile)
            .collect();
        let before = known.len();
        for old in &self.old.operators {
            let who = format!(
                "operator {}",
                old.name.trim().replace(char::is_control, " ")
            );
            let mut profile = match to_profile(old) {
                Ok(profile) => profile,
                Err(reason) => {
                    report.not_taken.push(format!("{who}: {reason}"));
                    continue;
                }
            };
            let is_same = |each: &Profile| {
                each.fiscal_code == profile.fiscal_code || each.username == profile.username
            };
            if let Some(position) = known.iter().position(is_same) {
                if position < before {
                    report.already_here.push(who);
                } else {
                    report
                        .not_taken
                        .push(format!("{who}: an earlier row has the same fiscal code"));
                }
                continue;
            }
            profile.email.take_if(|email| {
                self.is_shared_mailbox(email, old)
                    || known.iter().any(|each| each.has_mailbox(email))
            });
            let role = if old.is_admin {
                "administrator"
            } else {
                "operator"
            };
            let delivery = profile.email.as_ref().map_or(
                "by hand, because they have no email address of their own".to_owned(),
                |to| format!("at {to}"),
            );
            report.taken.push(format!(
                "{who}, as {role} {}: invited {delivery}",
                profile.username
            ));
            known.push(profile.clone());
            if !self.is_dry_run
                && let LinkDelivery::Shown(link) = accounts::invite_imported(
                    self.store,
                    self.link_prefix,
                    ACTOR,
                    profile,
                    old.is_admin,
                )
                .await?
            {
                report.to_do.push(format!(
                    "Give {who} this link, and nobody else (it is not shown again): {link}"
                ));
            }
        }
        if known.len() > before {
            report.to_do.push(format!(
                "Start the counter within two days: it then mails the invitations. Their links \
                 begin with {}, from web.public_url.",
                self.link_prefix
            ));
        }
        Ok(())
    }

    /// Returns whether another operator or the office has the same mailbox. Anyone who
    /// reads a shared mailbox could use the link to take over the account.
    fn is_shared_mailbox(&self, email: &str, holder: &SielteOperator) -> bool {
        let others = self
            .old
            .operators
            .iter()
            .filter(|old| !old.fiscal_code.eq_ignore_ascii_case(&holder.fiscal_code));
        let mut addresses = others.map(|old| &old.email).chain(
            self.old
                .settings
                .iter()
                .flat_map(|old| [&old.sender, &old.username]),
        );
        let mailbox = Contact::email(email);
        self.settings.is_own_mailbox(email)
            || addresses.any(|other| Contact::email(other) == mailbox)
    }
}

/// Builds an operator's profile. The user name stays the fiscal code, as in the old software.
fn to_profile(old: &SielteOperator) -> Result<Profile, String> {
    let reason = match old.state {
        SielteOperatorState::Active => None,
        SielteOperatorState::LockedOut => Some(
            "locked out by wrong passwords in the old software; if they still work here, invite them under Operatori",
        ),
        SielteOperatorState::NeverEnrolled => Some(
            "never finished enrolling in the old software; if they work here, invite them under Operatori",
        ),
        SielteOperatorState::Disabled => Some("disabled in the old software"),
    };
    if let Some(reason) = reason {
        return Err(reason.to_owned());
    }
    let details = OperatorDetails::new(&old.name, &parse_email(&old.email).unwrap_or_default(), "");
    Profile::new(&old.fiscal_code, &old.fiscal_code, details).map_err(|errors| {
        errors
            .last()
            .map_or("", |error| translator(Language::English).t(error.key))
            .to_owned()
    })
}

//! Imports an installation of Sielte's office software. It adds what is missing and never changes
//! what already exists.

mod identifications;
mod installation;
mod operators;

use std::path::Path;

use anyhow::Result;
use rao_service::settings::Common;
use rao_service::store::Store;
use serde::Serialize;

use crate::records::sielte::{self, OldOffice};
use crate::settings::Settings;

pub(crate) struct Migration<'a> {
    pub(crate) store: &'a Store,
    pub(crate) settings: &'a Settings,
    pub(crate) common: &'a Common,
    /// The start of a one-time link's URL, to which the secret is appended.
    pub(crate) links: &'a str,
    pub(crate) old: &'a OldOffice,
    pub(crate) signer: Option<&'a Path>,
    /// Whether this is a dry run, which writes nothing and reports what it would do.
    pub(crate) is_rehearsal: bool,
}

/// What was imported, what already existed, what was left out, and what remains to be done.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Account {
    pub(crate) taken: Vec<String>,
    pub(crate) already_here: Vec<String>,
    pub(crate) not_taken: Vec<String>,
    pub(crate) to_do: Vec<String>,
}

impl Migration<'_> {
    pub(crate) async fn run(&self) -> Result<Account> {
        let mut account = Account::default();
        let ipa_code = self.ipa_code()?;
        // Read the seal before writing anything, so that a wrong file leaves no partial import.
        let seal = match self.signer {
            Some(file) => sielte::seal(file, &ipa_code).await?,
            None => None,
        };
        self.take_settings(&mut account)?;
        self.take_seal(seal.as_deref(), &ipa_code, &mut account)?;
        self.take_operators(&mut account).await?;
        self.take_identifications(&mut account).await?;
        Ok(account)
    }
}

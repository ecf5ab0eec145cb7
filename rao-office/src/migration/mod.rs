//! Taking over from Sielte's office software. It adds what is missing and changes nothing that is there.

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
    /// How a one-time link begins.
    pub(crate) links: &'a str,
    pub(crate) old: &'a OldOffice,
    pub(crate) signer: Option<&'a Path>,
    /// Nothing is written, and the account is of what would be.
    pub(crate) is_rehearsal: bool,
}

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
        // Read before anything is written, so that a wrong file leaves nothing half done.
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

// SPDX-License-Identifier: Apache-2.0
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

use crate::db::sielte::{self, SielteOffice};
use crate::settings::Settings;

pub(crate) struct SielteImport<'a> {
    pub(crate) store: &'a Store,
    pub(crate) settings: &'a Settings,
    pub(crate) common: &'a Common,
    /// The start of a one-time link's URL, to which the secret is appended.
    pub(crate) link_prefix: &'a str,
    pub(crate) old: &'a SielteOffice,
    pub(crate) signer: Option<&'a Path>,
    /// Whether this is a dry run, which writes nothing and reports what it would do.
    pub(crate) is_dry_run: bool,
}

/// What was imported, what already existed, what was left out, and what remains to be done.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ImportReport {
    pub(crate) taken: Vec<String>,
    pub(crate) already_here: Vec<String>,
    pub(crate) not_taken: Vec<String>,
    pub(crate) to_do: Vec<String>,
}

impl SielteImport<'_> {
    pub(crate) async fn run(&self) -> Result<ImportReport> {
        let mut report = ImportReport::default();
        let ipa_code = self.ipa_code()?;
        // Read the seal before writing anything, so that a wrong file leaves no partial import.
        let seal = match self.signer {
            Some(file) => sielte::read_seal(file, &ipa_code).await?,
            None => None,
        };
        self.import_settings(&mut report)?;
        self.import_seal(seal.as_deref(), &ipa_code, &mut report)?;
        self.import_operators(&mut report).await?;
        self.import_identifications(&mut report).await?;
        Ok(report)
    }
}

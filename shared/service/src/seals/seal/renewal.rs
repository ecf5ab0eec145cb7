// SPDX-License-Identifier: Apache-2.0
//! Names and finds the keys that `seal request` writes for a renewal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rao_token::{Certificate, Seal, SoftwareKey};

use super::KeyFile;
use crate::basics::{clock, files};
use crate::settings::Common;

/// Returns the path for a new key, beside the key that is in use.
pub(crate) fn new_key_path(in_use: &Path) -> PathBuf {
    in_use.with_file_name(format!("seal-{}.key", clock::today()))
}

/// Returns the keys that are named like those of a renewal.
pub(crate) fn list_keys(settings: &Common) -> Vec<PathBuf> {
    let Some(in_use) = settings.seal.key.as_ref().map(|key| settings.path(key)) else {
        return Vec::new();
    };
    let entries = std::fs::read_dir(files::folder_of(&in_use))
        .into_iter()
        .flatten()
        .flatten();
    let is_renewal = |name: &str| name.starts_with("seal-") && name.ends_with(".key");
    entries
        .filter(|entry| is_renewal(&entry.file_name().to_string_lossy()))
        .map(|entry| entry.path())
        .collect()
}

/// Returns the renewal key that belongs to `certificate`.
pub(crate) fn find_key(settings: &Common, certificate: &Certificate) -> Option<PathBuf> {
    let load = |path: &Path| {
        let key = SoftwareKey::from_pkcs8(&KeyFile::read(path, None)?.pkcs8)?;
        anyhow::Ok(Seal::new(certificate.clone(), &[], Arc::new(key))?)
    };
    list_keys(settings)
        .into_iter()
        .find(|path| load(path).is_ok())
}

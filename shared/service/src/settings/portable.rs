// SPDX-License-Identifier: Apache-2.0
//! Makes a copy of the settings that works in any folder, and lists the files that it needs.
//!
//! The copy includes the overrides from the environment. A file from outside the settings' folder
//! gets a place in the subfolder `external`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use toml::Value;
use url::Url;

use crate::basics::files;

/// The shared settings that name a file. `*` stands for each item of a list or a table.
/// `seal.pkcs11.module` is not one of them, because that library belongs to the system.
const SHARED_FILE_SETTINGS: [&str; 10] = [
    "seal.certificate",
    "seal.key",
    "seal.key_password_file",
    "seal.pkcs11.pin_file",
    "trust.roots.*",
    "trust.intermediates.*",
    "trust.crls.*",
    "web.certificate",
    "web.key",
    "pages.logo",
];
/// The parameters of a PostgreSQL address that name a file.
pub(crate) const POSTGRES_FILE_PARAMETERS: [&str; 7] = [
    "sslrootcert",
    "ssl-root-cert",
    "ssl-ca",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
];
const EXTERNAL_FOLDER: &str = "external";

pub(crate) struct PortableSettings {
    /// The text of the settings file.
    pub(crate) original: String,
    /// The text to use instead, if a path or an override had to be written into it.
    pub(crate) rewritten: Option<String>,
    /// The files to copy, except the keyring and the database. The key is the path in the new
    /// folder, and the value is the present path.
    pub(crate) files: BTreeMap<PathBuf, PathBuf>,
    /// For each path that the copy changes, the new path and the old one.
    pub(crate) moved: BTreeMap<PathBuf, PathBuf>,
}

/// Chooses the path of each file in the new folder.
struct Layout<'a> {
    folder: &'a Path,
    moved: BTreeMap<PathBuf, PathBuf>,
    files: BTreeSet<PathBuf>,
}

impl PortableSettings {
    /// Reads the settings. `own_file_settings` names the program's own settings that name a file.
    pub(crate) fn load<Own: DeserializeOwned>(
        file: &Path,
        program: &str,
        own_file_settings: &[&str],
    ) -> Result<Self> {
        let original = files::read_text(file, files::SMALL_FILE_BYTES)?;
        let parsed = super::load_with_overrides::<Own>(file, program)?;
        Self::new(
            original,
            parsed.document,
            files::folder_of(&parsed.common.file),
            own_file_settings,
        )
    }

    fn new(
        original: String,
        mut document: Value,
        folder: &Path,
        own_file_settings: &[&str],
    ) -> Result<Self> {
        let mut layout = Layout {
            folder,
            moved: BTreeMap::new(),
            files: BTreeSet::new(),
        };
        for setting in SHARED_FILE_SETTINGS.iter().chain(own_file_settings) {
            for path in strings_at(&mut document, setting) {
                if !path.starts_with("http://") && !path.starts_with("https://") {
                    layout.add_file(path);
                }
            }
        }
        for path in strings_at(&mut document, "keyring") {
            layout.place(path);
        }
        for path in strings_at(&mut document, "trust.crl_cache") {
            layout.place(path);
        }
        for address in strings_at(&mut document, "database") {
            layout.place_database(address);
        }
        let is_changed = Value::Table(toml::from_str(&original)?) != document;
        let rewritten = is_changed.then(|| toml::to_string(&document)).transpose();
        let source = |name: &PathBuf| folder.join(layout.moved.get(name).unwrap_or(name));
        Ok(Self {
            original,
            rewritten: rewritten.context("cannot write the settings")?,
            files: layout
                .files
                .iter()
                .map(|name| (name.clone(), source(name)))
                .collect(),
            moved: layout.moved,
        })
    }
}

impl Layout<'_> {
    fn add_file(&mut self, path: &mut String) {
        let name = self.place(path);
        self.files.insert(name);
    }

    /// Returns the path in the new folder, and writes it into the setting if it differs.
    fn place(&mut self, setting: &mut String) -> PathBuf {
        let path = PathBuf::from(&*setting);
        if let Some(name) = files::inside_folder(&path) {
            return name;
        }
        let in_folder = path
            .strip_prefix(self.folder)
            .ok()
            .and_then(files::inside_folder);
        let name = in_folder.unwrap_or_else(|| self.place_external(path));
        *setting = name.display().to_string();
        name
    }

    fn place_external(&mut self, path: PathBuf) -> PathBuf {
        if let Some((name, _)) = self.moved.iter().find(|(_, old)| **old == path) {
            return name.clone();
        }
        let last = path
            .components()
            .next_back()
            .filter(|last| matches!(last, Component::Normal(_)));
        let file_name = last.map_or("file".into(), |last| last.as_os_str().to_string_lossy());
        let mut name = Path::new(EXTERNAL_FOLDER).join(&*file_name);
        for number in 2.. {
            if !self.moved.contains_key(&name) && !self.folder.join(&name).exists() {
                break;
            }
            name.set_file_name(format!("{number}-{file_name}"));
        }
        self.moved.insert(name.clone(), path);
        name
    }

    fn place_database(&mut self, address: &mut String) {
        if let Some(file) = address.strip_prefix("sqlite://") {
            let mut file = file.to_owned();
            self.place(&mut file);
            *address = format!("sqlite://{file}");
        } else if let Ok(mut url) = Url::parse(address) {
            let given: Vec<_> = url.query_pairs().into_owned().collect();
            let mut placed = given.clone();
            for (name, value) in &mut placed {
                if POSTGRES_FILE_PARAMETERS.contains(&name.as_str())
                    && self.folder.join(&*value).is_file()
                {
                    self.add_file(value);
                }
            }
            if placed != given {
                url.query_pairs_mut().clear().extend_pairs(placed);
                *address = url.into();
            }
        }
    }
}

/// Returns the strings at a dotted path, in which `*` stands for each item of a list or a table.
fn strings_at<'a>(document: &'a mut Value, path: &str) -> Vec<&'a mut String> {
    let mut values = vec![document];
    for key in path.split('.') {
        let children = |value: &'a mut Value| match (value, key) {
            (Value::Array(items), "*") => items.iter_mut().collect(),
            (Value::Table(table), "*") => table.iter_mut().map(|(_, item)| item).collect(),
            (Value::Table(table), key) => Vec::from_iter(table.get_mut(key)),
            _ => Vec::new(),
        };
        values = values.into_iter().flat_map(children).collect();
    }
    let as_string = |value: &'a mut Value| match value {
        Value::String(text) => Some(text),
        _ => None,
    };
    values.into_iter().filter_map(as_string).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn portable(text: &str) -> PortableSettings {
        let document = Value::Table(toml::from_str(text).unwrap());
        PortableSettings::new(
            text.to_owned(),
            document,
            Path::new("/srv/rao"),
            &["idp.*.ca_file"],
        )
        .unwrap()
    }

    fn files(settings: &PortableSettings) -> Vec<[&str; 2]> {
        settings
            .files
            .iter()
            .map(|(name, source)| [name, source].map(|path| path.to_str().unwrap()))
            .collect()
    }

    #[test]
    fn settings_with_only_local_files_stay_as_they_are() {
        let settings = portable(
            "keyring = 'keyring'\ndatabase = 'sqlite://data.db'\nseal.key = './seal.key'
             trust.crls = ['https://ca.example.it/a.crl', 'crls/b.crl']\n[[idp]]\nca_file = 'ca.pem'",
        );
        assert_eq!(settings.rewritten, None);
        assert_eq!(
            files(&settings),
            [
                ["ca.pem", "/srv/rao/ca.pem"],
                ["crls/b.crl", "/srv/rao/crls/b.crl"],
                ["seal.key", "/srv/rao/seal.key"]
            ]
        );
    }

    #[test]
    fn outside_files_with_one_name_get_places_of_their_own() {
        let settings = portable(
            "seal = { key = '/etc/a/key.pem', certificate = '/etc/a/key.pem' }
             web = { key = '../b/key.pem', certificate = '/srv/rao/https.pem' }",
        );
        assert_eq!(
            files(&settings),
            [
                ["external/2-key.pem", "/srv/rao/../b/key.pem"],
                ["external/key.pem", "/etc/a/key.pem"],
                ["https.pem", "/srv/rao/https.pem"],
            ]
        );
    }

    #[test]
    fn database_and_keyring_move_into_the_folder() {
        let settings =
            portable("keyring = '/etc/rao/keyring'\ndatabase = 'sqlite:///var/db/rao.db'");
        let rewritten: toml::Table = toml::from_str(settings.rewritten.as_ref().unwrap()).unwrap();
        assert_eq!(
            [&rewritten["keyring"], &rewritten["database"]].map(Value::as_str),
            [Some("external/keyring"), Some("sqlite://external/rao.db")]
        );
        assert!(settings.files.is_empty());
    }
}

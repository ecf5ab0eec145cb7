// SPDX-License-Identifier: Apache-2.0
//! Loads the settings file, and defines the sections that both programs share.

pub(crate) mod portable;
mod toml_hints;
mod web;

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rao_token::Policies;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

pub use self::web::{BrandingSettings, WebSettings};
use crate::basics::files;

/// The settings that both programs have.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Common {
    /// The path of the settings file.
    #[serde(skip)]
    pub file: PathBuf,
    pub database: String,
    pub keyring: PathBuf,
    pub seal: SealSettings,
    pub trust: TrustSettings,
    #[serde(default)]
    pub register: RegisterSettings,
    #[serde(default)]
    pub limits: LimitSettings,
    #[serde(default)]
    pub log: LogSettings,
}

const COMMON_KEYS: [&str; 7] = [
    "database", "keyring", "seal", "trust", "register", "limits", "log",
];

/// Settings that stand in a shared section but belong to one program. That program reads each under
/// the dotted name.
const OWN_KEYS_IN_SHARED_SECTIONS: [(&str, &str); 1] = [("trust", "suspended_offices")];

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SealSettings {
    /// The seal's certificate. It may be left out only if the `key` file also holds it, as a
    /// PKCS#12 file does.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub key_password_file: Option<PathBuf>,
    pub pkcs11: Option<Pkcs11Settings>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pkcs11Settings {
    pub module: PathBuf,
    pub token: String,
    pub key_label: String,
    pub pin_file: PathBuf,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct TrustSettings {
    pub roots: Vec<PathBuf>,
    pub intermediates: Vec<PathBuf>,
    pub crls: Vec<String>,
    pub crl_refresh_seconds: u64,
    pub crl_timeout_seconds: u64,
    pub crl_cache: PathBuf,
    pub rao_policies: Vec<String>,
    pub idp_policies: Vec<String>,
    pub root_urls: Vec<String>,
    pub intermediate_urls: Vec<String>,
}

impl Default for TrustSettings {
    fn default() -> Self {
        let agid = |name| format!("https://eidas.agid.gov.it/certificati/{name}.cer");
        let Policies { office, provider } = Policies::default();
        Self {
            roots: Vec::new(),
            intermediates: Vec::new(),
            crls: Vec::new(),
            crl_refresh_seconds: 3600,
            crl_timeout_seconds: 10,
            crl_cache: "crl-cache".into(),
            rao_policies: office,
            idp_policies: provider,
            root_urls: vec![agid("AgID_eIDAS_Root_CA")],
            intermediate_urls: vec![agid("Sub_CA_SPID_pubblici"), agid("Sub_CA_SPID_IdP")],
        }
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegisterSettings {
    /// How long entries are kept. If it is not set, nothing is ever deleted.
    pub retention_months: Option<NonZeroU32>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct LimitSettings {
    /// The maximum number of open connections on each listener.
    pub connections: NonZeroUsize,
    /// The timeout for a client's handshake, for its headers, and for each pause in its body.
    pub client_timeout_seconds: NonZeroU32,
}

impl Default for LimitSettings {
    fn default() -> Self {
        const DEFAULT: LimitSettings = LimitSettings {
            connections: NonZeroUsize::new(512).expect("not zero"),
            client_timeout_seconds: NonZeroU32::new(30).expect("not zero"),
        };
        DEFAULT
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LogSettings {
    pub format: Option<LogFormat>,
    pub level: Option<LogLevel>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

impl Common {
    /// Resolves a path relative to the folder of the settings file.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        files::folder_of(&self.file).join(path)
    }

    fn validate(&self) -> Result<()> {
        let months = self
            .register
            .retention_months
            .map_or(MIN_RETENTION_MONTHS, NonZeroU32::get);
        ensure!(
            months >= MIN_RETENTION_MONTHS,
            "register.retention_months cannot be under {MIN_RETENTION_MONTHS}"
        );
        ensure!(
            months <= 1200,
            "register.retention_months cannot be over 1200: leave it out to keep everything"
        );
        ensure!(
            self.seal.key.is_some() != self.seal.pkcs11.is_some(),
            "set either seal.key or [seal.pkcs11]"
        );
        ensure!(
            !self.trust.roots.is_empty(),
            "trust.roots must name at least one root certificate"
        );
        ensure!(
            (1..=604_800).contains(&self.trust.crl_refresh_seconds),
            "trust.crl_refresh_seconds must be 1 to 604800"
        );
        ensure!(
            (1..=300).contains(&self.trust.crl_timeout_seconds),
            "trust.crl_timeout_seconds must be 1 to 300"
        );
        Ok(())
    }
}

const MIN_RETENTION_MONTHS: u32 = 24;

/// Loads the shared settings and a program's own settings.
///
/// Environment variables override the file: `RAO_OFFICE__SEAL__KEY` sets `seal.key`. Fails if the
/// file is missing or malformed, or if a setting is unknown or invalid.
pub fn load<Own: DeserializeOwned>(file: &Path, program: &str) -> Result<(Common, Own)> {
    load_with_overrides(file, program).map(|parsed| (parsed.common, parsed.own))
}

/// Loads the shared settings as the file has them, whatever the environment says.
pub(crate) fn load_without_overrides(file: &Path) -> Result<Common> {
    let text = files::read_text(file, files::SMALL_FILE_BYTES)?;
    Ok(Common {
        file: std::path::absolute(file)?,
        ..parse::<Table>(&text, Vec::new())?.common
    })
}

/// The contents of a settings file, with the overrides applied.
#[derive(Debug)]
struct ParsedSettings<Own> {
    common: Common,
    own: Own,
    document: Value,
}

fn load_with_overrides<Own: DeserializeOwned>(
    file: &Path,
    program: &str,
) -> Result<ParsedSettings<Own>> {
    ensure!(
        file.exists(),
        "there is no {}: run `{program} init`, or name the file with --config",
        file.display()
    );
    let prefix = format!("{}__", program.to_ascii_uppercase().replace('-', "_"));
    let overrides = std::env::vars_os().filter_map(|(name, value)| {
        let path = name
            .to_str()?
            .strip_prefix(&prefix)?
            .to_ascii_lowercase()
            .replace("__", ".");
        Some((path, value.into_string().ok()?))
    });
    let text = files::read_text(file, files::SMALL_FILE_BYTES)?;
    let overrides: Vec<_> = overrides.collect();
    let variables = if overrides.is_empty() {
        String::new()
    } else {
        format!(" or the {prefix} variables")
    };
    let mut parsed =
        parse(&text, overrides).with_context(|| format!("in {}{variables}", file.display()))?;
    parsed.common.file = std::path::absolute(file)?;
    Ok(parsed)
}

fn parse<Own: DeserializeOwned>(
    text: &str,
    mut overrides: Vec<(String, String)>,
) -> Result<ParsedSettings<Own>> {
    let mut root = Value::Table(
        toml::from_str(text)
            .map_err(|error| anyhow!(toml_hints::explain_parse_error(&error, text)))?,
    );
    if let Some(mistake) = toml_hints::find_unescaped_windows_path("", &root) {
        bail!(mistake);
    }
    overrides.sort();
    for (path, value) in &overrides {
        *value_at_path(&mut root, path)? = Value::String(value.clone());
    }
    // An override is parsed as TOML only if its setting rejects a string. A password of only digits
    // therefore stays a string.
    loop {
        let (path, message) = match deserialize_sections::<Own>(&root) {
            Ok((common, own)) => {
                return common.validate().map(|()| ParsedSettings {
                    common,
                    own,
                    document: root,
                });
            }
            Err(failure) => failure,
        };
        let typed = overrides
            .iter()
            .position(|(overridden, _)| *overridden == path)
            .map(|index| overrides.remove(index));
        match typed.and_then(|(_, value)| value.parse::<Value>().ok()) {
            Some(value) => *value_at_path(&mut root, &path)? = value,
            None if path.is_empty() => bail!("{message}"),
            // At the top level, serde lists only the program's own keys as expected. Add the shared
            // keys.
            None if !path.contains('.') && message.starts_with("unknown field") => {
                bail!("{message}, `{}`", COMMON_KEYS.join("`, `"))
            }
            None => bail!("{path}: {}", toml_hints::reword_value_error(&message)),
        }
    }
}

fn deserialize_sections<Own: DeserializeOwned>(
    root: &Value,
) -> Result<(Common, Own), (String, String)> {
    fn read<T: DeserializeOwned>(table: Table) -> Result<T, (String, String)> {
        serde_path_to_error::deserialize(Value::Table(table)).map_err(|error| {
            let path = error.path().to_string().replace('[', ".").replace(']', "");
            (
                path.trim_matches('.').to_owned(),
                error.inner().message().to_owned(),
            )
        })
    }
    let entries = root.as_table().cloned().unwrap_or_default().into_iter();
    let (mut common, mut own): (Table, Table) =
        entries.partition(|(key, _)| COMMON_KEYS.contains(&key.as_str()));
    for (section, key) in OWN_KEYS_IN_SHARED_SECTIONS {
        let table = common.get_mut(section).and_then(Value::as_table_mut);
        if let Some(value) = table.and_then(|table| table.remove(key)) {
            own.insert(format!("{section}.{key}"), value);
        }
    }
    // Read the program's own keys first, so that a misspelt key is reported as unknown before the
    // correct key is reported as missing.
    let own = read(own)?;
    Ok((read(common)?, own))
}

/// Returns the value at a dotted path, and creates it if it is missing. A number in the path is an
/// array index.
fn value_at_path<'a>(root: &'a mut Value, path: &str) -> Result<&'a mut Value> {
    path.split('.').try_fold(root, |value, key| {
        let empty = || Value::Table(Table::new());
        let index = key.parse::<usize>().ok();
        if index.is_some() && value.as_table().is_some_and(Table::is_empty) {
            *value = Value::Array(Vec::new());
        }
        match (value, index) {
            (Value::Array(list), Some(index)) if index <= list.len() => {
                list.resize_with(list.len().max(index + 1), empty);
                Ok(&mut list[index])
            }
            (Value::Table(table), _) => Ok(table.entry(key).or_insert_with(empty)),
            _ => bail!("an environment variable sets {path}, which is not a setting"),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Own {
        password: String,
        #[serde(default)]
        idp: Vec<Table>,
    }

    fn read(extra: &str, overrides: &[(&str, &str)]) -> Result<(Common, Own)> {
        let text = format!(
            "password = 'x'\ndatabase = 'd'\nkeyring = 'k'\nseal.key = 's'\ntrust.roots = ['r']\n{extra}"
        );
        parse(
            &text,
            overrides
                .iter()
                .map(|&(path, value)| (path.to_owned(), value.to_owned()))
                .collect(),
        )
        .map(|parsed| (parsed.common, parsed.own))
    }

    #[test]
    fn override_takes_type_of_its_setting() {
        let overrides = [
            ("password", "1234"),
            ("trust.crl_refresh_seconds", "60"),
            ("trust.crls", "['a', 'b']"),
            ("idp.0.name", "Uno"),
        ];
        let (common, own) = read("", &overrides).unwrap();
        assert_eq!(
            (
                own.password.as_str(),
                common.trust.crl_refresh_seconds,
                common.trust.crls.len()
            ),
            ("1234", 60, 2)
        );
        assert_eq!(own.idp[0]["name"].as_str(), Some("Uno"));
    }

    #[test]
    fn error_names_unknown_key() {
        for (extra, overrides) in [
            ("colour = 1", &[][..]),
            ("trust.colour = 1", &[]),
            ("", &[("seal.colour", "1")]),
        ] {
            assert!(
                read(extra, overrides)
                    .unwrap_err()
                    .to_string()
                    .contains("colour")
            );
        }
    }

    #[test]
    fn gives_matching_hint_for_each_typing_mistake() {
        let hint = |line| read(line, &[]).unwrap_err().to_string();
        assert!(hint("log.level\u{a0}= 'info'").contains("no-break"));
        assert!(hint("log.level = “info”").contains("straight"));
        assert!(hint(r#"seal.certificate = "C:\sigillo.pem""#).contains("Windows path"));
        assert!(
            hint(r#"seal.certificate = "C:\new\root.cer""#).contains("certificate: a Windows path")
        );
        assert!(!hint("log.level = info").contains('('));
    }

    #[test]
    fn retention_cannot_go_under_two_years() {
        assert!(read("register.retention_months = 24", &[]).is_ok());
        assert!(
            read("register.retention_months = 23", &[])
                .unwrap_err()
                .to_string()
                .contains("under 24")
        );
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Authenticates the callers of a program's API by bearer key. The keys can be reloaded while the
//! service runs, so one can be added, changed or removed without a restart.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use rao_token::{random_bytes, sha256};
use rustls::ServerConfig;

use crate::basics::files;
use crate::seals::tls;
use crate::settings::Common;

/// The keys of an API. `Rights` is what the program lets a key's holder do.
pub struct ApiKeys<Rights> {
    loaded: Mutex<LoadedKeys<Rights>>,
}

/// A key as the settings name it.
#[derive(Debug, Clone)]
pub struct KeyFile<Rights> {
    pub caller: Caller<Rights>,
    pub path: PathBuf,
}

/// The holder of a key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller<Rights> {
    pub name: Arc<str>,
    pub rights: Rights,
}

struct LoadedKeys<Rights> {
    files: Vec<KeyFile<Rights>>,
    /// Keys are compared by SHA-256 digest, so that the time taken reveals nothing about a key.
    keys: Vec<([u8; 32], Caller<Rights>)>,
    /// The problems found by the last reload, kept so that each is logged only once.
    problems: Vec<String>,
}

impl<Rights: Clone + PartialEq> ApiKeys<Rights> {
    /// Loads the keys at startup. Fails if a key's file is unusable.
    ///
    /// A missing file is only logged, because deleting the file is a way to end a key.
    pub fn load(files: Vec<KeyFile<Rights>>) -> Result<Self> {
        let mut present = files.clone();
        present.retain(|key| !matches!(key.path.try_exists(), Ok(false)));
        Self::check(present)?;
        let loaded = LoadedKeys::read(files);
        for problem in &loaded.problems {
            tracing::error!("{problem}");
        }
        Ok(Self {
            loaded: Mutex::new(loaded),
        })
    }

    /// Fails unless every one of these keys works.
    pub fn check(files: Vec<KeyFile<Rights>>) -> Result<()> {
        let problems = LoadedKeys::read(files).problems;
        ensure!(problems.is_empty(), problems.join("; "));
        Ok(())
    }

    /// Reads the key files again. A key that cannot be read stops working. If `named` is an error, it
    /// is logged, and the previous list of key files is used.
    pub fn reload(&self, named: Result<Vec<KeyFile<Rights>>>) {
        let unread = named.as_ref().err().map(|error| format!("{error:#}"));
        let mut fresh =
            LoadedKeys::read(named.unwrap_or_else(|_| self.lock_loaded().files.clone()));
        fresh.problems.extend(unread);
        let mut loaded = self.lock_loaded();
        fresh
            .problems
            .iter()
            .filter(|problem| !loaded.problems.contains(problem))
            .for_each(|new| tracing::error!("{new}"));
        if fresh.keys != loaded.keys {
            let names = Vec::from_iter(fresh.keys.iter().map(|(_, caller)| &*caller.name));
            tracing::info!(names = names.join(" "), "the API keys have changed");
        }
        *loaded = fresh;
    }

    /// Returns the holder of the request's bearer key, if the key is valid.
    pub fn find_caller(&self, headers: &HeaderMap) -> Option<Caller<Rights>> {
        let digest = sha256(credentials(headers, "Bearer")?.as_bytes());
        let loaded = self.lock_loaded();
        let (_, caller) = loaded.keys.iter().find(|(own, _)| *own == digest)?;
        Some(caller.clone())
    }

    fn lock_loaded(&self) -> MutexGuard<'_, LoadedKeys<Rights>> {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<Rights: Clone> LoadedKeys<Rights> {
    fn read(files: Vec<KeyFile<Rights>>) -> Self {
        let mut keys = Vec::<([u8; 32], Caller<Rights>)>::new();
        let mut problems = Vec::new();
        let mut shared = Vec::new();
        for KeyFile { caller, path } in &files {
            let name = &caller.name;
            match read_digest(path) {
                Ok(digest) => {
                    if let Some((_, other)) = keys.iter().find(|(own, _)| *own == digest) {
                        problems.push(format!(
                            "the API keys {} and {name} are the same, so neither works",
                            other.name
                        ));
                        shared.push(digest);
                    }
                    keys.push((digest, caller.clone()));
                }
                Err(error) => problems.push(format!("the API key {name} does not work: {error:#}")),
            }
        }
        keys.retain(|(digest, _)| !shared.contains(digest));
        Self {
            files,
            keys,
            problems,
        }
    }
}

/// Returns what follows `scheme` in the request's `Authorization` header.
pub fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (own, credentials) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    own.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}

/// Returns the SHA-256 digest of the key in a file. Fails if it cannot be read, or is too short.
pub fn read_digest(file: &Path) -> Result<[u8; 32]> {
    let key = files::read_secret(file)?;
    ensure!(
        key.len() >= 16,
        "the key in {} must have at least 16 characters",
        file.display()
    );
    Ok(sha256(key.as_bytes()))
}

/// Writes a new random key to each file that is missing. Returns the names of those files. Fails if
/// one cannot be written.
pub fn create_missing(paths: impl IntoIterator<Item = PathBuf>) -> Result<Vec<String>> {
    let mut created = Vec::new();
    for path in paths {
        let key = format!("{}\n", hex::encode(random_bytes::<32>()));
        if files::create_unless_present(&path, key.as_bytes())? {
            created.push(path.display().to_string());
        }
    }
    Ok(created)
}

/// Builds the TLS configuration of an API's listener from its certificate and key. Without them, warns if the
/// keys would cross a network in plain text. Fails if the files are unusable.
pub fn listener_tls(
    address: SocketAddr,
    files: Option<(&PathBuf, &PathBuf)>,
    common: &Common,
) -> Result<Option<Arc<ServerConfig>>> {
    if files.is_none() && !address.ip().is_loopback() {
        tracing::warn!(
            "listen.api is open to the network without TLS: keep it private, or set api.certificate and api.key"
        );
    }
    files
        .map(|(certificate, key)| {
            tls::server_for_browsers(&common.path(certificate), &common.path(key))
        })
        .transpose()
}

/// Fails unless `name` is safe to write in the register and the log. `setting` is for the message.
pub fn validate_name(setting: &str, name: &str) -> Result<()> {
    let is_plain = name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    ensure!(
        is_plain && (1..=40).contains(&name.len()),
        "{setting} has 1 to 40 letters, digits and ._-"
    );
    Ok(())
}

/// What `doctor` advises if [`ApiKeys::check`] fails.
pub const ADVICE: &str = "If the key was ended, remove its name from the settings. Otherwise delete its \
    file, and run `init` to make a new one.";

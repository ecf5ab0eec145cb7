//! Authenticates API callers by bearer key. The keys are reloaded while the service runs, so one
//! can be added, changed or removed without a restart.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, bail, ensure};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use rao_service::files;
use rao_service::settings::Common;
use rao_token::sha256;

use super::reply::JsonReply;
use crate::domain::channel::Channel;
use crate::services::provider::ProviderConfig;
use crate::settings::{ApiSettings, KeyFile};

pub(super) const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

pub(crate) struct ApiKeys {
    settings_file: PathBuf,
    loaded: Mutex<LoadedKeys>,
}

struct LoadedKeys {
    files: Vec<KeyFile>,
    keys: Vec<ApiKey>,
    /// The problems found by the last reload, kept so that each is logged only once.
    problems: Vec<String>,
}

#[derive(PartialEq, Eq)]
struct ApiKey {
    name: Arc<str>,
    /// Keys are compared by SHA-256 digest, so that the time taken reveals nothing about a key.
    digest: [u8; 32],
}

impl ApiKeys {
    /// Loads the keys at startup. Fails if any key is unusable.
    pub(crate) fn load(api: &ApiSettings, common: &Common) -> Result<Self> {
        let loaded = LoadedKeys::read(api.key_files(common));
        if !loaded.problems.is_empty() {
            bail!(loaded.problems.join("; "));
        }
        Ok(Self {
            settings_file: common.file.clone(),
            loaded: Mutex::new(loaded),
        })
    }

    /// Reads the settings and the key files again. A key that cannot be read stops working. If the
    /// settings cannot be read, the previous list of key files is used.
    pub(crate) fn reload(&self) {
        let named = ProviderConfig::load(&self.settings_file)
            .map(|setup| setup.settings.api.key_files(&setup.installation.settings));
        let unread = named
            .as_ref()
            .err()
            .map(|error| format!("the names of API keys stay as they were: {error:#}"));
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
            let names = fresh
                .keys
                .iter()
                .map(|key| &*key.name)
                .collect::<Vec<_>>()
                .join(" ");
            tracing::info!(names, "the API keys have changed");
        }
        *loaded = fresh;
    }

    fn find_caller(&self, key: &str) -> Option<Arc<str>> {
        let digest = sha256(key.trim().as_bytes());
        self.lock_loaded()
            .keys
            .iter()
            .find(|key| key.digest == digest)
            .map(|key| key.name.clone())
    }

    fn lock_loaded(&self) -> std::sync::MutexGuard<'_, LoadedKeys> {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LoadedKeys {
    fn read(files: Vec<KeyFile>) -> Self {
        let mut keys = Vec::<ApiKey>::new();
        let mut problems = Vec::new();
        let mut shared = Vec::new();
        for KeyFile { name, path } in &files {
            match read_digest(path) {
                Ok(digest) => {
                    if let Some(duplicate) = keys.iter().find(|key| key.digest == digest) {
                        problems.push(format!(
                            "the API keys {} and {name} are the same, so neither works",
                            duplicate.name
                        ));
                        shared.push(digest);
                    }
                    keys.push(ApiKey {
                        name: name.as_str().into(),
                        digest,
                    });
                }
                Err(error) => problems.push(format!("the API key {name} does not work: {error:#}")),
            }
        }
        keys.retain(|key| !shared.contains(&key.digest));
        Self {
            files,
            keys,
            problems,
        }
    }
}

fn read_digest(file: &Path) -> Result<[u8; 32]> {
    let key = files::read_secret(file)?;
    ensure!(
        key.len() >= 16,
        "the API key in {} must have at least 16 characters",
        file.display()
    );
    Ok(sha256(key.as_bytes()))
}

/// Middleware that requires a valid key, except on [`OPEN_PATHS`]. It passes the caller's
/// [`Channel`] to the handler as a request extension.
pub(super) async fn require_api_key(
    State(keys): State<Arc<ApiKeys>>,
    mut request: Request,
    next: Next,
) -> Response {
    let credentials = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let caller = credentials
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer"))
        .and_then(|(_, key)| keys.find_caller(key));
    match caller {
        Some(name) => drop(request.extensions_mut().insert(Channel::Api(name))),
        None if OPEN_PATHS.contains(&request.uri().path()) => {}
        None => {
            let refusal = JsonReply::error(StatusCode::UNAUTHORIZED, "unauthorized");
            return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
        }
    }
    ([(CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

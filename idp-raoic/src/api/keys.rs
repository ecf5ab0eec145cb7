//! Authenticates API callers by bearer key. The keys are reloaded while the service runs, so one
//! can be added, changed or removed without a restart.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, ensure};
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use rao_service::files;
use rao_service::register::Event;
use rao_service::settings::Common;
use rao_token::sha256;

use super::reply::JsonReply;
use crate::domain::channel::Channel;
use crate::domain::events::IdpEvent;
use crate::services::provider::{Provider, ProviderConfig};
use crate::settings::{ApiSettings, KeyFile, Scope};

pub(super) const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

pub(crate) struct ApiKeys {
    loaded: Mutex<LoadedKeys>,
}

struct LoadedKeys {
    files: Vec<KeyFile>,
    keys: Vec<ApiKey>,
    /// The problems found by the last reload, kept so that each is logged only once.
    problems: Vec<String>,
}

/// The holder of a valid key.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Caller {
    name: Arc<str>,
    /// `None` if the key's setting lists no scopes. It then has all of them.
    pub(super) scopes: Option<Arc<[Scope]>>,
}

#[derive(PartialEq, Eq)]
struct ApiKey {
    caller: Caller,
    /// Keys are compared by SHA-256 digest, so that the time taken reveals nothing about a key.
    digest: [u8; 32],
}

impl ApiKeys {
    /// Loads the keys at startup. Fails if a key's file is unusable.
    ///
    /// A missing file is only logged, because deleting the file is a way to end a key.
    pub(crate) fn load(api: &ApiSettings, common: &Common) -> Result<Self> {
        let mut present = api.key_files(common);
        present.retain(|key| !matches!(key.path.try_exists(), Ok(false)));
        LoadedKeys::read(present).require_no_problem()?;
        let loaded = LoadedKeys::read(api.key_files(common));
        for problem in &loaded.problems {
            tracing::error!("{problem}");
        }
        Ok(Self {
            loaded: Mutex::new(loaded),
        })
    }

    /// Fails unless every key in the settings works.
    pub(crate) fn check(api: &ApiSettings, common: &Common) -> Result<()> {
        LoadedKeys::read(api.key_files(common)).require_no_problem()
    }

    /// Reads the key files again. A key that cannot be read stops working. If the settings could not
    /// be read, the previous list of key files is used.
    pub(crate) fn reload(&self, config: Result<ProviderConfig>) {
        let named = config.map(|setup| setup.settings.api.key_files(&setup.installation.settings));
        let unread = named
            .as_ref()
            .err()
            .map(|error| format!("the names of API keys stay as they were, and so do the suspended offices: {error:#}"));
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
                .map(|key| &*key.caller.name)
                .collect::<Vec<_>>()
                .join(" ");
            tracing::info!(names, "the API keys have changed");
        }
        *loaded = fresh;
    }

    fn find_caller(&self, key: &str) -> Option<Caller> {
        let digest = sha256(key.trim().as_bytes());
        self.lock_loaded()
            .keys
            .iter()
            .find(|key| key.digest == digest)
            .map(|key| key.caller.clone())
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
        for KeyFile { name, path, scopes } in &files {
            match read_digest(path) {
                Ok(digest) => {
                    if let Some(duplicate) = keys.iter().find(|key| key.digest == digest) {
                        problems.push(format!(
                            "the API keys {} and {name} are the same, so neither works",
                            duplicate.caller.name
                        ));
                        shared.push(digest);
                    }
                    keys.push(ApiKey {
                        caller: Caller {
                            name: name.as_str().into(),
                            scopes: scopes.as_deref().map(Arc::from),
                        },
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

    fn require_no_problem(&self) -> Result<()> {
        ensure!(self.problems.is_empty(), self.problems.join("; "));
        Ok(())
    }
}

impl Caller {
    pub(super) fn channel(&self) -> Channel {
        Channel::Api(self.name.clone())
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

/// Middleware that requires a valid key, except on [`OPEN_PATHS`]. It passes the [`Caller`]
/// to the handler as a request extension.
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
        Some(caller) => drop(request.extensions_mut().insert(caller)),
        None if OPEN_PATHS.contains(&request.uri().path()) => {}
        None => {
            let refusal = JsonReply::error(StatusCode::UNAUTHORIZED, "unauthorized");
            return ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response();
        }
    }
    ([(CACHE_CONTROL, "no-store")], next.run(request).await).into_response()
}

/// Middleware that refuses a caller whose key lacks the route's scope, and records the refusal.
pub(super) async fn require_scope(
    State((provider, scope)): State<(Arc<Provider>, Scope)>,
    Extension(caller): Extension<Caller>,
    request: Request,
    next: Next,
) -> Response {
    if caller
        .scopes
        .as_ref()
        .is_none_or(|own| own.contains(&scope))
    {
        return next.run(request).await;
    }
    let event = IdpEvent::CallForbidden {
        source: (&caller.channel()).into(),
        scope: scope.name().to_owned(),
    };
    if let Err(error) = provider.store().record(event.entry()).await {
        tracing::error!("a refusal was not recorded: {error:#}");
    }
    let reason = format!("this key lacks the scope {}", scope.name());
    JsonReply::error_with_reason(StatusCode::FORBIDDEN, "forbidden", reason).into_response()
}

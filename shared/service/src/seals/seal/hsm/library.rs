// SPDX-License-Identifier: Apache-2.0
//! Loads the PKCS#11 module and pools its idle sessions.
//!
//! A process has one module, because the settings name only one.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, RwLockWriteGuard, TryLockError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::object::ObjectHandle;
use cryptoki::session::Session;

/// The loaded module. Every call into it holds the read lock, so that it is never finalised during
/// a call.
static LIBRARY: RwLock<Option<Library>> = RwLock::new(None);

const MAX_IDLE_SESSIONS: usize = 16;
const MIN_RESTART_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Library {
    pub(super) module: Pkcs11,
    /// The idle sessions, each with the id of the `HsmKey` that opened it.
    idle: Mutex<Vec<(u64, KeySession)>>,
    started: Instant,
}

/// A logged-in session, with the handle of the private key.
pub(super) struct KeySession {
    pub(super) session: Session,
    pub(super) handle: ObjectHandle,
    /// The serial number of the PKCS#11 token.
    pub(super) serial: String,
    pub(super) always_authenticate: bool,
}

impl Library {
    pub(super) fn take_idle_session(&self, id: u64) -> Option<KeySession> {
        let mut idle = self.idle();
        idle.iter()
            .rposition(|(owner, _)| *owner == id)
            .map(|index| idle.swap_remove(index).1)
    }

    pub(super) fn return_session(&self, id: u64, key: KeySession) {
        let mut idle = self.idle();
        if idle.len() < MAX_IDLE_SESSIONS {
            idle.push((id, key));
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(u64, KeySession)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start(path: &Path) -> Result<Self> {
        let module = Pkcs11::new(path)
            .with_context(|| format!("cannot load the PKCS#11 module {}", path.display()))?;
        match module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(error) => return Err(error).context("the PKCS#11 module does not start"),
        }
        Ok(Self {
            module,
            idle: Mutex::default(),
            started: Instant::now(),
        })
    }
}

/// Runs `work` with the module, and initialises the module first if necessary.
pub(super) fn with_library<T>(path: &Path, work: impl FnOnce(&Library) -> Result<T>) -> Result<T> {
    loop {
        if let Some(library) = &*LIBRARY.read().unwrap_or_else(PoisonError::into_inner) {
            return work(library);
        }
        let mut slot = LIBRARY.write().unwrap_or_else(PoisonError::into_inner);
        if slot.is_none() {
            *slot = Some(Library::start(path)?);
        }
    }
}

/// Finalises the module and returns true, unless it is not loaded, has only just started or is
/// still in a call. Several modules recover from an outage only after they are finalised and initialised again.
pub(super) fn finalise() -> bool {
    let Some(mut slot) = lock_when_idle() else {
        return false;
    };
    let Some(Library { module, idle, .. }) =
        slot.take_if(|library| library.started.elapsed() >= MIN_RESTART_INTERVAL)
    else {
        return false;
    };
    drop(idle);
    if let Err(error) = module.finalize() {
        tracing::warn!("the PKCS#11 module did not shut down correctly: {error}");
    }
    true
}

/// Takes the write lock if the running calls end soon. A thread that waited for it behind a call that
/// never returns would block all later calls.
fn lock_when_idle() -> Option<RwLockWriteGuard<'static, Option<Library>>> {
    for _ in 0..200 {
        match LIBRARY.try_write() {
            Ok(guard) => return Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => return Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    None
}

pub(super) fn close_sessions_of(id: u64) {
    if let Some(library) = &*LIBRARY.read().unwrap_or_else(PoisonError::into_inner) {
        library.idle().retain(|(owner, _)| *owner != id);
    }
}

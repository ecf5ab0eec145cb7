// SPDX-License-Identifier: Apache-2.0
//! Signs with a key that stays in a hardware security module (HSM), through PKCS#11.

mod library;
mod mechanisms;
mod pin;
mod time_limit;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail};
use cryptoki::context::Pkcs11;
use cryptoki::object::{Attribute, AttributeType, ObjectClass};
use cryptoki::session::UserType;
use rao_token::{Algorithm, SealError, SealKey};

use self::library::{KeySession, Library};
use self::mechanisms::{SigningInput, UnsupportedMechanismError};
use self::pin::{Pin, PinError};
use crate::settings::{Common, Pkcs11Settings};

/// A key in an HSM. Each call to it has a time limit.
#[derive(Debug)]
struct TimeLimitedKey(Arc<HsmKey>);

pub(super) fn open(hsm: &Pkcs11Settings, settings: &Common) -> Result<impl SealKey + use<>> {
    let (hsm, settings) = (hsm.clone(), settings.clone());
    let key = time_limit::run(move || HsmKey::open(&hsm, &settings))?;
    Ok(TimeLimitedKey(Arc::new(key)))
}

struct HsmKey {
    /// Separates this key's pooled sessions from those of the key that it replaces.
    id: u64,
    module: PathBuf,
    settings: Pkcs11Settings,
    pin: Pin,
}

impl HsmKey {
    fn open(hsm: &Pkcs11Settings, settings: &Common) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let key = Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            module: settings.path(&hsm.module),
            settings: hsm.clone(),
            pin: Pin::new(hsm, settings),
        };
        key.with_session(|_| Ok(())).map(|()| key)
    }

    /// Runs `work` with a logged-in session. A failure of the device or its network can break a
    /// session or the module's state. So this retries with a new session, and then with a restarted
    /// module.
    fn with_session<T>(&self, work: impl Fn(&KeySession) -> Result<T>) -> Result<T> {
        let attempt = |library: &Library| {
            let run = |key| work(&key).inspect(|_| library.return_session(self.id, key));
            match library.take_idle_session(self.id).map(run) {
                Some(Err(error)) if !is_permanent(&error) => run(self.connect(&library.module)?),
                Some(outcome) => outcome,
                None => run(self.connect(&library.module)?),
            }
        };
        match library::with_library(&self.module, attempt) {
            Err(error) if !is_permanent(&error) && library::finalise() => {
                library::with_library(&self.module, attempt)
            }
            outcome => outcome,
        }
    }

    fn connect(&self, module: &Pkcs11) -> Result<KeySession> {
        let Pkcs11Settings {
            token, key_label, ..
        } = &self.settings;
        let labelled = |slot| {
            module
                .get_token_info(slot)
                .ok()
                .filter(|info| info.label() == token)
                .map(|info| (slot, info))
        };
        let found = module
            .get_slots_with_token()?
            .into_iter()
            .find_map(labelled);
        let (slot, info) =
            found.with_context(|| format!("the HSM has no token labelled \"{token}\""))?;
        let session = module.open_ro_session(slot)?;
        let serial = info.serial_number().to_owned();
        self.pin.log_in(&session, UserType::User, &serial)?;

        let wanted = [
            Attribute::Class(ObjectClass::PRIVATE_KEY),
            Attribute::Label(key_label.as_bytes().to_vec()),
        ];
        let handle = match session.find_objects(&wanted)?[..] {
            [handle] => handle,
            ref found => {
                bail!(
                    "the HSM holds {} private keys labelled \"{key_label}\", and must hold one",
                    found.len()
                )
            }
        };
        let attributes = session
            .get_attributes(handle, &[AttributeType::AlwaysAuthenticate])
            .unwrap_or_default();
        let always_authenticate = attributes.contains(&Attribute::AlwaysAuthenticate(true));
        Ok(KeySession {
            session,
            handle,
            serial,
            always_authenticate,
        })
    }

    fn sign_in_session(
        &self,
        key: &KeySession,
        algorithm: Algorithm,
        message: &[u8],
    ) -> Result<Vec<u8>> {
        // Try the likelier form first. HSMs usually hash the message for RSA, but expect a digest
        // for ECDSA.
        let digest_first =
            matches!(algorithm, Algorithm::Es256 | Algorithm::Es512) && !key.always_authenticate;
        let sign = |is_digest| {
            self.sign_with_mechanism(key, &SigningInput::new(algorithm, message, is_digest))
        };
        match sign(digest_first) {
            Err(error) if error.is::<UnsupportedMechanismError>() => sign(!digest_first),
            outcome => outcome,
        }
    }

    fn sign_with_mechanism(
        &self,
        key: &KeySession,
        SigningInput { mechanism, input }: &SigningInput<'_>,
    ) -> Result<Vec<u8>> {
        let KeySession {
            session,
            handle,
            serial,
            always_authenticate,
        } = key;
        if !always_authenticate {
            return session
                .sign(mechanism, *handle, input)
                .map_err(UnsupportedMechanismError::classify);
        }
        // The login must come between `C_SignInit` and the data. cryptoki allows that only for
        // multi-part signing.
        session
            .sign_init(mechanism, *handle)
            .map_err(UnsupportedMechanismError::classify)?;
        self.pin
            .log_in(session, UserType::ContextSpecific, serial)?;
        session.sign_update(input)?;
        Ok(session.sign_final()?)
    }
}

/// Returns true if neither a new session nor a restart of the module can fix the error.
fn is_permanent(error: &anyhow::Error) -> bool {
    error.is::<PinError>() || error.is::<UnsupportedMechanismError>()
}

impl SealKey for TimeLimitedKey {
    fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, SealError> {
        let (key, message) = (self.0.clone(), message.to_vec());
        let sign =
            move || key.with_session(|session| key.sign_in_session(session, algorithm, &message));
        tokio::task::block_in_place(|| time_limit::run(sign))
            .map_err(|error| SealError::Key(format!("{error:#}")))
    }
}

impl Drop for HsmKey {
    fn drop(&mut self) {
        library::close_sessions_of(self.id);
    }
}

impl fmt::Debug for HsmKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "HsmKey({})", self.settings.key_label)
    }
}

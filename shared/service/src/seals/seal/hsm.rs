//! A key that stays in a hardware module, reached through PKCS#11.

use std::fmt;
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::{Context, Result, bail};
use aws_lc_rs::digest::{SHA256, SHA512, digest};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::rsa::{PkcsMgfType, PkcsPssParams};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use rao_token::{Algorithm, SealError, SealKey};

use crate::files;
use crate::settings::{Common, Pkcs11Settings};

pub(super) struct HsmKey {
    module: &'static Pkcs11,
    settings: Pkcs11Settings,
    /// Taken away once the module refuses it, as further tries would lock the token.
    pin: Mutex<Option<AuthPin>>,
    idle: Mutex<Vec<(Session, ObjectHandle)>>,
}

impl HsmKey {
    pub(super) fn open(hsm: &Pkcs11Settings, settings: &Common) -> Result<Self> {
        let pin = AuthPin::from(files::read_secret(&settings.path(&hsm.pin_file))?.as_str());
        let module = module(&settings.path(&hsm.module))?;
        let key = Self { module, settings: hsm.clone(), pin: Mutex::new(Some(pin)), idle: Mutex::default() };
        key.release(key.connect()?);
        Ok(key)
    }

    fn connect(&self) -> Result<(Session, ObjectHandle)> {
        let Pkcs11Settings { token, key_label, .. } = &self.settings;
        let has_label = |slot: &_| self.module.get_token_info(*slot).is_ok_and(|info| info.label() == token);
        let slot = self.module.get_slots_with_token()?.into_iter().find(has_label);
        let session =
            self.module.open_ro_session(slot.with_context(|| format!("the HSM has no token labelled \"{token}\""))?)?;

        let mut pin = self.pin.lock().unwrap_or_else(PoisonError::into_inner);
        match session.login(UserType::User, Some(pin.as_ref().context(WRONG_PIN)?)) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange, _)) => {
                *pin = None;
                bail!(WRONG_PIN);
            }
            Err(error) => return Err(error.into()),
        }
        let wanted = [Attribute::Class(ObjectClass::PRIVATE_KEY), Attribute::Label(key_label.as_bytes().to_vec())];
        match session.find_objects(&wanted)?[..] {
            [key] => Ok((session, key)),
            ref found => {
                bail!("the HSM holds {} private keys labelled \"{key_label}\", and must hold one", found.len())
            }
        }
    }

    /// A session can die with the device or its network, so a failure is tried once more on a new one.
    fn sign_blocking(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>> {
        let sign = |(session, key): (Session, ObjectHandle)| {
            let pss = |hash_alg, mgf, salt: u8| PkcsPssParams { hash_alg, mgf, s_len: u64::from(salt).into() };
            let signature = match algorithm {
                Algorithm::Rs256 => session.sign(&Mechanism::Sha256RsaPkcs, key, message),
                Algorithm::Rs512 => session.sign(&Mechanism::Sha512RsaPkcs, key, message),
                Algorithm::Ps256 => session.sign(
                    &Mechanism::Sha256RsaPkcsPss(pss(MechanismType::SHA256, PkcsMgfType::MGF1_SHA256, 32)),
                    key,
                    message,
                ),
                Algorithm::Ps512 => session.sign(
                    &Mechanism::Sha512RsaPkcsPss(pss(MechanismType::SHA512, PkcsMgfType::MGF1_SHA512, 64)),
                    key,
                    message,
                ),
                Algorithm::Es256 => session.sign(&Mechanism::Ecdsa, key, digest(&SHA256, message).as_ref()),
                Algorithm::Es512 => session.sign(&Mechanism::Ecdsa, key, digest(&SHA512, message).as_ref()),
            }?;
            self.release((session, key));
            Ok(signature)
        };
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        idle.and_then(|session| sign(session).ok()).map_or_else(|| sign(self.connect()?), Ok)
    }

    fn release(&self, session: (Session, ObjectHandle)) {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.len() < MAX_IDLE_SESSIONS {
            idle.push(session);
        }
    }
}

impl SealKey for HsmKey {
    fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, SealError> {
        tokio::task::block_in_place(|| self.sign_blocking(algorithm, message))
            .map_err(|error| SealError::Key(format!("{error:#}")))
    }
}

impl fmt::Debug for HsmKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "HsmKey({})", self.settings.key_label)
    }
}

/// A module is initialised once in a process, and settings name only one.
fn module(path: &Path) -> Result<&'static Pkcs11> {
    static MODULE: OnceLock<Pkcs11> = OnceLock::new();
    if let Some(module) = MODULE.get() {
        return Ok(module);
    }
    let module = Pkcs11::new(path).with_context(|| format!("cannot load the PKCS#11 module {}", path.display()))?;
    module
        .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
        .context("the PKCS#11 module does not start")?;
    Ok(MODULE.get_or_init(|| module))
}

const WRONG_PIN: &str = "the HSM refuses the PIN in pin_file";
const MAX_IDLE_SESSIONS: usize = 8;

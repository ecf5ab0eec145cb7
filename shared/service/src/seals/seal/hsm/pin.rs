// SPDX-License-Identifier: Apache-2.0
//! Logs in to the HSM, and remembers rejected PINs.
//!
//! A PKCS#11 token locks after a few wrong PINs, so a PIN that it has rejected is never sent to it
//! again.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use cryptoki::error::{Error, RvError};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use rao_token::sha256;

use crate::basics::files;
use crate::settings::{Common, Pkcs11Settings};

/// The digests of rejected PINs that could not be saved to a file. The lock is held during a login,
/// so that two threads do not each use up an attempt.
static UNSAVED_REJECTED_PINS: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub(super) struct Pin {
    file: PathBuf,
    /// The files that list the digests of rejected PINs. The first is next to the keyring. The
    /// second is in the CRL cache, and is written if the first cannot be.
    rejected_pin_files: [PathBuf; 2],
}

#[derive(Debug, thiserror::Error)]
pub(super) enum PinError {
    #[error(
        "the HSM refuses the PIN in pin_file, and it will not be tried again: correct the file, or delete {} once the \
         token has that PIN", .0.display()
    )]
    Refused(PathBuf),
    #[error(
        "the HSM refuses the PIN in pin_file, and that cannot be noted on disk: correct it \
         before the next start"
    )]
    RefusedUnlisted,
    #[error("the HSM's PIN is locked or has expired: its security officer must set it anew")]
    Locked,
    #[error("{0:#}")]
    Unreadable(anyhow::Error),
}

impl Pin {
    pub(super) fn new(hsm: &Pkcs11Settings, settings: &Common) -> Self {
        let folders = [
            files::folder_of(&settings.keyring),
            &settings.trust.crl_cache,
        ];
        Self {
            file: settings.path(&hsm.pin_file),
            rejected_pin_files: folders.map(|folder| settings.path(folder).join("refused-pins")),
        }
    }

    /// Logs in with the PIN. The PIN file is read every time, so a corrected PIN needs no restart.
    pub(super) fn log_in(&self, session: &Session, user: UserType, serial: &str) -> Result<()> {
        let mut unsaved = UNSAVED_REJECTED_PINS
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let pin = files::read_secret(&self.file).map_err(PinError::Unreadable)?;
        let pin_digest = hex::encode(sha256(format!("{serial}\n{}", *pin).as_bytes()));
        self.check_not_rejected(&pin_digest, &unsaved)?;
        match session.login(user, Some(&AuthPin::from(pin.as_str()))) {
            Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
            Err(Error::Pkcs11(
                RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange,
                _,
            )) => {
                let saved = self.save_rejected(&pin_digest).map(PinError::Refused);
                unsaved.extend(saved.is_none().then_some(pin_digest));
                Err(saved.unwrap_or(PinError::RefusedUnlisted).into())
            }
            Err(Error::Pkcs11(RvError::PinLocked | RvError::PinExpired, _)) => {
                Err(PinError::Locked.into())
            }
            Err(error) => Err(error).context("the HSM takes no log-in"),
        }
    }

    fn check_not_rejected(&self, pin_digest: &String, unsaved: &[String]) -> Result<(), PinError> {
        for list in &self.rejected_pin_files {
            if read_list(list)
                .map_err(PinError::Unreadable)?
                .contains(pin_digest)
            {
                return Err(PinError::Refused(list.clone()));
            }
        }
        if unsaved.contains(pin_digest) {
            Err(PinError::RefusedUnlisted)
        } else {
            Ok(())
        }
    }

    /// Saves the digest of a rejected PIN to the first writable list, and returns that list's path.
    fn save_rejected(&self, pin_digest: &str) -> Option<PathBuf> {
        let add = |list: &PathBuf| {
            files::replace(
                list,
                format!("{}{pin_digest}\n", read_list(list)?).as_bytes(),
            )
        };
        self.rejected_pin_files
            .iter()
            .find(|list| add(list).is_ok())
            .cloned()
    }
}

fn read_list(list: &std::path::Path) -> Result<String> {
    if list.exists() {
        files::read_text(list, files::SMALL_FILE_BYTES)
    } else {
        Ok(String::new())
    }
}

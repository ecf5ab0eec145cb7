//! The program's own seal: loading it, judging it, and taking up a renewed one while running.

mod hsm;
mod key_file;
mod name;
pub(crate) mod request;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use anyhow::{Context, Result};
use rao_token::{
    Algorithm, Certificate, Role, Seal, SealKey, SoftwareKey, Trust, TrustError, UnixTime, sha256,
};

pub use self::key_file::KeyFile;
pub use self::name::SealName;
use crate::basics::clock::{self, DAY};
use crate::basics::files;
use crate::seals::trust;
use crate::settings::Common;

/// From this many days before its expiry, administrators are told to renew a seal.
pub const RENEWAL_NOTICE_DAYS: i64 = 60;

/// Whose seal a program must have.
#[derive(Debug, Clone)]
pub struct Owner {
    pub role: Role,
    /// An office's IPA code.
    pub office_code: Option<String>,
}

impl Owner {
    /// Judges a seal as the other side will, and as this owner's.
    pub(crate) fn judge(
        &self,
        seal: &Seal,
        trust: &Trust,
        now: UnixTime,
    ) -> Result<(), TrustError> {
        self.check_name(seal.certificate())?;
        trust.verify(seal.chain(), self.role, now).map(drop)
    }

    pub(crate) fn check_name(&self, certificate: &Certificate) -> Result<(), TrustError> {
        match (&self.office_code, certificate.office_code()) {
            (Some(own), Some(_)) => certificate.check_holder(&format!("PA:IT-{own}")),
            _ => Ok(()),
        }
    }
}

/// The seal in use.
pub struct SealKeeper {
    settings: Common,
    owner: Owner,
    trust: Arc<Trust>,
    current: RwLock<Arc<Seal>>,
    replacement: Mutex<Replacement>,
}

/// What the seal's files held when they last changed.
struct Replacement {
    digest: [u8; 32],
    waiting: Option<Result<Arc<Seal>, String>>,
    problem: Option<String>,
}

impl SealKeeper {
    /// Loads the configured seal. It need not be fit for use: see [`Self::for_sealing`].
    pub fn load(settings: &Common, owner: Owner, trust: Arc<Trust>) -> Result<Self> {
        let replacement = Mutex::new(Replacement {
            digest: digest_of_files(settings),
            waiting: None,
            problem: None,
        });
        let current = RwLock::new(Arc::new(load(settings)?));
        Ok(Self {
            settings: settings.clone(),
            owner,
            trust,
            current,
            replacement,
        })
    }

    /// The seal in use.
    pub fn current(&self) -> Arc<Seal> {
        self.current
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// The seal in use, unless it is known to be unfit. A CRL that cannot be had is no such knowledge.
    pub fn for_sealing(&self) -> Result<Arc<Seal>, TrustError> {
        let seal = self.current();
        self.check_fitness(&seal).map(|()| seal)
    }

    /// The whole days left, if it is time to renew.
    pub fn days_to_renew(&self) -> Option<i64> {
        Some((self.current().certificate().not_after() - clock::now()).div_euclid(DAY))
            .filter(|&days| days < RENEWAL_NOTICE_DAYS)
    }

    /// Why the seal that is now in the files is not in use.
    pub fn replacement_problem(&self) -> Option<String> {
        self.replacement
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .problem
            .clone()
    }

    /// Demands a seal that is not known to be unfit, and a key that signs now.
    pub(crate) fn check_signing(&self) -> Result<()> {
        self.for_sealing()
            .context("the seal is not fit for use")?
            .sign_jwt(b"{}")
            .context("the seal cannot sign")?;
        Ok(())
    }

    /// Demands the signature that TLS 1.3 needs of an RSA key, and that sealing does not.
    pub fn check_tls(&self) -> Result<()> {
        let seal = self.current();
        if Algorithm::Ps256.suits(seal.certificate().key_kind()) {
            let advice =
                "the seal's key cannot sign for TLS: have the HSM allow CKM_RSA_PKCS_PSS for it";
            seal.prove(Algorithm::Ps256).context(advice)?;
        }
        Ok(())
    }

    /// An IdP accepts nothing without the offices' CRL. An office can seal without any.
    pub(crate) fn check_crls_needed(&self) -> Result<(), TrustError> {
        match self.owner.role {
            Role::Provider => self
                .trust
                .check_ready_for_offices(self.current().certificate(), clock::now()),
            Role::Office => Ok(()),
        }
    }

    pub(crate) fn trust(&self) -> &Trust {
        &self.trust
    }

    /// Takes up a changed seal if it is fit, and otherwise keeps the old one at work.
    pub(crate) fn reload(&self) {
        let mut replacement = self
            .replacement
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let digest = digest_of_files(&self.settings);
        // An HSM that was away may be back.
        let may_load_now =
            self.settings.seal.pkcs11.is_some() && matches!(replacement.waiting, Some(Err(_)));
        if replacement.digest != digest || may_load_now {
            replacement.digest = digest;
            replacement.waiting = Some(
                load(&self.settings)
                    .map(Arc::new)
                    .map_err(|error| format!("{error:#}")),
            );
        }
        let Some(waiting) = replacement.waiting.clone() else {
            return;
        };
        match waiting.and_then(|seal| {
            self.check_successor(&seal)
                .map(|()| seal)
                .map_err(|error| error.to_string())
        }) {
            Ok(seal) => {
                tracing::info!(
                    fingerprint = seal.certificate().fingerprint(),
                    "the renewed seal is in use"
                );
                *self.current.write().unwrap_or_else(PoisonError::into_inner) = seal;
                (replacement.waiting, replacement.problem) = (None, None);
            }
            Err(problem) if replacement.problem.as_ref() != Some(&problem) => {
                tracing::error!(
                    "the replaced seal cannot be used, so the old one stays at work: {problem}"
                );
                replacement.problem = Some(problem);
            }
            Err(_already_told) => {}
        }
    }

    fn check_successor(&self, seal: &Seal) -> Result<(), TrustError> {
        // Offices pin an IdP's identifier, so a seal with another would cut them all off.
        if let (Role::Provider, Ok(old)) = (self.owner.role, self.for_sealing())
            && let Some(identifier) = old.certificate().organization_identifier()
        {
            seal.certificate().check_holder(identifier)?;
        }
        self.check_fitness(seal)
    }

    fn check_fitness(&self, seal: &Seal) -> Result<(), TrustError> {
        match self.owner.judge(seal, &self.trust, clock::now()) {
            Err(TrustError::NoCurrentCrl(_)) => Ok(()),
            verdict => verdict,
        }
    }
}

/// The configured certificate, then its chain.
pub(crate) fn certificates(settings: &Common) -> Result<Vec<Certificate>> {
    let certificates = match &settings.seal.certificate {
        Some(file) if settings.seal.key.as_ref() != Some(file) => {
            trust::read_certificates(&settings.path(file))?
        }
        _ => read_key_file(settings)?.certificates,
    };
    Ok(leaf_first(certificates))
}

/// Bundles list their certificates in any order.
pub(crate) fn leaf_first(mut certificates: Vec<Certificate>) -> Vec<Certificate> {
    certificates.sort_by_key(Certificate::is_ca);
    certificates
}

/// The configured private key.
pub(crate) fn key(settings: &Common) -> Result<Arc<dyn SealKey>> {
    Ok(match &settings.seal.pkcs11 {
        Some(module) => Arc::new(hsm::HsmKey::open(module, settings)?),
        None => Arc::new(SoftwareKey::from_pkcs8(&read_key_file(settings)?.pkcs8)?),
    })
}

fn load(settings: &Common) -> Result<Seal> {
    let load = || {
        let certificates = certificates(settings)?;
        let (own, issuers) = certificates.split_first().context("set seal.certificate")?;
        anyhow::Ok(Seal::new(own.clone(), issuers, key(settings)?)?)
    };
    load().context("the seal cannot be loaded")
}

fn read_key_file(settings: &Common) -> Result<KeyFile> {
    let password = settings
        .seal
        .key_password_file
        .as_ref()
        .map(|file| files::read_secret(&settings.path(file)))
        .transpose()?;
    let file = settings.seal.key.as_ref().context("set seal.certificate")?;
    KeyFile::read(
        &settings.path(file),
        password.as_deref().map(String::as_str),
    )
}

/// The seal's files that nobody else may read.
pub(crate) fn secret_files(settings: &Common) -> Vec<PathBuf> {
    let seal = &settings.seal;
    let files = [
        seal.key.as_ref(),
        seal.key_password_file.as_ref(),
        seal.pkcs11.as_ref().map(|hsm| &hsm.pin_file),
    ];
    files
        .into_iter()
        .flatten()
        .map(|file| settings.path(file))
        .collect()
}

fn digest_of_files(settings: &Common) -> [u8; 32] {
    let paths = secret_files(settings).into_iter().chain(
        settings
            .seal
            .certificate
            .iter()
            .map(|file| settings.path(file)),
    );
    let digests: Vec<_> = paths
        .map(|path| sha256(&files::read(&path, files::SMALL_FILE_BYTES).unwrap_or_default()))
        .collect();
    sha256(digests.as_flattened())
}

// SPDX-License-Identifier: Apache-2.0
//! Loads and verifies the program's own seal, and switches to a renewed one without a restart.

mod hsm;
mod key_file;
mod name;
pub(crate) mod renewal;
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

/// The number of days before a seal expires at which renewal warnings begin.
pub const RENEWAL_NOTICE_DAYS: i64 = 60;

/// The role and identity that a program's own seal must have.
#[derive(Debug, Clone)]
pub struct Owner {
    pub role: Role,
    /// An office's IPA code.
    pub office_code: Option<String>,
}

impl Owner {
    /// Verifies a seal as the other party will, and checks that it belongs to this owner.
    pub(crate) fn verify(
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

/// Holds the seal in use, and replaces it when its files change.
pub struct SealKeeper {
    settings: Common,
    owner: Owner,
    trust: Arc<Trust>,
    /// `None` until a seal can be loaded, for a keeper from [`Self::load_if_possible`].
    current: RwLock<Option<Arc<Seal>>>,
    replacement: Mutex<Replacement>,
    /// Why the changed files are not in use. It has its own lock, because a reload may wait for an HSM.
    problem: Mutex<Option<String>>,
}

/// The state of the seal's files since they last changed.
struct Replacement {
    digest: [u8; 32],
    pending: Option<Result<Arc<Seal>, String>>,
}

impl SealKeeper {
    /// Loads the configured seal. Fails if the certificate or key cannot be loaded, or they do not
    /// match. It does not verify the seal: [`Self::for_sealing`] does.
    pub fn load(settings: &Common, owner: Owner, trust: Arc<Trust>) -> Result<Self> {
        let keeper = Self::without_seal(settings, owner, trust);
        keeper.put_into_use(Arc::new(load(settings)?));
        Ok(keeper)
    }

    /// Works like [`Self::load`], but a seal that cannot be loaded is not an error. The keeper then
    /// has no seal until its files are corrected.
    pub(crate) fn load_if_possible(settings: &Common, owner: Owner, trust: Arc<Trust>) -> Self {
        let mut keeper = Self::without_seal(settings, owner, trust);
        match load(settings) {
            Ok(seal) => keeper.put_into_use(Arc::new(seal)),
            Err(error) => {
                let problem = format!("{error:#}");
                let replacement = keeper.replacement.get_mut();
                replacement.unwrap_or_else(PoisonError::into_inner).pending =
                    Some(Err(problem.clone()));
                keeper.problem = Mutex::new(Some(problem));
            }
        }
        keeper
    }

    fn without_seal(settings: &Common, owner: Owner, trust: Arc<Trust>) -> Self {
        Self {
            settings: settings.clone(),
            owner,
            trust,
            current: RwLock::default(),
            replacement: Mutex::new(Replacement {
                digest: digest_of_files(settings),
                pending: None,
            }),
            problem: Mutex::default(),
        }
    }

    fn put_into_use(&self, seal: Arc<Seal>) {
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = Some(seal);
    }

    /// Returns the seal in use, or `None` if none could be loaded.
    pub fn loaded(&self) -> Option<Arc<Seal>> {
        self.current
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Returns the seal in use. Panics if none is loaded, which only a service from
    /// [`Service::open_with_optional_seal`](crate::Service::open_with_optional_seal) allows.
    pub fn current(&self) -> Arc<Seal> {
        self.loaded().expect("this service was opened with a seal")
    }

    /// Returns the seal in use, or fails if it does not pass verification. A missing or outdated
    /// CRL is not a failure. Panics when [`Self::current`] does.
    pub fn for_sealing(&self) -> Result<Arc<Seal>, TrustError> {
        let seal = self.current();
        self.check_usable(&seal).map(|()| seal)
    }

    /// Works like [`Self::for_sealing`], but fails with the cause if no seal is loaded.
    pub fn usable(&self) -> Result<Arc<Seal>> {
        let seal = self.require_loaded()?;
        self.check_usable(&seal)?;
        Ok(seal)
    }

    pub(crate) fn require_loaded(&self) -> Result<Arc<Seal>> {
        self.loaded()
            .with_context(|| self.known_problem().unwrap_or_default())
    }

    /// Returns when the loaded seal expires.
    pub fn expires_at(&self) -> Option<UnixTime> {
        Some(self.loaded()?.certificate().not_after())
    }

    /// Returns the whole days until the seal expires, or `None` if it is too early to renew it.
    pub fn days_to_renew(&self) -> Option<i64> {
        Some((self.expires_at()? - clock::now()).div_euclid(DAY))
            .filter(|&days| days < RENEWAL_NOTICE_DAYS)
    }

    /// Returns the reason why a changed seal in the files was not put into use, if there is one.
    pub fn replacement_problem(&self) -> Option<String> {
        self.loaded().and_then(|_| self.known_problem())
    }

    fn known_problem(&self) -> Option<String> {
        self.problem
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Checks that the seal is usable and that its key can sign.
    pub(crate) fn check_signing(&self) -> Result<()> {
        self.usable()
            .context("the seal is not fit for use")?
            .sign_jwt(b"{}")
            .context("the seal cannot sign")?;
        Ok(())
    }

    /// Fails if the key is RSA and cannot sign with RSA-PSS. TLS 1.3 needs RSA-PSS, but sealing
    /// does not.
    pub fn check_tls(&self) -> Result<()> {
        if let Some(seal) = self.loaded()
            && Algorithm::Ps256.suits(seal.certificate().key_kind())
        {
            let advice =
                "the seal's key cannot sign for TLS: have the HSM allow CKM_RSA_PKCS_PSS for it";
            seal.prove(Algorithm::Ps256).context(advice)?;
        }
        Ok(())
    }

    /// Checks that the CRLs needed by this role are available. An IdP cannot accept tokens without
    /// the offices' CRL. An office can seal without any CRL.
    pub(crate) fn check_required_crls(&self) -> Result<(), TrustError> {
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

    /// Reloads the seal if its files have changed. If the new seal is unusable, the old one stays
    /// in use.
    pub(crate) fn reload(&self) {
        let mut replacement = self
            .replacement
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let digest = digest_of_files(&self.settings);
        // Retry a failed load from an HSM even if no file changed: the HSM may be reachable again.
        let should_retry_hsm =
            self.settings.seal.pkcs11.is_some() && matches!(replacement.pending, Some(Err(_)));
        if replacement.digest != digest || should_retry_hsm {
            replacement.digest = digest;
            replacement.pending = Some(
                load(&self.settings)
                    .map(Arc::new)
                    .map_err(|error| format!("{error:#}")),
            );
        }
        let Some(waiting) = replacement.pending.clone() else {
            return;
        };
        let mut known_problem = self.problem.lock().unwrap_or_else(PoisonError::into_inner);
        match waiting.and_then(|seal| {
            self.check_replacement(&seal)
                .map(|()| seal)
                .map_err(|error| error.to_string())
        }) {
            Ok(seal) => {
                self.log_replacement(&seal);
                self.put_into_use(seal);
                (replacement.pending, *known_problem) = (None, None);
            }
            Err(problem) if known_problem.as_ref() != Some(&problem) => {
                match self.loaded() {
                    Some(_) => tracing::error!(
                        "the replaced seal cannot be used, so the old one stays in use: {problem}"
                    ),
                    None => tracing::error!("there is still no seal that can be used: {problem}"),
                }
                *known_problem = Some(problem);
            }
            Err(_already_logged) => {}
        }
    }

    fn log_replacement(&self, seal: &Seal) {
        let fingerprint = seal.certificate().fingerprint();
        if self
            .loaded()
            .is_none_or(|old| old.certificate().fingerprint() != fingerprint)
        {
            tracing::info!(fingerprint, "the renewed seal is in use");
        } else if self.settings.seal.pkcs11.is_some() {
            // An HSM asks for no PIN while the process is logged in.
            tracing::warn!(
                "the seal's files changed, and its certificate is the same. A changed PIN may not have \
                 been tried: run `seal check` before the next restart"
            );
        } else {
            tracing::info!("the seal's files changed, and its certificate is the same");
        }
    }

    fn check_replacement(&self, seal: &Seal) -> Result<(), TrustError> {
        // Offices pin the IdP's `organizationIdentifier`. They would all reject a seal with a
        // different one.
        if let (Role::Provider, Some(old)) = (self.owner.role, self.loaded())
            && self.check_usable(&old).is_ok()
            && let Some(identifier) = old.certificate().organization_identifier()
        {
            seal.certificate().check_holder(identifier)?;
        }
        self.check_usable(seal)
    }

    fn check_usable(&self, seal: &Seal) -> Result<(), TrustError> {
        match self.owner.verify(seal, &self.trust, clock::now()) {
            Err(TrustError::NoCurrentCrl(_)) => Ok(()),
            verdict => verdict,
        }
    }
}

/// Reads the configured certificate, followed by its chain.
pub(crate) fn load_certificates(settings: &Common) -> Result<Vec<Certificate>> {
    let certificates = match &settings.seal.certificate {
        Some(file) if settings.seal.key.as_ref() != Some(file) => {
            trust::read_certificates(&settings.path(file))?
        }
        _ => read_key_file(settings)?.certificates,
    };
    Ok(leaf_first(certificates))
}

/// Moves the leaf certificate to the front, because a bundle can list certificates in any order.
pub(crate) fn leaf_first(mut certificates: Vec<Certificate>) -> Vec<Certificate> {
    certificates.sort_by_key(Certificate::is_ca);
    certificates
}

/// Opens the configured private key, from its file or in the HSM.
pub(crate) fn load_key(settings: &Common) -> Result<Arc<dyn SealKey>> {
    Ok(match &settings.seal.pkcs11 {
        Some(module) => Arc::new(hsm::open(module, settings)?),
        None => Arc::new(SoftwareKey::from_pkcs8(&read_key_file(settings)?.pkcs8)?),
    })
}

fn load(settings: &Common) -> Result<Seal> {
    let load = || {
        let certificates = load_certificates(settings)?;
        let (own, issuers) = certificates.split_first().context("set seal.certificate")?;
        anyhow::Ok(Seal::new(own.clone(), issuers, load_key(settings)?)?)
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

/// Returns the seal's files that other users must not be able to read.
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

//! TLS with seals, judged by the same [`Trust`] as tokens, and ordinary TLS for pages.

mod errors;
mod own_seal;
mod verifier;
mod web_certificate;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::Result;
use rao_token::Trust;
use rustls::client::Resumption;
use rustls::client::danger::ServerCertVerifier;
use rustls::server::NoServerSessionStorage;
use rustls::{ClientConfig, ServerConfig};

pub use self::errors::HandshakeFault;
use self::own_seal::OwnSeal;
use self::verifier::{SealVerifier, provider};
use self::web_certificate::WebCertificate;
use crate::seals::seal::SealKeeper;
use crate::seals::trust;

/// For `/raoic`: presents the IdP's seal and demands an office's.
pub fn server_for_offices(seal: Arc<SealKeeper>, trust: Arc<Trust>) -> Result<Arc<ServerConfig>> {
    seal.check_tls()?;
    let config =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let config = config.with_client_cert_verifier(SealVerifier::new(trust, None));
    let mut config = config.with_cert_resolver(OwnSeal::new(seal));
    // An office calls too seldom to resume a session.
    config.send_tls13_tickets = 0;
    config.session_storage = Arc::new(NoServerSessionStorage {});
    Ok(Arc::new(config))
}

/// For pages and the API: an ordinary web certificate, taken up again when its file changes.
pub fn server_for_browsers(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let resolver = Arc::new(WebCertificate::open(certificate, key)?);
    let config =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(Arc::new(
        config.with_no_client_auth().with_cert_resolver(resolver),
    ))
}

/// For calling `/raoic`: presents the office's seal and accepts only the IdP with this `organizationIdentifier`.
pub fn client_for_provider(
    seal: Arc<SealKeeper>,
    trust: Arc<Trust>,
    organization: &str,
) -> Result<ClientConfig> {
    Caller::to_seal(seal, trust, organization).config()
}

/// An office that calls `/raoic`, presenting its seal.
pub struct Caller {
    own: Arc<OwnSeal>,
    verifier: Arc<dyn ServerCertVerifier>,
}

impl Caller {
    /// Accepts only the IdP's seal with this `organizationIdentifier`.
    pub fn to_seal(seal: Arc<SealKeeper>, trust: Arc<Trust>, organization: &str) -> Self {
        Self {
            own: OwnSeal::new(seal),
            verifier: SealVerifier::new(trust, Some(organization)),
        }
    }

    /// Accepts a web certificate for the host, under the system's CAs or those in `extra_roots`.
    pub fn to_web(seal: Arc<SealKeeper>, extra_roots: Option<&Path>) -> Result<Self> {
        let roots = extra_roots
            .map(trust::read_certificates)
            .transpose()?
            .unwrap_or_default();
        let roots = roots.iter().map(|root| root.der().to_vec().into());
        let verifier = rustls_platform_verifier::Verifier::new_with_extra_roots(roots, provider())?;
        Ok(Self {
            own: OwnSeal::new(seal),
            verifier: Arc::new(verifier),
        })
    }

    /// The settings for its connections.
    pub fn config(&self) -> Result<ClientConfig> {
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?;
        let config = config
            .dangerous()
            .with_custom_certificate_verifier(self.verifier.clone());
        let mut config = config.with_client_cert_resolver(self.own.clone());
        // A resumed session would skip the check of the IdP's revocation.
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    /// Whether a server has asked for the seal in a handshake. One that asks only later can never get it.
    pub fn was_asked_for_seal(&self) -> bool {
        self.own.was_asked_for.load(Ordering::Relaxed)
    }
}

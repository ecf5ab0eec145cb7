// SPDX-License-Identifier: Apache-2.0
//! Builds TLS configurations: mutual TLS with seals, and ordinary TLS for pages.
//!
//! Seals in a handshake are verified by the same [`Trust`] that verifies tokens.

mod errors;
mod handshake_signature;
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
use self::own_seal::SealResolver;
use self::verifier::{SealVerifier, crypto_provider};
use self::web_certificate::WebCertificate;
pub use crate::basics::certificate_advice::explain_certificate_error;
use crate::seals::seal::SealKeeper;
use crate::seals::trust;

/// Builds the server configuration for `/raoic`, which presents the IdP's seal and requires an
/// office's seal. Fails if the seal's key cannot sign for TLS.
pub fn server_for_offices(seal: Arc<SealKeeper>, trust: Arc<Trust>) -> Result<Arc<ServerConfig>> {
    seal.check_tls()?;
    let config = ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?;
    let config = config.with_client_cert_verifier(SealVerifier::new(trust, None));
    let mut config = config.with_cert_resolver(SealResolver::new(seal));
    // Session resumption is disabled, because an office connects too rarely to use it.
    config.send_tls13_tickets = 0;
    config.session_storage = Arc::new(NoServerSessionStorage {});
    Ok(Arc::new(config))
}

/// Builds the server configuration for pages and the API, with a web certificate that is reloaded
/// when its files change. Fails if the certificate and key are unusable or do not match.
pub fn server_for_browsers(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>> {
    let resolver = Arc::new(WebCertificate::open(certificate, key)?);
    let config = ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?;
    Ok(Arc::new(
        config.with_no_client_auth().with_cert_resolver(resolver),
    ))
}

/// Builds the client configuration for `/raoic`, which presents the office's seal and accepts only
/// the IdP with this `organizationIdentifier`. Fails when [`Caller::config`] does.
pub fn client_for_provider(
    seal: Arc<SealKeeper>,
    trust: Arc<Trust>,
    organization: &str,
) -> Result<ClientConfig> {
    Caller::to_seal(seal, trust, organization).config()
}

/// Builds a client configuration that accepts a web certificate for the host, issued under the
/// system's CAs or those in `extra_roots`. Fails if those CAs cannot be loaded.
pub fn client_for_web(extra_roots: Option<&Path>) -> Result<ClientConfig> {
    Ok(ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(web_verifier(extra_roots)?)
        .with_no_client_auth())
}

fn web_verifier(extra_roots: Option<&Path>) -> Result<Arc<dyn ServerCertVerifier>> {
    let roots = extra_roots
        .map(trust::read_certificates)
        .transpose()?
        .unwrap_or_default();
    let roots = roots.iter().map(|root| root.der().to_vec().into());
    Ok(Arc::new(
        rustls_platform_verifier::Verifier::new_with_extra_roots(roots, crypto_provider())?,
    ))
}

/// The TLS client of an office, which presents the office's seal when it calls `/raoic`.
pub struct Caller {
    own: Arc<SealResolver>,
    verifier: Arc<dyn ServerCertVerifier>,
}

impl Caller {
    /// Creates a client that accepts only an IdP's seal with this `organizationIdentifier`.
    pub fn to_seal(seal: Arc<SealKeeper>, trust: Arc<Trust>, organization: &str) -> Self {
        Self {
            own: SealResolver::new(seal),
            verifier: SealVerifier::new(trust, Some(organization)),
        }
    }

    /// Creates a client that accepts a web certificate for the host, issued under the system's CAs
    /// or those in `extra_roots`. Fails if those CAs cannot be loaded.
    pub fn to_web(seal: Arc<SealKeeper>, extra_roots: Option<&Path>) -> Result<Self> {
        Ok(Self {
            own: SealResolver::new(seal),
            verifier: web_verifier(extra_roots)?,
        })
    }

    /// Builds the rustls configuration. Fails if the crypto provider supports no default TLS
    /// version.
    pub fn config(&self) -> Result<ClientConfig> {
        let config = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?;
        let config = config
            .dangerous()
            .with_custom_certificate_verifier(self.verifier.clone());
        let mut config = config.with_client_cert_resolver(self.own.clone());
        // A resumed session would skip the revocation check of the IdP's seal.
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    /// Returns true if a server has asked for the seal during a handshake. A server that asks only
    /// after the handshake never receives it.
    pub fn was_asked_for_seal(&self) -> bool {
        self.own.was_requested.load(Ordering::Relaxed)
    }
}

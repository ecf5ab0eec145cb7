// SPDX-License-Identifier: Apache-2.0
//! Reads a private key from a PEM, DER or PKCS#12 file.

use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, Result, anyhow, bail};
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private};
use openssl::provider::Provider;
use rao_token::Certificate;
use zeroize::Zeroizing;

use crate::basics::certificate_files::{detect_file_kind, parse_certificates, to_der_or_pem};
use crate::basics::files;

/// A private key, with any certificates that its file also held.
pub struct KeyFile {
    pub pkcs8: Zeroizing<Vec<u8>>,
    pub certificates: Vec<Certificate>,
}

impl KeyFile {
    /// Reads a key in any supported format. It never prompts for a password.
    ///
    /// Fails if the file is unreadable or holds no private key, or if the password is missing or
    /// wrong.
    pub fn read(path: &Path, password: Option<&str>) -> Result<Self> {
        let bytes = Zeroizing::new(to_der_or_pem(files::read(path, files::SMALL_FILE_BYTES)?));
        // Older Windows versions encrypt PKCS#12 with RC2, which needs OpenSSL's legacy provider.
        static LEGACY: LazyLock<Option<Provider>> =
            LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());
        LazyLock::force(&LEGACY);
        Self::parse(&bytes, password)
            .with_context(|| format!("cannot use the key {}", path.display()))
    }

    fn parse(bytes: &[u8], password: Option<&str>) -> Result<Self> {
        let password_error = || match password {
            Some(_) => anyhow!("the password in key_password_file does not open it"),
            None => anyhow!(
                "it is encrypted: put its password in a file and name that in key_password_file"
            ),
        };
        let secret = password.unwrap_or_default();
        if let Ok(archive) = Pkcs12::from_der(bytes) {
            let contents = archive.parse2(secret).map_err(|_| password_error())?;
            let certificates = contents
                .cert
                .into_iter()
                .chain(contents.ca.into_iter().flatten());
            let certificates = certificates
                .map(|x509| Ok(Certificate::from_der(&x509.to_der()?)?))
                .collect::<Result<_>>()?;
            return Self::new(
                &contents
                    .pkey
                    .context("it was exported without the private key")?,
                certificates,
            );
        }
        let key = PKey::private_key_from_pem_passphrase(bytes, secret.as_bytes())
            .or_else(|_| PKey::private_key_from_der(bytes))
            .or_else(|_| PKey::private_key_from_pkcs8_passphrase(bytes, secret.as_bytes()));
        let certificates = parse_certificates(bytes.to_vec()).unwrap_or_default();
        match key {
            Ok(key) => Self::new(&key, certificates),
            Err(_) if String::from_utf8_lossy(bytes).contains("ENCRYPTED") => Err(password_error()),
            Err(_) => match detect_file_kind(bytes).filter(|kind| *kind != "a private key") {
                Some(kind) => bail!("it is {kind}, not a private key"),
                None => {
                    bail!(
                        "it is not a whole private key in PEM, DER or PKCS#12 form, or it \
                         needs another password"
                    )
                }
            },
        }
    }

    fn new(key: &PKey<Private>, certificates: Vec<Certificate>) -> Result<Self> {
        Ok(Self {
            pkcs8: Zeroizing::new(key.private_key_to_pkcs8()?),
            certificates,
        })
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Manages the keyring file, whose keys encrypt and index personal data.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use rao_token::{random_bytes, sha256};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::basics::{files, labels};

/// A permanent key for blind indexes, and encryption keys numbered from 1. The database records
/// which encryption key is active.
///
/// The blind index key cannot be rotated, because most of the values that it hashed are stored in
/// no other form. The holders of an identity are an example.
pub(crate) struct Keyring {
    blind_index_key: hmac::Key,
    ciphers: Vec<LessSafeKey>,
    proofs: Vec<[u8; 32]>,
    retired: i64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyringFile {
    lookup: String,
    keys: Vec<String>,
    /// The number of oldest keys that are retired. They are kept only to decrypt old backups.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    retired: Option<u32>,
}

impl Keyring {
    /// Creates a keyring file with new keys and returns true. Returns false if the file exists.
    pub(crate) fn create_unless_present(path: &Path) -> Result<bool> {
        let file = KeyringFile {
            lookup: new_key(),
            keys: vec![new_key()],
            retired: None,
        };
        files::create_unless_present(path, file.to_text()?.as_bytes())
    }

    /// Appends a key to the file and returns its version.
    pub(crate) fn add_key(path: &Path) -> Result<i64> {
        let mut file = KeyringFile::read(path)?;
        file.keys.push(new_key());
        files::replace(path, file.to_text()?.as_bytes())?;
        Ok(file.keys.len() as i64)
    }

    /// Marks the keys before `version` as retired, so that nothing is encrypted with them again.
    pub(crate) fn retire_before(path: &Path, version: i64) -> Result<()> {
        let file = KeyringFile {
            retired: Some(u32::try_from(version - 1)?),
            ..KeyringFile::read(path)?
        };
        files::replace(path, file.to_text()?.as_bytes())
    }

    pub(crate) fn load(path: &Path) -> Result<Self> {
        let file = KeyringFile::read(path)?;
        let decode = |text| {
            hex::decode(text)
                .ok()
                .filter(|key| key.len() == 32)
                .map(Zeroizing::new)
        };
        let keys: Option<Vec<_>> = [&file.lookup]
            .into_iter()
            .chain(&file.keys)
            .map(decode)
            .collect();
        let retired = file.retired.unwrap_or(0);
        let keys = keys
            .filter(|keys| keys.len() > 1 + retired as usize)
            .with_context(|| format!("the keyring {} is damaged", path.display()))?;
        let cipher =
            |key: &Zeroizing<Vec<u8>>| UnboundKey::new(&AES_256_GCM, key).map(LessSafeKey::new);
        Ok(Self {
            retired: retired.into(),
            blind_index_key: hmac::Key::new(hmac::HMAC_SHA256, &keys[0]),
            ciphers: keys[1..].iter().map(cipher).collect::<Result<_, _>>()?,
            proofs: keys
                .iter()
                .map(|key| {
                    sha256(&Zeroizing::new(
                        [labels::KEYRING_PROOF, key.as_slice()].concat(),
                    ))
                })
                .collect(),
        })
    }

    pub(crate) fn latest_version(&self) -> i64 {
        self.ciphers.len() as i64
    }

    /// Returns the version of the first key that is not retired.
    pub(crate) fn first_unretired_version(&self) -> i64 {
        self.retired + 1
    }

    /// Returns a hash that identifies a key without revealing it. Version 0 is the blind index key.
    pub(crate) fn proof(&self, version: i64) -> Option<[u8; 32]> {
        self.proofs.get(usize::try_from(version).ok()?).copied()
    }

    pub(crate) fn blind_index(&self, purpose: &str, value: &[u8]) -> [u8; 16] {
        let mut context = hmac::Context::with_key(&self.blind_index_key);
        for part in [purpose.as_bytes(), &[0], value] {
            context.update(part);
        }
        let mut hash = [0; 16];
        hash.copy_from_slice(&context.sign().as_ref()[..16]);
        hash
    }

    /// Encrypts with AES-256-GCM, and returns the key's version, a nonce, the ciphertext and its
    /// tag. Decryption needs the same `associated_data`.
    pub(crate) fn encrypt(
        &self,
        version: i64,
        associated_data: &[u8],
        plaintext: &[u8],
    ) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = random_bytes();
        let mut encrypted =
            Vec::with_capacity(HEADER_BYTES + plaintext.len() + AES_256_GCM.tag_len());
        for part in [
            &u32::try_from(version)?.to_be_bytes()[..],
            &nonce,
            plaintext,
        ] {
            encrypted.extend_from_slice(part);
        }
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self.cipher(version)?.seal_in_place_separate_tag(
            nonce,
            Aad::from(associated_data),
            &mut encrypted[HEADER_BYTES..],
        )?;
        encrypted.extend_from_slice(tag.as_ref());
        Ok(encrypted)
    }

    pub(crate) fn decrypt(&self, associated_data: &[u8], encrypted: &[u8]) -> Result<Vec<u8>> {
        let (header, ciphertext) = encrypted
            .split_at_checked(HEADER_BYTES)
            .context("stored data is cut short")?;
        let nonce = Nonce::try_assume_unique_for_key(&header[4..])?;
        let mut plaintext = ciphertext.to_vec();
        let opened = self.cipher(key_version_of(encrypted))?.open_in_place(
            nonce,
            Aad::from(associated_data),
            &mut plaintext,
        );
        let length = opened
            .map_err(|_| anyhow!("stored data was altered, or moved from another row"))?
            .len();
        plaintext.truncate(length);
        Ok(plaintext)
    }

    fn cipher(&self, version: i64) -> Result<&LessSafeKey> {
        let cipher = usize::try_from(version - 1)
            .ok()
            .and_then(|index| self.ciphers.get(index));
        cipher.with_context(|| {
            format!("the keyring has no key {version}: it is older than the database")
        })
    }
}

/// Returns the version of the key that produced `encrypted`.
pub(crate) fn key_version_of(encrypted: &[u8]) -> i64 {
    encrypted
        .first_chunk()
        .map_or(0, |&bytes| u32::from_be_bytes(bytes).into())
}

impl KeyringFile {
    fn read(path: &Path) -> Result<Self> {
        ensure!(
            path.exists(),
            "the keyring {} is missing: restore it from your copy, or run `init` if this is a \
             new installation",
            path.display()
        );
        toml::from_str(&files::read_secret(path)?)
            .map_err(|_| anyhow!("{} is not a keyring", path.display()))
    }

    fn to_text(&self) -> Result<Zeroizing<String>> {
        const WARNING: &str =
            "# Without this file the database cannot be read. Keep a copy, apart from the backups.";
        Ok(Zeroizing::new(format!(
            "{WARNING}\n{}",
            toml::to_string_pretty(self)?
        )))
    }
}

fn new_key() -> String {
    hex::encode(random_bytes::<32>())
}

const HEADER_BYTES: usize = 4 + NONCE_LEN;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ciphertext_is_row_bound_and_survives_new_key() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("keyring");
        assert!(Keyring::create_unless_present(&path).unwrap());
        let before = Keyring::load(&path).unwrap();
        let encrypted = before.encrypt(1, b"row 1", b"secret").unwrap();
        assert!(!Keyring::create_unless_present(&path).unwrap());

        assert_eq!(Keyring::add_key(&path).unwrap(), 2);
        let after = Keyring::load(&path).unwrap();
        assert_eq!(after.decrypt(b"row 1", &encrypted).unwrap(), b"secret");
        assert!(after.decrypt(b"row 2", &encrypted).is_err());
        assert_eq!(
            after.blind_index("person", b"x"),
            before.blind_index("person", b"x")
        );
        assert_ne!(
            after.blind_index("person", b"x"),
            after.blind_index("token", b"x")
        );
    }
}

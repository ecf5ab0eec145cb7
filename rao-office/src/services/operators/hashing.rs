//! Hashes passwords and PINs with Argon2id, on blocking threads so that pages are not delayed.

use anyhow::{Context, Result};
use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use rao_service::Secret;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

pub(super) async fn hash(secret: String) -> Result<String> {
    let work = |argon2: Argon2<'_>, secret: &[u8]| {
        argon2
            .hash_password(secret)
            .ok()
            .map(|hash| hash.to_string())
    };
    with_argon2(secret, work)
        .await?
        .context("the secret cannot be hashed")
}

/// Checks `typed` against `hash`. Without a hash it does the same work and returns `false`, so that
/// timing does not reveal which accounts exist.
pub(super) async fn verify(typed: &str, hash: Option<String>) -> Result<bool> {
    let check = move |argon2: Argon2<'_>, typed: &[u8]| match hash.as_deref().map(PasswordHash::new)
    {
        Some(Ok(hash)) => argon2.verify_password(typed, &hash).is_ok(),
        _ => {
            std::hint::black_box(argon2.hash_password(typed)).is_ok() && std::hint::black_box(false)
        }
    };
    with_argon2(typed.to_owned(), check).await
}

/// Derives a key from `secret` (key stretching). Guessing it costs as much as guessing the secret
/// from its hash.
pub(super) async fn derive_key(secret: &str, salt: [u8; 32]) -> Result<Secret> {
    let work = move |argon2: Argon2<'_>, secret: &[u8]| {
        let mut key = [0; 32];
        argon2
            .hash_password_into(secret, &salt, &mut key)
            .ok()
            .and_then(|()| Secret::parse(&hex::encode(key)))
    };
    with_argon2(secret.to_owned(), work)
        .await?
        .context("no key can be made of the secret")
}

/// Runs `work` on the NFC-normalised secret. Each hash uses 19 MiB, so at most two run at once.
async fn with_argon2<T: Send + 'static>(
    secret: String,
    work: impl FnOnce(Argon2<'_>, &[u8]) -> T + Send + 'static,
) -> Result<T> {
    static HASH_PERMITS: Semaphore = Semaphore::const_new(2);
    let permit = HASH_PERMITS.acquire().await?;
    Ok(tokio::task::spawn_blocking(move || {
        (
            work(
                Argon2::default(),
                secret.nfc().collect::<String>().as_bytes(),
            ),
            permit,
        )
            .0
    })
    .await?)
}

// SPDX-License-Identifier: Apache-2.0
//! Hashes passwords and PINs with Argon2id, on blocking threads so that pages are not delayed.

use anyhow::{Context, Result};
use argon2::password_hash::phc::{Output, ParamsString, PasswordHash, Salt};
use argon2::{Algorithm, Argon2, Block, Params, Version};
use rao_service::Secret;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

/// The allocator of glibc returns a block above 32 MiB to the system as soon as it is freed. It keeps a
/// smaller one for the thread that used it, so that each thread would keep 19 MiB or more. The part that is
/// never written takes no memory.
const RESERVED_BLOCKS: usize = 33 * 1024;

pub(super) async fn hash(secret: String) -> Result<String> {
    on_blocking_thread(secret, new_hash)
        .await?
        .context("the secret cannot be hashed")
}

/// Checks `typed` against `hash`. Without a hash it does the same work and returns `false`, so that
/// timing does not reveal which accounts exist.
pub(super) async fn verify(typed: &str, hash: Option<String>) -> Result<bool> {
    let check = move |typed: &[u8]| match hash.as_deref().map(PasswordHash::new) {
        Some(Ok(hash)) => matches_hash(typed, &hash).unwrap_or(false),
        _ => {
            std::hint::black_box(new_hash(typed));
            false
        }
    };
    on_blocking_thread(typed.to_owned(), check).await
}

/// Derives a key from `secret` (key stretching). Guessing it costs as much as guessing the secret
/// from its hash.
pub(super) async fn derive_key(secret: &str, salt: [u8; 32]) -> Result<Secret> {
    let work = move |secret: &[u8]| {
        Secret::parse(&hex::encode(compute(&Argon2::default(), secret, &salt)?))
    };
    on_blocking_thread(secret.to_owned(), work)
        .await?
        .context("no key can be made of the secret")
}

/// Returns a hash with a new salt, in the PHC string format.
fn new_hash(secret: &[u8]) -> Option<String> {
    let (argon2, salt) = (Argon2::default(), Salt::generate());
    let hash = PasswordHash {
        algorithm: Algorithm::default().ident(),
        version: Some(Version::default().into()),
        params: ParamsString::try_from(argon2.params()).ok()?,
        hash: Some(compute(&argon2, secret, &salt)?),
        salt: Some(salt),
    };
    Some(hash.to_string())
}

/// Hashes `secret` with the parameters of `hash`. `Output` compares in constant time.
fn matches_hash(secret: &[u8], hash: &PasswordHash) -> Option<bool> {
    let argon2 = Argon2::new(
        Algorithm::try_from(hash.algorithm.as_str()).ok()?,
        Version::try_from(hash.version?).ok()?,
        Params::try_from(hash).ok()?,
    );
    Some(compute(&argon2, secret, hash.salt.as_ref()?)? == hash.hash?)
}

fn compute(argon2: &Argon2<'_>, secret: &[u8], salt: &[u8]) -> Option<Output> {
    let (params, mut memory) = (argon2.params(), Vec::new());
    memory
        .try_reserve_exact(params.block_count().max(RESERVED_BLOCKS))
        .ok()?;
    memory.resize(params.block_count(), Block::default());
    let mut output = vec![0; params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    argon2
        .hash_password_into_with_memory(secret, salt, &mut output, memory)
        .ok()?;
    Output::new(&output).ok()
}

/// Runs `work` on the NFC-normalised secret. Each hash uses 19 MiB, so at most two run at once.
async fn on_blocking_thread<T: Send + 'static>(
    secret: String,
    work: impl FnOnce(&[u8]) -> T + Send + 'static,
) -> Result<T> {
    static HASH_PERMITS: Semaphore = Semaphore::const_new(2);
    let permit = HASH_PERMITS.acquire().await?;
    let run = move || {
        let _permit = permit;
        work(secret.nfc().collect::<String>().as_bytes())
    };
    Ok(tokio::task::spawn_blocking(run).await?)
}

#[cfg(test)]
mod tests {
    use argon2::password_hash::{PasswordHasher, PasswordVerifier};

    use super::*;

    #[tokio::test]
    async fn new_hash_has_owasp_parameters_and_library_verifies_it() {
        let hash = hash("right".to_owned()).await.unwrap();
        assert!(
            hash.starts_with("$argon2id$v=19$m=19456,t=2,p=1$"),
            "{hash}"
        );
        assert!(
            Argon2::default()
                .verify_password(b"right", &PasswordHash::new(&hash).unwrap())
                .is_ok()
        );
    }

    #[tokio::test]
    async fn hash_made_by_library_accepts_only_its_secret() {
        let hash = Argon2::default()
            .hash_password(b"right")
            .unwrap()
            .to_string();
        assert!(verify("right", Some(hash.clone())).await.unwrap());
        assert!(!verify("wrong", Some(hash)).await.unwrap());
        assert!(!verify("right", None).await.unwrap());
    }
}

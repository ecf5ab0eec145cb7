// SPDX-License-Identifier: Apache-2.0
//! Creates, reads and rotates the keys that sign ID tokens. They have nothing to do with the seal.

use anyhow::Result;
use rao_login::SigningKey;
use rao_service::register::Event;
use rao_service::store::{Store, WriteTransaction};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

use crate::db::signing_keys;
use crate::domain::channel::Channel;
use crate::domain::events::{IdpEvent, Source};
use crate::domain::signing_keys::SigningKeys;

/// Returns the keys, and creates them if there are none. Among replicas, the first to store its keys wins.
pub(crate) async fn load(store: &Store) -> Result<SigningKeys> {
    // The lock keeps concurrent requests from each generating keys.
    static GENERATION_LOCK: Mutex<()> = Mutex::const_new(());
    if let Some(keys) = signing_keys::find(store).await? {
        return Ok(keys);
    }
    let _guard = GENERATION_LOCK.lock().await;
    if let Some(keys) = signing_keys::find(store).await? {
        return Ok(keys);
    }
    let new = spawn_blocking(SigningKeys::generate).await??;
    let mut write = store.write().await?;
    match signing_keys::find(&mut write).await? {
        Some(keys) => Ok(keys),
        None => save(write, new, "created", Source::default()).await,
    }
}

/// Starts to sign with the next key, which clients already know.
pub(crate) async fn rotate(store: &Store, channel: &Channel) -> Result<SigningKeys> {
    let known = load(store).await?;
    let new = spawn_blocking(SigningKey::generate).await??;
    let mut write = store.write().await?;
    let keys = signing_keys::find(&mut write).await?.unwrap_or(known);
    let keys = keys.rotate(new, write.now());
    save(write, keys, "rotated", channel.into()).await
}

/// Replaces every key at once. It also works if the stored keys cannot be read.
pub(crate) async fn replace(store: &Store, channel: &Channel) -> Result<SigningKeys> {
    let keys = spawn_blocking(SigningKeys::generate).await??;
    save(store.write().await?, keys, "replaced", channel.into()).await
}

async fn save(
    mut write: WriteTransaction<'_>,
    keys: SigningKeys,
    step: &str,
    source: Source,
) -> Result<SigningKeys> {
    signing_keys::save(&mut write, &keys)?;
    let event = IdpEvent::SigningKeysChanged {
        source,
        step: step.to_owned(),
        jwks: keys.public_set(write.now()),
    };
    write.record(event.entry())?;
    write.commit().await.map(|()| keys)
}

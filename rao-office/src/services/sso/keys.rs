// SPDX-License-Identifier: Apache-2.0
//! Manages the office's federation keys, which are generated on first use and rotated by a command.

use anyhow::{Context, Result, ensure};
use rao_login::Keys;
use rao_service::register::Event;
use rao_service::store::Store;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

use crate::db::federation_keys;
use crate::domain::events::OfficeEvent;

pub(crate) async fn current(store: &Store) -> Result<Keys> {
    Ok(load_or_generate(store).await?.1)
}

/// Generates the next keys and publishes them beside the current ones, unless they already exist.
pub(crate) async fn prepare(store: &Store, by: &str) -> Result<Keys> {
    let (revision, keys) = load_or_generate(store).await?;
    if keys.clone().switch().is_some() {
        return Ok(keys);
    }
    let keys = spawn_blocking(move || keys.prepare()).await??;
    ensure!(
        save(store, revision, &keys, "prepared", Some(by)).await?,
        CONCURRENT_CHANGE_MESSAGE
    );
    Ok(keys)
}

/// Makes the prepared keys the current ones. Returns `false` if none were prepared.
pub(crate) async fn switch(store: &Store, by: &str) -> Result<bool> {
    let (revision, keys) = load_or_generate(store).await?;
    let Some(keys) = keys.switch() else {
        return Ok(false);
    };
    ensure!(
        save(store, revision, &keys, "switched", Some(by)).await?,
        CONCURRENT_CHANGE_MESSAGE
    );
    Ok(true)
}

async fn load_or_generate(store: &Store) -> Result<(i64, Keys)> {
    // The lock makes concurrent requests generate only one key set. Among replicas, the first to
    // store its set wins.
    static GENERATION_LOCK: Mutex<()> = Mutex::const_new(());
    let _guard = GENERATION_LOCK.lock().await;
    if let Some(found) = federation_keys::find(store).await? {
        return Ok(found);
    }
    save(
        store,
        0,
        &spawn_blocking(Keys::generate).await??,
        "made",
        None,
    )
    .await?;
    federation_keys::find(store)
        .await?
        .context("the federation keys were not stored")
}

async fn save(
    store: &Store,
    revision: i64,
    keys: &Keys,
    step: &str,
    by: Option<&str>,
) -> Result<bool> {
    let mut write = store.write().await?;
    let is_saved = federation_keys::save(&mut write, revision, keys).await?;
    if is_saved {
        let event = OfficeEvent::FederationKeysChanged {
            step: step.to_owned(),
            operator: by.map(str::to_owned),
            jwks: keys.federation_set(),
        };
        write.record(event.entry())?;
    }
    write.commit().await.map(|()| is_saved)
}

const CONCURRENT_CHANGE_MESSAGE: &str =
    "another command has changed the keys meanwhile: run this one again";

// SPDX-License-Identifier: Apache-2.0
//! Re-encrypts all stored data with a new key, in small batches.
//!
//! All data stays readable after each batch.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use crate::storage::database::{Sql, Value};
use crate::storage::keyring::{Keyring, key_version_of};
use crate::storage::store::{Column, Executor, Store, Table};

/// What a rotation did.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Rotation {
    /// The version of the key that is now active.
    pub(crate) key: i64,
    /// True if an interrupted rotation was finished, and no key was added.
    pub(crate) resumed: bool,
    pub(crate) re_encrypted: u64,
    /// For each `table.column`, the number of values that could not be decrypted. They are left as
    /// they were.
    pub(crate) damaged: BTreeMap<String, u64>,
}

/// Adds a key to the keyring file without activating it, so that the file can be copied to every
/// replica first.
pub(crate) async fn add_key(store: &Store) -> Result<i64> {
    let _write_lock = store.write().await?;
    Keyring::add_key(&store.keyring_file)
}

/// Activates a new key and re-encrypts everything, or finishes a rotation that was interrupted.
pub(crate) async fn rotate(store: &Store) -> Result<Rotation> {
    let mut rotation = choose_key(store).await?;
    re_encrypt_all(store, &mut rotation).await?;
    Ok(rotation)
}

/// Re-encrypts a database from before a rotation, such as a backup, with the keyring's latest key.
pub(crate) async fn re_encrypt_with_latest_key(store: &Store) -> Result<Rotation> {
    let mut rotation = Rotation {
        key: store.keyring().latest_version(),
        ..Rotation::default()
    };
    let mut write = store.write().await?;
    if write.key_version() < rotation.key {
        write.activate_key(rotation.key)?;
    }
    write.commit().await?;
    re_encrypt_all(store, &mut rotation).await?;
    Ok(rotation)
}

/// Activates the keyring's newest key, or a new one if that is already active. The key is durable
/// in the file before the database refers to it.
///
/// An unfinished rotation keeps its key. A new one would stop the replicas, whose copies of the
/// keyring do not have it.
async fn choose_key(store: &Store) -> Result<Rotation> {
    let mut write = store.write().await?;
    let mut key = Keyring::load(&store.keyring_file)?.latest_version();
    let resumed = key == write.key_version() && is_rotation_unfinished(&mut write).await?;
    if !resumed {
        if key <= write.key_version() {
            key = Keyring::add_key(&store.keyring_file)?;
        }
        // After `keyring add`, the file may be read-only for this process, so a failure is only
        // logged.
        if let Err(error) = Keyring::retire_before(&store.keyring_file, key) {
            tracing::warn!("the keyring does not say that its earlier keys are retired: {error:#}");
        }
        write.activate_key(key)?;
    }
    write.commit().await?;
    Ok(Rotation {
        key,
        resumed,
        ..Rotation::default()
    })
}

/// Returns whether a rotation was interrupted, or is still running.
pub(crate) async fn is_rotation_unfinished(mut executor: impl Executor) -> Result<bool> {
    let query = Sql::new("SELECT 1 FROM unfinished_rotations LIMIT 1");
    Ok(executor.fetch_optional(query).await?.is_some())
}

async fn re_encrypt_all(store: &Store, rotation: &mut Rotation) -> Result<()> {
    for table in store.tables() {
        for name in table.encrypted {
            re_encrypt(store, table, Column(table.name, name), rotation).await?;
        }
    }
    store.database.truncate_wal().await?;
    let mut write = store.write().await?;
    write.defer(
        Sql::new("DELETE FROM unfinished_rotations WHERE key_version <= ?").bind(rotation.key),
    );
    write.commit().await
}

async fn re_encrypt(
    store: &Store,
    table: &Table,
    column: Column,
    rotation: &mut Rotation,
) -> Result<()> {
    let mut after = None;
    loop {
        let started = Instant::now();
        let mut write = store.write().await?;
        let select = Sql::new("SELECT ")
            .push(table.key)
            .push(", ")
            .push(column.1);
        let rows = write
            .fetch_all(table.select_page(select, after.take()))
            .await?;
        for row in &rows {
            let key = row.value(table.key)?;
            let plaintext = match row.value(column.1)? {
                Value::Null => continue,
                Value::Bytes(bytes) if key_version_of(bytes) == write.key_version() => continue,
                Value::Bytes(bytes) => store.decrypt(column, key.clone(), bytes).ok(),
                Value::Integer(_) | Value::Text(_) => None,
            };
            let Some(plaintext) = plaintext else {
                let name = format!("{}.{}", column.0, column.1);
                *rotation.damaged.entry(name).or_default() += 1;
                continue;
            };
            let update = Sql::new("UPDATE ")
                .push(table.name)
                .push(" SET ")
                .push(column.1)
                .push(" = ? WHERE ")
                .push(table.key)
                .push(" = ?")
                .bind(write.encrypt(column, key.clone(), &plaintext)?)
                .bind(key.clone());
            rotation.re_encrypted += write.execute(update).await?;
        }
        write.commit().await?;
        let Some(last) = rows.last() else {
            return Ok(());
        };
        after = Some(last.value(table.key)?.clone());
        store.yield_write_lock(started).await;
    }
}

impl Table {
    /// Completes `select` so that it returns the next page of rows after a key (keyset pagination).
    pub(crate) fn select_page(&self, select: Sql, after: Option<Value>) -> Sql {
        let mut sql = select.push(" FROM ").push(self.name);
        if let Some(key) = after {
            sql = sql.push(" WHERE ").push(self.key).push(" > ?").bind(key);
        }
        sql.push(" ORDER BY ").push(self.key).push(" LIMIT 500")
    }
}

//! Re-encrypts all stored data with a new key, in small batches.
//!
//! All data stays readable after each batch.

use std::time::Instant;

use anyhow::Result;

use crate::storage::database::{Sql, Value};
use crate::storage::keyring::{Keyring, key_version_of};
use crate::storage::store::{Column, Store, Table};

/// Adds a key to the keyring file without activating it, so that the file can be copied to every
/// replica first.
pub(crate) async fn add_key(store: &Store) -> Result<i64> {
    let _write_lock = store.write().await?;
    Keyring::add_key(&store.keyring_file)
}

/// Activates a new key and re-encrypts everything. Returns the key's version and the number of
/// values rewritten.
pub(crate) async fn rotate(store: &Store) -> Result<(i64, u64)> {
    let version = activate_new_key(store).await?;
    let rewritten = re_encrypt_all(store).await?;
    store.database.truncate_wal().await?;
    Ok((version, rewritten))
}

/// Re-encrypts a database from before a rotation, such as a backup, with the keyring's latest key.
pub(crate) async fn re_encrypt_with_latest_key(store: &Store) -> Result<()> {
    let latest = store.keyring().latest_version();
    let mut write = store.write().await?;
    if write.key_version() < latest {
        write.activate_key(latest)?;
    }
    write.commit().await?;
    re_encrypt_all(store).await.map(drop)
}

/// Activates the keyring's newest key, or a new one if that is already active. The key is durable
/// in the file before the database refers to it.
async fn activate_new_key(store: &Store) -> Result<i64> {
    let mut write = store.write().await?;
    let mut version = Keyring::load(&store.keyring_file)?.latest_version();
    if version <= write.key_version() {
        version = Keyring::add_key(&store.keyring_file)?;
    }
    // After `keyring add`, the file may be read-only for this process, so a failure is only logged.
    if let Err(error) = Keyring::retire_before(&store.keyring_file, version) {
        tracing::warn!("the keyring does not say that its earlier keys are retired: {error:#}");
    }
    write.activate_key(version)?;
    write.commit().await?;
    Ok(version)
}

async fn re_encrypt_all(store: &Store) -> Result<u64> {
    let mut rewritten = 0;
    for table in store.tables() {
        for name in table.encrypted {
            rewritten += re_encrypt(store, table, Column(table.name, name)).await?;
        }
    }
    Ok(rewritten)
}

async fn re_encrypt(store: &Store, table: &Table, column: Column) -> Result<u64> {
    let (mut after, mut rewritten) = (None, 0);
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
            if let Some(ciphertext) = row.get::<Option<&[u8]>>(column.1)?
                && key_version_of(ciphertext) != write.key_version()
            {
                let fresh = write.encrypt(
                    column,
                    key.clone(),
                    &store.decrypt(column, key.clone(), ciphertext)?,
                )?;
                let update = Sql::new("UPDATE ")
                    .push(table.name)
                    .push(" SET ")
                    .push(column.1)
                    .push(" = ? WHERE ");
                rewritten += write
                    .execute(
                        update
                            .push(table.key)
                            .push(" = ?")
                            .bind(fresh)
                            .bind(key.clone()),
                    )
                    .await?;
            }
        }
        write.commit().await?;
        let Some(last) = rows.last() else {
            return Ok(rewritten);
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

// SPDX-License-Identifier: Apache-2.0
//! Combines a database with its keyring: encrypted columns, blind indexes and serialised writes.

pub(crate) mod chain;
mod checkpoints;
mod executor;
mod opening;
pub(crate) mod upgrade;
mod write;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use anyhow::{Context, Result, ensure};
use rao_token::FiscalCode;
use serde::de::DeserializeOwned;

use self::chain::head::Head;
use self::chain::reader::RegisterError;
use self::checkpoints::CheckpointState;
pub use self::executor::Executor;
pub use self::write::WriteTransaction;
use crate::basics::{files, labels};
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::{Lookup, Reader, Write};
use crate::seals::seal::SealKeeper;
use crate::settings::Common;
use crate::storage::database::{Database, Location, Sql, Value};
use crate::storage::keyring::{Keyring, key_version_of};
pub use crate::storage::schema::Table;
use crate::storage::schema::{Program, SHARED_TABLES};

/// A keyed hash of a value, which lets a row be found without storing the value.
pub type BlindIndex = [u8; 16];

/// A column, identified by its table name and column name.
#[derive(Debug, Clone, Copy)]
pub struct Column(pub &'static str, pub &'static str);

impl Column {
    /// Returns the associated data that binds a ciphertext to its table, column and row, so that it
    /// cannot be moved.
    fn associated_data(self, row: &Value) -> Vec<u8> {
        let key = match row {
            Value::Null => &[][..],
            Value::Integer(number) => &number.to_be_bytes(),
            Value::Text(text) => text.as_bytes(),
            Value::Bytes(bytes) => bytes,
        };
        [self.0.as_bytes(), b".", self.1.as_bytes(), b":", key].concat()
    }
}

/// A program's database, with the keyring that encrypts it.
pub struct Store {
    pub(crate) program: &'static Program,
    pub(crate) database: Database,
    keyring: RwLock<Arc<Keyring>>,
    pub(crate) keyring_file: PathBuf,
    /// The seal that signs the register's checkpoints. It is unset if the program has not loaded
    /// one.
    pub(crate) seal: OnceLock<Arc<SealKeeper>>,
    checkpoints: CheckpointState,
    /// How many requests each rate limit has refused in this process.
    pub(crate) rate_limit_refusals: Mutex<BTreeMap<&'static str, u64>>,
}

impl Store {
    /// Returns the database, for reading outside a transaction.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Waits for the write lock that all processes share, and begins a write transaction.
    ///
    /// Fails on a database error or timeout, if the database was moved, or if the keyring lacks the
    /// active key.
    pub async fn write(&self) -> Result<WriteTransaction<'_>> {
        WriteTransaction::begin(self).await
    }

    /// Checks that a use case could commit now: the database has all its tables, has not been moved
    /// and accepts a write as large as a token, the register can be extended, and the keyring has
    /// the active key.
    pub(crate) async fn check_writable(&self) -> Result<()> {
        let mut write = self.write().await?;
        let mut check =
            Sql::new("SELECT 1 FROM store_head WHERE seq < (SELECT MAX(seq) FROM register)");
        // These parts return no row, but the statement fails if one of the tables is missing.
        for table in self.tables() {
            check = check
                .push(" UNION ALL SELECT 1 FROM ")
                .push(table.name)
                .push(" WHERE 1 = 0");
        }
        ensure!(
            write.fetch_optional(check).await?.is_none(),
            "the register has entries beyond its head, so none can be added: run `register verify`"
        );
        let probe = Sql::new(
            "INSERT INTO write_probe (id, filler) VALUES (1, ?)
             ON CONFLICT (id) DO UPDATE SET filler = excluded.filler",
        );
        write.defer(probe.bind(rao_token::random_bytes::<{ 16 * 1024 }>()));
        write.commit().await
    }

    /// Checks that the head is authentic and follows from the last checkpoint, so that it can be
    /// sealed.
    pub(crate) async fn check_head(&self) -> Result<(), RegisterError> {
        chain::sealing::check_head(self, &Head::read(self).await?).await
    }

    fn keyring_for_head(&self, head: &Head) -> Result<Arc<Keyring>> {
        ensure!(!head.is_moved, MOVED_MESSAGE);
        let version = head.key_version;
        let keyring = self.keyring_with_version(version)?;
        ensure!(
            keyring.proof(version) == Some(head.key_proof),
            "this keyring lacks the active key, {version}: copy the rotated one here"
        );
        Ok(keyring)
    }

    /// Returns the keyed hash of `value`. Each `purpose` gives a different hash.
    pub fn blind_index(&self, purpose: &str, value: impl AsRef<[u8]>) -> BlindIndex {
        self.keyring().blind_index(purpose, value.as_ref())
    }

    /// Returns the blind index by which a person's rows are found.
    pub fn person(&self, fiscal_code: &FiscalCode) -> BlindIndex {
        self.blind_index(labels::PERSON, fiscal_code.as_str())
    }

    /// Decrypts the value of `column` in the row whose primary key is `row`. Fails if the value was
    /// altered or moved, or if the keyring lacks its key.
    pub fn decrypt(
        &self,
        column: Column,
        row: impl Into<Value>,
        ciphertext: &[u8],
    ) -> Result<Vec<u8>> {
        self.keyring_with_version(key_version_of(ciphertext))?
            .decrypt(&column.associated_data(&row.into()), ciphertext)
    }

    /// Decrypts a value like [`Self::decrypt`], and parses it as JSON. Fails if either step does.
    pub fn decrypt_json<T: DeserializeOwned>(
        &self,
        column: Column,
        row: impl Into<Value>,
        ciphertext: &[u8],
    ) -> Result<T> {
        let value = serde_json::from_slice(&self.decrypt(column, row, ciphertext)?).ok();
        value.with_context(|| format!("{}.{} holds an unknown format", column.0, column.1))
    }

    /// Closes the database.
    pub async fn close(&self) {
        self.database.close().await;
    }

    pub(crate) fn keyring(&self) -> Arc<Keyring> {
        self.keyring
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Returns the keyring. If it lacks key `version`, the file is reloaded, because another
    /// process may have rotated the keys.
    fn keyring_with_version(&self, version: i64) -> Result<Arc<Keyring>> {
        let held = self.keyring();
        if version <= held.latest_version() {
            return Ok(held);
        }
        let fresh = Arc::new(Keyring::load(&self.keyring_file)?);
        let extends =
            (0..=held.latest_version()).all(|version| fresh.proof(version) == held.proof(version));
        ensure!(
            extends,
            "the keyring {} was replaced by another one",
            self.keyring_file.display()
        );
        *self.keyring.write().unwrap_or_else(PoisonError::into_inner) = fresh.clone();
        Ok(fresh)
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &'static Table> + use<> {
        SHARED_TABLES.iter().chain(self.program.tables)
    }
}

impl Common {
    pub(crate) fn location(&self) -> Result<Location> {
        Location::parse(&self.database, files::folder_of(&self.file))
    }
}

const MOVED_MESSAGE: &str =
    "this database has been moved to PostgreSQL: set `database` to its new address";

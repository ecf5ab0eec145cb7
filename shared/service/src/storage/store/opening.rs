// SPDX-License-Identifier: Apache-2.0
//! Creates and opens a store, and checks that its database and its keyring belong together.

use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, RwLock};

use anyhow::{Context, Result, ensure};

use super::checkpoints::CheckpointState;
use super::{MOVED_MESSAGE, Store, chain};
use crate::basics::files;
use crate::settings::Common;
use crate::storage::database::{Database, Location, Sql};
use crate::storage::keyring::Keyring;
use crate::storage::schema::Program;

impl Store {
    /// Creates the keyring and the database if they are missing, and returns the names of what it
    /// created.
    pub(crate) async fn initialise(
        program: &'static Program,
        settings: &Common,
    ) -> Result<Vec<String>> {
        let (location, keyring_file) = (settings.location()?, settings.path(&settings.keyring));
        let mut created = Vec::new();
        if let Location::Sqlite(file) = &location {
            files::create_unless_present(file, b"")?;
        }
        let database = Database::connect(&location).await?;
        let is_new = !database.has_table("store_head").await?
            || database
                .number(Sql::new("SELECT COUNT(*) FROM store_head"))
                .await?
                == 0;
        if is_new {
            database.migrate(program.all_migrations()).await?;
        }
        // Create a keyring only for a new database. A new keyring could not decrypt existing data,
        // which would then seem lost.
        if is_new && Keyring::create_unless_present(&keyring_file)? {
            created.push(keyring_file.display().to_string());
        }
        ensure!(
            keyring_file.exists(),
            "the database holds data, and its keyring {} is missing: restore that from your copy. \
             To start with no data, move the database away first",
            keyring_file.display()
        );
        let keyring = Keyring::load(&keyring_file)?;
        if is_new {
            let (mut transaction, version) = (
                database.begin_locking(Sql::new("SELECT 1")).await?.0,
                keyring.latest_version(),
            );
            let head = Sql::new(
                "INSERT INTO store_head (id, program, seq, hash, checkpoint_seq, checkpoint_at,
                                         key_version, key_proof, is_moved, proof)
                 VALUES (1, ?, 0, ?, 0, 0, ?, ?, 0, NULL) ON CONFLICT DO NOTHING",
            );
            transaction
                .execute(
                    head.bind(program.name)
                        .bind(chain::GENESIS)
                        .bind(version)
                        .bind(keyring.proof(version)),
                )
                .await?;
            let proofs =
                [0, version].map(|version| [version.into(), keyring.proof(version).into()]);
            transaction
                .execute(
                    Sql::new("INSERT INTO key_proofs (version, proof) VALUES ")
                        .rows(proofs)
                        .push(" ON CONFLICT DO NOTHING"),
                )
                .await?;
            transaction.commit().await?;
            created.push("the database".to_owned());
        }
        let store = Self::with_keyring(program, database, &keyring_file).await?;
        store.upgrade().await?;
        store.close().await;
        Ok(created)
    }

    /// Opens the store that `init` created, and applies missing migrations. Before it migrates a SQLite
    /// database, it keeps a copy.
    ///
    /// Fails if the database is missing, unreachable or moved, or belongs to another program or a
    /// later version. It also fails if the keyring is missing or does not match the database.
    pub async fn open(program: &'static Program, settings: &Common) -> Result<Self> {
        let store = Self::open_unchanged(program, settings).await?;
        store.upgrade().await.map(|()| store)
    }

    /// Opens the store like [`Self::open`], but applies no migration. While [`Self::needs_upgrade`]
    /// is true, tables and columns of the present version may be missing.
    pub async fn open_unchanged(program: &'static Program, settings: &Common) -> Result<Self> {
        Self::open_at(
            program,
            &settings.location()?,
            &settings.path(&settings.keyring),
        )
        .await
    }

    /// Opens a database with a keyring, and applies no migration.
    pub(crate) async fn open_at(
        program: &'static Program,
        location: &Location,
        keyring_file: &Path,
    ) -> Result<Self> {
        let advice = format!(
            "run `{} init` for a new installation, or `restore` a backup",
            program.name
        );
        if let Location::Sqlite(file) = location {
            ensure!(
                file.exists(),
                "the database {} does not exist: {advice}",
                file.display()
            );
        }
        let database = Database::connect(location).await?;
        ensure!(
            database.has_table("store_head").await?,
            "the database is empty: {advice}"
        );
        Self::with_keyring(program, database, keyring_file).await
    }

    async fn with_keyring(
        program: &'static Program,
        database: Database,
        keyring_file: &Path,
    ) -> Result<Self> {
        database.lacks_migrations(program.all_migrations()).await?;
        let head = database
            .fetch_optional(Sql::new("SELECT * FROM store_head"))
            .await?;
        let head = head.context("the database was not set up completely: run `init` again")?;
        ensure!(
            head.get::<&str>("program")? == program.name,
            "the database belongs to another program than {}",
            program.name
        );
        // Release 0.1.0 called the column `moved`.
        let is_moved = head.get::<i64>("is_moved").or_else(|_| head.get("moved"))?;
        ensure!(is_moved == 0, MOVED_MESSAGE);
        let keyring = Keyring::load(keyring_file)?;
        for row in database
            .fetch_all(Sql::new(
                "SELECT version, proof FROM key_proofs ORDER BY version",
            ))
            .await?
        {
            let (version, file) = (row.get("version")?, keyring_file.display());
            let proof = keyring.proof(version);
            ensure!(
                proof.is_some(),
                "the keyring {file} lacks key {version}: use the copy made after the last rotation"
            );
            ensure!(
                proof == row.get("proof")?,
                "the keyring {file} is not the one that this database was written with"
            );
        }
        let (keyring, keyring_file) = (RwLock::new(Arc::new(keyring)), keyring_file.to_owned());
        Ok(Self {
            program,
            database,
            keyring,
            keyring_file,
            seal: OnceLock::new(),
            checkpoints: CheckpointState::default(),
            rate_limit_refusals: Mutex::default(),
        })
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Sets up the test environment: an office, an IdP and the stand-ins in a temporary folder, on
//! SQLite or PostgreSQL.

use std::fs;
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use certs_test::Credential;
use rao_demo::deployment::{Deployment, IPA_CODE, VAT_NUMBER};
use rao_demo::installation::Installation;
use rao_service::database::{Database, Location, Sql};
use serde_json::Value;
use tempfile::TempDir;

use crate::mint::Mint;
use crate::raoic::RaoicClient;

/// The database that the programs use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Sqlite,
    /// New databases on the server that `RAO_TEST_POSTGRES` names.
    Postgres,
}

/// One test's environment: the demo's deployment in a temporary folder, which is deleted on drop.
pub struct World {
    deployment: Deployment,
    pub folder: TempDir,
}

impl World {
    /// Creates the environment and runs `init` for both programs. It starts neither of them.
    pub async fn new(executable: &Path, storage: Storage) -> Result<Self> {
        let world = Self::uninitialised(executable, storage).await?;
        world.initialise().await.map(|()| world)
    }

    /// Creates the environment and writes the settings, but does not run `init`.
    pub async fn uninitialised(executable: &Path, storage: Storage) -> Result<Self> {
        // Generating keys is slow, so one PKI is generated and then copied for every test.
        static PKI: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
            let folder = tempfile::tempdir().expect("a scratch folder");
            certs_test::create(folder.path(), IPA_CODE, VAT_NUMBER).expect("a test PKI");
            files_under(folder.path()).expect("its files")
        });
        let folder = tempfile::tempdir()?;
        for (name, bytes) in PKI.iter() {
            rao_service::files::create(&folder.path().join("pki").join(name), bytes)?;
        }
        let mut deployment = Deployment::lay_out(executable, folder.path()).await?;
        if storage == Storage::Postgres {
            deployment
                .office
                .set("database", new_postgres_database().await?);
            deployment
                .idp
                .set("database", new_postgres_database().await?);
        }
        Ok(Self { deployment, folder })
    }

    /// Loads a certificate and its key from the PKI by name, such as `office` or `unfit/revoked`.
    pub fn credential(&self, name: &str) -> Result<Credential> {
        Credential::load(&self.pki, name)
    }

    /// Replaces the CRLs of all CAs with ones that are valid in this range of days from now.
    pub fn publish_crls(&self, number: u32, days: (i64, i64)) -> Result<()> {
        for (authority, file) in [
            ("ca/root", "root.crl"),
            ("ca/public-ca", "public.crl"),
            ("ca/idp-ca", "idp.crl"),
        ] {
            let plan = certs_test::CrlPlan {
                days,
                ..certs_test::CrlPlan::revoking(number, &[])?
            };
            let crl = self.credential(authority)?.crl(&plan)?.to_der()?;
            rao_service::files::replace(&self.pki.join(file), &crl)?;
        }
        Ok(())
    }

    /// Returns a token issuer that signs with the office's seal.
    pub fn mint(&self) -> Result<Mint> {
        Mint::new(&self.credential("office")?)
    }

    /// Tells the IdP that the person with this fiscal code has an identity there.
    pub async fn register_identity(&self, fiscal_code: &str) -> Result<()> {
        let path = format!("/v1/identities/{fiscal_code}");
        self.api.call(reqwest::Method::PUT, &path, "").await?;
        Ok(())
    }

    /// Returns a client that calls this IdP's `/raoic` with the office's seal.
    pub fn raoic_client(&self, idp: &Installation) -> Result<RaoicClient> {
        RaoicClient::new(
            &self.pki,
            idp.ports["raoic"],
            Some(&self.credential("office")?),
        )
    }
}

impl Deref for World {
    type Target = Deployment;

    fn deref(&self) -> &Deployment {
        &self.deployment
    }
}

impl DerefMut for World {
    fn deref_mut(&mut self) -> &mut Deployment {
        &mut self.deployment
    }
}

/// Creates an empty database and returns its address.
pub async fn new_postgres_database() -> Result<String> {
    let mut url: url::Url = std::env::var("RAO_TEST_POSTGRES")
        .context("set RAO_TEST_POSTGRES to a scratch server's postgres:// address")?
        .parse()?;
    let (server, name) = (
        Database::connect(&Location::Postgres(url.to_string())).await?,
        format!("rao_{}", uuid::Uuid::new_v4().simple()),
    );
    server
        .fetch_all(sql(format!("CREATE DATABASE {name}")))
        .await?;
    server.close().await;
    url.set_path(&name);
    Ok(url.into())
}

/// Returns an installation's `database` setting.
pub fn database_url(installation: &Installation) -> &str {
    installation
        .environment
        .iter()
        .find(|(name, _)| name.ends_with("__DATABASE"))
        .map_or("sqlite://data.db", |(_, url)| url)
}

/// Connects directly to an installation's database, as a database administrator could.
pub async fn database(installation: &Installation) -> Result<Database> {
    Database::connect(&Location::parse(
        database_url(installation),
        &installation.folder,
    )?)
    .await
}

/// Runs SQL statements, separated by semicolons, directly on the database in one transaction.
pub async fn execute_sql(installation: &Installation, statements: &str) -> Result<()> {
    let database = database(installation).await?;
    let (mut transaction, _) = database.begin_locking(Sql::new("SELECT 1")).await?;
    for statement in statements.split(';') {
        transaction.execute(sql(statement.to_owned())).await?;
    }
    transaction.commit().await?;
    database.close().await;
    Ok(())
}

/// Runs a query that returns one number.
pub async fn query_number(installation: &Installation, query: &'static str) -> Result<i64> {
    let database = database(installation).await?;
    let number = database.number(Sql::new(query)).await;
    database.close().await;
    number
}

/// Returns every entry of the register, read through `register export`.
pub async fn register_entries(installation: &Installation) -> Result<Vec<Value>> {
    let file = tempfile::tempdir().map(|folder| (folder.path().join("export.jsonl"), folder))?;
    installation
        .run_ok(&["register", "export", &file.0.to_string_lossy()])
        .await?;
    exported_entries(&fs::read_to_string(&file.0)?)
}

/// Returns the entries that an export contains in full, skipping those that are only digests.
pub fn exported_entries(export: &str) -> Result<Vec<Value>> {
    let lines = export
        .lines()
        .map(serde_json::from_str::<Value>)
        .collect::<Result<Vec<_>, _>>()?;
    Ok(lines
        .iter()
        .filter_map(|line| line["entry"].as_str())
        .map(serde_json::from_str)
        .collect::<Result<_, _>>()?)
}

/// Polls the condition until it is true. Fails after 600 tries, 100 ms apart.
pub async fn eventually(
    what: &str,
    mut condition: impl AsyncFnMut() -> Result<bool>,
) -> Result<()> {
    for _ in 0..600 {
        if condition().await? {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    bail!("it never came true that {what}")
}

/// Sends a signal, such as `TERM`, to a child of this process.
pub async fn send_signal(process: &tokio::process::Child, name: &str) -> Result<()> {
    let id = process.id().context("the process has ended")?.to_string();
    tokio::process::Command::new("sh")
        .args(["-c", "kill -s \"$0\" \"$1\"", name, &id])
        .status()
        .await?;
    Ok(())
}

/// Returns the relative path and the contents of every file under a folder.
pub fn files_under(folder: &Path) -> Result<Vec<(PathBuf, Vec<u8>)>> {
    let (mut files, mut paths) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(path) = paths.pop() {
        match path.read_dir() {
            Ok(entries) => paths.extend(entries.flatten().map(|entry| entry.path())),
            Err(_) => files.push((path.strip_prefix(folder)?.to_owned(), fs::read(&path)?)),
        }
    }
    Ok(files)
}

/// Builds a statement from any string by leaking it. `Sql::new` takes only static strings, because
/// the programs build their statements from literals.
pub fn sql(text: String) -> Sql {
    Sql::new(text.leak())
}

//! A town in a scratch folder, on either database.

use std::fs;
use std::ops::{Deref, DerefMut};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use certs_test::Credential;
use rao_demo::installation::Installation;
use rao_demo::town::{IPA_CODE, Town, VAT_NUMBER};
use rao_service::database::{Database, Location, Sql};
use serde_json::Value;
use tempfile::TempDir;

use crate::mint::Mint;
use crate::raoic::Raoic;

/// Where the data is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Sqlite,
    /// New databases on the server that `RAO_TEST_POSTGRES` names.
    Postgres,
}

/// A town, which is deleted when this is dropped.
pub struct World {
    town: Town,
    pub folder: TempDir,
}

impl World {
    /// Both programs are initialised, and neither is running.
    pub async fn new(carrier: &Path, storage: Storage) -> Result<Self> {
        let world = Self::uninitialised(carrier, storage).await?;
        world.initialise().await.map(|()| world)
    }

    /// Only the settings are written.
    pub async fn uninitialised(carrier: &Path, storage: Storage) -> Result<Self> {
        // Keys take a while to make, so one PKI is copied for every world.
        static PKI: LazyLock<Vec<(PathBuf, Vec<u8>)>> = LazyLock::new(|| {
            let folder = tempfile::tempdir().expect("a scratch folder");
            certs_test::create(folder.path(), IPA_CODE, VAT_NUMBER).expect("a test PKI");
            files_under(folder.path()).expect("its files")
        });
        let folder = tempfile::tempdir()?;
        for (name, bytes) in PKI.iter() {
            rao_service::files::create(&folder.path().join("pki").join(name), bytes)?;
        }
        let mut town = Town::lay_out(carrier, folder.path()).await?;
        if storage == Storage::Postgres {
            town.office.set("database", new_postgres_database().await?);
            town.idp.set("database", new_postgres_database().await?);
        }
        Ok(Self { town, folder })
    }

    /// A pair of the PKI, as `office` or `unfit/revoked`.
    pub fn credential(&self, name: &str) -> Result<Credential> {
        Credential::load(&self.pki, name)
    }

    /// Makes tokens under the office's seal.
    pub fn mint(&self) -> Result<Mint> {
        Mint::new(&self.credential("office")?)
    }

    /// Calls an IdP's `/raoic` as the office.
    pub fn raoic(&self, idp: &Installation) -> Result<Raoic> {
        Raoic::new(
            &self.pki,
            idp.ports["raoic"],
            Some(&self.credential("office")?),
        )
    }
}

impl Deref for World {
    type Target = Town;

    fn deref(&self) -> &Town {
        &self.town
    }
}

impl DerefMut for World {
    fn deref_mut(&mut self) -> &mut Town {
        &mut self.town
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
    server.rows(sql(format!("CREATE DATABASE {name}"))).await?;
    server.close().await;
    url.set_path(&name);
    Ok(url.into())
}

/// An installation's `database` setting.
pub fn database_url(installation: &Installation) -> &str {
    installation
        .environment
        .iter()
        .find(|(name, _)| name.ends_with("__DATABASE"))
        .map_or("sqlite://data.db", |(_, url)| url)
}

/// An installation's database, as its administrator could open it.
pub async fn database(installation: &Installation) -> Result<Database> {
    Database::connect(&Location::parse(
        database_url(installation),
        &installation.folder,
    )?)
    .await
}

/// Runs statements, separated by semicolons, behind the program's back.
pub async fn execute(installation: &Installation, statements: &str) -> Result<()> {
    let database = database(installation).await?;
    let (mut transaction, _) = database.begin(Sql::new("SELECT 1")).await?;
    for statement in statements.split(';') {
        transaction.execute(sql(statement.to_owned())).await?;
    }
    transaction.commit().await?;
    database.close().await;
    Ok(())
}

/// The number that a query yields.
pub async fn number(installation: &Installation, query: &'static str) -> Result<i64> {
    let database = database(installation).await?;
    let number = database.number(Sql::new(query)).await;
    database.close().await;
    number
}

/// The whole register, read through an export.
pub async fn entries(installation: &Installation) -> Result<Vec<Value>> {
    let file = tempfile::tempdir().map(|folder| (folder.path().join("export.jsonl"), folder))?;
    installation
        .done(&["register", "export", &file.0.to_string_lossy()])
        .await?;
    exported_entries(&fs::read_to_string(&file.0)?)
}

/// The entries that an export shows in full.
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

/// Waits, for a minute at most, until `is_so` holds.
pub async fn eventually(what: &str, mut is_so: impl AsyncFnMut() -> Result<bool>) -> Result<()> {
    for _ in 0..600 {
        if is_so().await? {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    bail!("it never came true that {what}")
}

/// Sends a signal, as `TERM`, to a child of this process.
pub async fn signal(process: &tokio::process::Child, name: &str) -> Result<()> {
    let id = process.id().context("the process has ended")?.to_string();
    tokio::process::Command::new("sh")
        .args(["-c", "kill -s \"$0\" \"$1\"", name, &id])
        .status()
        .await?;
    Ok(())
}

/// Every file under a folder, by its path from there.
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

/// The programs build statements only from their own literals; a test may build any.
pub fn sql(text: String) -> Sql {
    Sql::new(text.leak())
}

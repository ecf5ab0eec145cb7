//! Backs up and restores a SQLite database, and moves its data to PostgreSQL.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rao_token::Trust;

use super::key_rotation::{self, Rotation};
use crate::basics::files;
use crate::basics::staging::StagingFolder;
use crate::settings::Common;
use crate::storage::database::{Database, Location, NamedRow, Sql};
use crate::storage::register::{self, Event, StoreEvent};
use crate::storage::schema::Program;
use crate::storage::store::Store;

/// Writes a consistent copy of a SQLite database that may be in use.
pub(crate) async fn backup(store: &Store, target: &Path) -> Result<()> {
    ensure!(store.database.is_sqlite(), USE_POSTGRES_TOOLS);
    ensure!(
        !target.exists(),
        "{} exists already, and a backup never overwrites",
        target.display()
    );
    let staged = StagingFolder::beside(target)?;
    let file = staged.file();
    let name = file
        .to_str()
        .context("the backup's path is not valid text")?;
    store
        .database
        .fetch_all(Sql::new("VACUUM INTO ?").bind(name))
        .await
        .context("cannot write the backup")?;
    staged.publish()
}

/// Verifies a backup and installs it as the database, which must not exist. Returns the number of
/// register entries in the backup, and the result of re-encrypting it.
pub(crate) async fn restore(
    program: &'static Program,
    settings: &Common,
    trust: &Trust,
    backup: &Path,
) -> Result<(i64, Rotation)> {
    let Location::Sqlite(target) = settings.location()? else {
        bail!(USE_POSTGRES_TOOLS)
    };
    for suffix in ["", "-wal"] {
        let file = format!("{}{suffix}", target.display());
        ensure!(
            !Path::new(&file).exists(),
            "{file} exists, and a restore never overwrites: stop the service and move it away"
        );
    }
    fs::create_dir_all(files::folder_of(&target))?;
    let staged = StagingFolder::beside(&target)?;
    File::open(backup)
        .and_then(|mut file| std::io::copy(&mut file, &mut File::create(staged.file())?))
        .with_context(|| format!("cannot copy {}", backup.display()))?;

    let location = Location::Sqlite(staged.file());
    let store = Store::open_at(program, &location, &settings.path(&settings.keyring))
        .await
        .context("the backup cannot be used")?;
    let checked = verify_and_record_restore(&store, trust).await;
    store.close().await;
    let restored = checked?;
    staged.publish().map(|()| restored)
}

async fn verify_and_record_restore(store: &Store, trust: &Trust) -> Result<(i64, Rotation)> {
    let health = store
        .database
        .fetch_optional(Sql::new("PRAGMA integrity_check(1)"))
        .await?
        .context("no verdict")?;
    ensure!(
        health.get::<&str>("integrity_check")? == "ok",
        "the backup is damaged: {}",
        health.get::<&str>("integrity_check")?
    );
    let verdict = register::verify(store, trust, None).await?;
    if let Some(problem) = verdict.problem {
        bail!("the backup's register is not intact: {problem}");
    }
    store.record(StoreEvent::Restored {}.entry()).await?;
    let rotation = key_rotation::re_encrypt_with_latest_key(store).await?;
    // Only the main file is installed, so the write-ahead log must be empty.
    store
        .database
        .fetch_all(Sql::new("PRAGMA wal_checkpoint(TRUNCATE)"))
        .await?;
    Ok((verdict.entries, rotation))
}

/// Copies every row to an empty PostgreSQL database, and permanently disables the SQLite database.
/// Returns the number of rows.
pub(crate) async fn move_to_postgres(source: &Store, url: &str) -> Result<u64> {
    ensure!(
        source.database.is_sqlite(),
        "the data is on PostgreSQL already"
    );
    let location @ Location::Postgres(_) = Location::parse(url, Path::new(""))? else {
        bail!("the target must be postgres://…")
    };
    let target = Database::connect(&location).await?;
    target.migrate(source.program.all_migrations()).await?;
    let in_use = target
        .number(Sql::new("SELECT COUNT(*) FROM store_head"))
        .await?
        > 0;
    ensure!(
        !in_use,
        "the PostgreSQL database holds an installation already: give an empty one, without \
         running `init`"
    );

    // The source stays locked during the copy, so that a running service cannot add rows that the
    // copy would miss.
    let (mut write, mut copy, mut copied) = (
        source.write().await?,
        target.begin_locking(Sql::new("SELECT 1")).await?.0,
        0,
    );
    for table in source.tables() {
        let mut after = None;
        loop {
            let rows = write
                .fetch_all(table.select_page(Sql::new("SELECT *"), after.take()))
                .await?;
            let Some(last) = rows.last() else { break };
            after = Some(last.value(table.key)?.clone());
            let insert = Sql::new("INSERT INTO ")
                .push(table.name)
                .columns_of(last)
                .push(" VALUES ");
            copied += copy
                .execute(insert.rows(rows.into_iter().map(NamedRow::into_values)))
                .await?;
        }
    }
    write
        .execute(Sql::new("UPDATE store_head SET is_moved = 1"))
        .await?;
    copy.commit().await?;
    write.commit().await?;
    target.close().await;
    Ok(copied)
}

const USE_POSTGRES_TOOLS: &str =
    "this command is for SQLite: on PostgreSQL use pg_dump and pg_restore";

//! Restores a SQLite database from a backup, and ends what must not come back with it.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rao_token::{Trust, UnixTime};

use super::archive;
use super::key_rotation::{self, Rotation};
use super::status::Task;
use crate::basics::files;
use crate::basics::staging::StagingFolder;
use crate::seals::trust;
use crate::settings::Common;
use crate::storage::database::{Location, ServiceLock, Sql};
use crate::storage::keyring::Keyring;
use crate::storage::register::{self, Event, StoreEvent};
use crate::storage::schema::Program;
use crate::storage::store::{Store, WriteTransaction};

/// A program's own step of a restore.
pub trait RestoreHook {
    /// Ends the sessions in a restored database, and lists what may have come back with it.
    fn after_restore(
        write: &mut WriteTransaction<'_>,
    ) -> impl Future<Output = Result<Vec<ReviewList>>>;
}

/// Things that a restore may have brought back, and that a person must review.
#[derive(Debug)]
#[non_exhaustive]
pub struct ReviewList {
    /// The member that holds the list in the command's JSON.
    pub name: &'static str,
    /// What the items are, and what to do about them.
    pub advice: &'static str,
    /// Each item as JSON and as a line of text.
    pub items: Vec<(serde_json::Value, String)>,
}

impl ReviewList {
    /// Creates a list without items.
    pub fn new(name: &'static str, advice: &'static str) -> Self {
        Self {
            name,
            advice,
            items: Vec::new(),
        }
    }
}

pub(crate) struct RestoreOptions {
    pub(crate) user: Option<String>,
    pub(crate) accepts_damaged_register: bool,
}

/// What a restore found and did.
pub(crate) struct Restored {
    /// The number of register entries that were verified.
    pub(crate) entries: i64,
    pub(crate) last_entry_at: Option<UnixTime>,
    /// Why the register is not intact, if it was restored all the same.
    pub(crate) problem: Option<String>,
    pub(crate) rotation: Rotation,
    pub(crate) review: Vec<ReviewList>,
    pub(crate) source: BackupSource,
}

pub(crate) enum BackupSource {
    Complete,
    /// A file that `backup` or `pg_dump` wrote.
    DatabaseCopy,
    /// A database's own file, with the write-ahead log or journal beside it.
    LiveFileWithLog,
    /// A database's own file. If it had a write-ahead log, that was not copied.
    LiveFileWithoutLog,
}

/// Verifies a backup and installs it as the database, which must not exist.
pub(crate) async fn restore_database<Hook: RestoreHook>(
    program: &'static Program,
    settings: &Common,
    backup: &Path,
    options: RestoreOptions,
) -> Result<Restored> {
    let Location::Sqlite(target) = settings.location()? else {
        bail!("on PostgreSQL use pg_restore, and then run `restore --after-pg-restore`")
    };
    ServiceLock::check_free(&target)?;
    for suffix in ["", "-wal", "-journal"] {
        let file = files::with_suffix(&target, suffix);
        ensure!(
            !file.exists(),
            "{} exists, and a restore never overwrites: stop the service and move it away",
            file.display()
        );
    }
    let trust = trust::load_authorities(settings)?;
    fs::create_dir_all(files::folder_of(&target))?;
    let staged = StagingFolder::beside(&target)?;
    let keyring_file = settings.path(&settings.keyring);
    let source = unpack_database(program, backup, &keyring_file, &staged.file())
        .with_context(|| cannot_use(backup))?;
    let restored =
        finish_staged::<Hook>(program, &staged.file(), &keyring_file, &trust, options).await;
    let restored = restored.with_context(|| cannot_use(backup))?;
    staged.publish().map(|()| Restored { source, ..restored })
}

pub(super) fn cannot_use(backup: &Path) -> String {
    format!("the backup {} cannot be used", backup.display())
}

/// Writes the database of any kind of backup into the existing file `database`.
fn unpack_database(
    program: &Program,
    backup: &Path,
    keyring_file: &Path,
    database: &Path,
) -> Result<BackupSource> {
    if archive::is_complete_backup(backup)? {
        let (manifest, _) = archive::read(
            backup,
            &Keyring::load(keyring_file)?,
            program.name,
            database,
        )?;
        ensure!(
            manifest.has_database,
            "it was made with PostgreSQL, and holds no database"
        );
        return Ok(BackupSource::Complete);
    }
    let header = files::read_start(backup, 20)?;
    ensure!(
        header.starts_with(b"SQLite format 3\0"),
        "it is neither a SQLite database nor a file that `backup` wrote"
    );
    ServiceLock::check_free(backup)?;
    let copy = |from: &Path, to: &Path| {
        File::open(from)
            .and_then(|mut file| std::io::copy(&mut file, &mut File::create(to)?))
            .with_context(|| format!("cannot copy {}", from.display()))
    };
    copy(backup, database)?;
    // Byte 18 is 2 in a database that uses a write-ahead log, and 1 in a copy that `backup` wrote.
    let uses_wal = header.get(18) == Some(&2);
    let mut source = if uses_wal {
        BackupSource::LiveFileWithoutLog
    } else {
        BackupSource::DatabaseCopy
    };
    for suffix in ["-wal", "-journal"] {
        let log = files::with_suffix(backup, suffix);
        let Ok(length) = log.metadata().map(|log| log.len()) else {
            continue;
        };
        // SQLite would ignore a log that it cannot read, and would apply one of another database.
        let is_readable =
            || Ok::<_, anyhow::Error>(files::read_start(&log, 4)?.starts_with(b"\x37\x7f\x06"));
        ensure!(
            length == 0 || (suffix == "-wal" && uses_wal && is_readable()?),
            "{} is beside it, and is not a write-ahead log that can be applied to it. To restore without what that file holds, move it away",
            log.display()
        );
        if suffix == "-wal" && uses_wal {
            copy(&log, &files::with_suffix(database, suffix))?;
            source = BackupSource::LiveFileWithLog;
        }
    }
    Ok(source)
}

/// Migrates, verifies and finishes a database that is not installed yet. The backup stays as it is,
/// so no copy is kept before the migration.
pub(super) async fn finish_staged<Hook: RestoreHook>(
    program: &'static Program,
    database: &Path,
    keyring_file: &Path,
    trust: &Trust,
    options: RestoreOptions,
) -> Result<Restored> {
    let store = Store::open_at(
        program,
        &Location::Sqlite(database.to_owned()),
        keyring_file,
    )
    .await?;
    let finish_all = async {
        store.migrate().await?;
        let restored = finish::<Hook>(&store, trust, options).await?;
        // Only the main file is installed, so the write-ahead log must be empty.
        ensure!(
            store.database.truncate_wal().await?,
            "its write-ahead log could not be emptied"
        );
        Ok(restored)
    };
    let restored = finish_all.await;
    store.close().await;
    restored
}

/// Verifies a restored database, ends its sessions, records the restore, and re-encrypts the data
/// with the keyring's latest key.
pub(crate) async fn finish<Hook: RestoreHook>(
    store: &Store,
    trust: &Trust,
    options: RestoreOptions,
) -> Result<Restored> {
    let (entries, problem) = find_problem(store, trust).await?;
    if let Some(problem) = problem
        .as_ref()
        .filter(|_| !options.accepts_damaged_register)
    {
        bail!("{problem}. Use an earlier backup. If none is intact, add --accept-damaged-register");
    }
    let mut write = store.write().await?;
    let last_entry = write
        .fetch_optional(Sql::new(
            "SELECT at FROM register ORDER BY seq DESC LIMIT 1",
        ))
        .await?;
    let last_entry_at = last_entry.map(|row| row.get("at")).transpose()?;
    // The reply to a form can hold a session's cookie.
    write.defer(Sql::new("DELETE FROM form_submissions"));
    let review = Hook::after_restore(&mut write).await?;
    write.defer(Task::Restore.success_statement(None));
    write.record(
        StoreEvent::Restored {
            user: options.user,
            last_entry_at,
            problem: problem.clone(),
        }
        .entry(),
    )?;
    write.commit().await?;
    let rotation = key_rotation::re_encrypt_with_latest_key(store).await?;
    Ok(Restored {
        entries,
        last_entry_at,
        problem,
        rotation,
        review,
        source: BackupSource::DatabaseCopy,
    })
}

/// Checks the structure of a SQLite file and the whole register. Returns the number of verified
/// entries, and the first problem.
pub(super) async fn find_problem(store: &Store, trust: &Trust) -> Result<(i64, Option<String>)> {
    if store.database.is_sqlite() {
        let health = store
            .database
            .fetch_optional(Sql::new("PRAGMA integrity_check(1)"))
            .await?;
        let health: String = health
            .context("SQLite gave no verdict")?
            .get("integrity_check")?;
        ensure!(health == "ok", "the database is damaged: {health}");
    }
    let verdict = register::verify(store, trust, None).await?;
    Ok((
        verdict.entries,
        verdict
            .problem
            .map(|problem| format!("the register is not intact: {problem}")),
    ))
}

// SPDX-License-Identifier: Apache-2.0
//! Restores a SQLite database from a backup, and ends what must not come back with it.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rao_token::{Trust, UnixTime};

use super::archive;
use super::key_rotation::{self, Rotation};
use super::status::Task;
use super::write_ahead_log;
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
    pub(crate) notes: Vec<RestoreNote>,
}

/// Something about the backup that the user must hear.
#[derive(Debug, Clone, Copy)]
pub(crate) enum RestoreNote {
    /// Of a complete backup, only the database was used.
    FilesNotRestored,
    LogApplied,
    LogPartlyApplied,
    /// The file is a database's own, and had no write-ahead log beside it.
    LogAbsent,
    Upgraded,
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
    fs::create_dir_all(files::folder_of(&target))?;
    let staged = StagingFolder::beside(&target)?;
    let keyring_file = settings.path(&settings.keyring);
    let restore = async {
        let note = unpack_database(program, backup, &keyring_file, &staged.file()).await?;
        let mut restored =
            finish_staged::<Hook>(program, &staged.file(), &keyring_file, settings, options)
                .await?;
        restored.notes.extend(note);
        anyhow::Ok(restored)
    };
    let restored = restore.await.with_context(|| cannot_use(backup))?;
    staged.publish().map(|()| restored)
}

pub(super) fn cannot_use(backup: &Path) -> String {
    format!("the backup {} cannot be used", backup.display())
}

/// Writes the database of any kind of backup into the existing file `database`.
async fn unpack_database(
    program: &Program,
    backup: &Path,
    keyring_file: &Path,
    database: &Path,
) -> Result<Option<RestoreNote>> {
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
        return Ok(Some(RestoreNote::FilesNotRestored));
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
    let [wal, journal] = ["-wal", "-journal"].map(|suffix| files::with_suffix(backup, suffix));
    let has_content = |log: &Path| log.metadata().is_ok_and(|log| log.len() > 0);
    for (log, can_apply) in [(&journal, false), (&wal, uses_wal)] {
        ensure!(
            !has_content(log) || (can_apply && write_ahead_log::is_log(log)?),
            "{} is beside it, and is not a write-ahead log that can be applied to it. To restore without what that file holds, move it away",
            log.display()
        );
    }
    if !has_content(&wal) {
        return Ok((uses_wal && !wal.exists()).then_some(RestoreNote::LogAbsent));
    }
    copy(&wal, &files::with_suffix(database, "-wal"))?;
    Ok(Some(match write_ahead_log::apply(database).await? {
        true => RestoreNote::LogApplied,
        false => RestoreNote::LogPartlyApplied,
    }))
}

/// Migrates, verifies and finishes a database that is not installed yet. The backup stays as it is,
/// so no copy is kept before the migration.
pub(super) async fn finish_staged<Hook: RestoreHook>(
    program: &'static Program,
    database: &Path,
    keyring_file: &Path,
    settings: &Common,
    options: RestoreOptions,
) -> Result<Restored> {
    let store = Store::open_at(
        program,
        &Location::Sqlite(database.to_owned()),
        keyring_file,
    )
    .await?;
    let finish_all = async {
        let is_upgrade = store.needs_upgrade().await?;
        store.migrate().await?;
        let mut restored = finish::<Hook>(&store, settings, options).await?;
        restored
            .notes
            .extend(is_upgrade.then_some(RestoreNote::Upgraded));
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
    settings: &Common,
    options: RestoreOptions,
) -> Result<Restored> {
    let (entries, problem) = find_problem(store, settings).await?;
    if let Some(problem) = problem
        .as_ref()
        .filter(|_| !options.accepts_damaged_register)
    {
        bail!(
            "{problem}. Fix that, or use an earlier backup. If you have no better one, add --accept-damaged-register"
        );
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
        notes: Vec::new(),
    })
}

/// Checks the structure of a SQLite file and the whole register. Returns the number of verified
/// entries, and the first problem.
pub(super) async fn find_problem(
    store: &Store,
    settings: &Common,
) -> Result<(i64, Option<String>)> {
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
    // A register without checkpoints needs no CA, so a new installation can be backed up before
    // `trust fetch`.
    let (trust, unread_ca) = match trust::load_authorities(settings) {
        Ok(trust) => (trust, None),
        Err(error) => (
            Trust::new(Vec::new(), Vec::new(), trust::policies(settings)),
            Some(error),
        ),
    };
    let verdict = register::verify(store, &trust, None).await?;
    let describe = |problem| match unread_ca {
        Some(error) => format!("the register could not be verified: {error:#}"),
        None => format!("the register is not intact: {problem}"),
    };
    Ok((verdict.entries, verdict.problem.map(describe)))
}

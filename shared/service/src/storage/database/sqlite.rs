// SPDX-License-Identifier: Apache-2.0
//! Implements the write connection for SQLite.
//!
//! Waking a thread costs more than most statements do. So statements marked `brief` run on the
//! calling thread, and the others are sent to a dedicated thread in as few batches as possible.

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, Result};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, ToSql, params_from_iter};
use tokio::sync::oneshot;

use super::{LOCK_TIMEOUT, NamedRow, Sql, Value};

/// The pragmas of every connection, including the readers.
pub(super) const PRAGMAS: [(&str, &str); 7] = [
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("foreign_keys", "ON"),
    ("secure_delete", "ON"),
    // Without this, each large statement writes its undo log to a temporary file.
    ("temp_store", "MEMORY"),
    // After this many pages the log is reused from its start. A sync is cheaper when the file does not grow.
    ("wal_autocheckpoint", "1000"),
    ("journal_size_limit", "33554432"),
];

#[derive(Debug)]
pub(super) struct SqliteWriter {
    /// `None` if a caller was cancelled while its statements ran. The connection then closes when
    /// they finish.
    connection: Option<Connection>,
    thread: WriterThread,
}

/// The dedicated thread that runs statements. One thread is reused, because each thread that
/// allocates keeps megabytes of heap.
#[derive(Debug)]
struct WriterThread(mpsc::Sender<Box<dyn FnOnce() + Send>>);

/// The result of the last statement in a batch.
#[derive(Default)]
pub(super) struct StatementResult {
    pub(super) rows: Vec<NamedRow>,
    pub(super) changed: u64,
}

impl SqliteWriter {
    pub(super) async fn open(file: &Path) -> Result<Self> {
        let path = file.to_owned();
        let open = move || {
            let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            let connection = Connection::open_with_flags(path, flags)?;
            connection.busy_timeout(LOCK_TIMEOUT)?;
            // Keep the cache small: each batch size is a separate, large prepared statement.
            connection.set_prepared_statement_cache_capacity(16);
            PRAGMAS
                .iter()
                .try_for_each(|(name, value)| connection.pragma_update(None, name, value))?;
            anyhow::Ok(connection)
        };
        let thread = WriterThread::start()?;
        let connection = thread
            .run(open)
            .await?
            .with_context(|| format!("cannot open the database {}", file.display()))?;
        Ok(Self {
            connection: Some(connection),
            thread,
        })
    }

    /// Takes the write lock. If another process holds it, the wait happens on the dedicated thread,
    /// so that it does not block the async runtime.
    pub(super) async fn begin(&mut self) -> Result<()> {
        let begin = || vec![Sql::new("BEGIN IMMEDIATE")];
        let connection = self.connection.as_ref().context(ABANDONED_MESSAGE)?;
        connection.busy_timeout(Duration::ZERO)?;
        let first_attempt = run(connection, begin());
        connection.busy_timeout(LOCK_TIMEOUT)?;
        match first_attempt {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
                self.run(begin()).await?
            }
            outcome => outcome?,
        };
        Ok(())
    }

    /// Runs statements in order, and stops at the first failure.
    pub(super) async fn run(&mut self, statements: Vec<Sql>) -> Result<StatementResult> {
        if statements.iter().all(|statement| statement.is_brief) {
            return Ok(run(
                self.connection.as_ref().context(ABANDONED_MESSAGE)?,
                statements,
            )?);
        }
        let connection = self.connection.take().context(ABANDONED_MESSAGE)?;
        let (outcome, connection) = self
            .thread
            .run(move || (run(&connection, statements), connection))
            .await?;
        self.connection = Some(connection);
        Ok(outcome?)
    }

    pub(super) async fn close(self) {
        let Self { connection, thread } = self;
        let _ = thread.run(move || drop(connection)).await;
    }
}

impl WriterThread {
    fn start() -> Result<Self> {
        let (jobs, waiting) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        std::thread::Builder::new()
            .name("sqlite-writer".into())
            .spawn(|| waiting.into_iter().for_each(|job| job()))?;
        Ok(Self(jobs))
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.0.send(Box::new(|| drop(reply.send(work()))));
        outcome.await.context("the thread that writes has ended")
    }
}

fn run(connection: &Connection, statements: Vec<Sql>) -> rusqlite::Result<StatementResult> {
    let mut result = StatementResult::default();
    for Sql { text, values, .. } in statements {
        let mut statement = connection.prepare_cached(&text)?;
        let width = statement.column_count();
        let values_of = |row: &rusqlite::Row<'_>| {
            (0..width)
                .map(|index| row.get_ref(index).map(value_of))
                .collect()
        };
        let rows: Vec<Vec<Value>> = statement
            .query_map(params_from_iter(values), values_of)?
            .collect::<Result<_, _>>()?;
        let names: Arc<[String]> = statement.column_names().map(str::to_owned).collect();
        let with_names = |values| NamedRow {
            names: names.clone(),
            values,
        };
        result = StatementResult {
            rows: rows.into_iter().map(with_names).collect(),
            changed: connection.changes(),
        };
    }
    Ok(result)
}

fn value_of(stored: ValueRef<'_>) -> Value {
    match stored {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) => Value::Bytes(number.to_string().into()),
        ValueRef::Text(bytes) => str::from_utf8(bytes).map_or_else(|_| bytes.into(), Value::from),
        ValueRef::Blob(bytes) => bytes.into(),
    }
}

impl ToSql for Value {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
        }))
    }
}

const ABANDONED_MESSAGE: &str = "an earlier statement was abandoned";

// SPDX-License-Identifier: Apache-2.0
//! Builds a SQL statement with bound values, for either database.

use std::fmt::Write;

use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use sqlx::{AssertSqlSafe, Postgres, Sqlite};

use super::row::NamedRow;
use super::value::Value;

/// A SQL statement with a `?` for each value. Its text always comes from the program, and user
/// input is only ever bound, which prevents SQL injection.
#[derive(Debug, Clone)]
pub struct Sql {
    pub(super) text: String,
    pub(super) values: Vec<Value>,
    pub(super) is_brief: bool,
}

impl Sql {
    /// Starts a statement.
    pub fn new(text: &'static str) -> Self {
        Self {
            text: text.to_owned(),
            values: Vec::new(),
            is_brief: false,
        }
    }

    /// Appends SQL text.
    pub fn push(mut self, text: &'static str) -> Self {
        self.text.push_str(text);
        self
    }

    /// Binds a value to the next `?`.
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Appends `(?, ?, …)` and binds these values. There must be at least one.
    pub fn list(mut self, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        for (index, value) in values.into_iter().enumerate() {
            self = self.push(if index == 0 { "(?" } else { ",?" }).bind(value);
        }
        self.push(")")
    }

    /// Appends the rows of a `VALUES` clause. There must be at least one.
    pub fn rows(self, rows: impl IntoIterator<Item = impl IntoIterator<Item = Value>>) -> Self {
        rows.into_iter()
            .enumerate()
            .fold(self, |sql, (index, row)| {
                sql.push(if index == 0 { "" } else { "," }).list(row)
            })
    }

    /// Appends the list of `row`'s column names, for copying rows between two of our own databases.
    pub(crate) fn columns_of(mut self, row: &NamedRow) -> Self {
        let quoted: Vec<_> = row
            .names
            .iter()
            .map(|name| format!("\"{}\"", name.replace('"', "\"\"")))
            .collect();
        let _ = write!(self.text, " ({})", quoted.join(", "));
        self
    }

    /// Marks the statement as a quick read of a few rows by key. SQLite's write connection then
    /// runs it on the calling thread.
    pub fn brief(self) -> Self {
        Self {
            is_brief: true,
            ..self
        }
    }

    pub(super) fn for_sqlite(self) -> Query<'static, Sqlite, SqliteArguments> {
        self.values
            .into_iter()
            .fold(
                sqlx::query(AssertSqlSafe(self.text)),
                |query, value| match value {
                    Value::Null => query.bind(None::<i64>),
                    Value::Integer(number) => query.bind(number),
                    Value::Text(text) => query.bind(text),
                    Value::Bytes(bytes) => query.bind(bytes),
                },
            )
    }

    /// Builds the PostgreSQL query. If `is_cached` is true, the statement stays prepared in the
    /// server's session.
    pub(super) fn for_postgres(self, is_cached: bool) -> Query<'static, Postgres, PgArguments> {
        let (mut text, mut bound) = (String::with_capacity(self.text.len() * 2), 0);
        for (index, piece) in self.text.split('?').enumerate() {
            text.push_str(piece);
            match self.values.get(index) {
                // Write NULL as a literal, because a bound null would need its column's type.
                Some(Value::Null) => text.push_str("NULL"),
                Some(_) => {
                    bound += 1;
                    let _ = write!(text, "${bound}");
                }
                None => {}
            }
        }
        self.values.into_iter().fold(
            sqlx::query(AssertSqlSafe(text)).persistent(is_cached),
            |query, value| match value {
                Value::Null => query,
                Value::Integer(number) => query.bind(number),
                Value::Text(text) => query.bind(text),
                Value::Bytes(bytes) => query.bind(bytes),
            },
        )
    }
}

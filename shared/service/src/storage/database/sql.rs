use std::fmt::Write;

use anyhow::{Context, Result, bail};
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::sqlite::{SqliteArguments, SqliteRow};
use sqlx::{AssertSqlSafe, Postgres, Row as _, Sqlite, TypeInfo, ValueRef};

/// A statement with a `?` for each value. Its text is always the program's own; users' text is only ever bound.
#[derive(Debug, Clone)]
pub struct Sql {
    pub(super) text: String,
    pub(super) values: Vec<Value>,
    pub(super) is_brief: bool,
}

/// The types that both databases store alike.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
}

/// A row of a result.
#[derive(Debug, Clone)]
pub struct Row(pub Vec<Value>);

/// A type that a column can be read as.
pub trait FromValue<'a>: Sized {
    /// The value, if it has this type.
    fn from_value(value: &'a Value) -> Option<Self>;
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

    /// Adds text.
    pub fn push(mut self, text: &'static str) -> Self {
        self.text.push_str(text);
        self
    }

    /// Gives the next `?` its value.
    pub fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Adds `(?, ?, …)` with these values, of which there must be at least one.
    pub fn list(mut self, values: impl IntoIterator<Item = impl Into<Value>>) -> Self {
        for (index, value) in values.into_iter().enumerate() {
            self = self.push(if index == 0 { "(?" } else { ",?" }).bind(value);
        }
        self.push(")")
    }

    /// Adds the rows of a `VALUES` clause, of which there must be at least one.
    pub fn rows(self, rows: impl IntoIterator<Item = impl IntoIterator<Item = Value>>) -> Self {
        rows.into_iter()
            .enumerate()
            .fold(self, |sql, (index, row)| {
                sql.push(if index == 0 { "" } else { "," }).list(row)
            })
    }

    /// Marks a read of a few rows by their keys, which is not worth another thread.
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

    /// A statement that `is_kept` stays prepared in the server's session.
    pub(super) fn for_postgres(self, is_kept: bool) -> Query<'static, Postgres, PgArguments> {
        let (mut text, mut bound) = (String::with_capacity(self.text.len() * 2), 0);
        for (index, piece) in self.text.split('?').enumerate() {
            text.push_str(piece);
            match self.values.get(index) {
                // A bound null would need its column's type; a literal one does not.
                Some(Value::Null) => text.push_str("NULL"),
                Some(_) => {
                    bound += 1;
                    let _ = write!(text, "${bound}");
                }
                None => {}
            }
        }
        self.values.into_iter().fold(
            sqlx::query(AssertSqlSafe(text)).persistent(is_kept),
            |query, value| match value {
                Value::Null => query,
                Value::Integer(number) => query.bind(number),
                Value::Text(text) => query.bind(text),
                Value::Bytes(bytes) => query.bind(bytes),
            },
        )
    }
}

impl Row {
    /// The column at `index`.
    pub fn get<'a, T: FromValue<'a>>(&'a self, index: usize) -> Result<T> {
        self.0
            .get(index)
            .and_then(T::from_value)
            .with_context(|| format!("column {index} holds an unexpected type"))
    }

    pub(super) fn from_sqlite(row: &SqliteRow) -> Result<Self> {
        let read = |index| {
            let raw = row.try_get_raw(index)?;
            Ok(match raw.type_info().name() {
                _ if raw.is_null() => Value::Null,
                "INTEGER" => Value::Integer(row.try_get_unchecked(index)?),
                "TEXT" => row
                    .try_get_unchecked(index)
                    .map(Value::Text)
                    .or_else(|_| row.try_get_unchecked(index).map(Value::Bytes))?,
                _ => Value::Bytes(row.try_get_unchecked(index)?),
            })
        };
        (0..row.len()).map(read).collect::<Result<_>>().map(Self)
    }

    pub(super) fn from_postgres(row: &PgRow) -> Result<Self> {
        let read = |index| {
            let raw = row.try_get_raw(index)?;
            Ok(match raw.type_info().name() {
                _ if raw.is_null() => Value::Null,
                "INT8" => Value::Integer(row.try_get(index)?),
                "INT4" => Value::Integer(row.try_get::<i32, _>(index)?.into()),
                "TEXT" => Value::Text(row.try_get(index)?),
                "BYTEA" => Value::Bytes(row.try_get(index)?),
                other => bail!("column {index} has the unexpected type {other}"),
            })
        };
        (0..row.len()).map(read).collect::<Result<_>>().map(Self)
    }
}

macro_rules! into_value {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

into_value!(i64 => Integer, bool => Integer, &str => Text, &String => Text, String => Text, &[u8] => Bytes, Vec<u8> => Bytes);

impl<const N: usize> From<[u8; N]> for Value {
    fn from(bytes: [u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl FromValue<'_> for i64 {
    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Integer(number) = value {
            Some(*number)
        } else {
            None
        }
    }
}

impl<'a> FromValue<'a> for &'a str {
    fn from_value(value: &'a Value) -> Option<Self> {
        if let Value::Text(text) = value {
            Some(text)
        } else {
            None
        }
    }
}

impl FromValue<'_> for String {
    fn from_value(value: &Value) -> Option<Self> {
        <&str>::from_value(value).map(str::to_owned)
    }
}

impl<'a> FromValue<'a> for &'a [u8] {
    fn from_value(value: &'a Value) -> Option<Self> {
        if let Value::Bytes(bytes) = value {
            Some(bytes)
        } else {
            None
        }
    }
}

impl<const N: usize> FromValue<'_> for [u8; N] {
    fn from_value(value: &Value) -> Option<Self> {
        <&[u8]>::from_value(value)?.try_into().ok()
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    fn from_value(value: &'a Value) -> Option<Self> {
        if *value == Value::Null {
            Some(None)
        } else {
            T::from_value(value).map(Some)
        }
    }
}

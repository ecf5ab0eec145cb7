// SPDX-License-Identifier: Apache-2.0
//! Defines a row of a query's result, whose columns are read by name.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Column, Row, TypeInfo, ValueRef};

use super::value::{FromValue, Value};

/// A row of a query's result.
///
/// Give every computed column a lower-case name with `AS`: the two databases name it differently.
#[derive(Debug, Clone)]
pub struct NamedRow {
    /// The column names, shared by all rows of one result.
    pub(super) names: Arc<[String]>,
    pub(super) values: Vec<Value>,
}

impl NamedRow {
    /// Reads a column. It fails if the query has no such column, or if the value has another type.
    pub fn get<'a, T: FromValue<'a>>(&'a self, column: &str) -> Result<T> {
        T::from_value(self.value(column)?)
            .with_context(|| format!("column {column} holds an unexpected type"))
    }

    pub(crate) fn value(&self, column: &str) -> Result<&Value> {
        let index = self.names.iter().position(|name| name == column);
        index
            .and_then(|index| self.values.get(index))
            .with_context(|| format!("the query has no column {column}"))
    }

    /// Returns the values in the order of the query's columns, for copying a whole row.
    pub fn into_values(self) -> Vec<Value> {
        self.values
    }

    pub(super) fn from_sqlite(rows: &[SqliteRow]) -> Result<Vec<Self>> {
        Self::convert(rows, |row, index| {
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
        })
    }

    pub(super) fn from_postgres(rows: &[PgRow]) -> Result<Vec<Self>> {
        Self::convert(rows, |row, index| {
            let raw = row.try_get_raw(index)?;
            Ok(match raw.type_info().name() {
                _ if raw.is_null() => Value::Null,
                "INT8" => Value::Integer(row.try_get(index)?),
                "INT4" => Value::Integer(row.try_get::<i32, _>(index)?.into()),
                "TEXT" => Value::Text(row.try_get(index)?),
                "BYTEA" => Value::Bytes(row.try_get(index)?),
                other => bail!("column {index} has the unexpected type {other}"),
            })
        })
    }

    fn convert<R: Row>(rows: &[R], read: impl Fn(&R, usize) -> Result<Value>) -> Result<Vec<Self>> {
        let columns = rows.first().map(Row::columns).unwrap_or_default();
        let names: Arc<[String]> = columns
            .iter()
            .map(|column| column.name().to_owned())
            .collect();
        let convert_row = |row| {
            let values = (0..names.len())
                .map(|index| read(row, index))
                .collect::<Result<_>>()?;
            Ok(Self {
                names: names.clone(),
                values,
            })
        };
        rows.iter().map(convert_row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn error_names_the_missing_or_mistyped_column() {
        let row = NamedRow {
            names: ["id".into(), "name".into()].into(),
            values: vec![7.into(), "x".into()],
        };
        assert_eq!(row.get::<&str>("name").unwrap(), "x");
        assert_eq!(
            row.get::<i64>("name").unwrap_err().to_string(),
            "column name holds an unexpected type"
        );
        assert_eq!(
            row.get::<i64>("age").unwrap_err().to_string(),
            "the query has no column age"
        );
    }
}

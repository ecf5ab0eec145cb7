// SPDX-License-Identifier: Apache-2.0
//! Lets one query function run either inside or outside a write transaction.

use anyhow::Result;

use super::Store;
use crate::storage::database::{NamedRow, Sql};

/// Runs queries: `&Store` outside any transaction, or `&mut WriteTransaction` under the write lock.
pub trait Executor: Send {
    /// Returns the store that is read.
    fn store(&self) -> &Store;

    /// Returns all rows of a query.
    fn fetch_all(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<NamedRow>>> + Send;

    /// Returns the first row of a query, if it has one.
    fn fetch_optional(
        &mut self,
        sql: Sql,
    ) -> impl Future<Output = Result<Option<NamedRow>>> + Send {
        async { Ok(self.fetch_all(sql).await?.into_iter().next()) }
    }
}

impl Executor for &Store {
    fn store(&self) -> &Store {
        self
    }

    async fn fetch_all(&mut self, sql: Sql) -> Result<Vec<NamedRow>> {
        self.database.fetch_all(sql).await
    }
}

impl<E: Executor> Executor for &mut E {
    fn store(&self) -> &Store {
        E::store(self)
    }

    fn fetch_all(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<NamedRow>>> + Send {
        E::fetch_all(self, sql)
    }
}

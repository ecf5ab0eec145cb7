use anyhow::Result;

use super::{Store, Write};
use crate::storage::database::{Row, Sql};

/// Where a query runs: `&Store` outside any transaction, or `&mut Write` under the write lock.
pub trait Reader: Send {
    /// The store that is read.
    fn store(&self) -> &Store;

    /// The rows of a query.
    fn select(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<Row>>> + Send;
}

impl Reader for &Store {
    fn store(&self) -> &Store {
        self
    }

    async fn select(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.database.rows(sql).await
    }
}

impl Reader for &mut Write<'_> {
    fn store(&self) -> &Store {
        Write::store(self)
    }

    async fn select(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.rows(sql).await
    }
}

impl<R: Reader> Reader for &mut R {
    fn store(&self) -> &Store {
        R::store(self)
    }

    fn select(&mut self, sql: Sql) -> impl Future<Output = Result<Vec<Row>>> + Send {
        R::select(self, sql)
    }
}

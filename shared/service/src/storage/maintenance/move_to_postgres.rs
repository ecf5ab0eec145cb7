// SPDX-License-Identifier: Apache-2.0
//! Moves the data of a SQLite database to PostgreSQL.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use crate::storage::database::{Database, Location, NamedRow, Sql};
use crate::storage::store::Store;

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

// SPDX-License-Identifier: Apache-2.0
//! The `signing_keys` table. The keys are in the database so that every replica signs with the same one.

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::store::{Column, Executor, Table, WriteTransaction};

use crate::domain::signing_keys::SigningKeys;

pub(super) const TABLE: Table = Table {
    name: "signing_keys",
    key: "id",
    encrypted: &[CONTENT.1],
};
const CONTENT: Column = Column("signing_keys", "content");
const ROW_ID: i64 = 1;

pub(crate) async fn find(mut executor: impl Executor) -> Result<Option<SigningKeys>> {
    let row = executor
        .fetch_optional(Sql::new("SELECT content FROM signing_keys"))
        .await?;
    row.map(|row| {
        executor
            .store()
            .decrypt_json(CONTENT, ROW_ID, row.get("content")?)
    })
    .transpose()
}

pub(crate) fn save(write: &mut WriteTransaction<'_>, keys: &SigningKeys) -> Result<()> {
    let upsert = Sql::new(
        "INSERT INTO signing_keys (id, content) VALUES (?, ?)
         ON CONFLICT (id) DO UPDATE SET content = excluded.content",
    );
    let upsert = upsert
        .bind(ROW_ID)
        .bind(write.encrypt_json(CONTENT, ROW_ID, keys)?);
    write.defer(upsert);
    Ok(())
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>) {
    write.defer(Sql::new("DELETE FROM signing_keys"));
}

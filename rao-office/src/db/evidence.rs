// SPDX-License-Identifier: Apache-2.0
//! The `evidence` table: the documents that prove each identification made through ANPR.

use anyhow::Result;
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};

pub(super) const TABLE: Table = Table {
    name: "evidence",
    key: "hash",
    encrypted: &[DOCUMENT.1],
};
const DOCUMENT: Column = Column("evidence", "document");

pub(crate) struct StoredEvidence {
    pub(crate) request: String,
    pub(crate) document: String,
}

/// Stores the evidence. Returns `false` if `answer` was already used for a request.
pub(crate) async fn insert(
    write: &mut WriteTransaction<'_>,
    hash: &str,
    answer: BlindIndex,
    evidence: &StoredEvidence,
) -> Result<bool> {
    let document = write.encrypt(DOCUMENT, hash, evidence.document.as_bytes())?;
    let insert = Sql::new(
        "INSERT INTO evidence (hash, answer, request, document)
         VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING",
    );
    Ok(write
        .execute(
            insert
                .bind(hash)
                .bind(answer)
                .bind(&evidence.request)
                .bind(document),
        )
        .await?
        == 1)
}

pub(crate) async fn is_answer_used(store: &Store, answer: BlindIndex) -> Result<bool> {
    Ok(store
        .database()
        .fetch_optional(Sql::new("SELECT 1 FROM evidence WHERE answer = ?").bind(answer))
        .await?
        .is_some())
}

pub(crate) async fn find(store: &Store, hash: &str) -> Result<Option<StoredEvidence>> {
    let query = Sql::new("SELECT request, document FROM evidence WHERE hash = ?").bind(hash);
    let Some(row) = store.database().fetch_optional(query).await? else {
        return Ok(None);
    };
    let document = String::from_utf8(store.decrypt(DOCUMENT, hash, row.get("document")?)?)?;
    Ok(Some(StoredEvidence {
        request: row.get("request")?,
        document,
    }))
}

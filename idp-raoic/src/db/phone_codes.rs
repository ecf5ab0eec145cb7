//! The `phone_codes` table: the pending SMS code of each opened token content. Despite its name,
//! the column `token` holds the content hash.

use anyhow::Result;
use rao_service::clock;
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Executor, Table, WriteTransaction};
use rao_token::UnixTime;

pub(super) const TABLE: Table = Table {
    name: "phone_codes",
    key: "token",
    encrypted: &[CODE.1],
};
const CODE: Column = Column("phone_codes", "code");

pub(crate) async fn find_pending(
    mut executor: impl Executor,
    content: BlindIndex,
) -> Result<Option<String>> {
    let query = Sql::new("SELECT code FROM phone_codes WHERE token = ? AND expires_at > ?");
    let Some(row) = executor
        .fetch_all(query.bind(content).bind(clock::now()))
        .await?
        .pop()
    else {
        return Ok(None);
    };
    Ok(Some(String::from_utf8(executor.store().decrypt(
        CODE,
        content,
        row.get("code")?,
    )?)?))
}

/// Stores `code`, replacing any earlier code for the same content.
pub(crate) fn save(
    write: &mut WriteTransaction<'_>,
    content: BlindIndex,
    code: &str,
    expires_at: UnixTime,
) -> Result<()> {
    let upsert = Sql::new(
        "INSERT INTO phone_codes (token, expires_at, code) VALUES (?, ?, ?)
         ON CONFLICT (token) DO UPDATE SET expires_at = excluded.expires_at, code = excluded.code",
    );
    let sealed = write.encrypt(CODE, content, code.as_bytes())?;
    write.defer(upsert.bind(content).bind(expires_at).bind(sealed));
    Ok(())
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, content: BlindIndex) {
    write.defer(Sql::new("DELETE FROM phone_codes WHERE token = ?").bind(content));
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM phone_codes WHERE expires_at <= ?").bind(now));
}

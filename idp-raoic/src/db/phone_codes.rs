// SPDX-License-Identifier: Apache-2.0
//! The `phone_codes` table: the SMS codes of each opened token content. Despite its name, the column
//! `token` holds the content hash.

use anyhow::Result;
use rao_service::clock::{DAY, HOUR};
use rao_service::database::Sql;
use rao_service::rate_limit::RateLimit;
use rao_service::store::{BlindIndex, Column, Executor, Table, WriteTransaction};

use crate::domain::labels;
use crate::domain::sms_code::SmsCodes;

pub(super) const TABLE: Table = Table {
    name: "phone_codes",
    key: "token",
    encrypted: &[CODE.1],
};
const CODE: Column = Column("phone_codes", "code");
/// How long a row outlives its last code, so that an earlier code can be told from a wrong one.
const RETENTION_SECONDS: i64 = DAY;
/// Releases up to 0.2.0 stored only the digits, and counted the tries in this rate limit.
const TRIES_OF_V0_2_0: RateLimit = RateLimit {
    name: labels::SMS_TRIES,
    uses: 5,
    seconds: HOUR,
};

/// Returns the codes of this content. The result is empty if there is no row.
pub(crate) async fn find(mut executor: impl Executor, content: BlindIndex) -> Result<SmsCodes> {
    let query = Sql::new("SELECT code, expires_at FROM phone_codes WHERE token = ?");
    let Some(row) = executor.fetch_optional(query.bind(content)).await? else {
        return Ok(SmsCodes::default());
    };
    let stored = executor.store().decrypt(CODE, content, row.get("code")?)?;
    let mut codes = if stored.starts_with(b"{") {
        serde_json::from_slice(&stored)?
    } else {
        let digits = String::from_utf8(stored)?;
        let key = format!("{} {digits}", hex::encode(content));
        let has_tries = !TRIES_OF_V0_2_0.is_used_up_in(executor, &key).await?;
        SmsCodes::from_digits(digits, has_tries)
    };
    codes.expires_at = row.get("expires_at")?;
    Ok(codes)
}

pub(crate) fn save(
    write: &mut WriteTransaction<'_>,
    content: BlindIndex,
    codes: &SmsCodes,
) -> Result<()> {
    let upsert = Sql::new(
        "INSERT INTO phone_codes (token, expires_at, code) VALUES (?, ?, ?)
         ON CONFLICT (token) DO UPDATE SET expires_at = excluded.expires_at, code = excluded.code",
    );
    let encrypted = write.encrypt_json(CODE, content, codes)?;
    write.defer(upsert.bind(content).bind(codes.expires_at).bind(encrypted));
    Ok(())
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let cutoff = write.now() - RETENTION_SECONDS;
    write.defer(Sql::new("DELETE FROM phone_codes WHERE expires_at <= ?").bind(cutoff));
}

// SPDX-License-Identifier: Apache-2.0
//! The `receipts` table: the paper half of each passphrase, kept while it can be printed.

use anyhow::Result;
use rao_service::clock;
use rao_service::database::Sql;
use rao_service::store::{BlindIndex, Column, Executor, Table, WriteTransaction};

use crate::domain::receipt::{PRINTABLE_SECONDS, ReceiptEvent, ReceiptState};

pub(super) const TABLE: Table = Table {
    name: "receipts",
    key: "id",
    encrypted: &[PAPER.1, SPARE.1],
};
const PAPER: Column = Column("receipts", "paper");
const SPARE: Column = Column("receipts", "spare");

/// The paper half, encrypted once with the session cookie and once with the key from the PIN.
pub(crate) struct EncryptedHalf {
    pub(crate) by_session: Vec<u8>,
    /// Absent in receipts that version 0.1.0 stored.
    pub(crate) by_pin: Option<Vec<u8>>,
}

pub(crate) fn insert(
    write: &mut WriteTransaction<'_>,
    request: &str,
    half: &EncryptedHalf,
) -> Result<()> {
    let insert =
        Sql::new("INSERT INTO receipts (paper, spare, id, expires_at) VALUES (?, ?, ?, ?)");
    let insert = bind_half(insert, write, request, half)?.bind(write.now() + PRINTABLE_SECONDS);
    write.defer(insert);
    Ok(())
}

pub(crate) fn update(
    write: &mut WriteTransaction<'_>,
    request: &str,
    half: &EncryptedHalf,
) -> Result<()> {
    let update = bind_half(
        Sql::new("UPDATE receipts SET paper = ?, spare = ? WHERE id = ?"),
        write,
        request,
        half,
    )?;
    write.defer(update);
    Ok(())
}

/// Returns the encrypted paper half, or `None` if the receipt can no longer be printed.
pub(crate) async fn find(
    mut executor: impl Executor,
    request: &str,
) -> Result<Option<EncryptedHalf>> {
    let query = Sql::new("SELECT paper, spare FROM receipts WHERE id = ? AND expires_at > ?");
    let row = executor
        .fetch_all(query.bind(request).bind(clock::now()))
        .await?
        .pop();
    let Some(row) = state_of(row.is_some())
        .after(ReceiptEvent::Printed)
        .and(row)
    else {
        return Ok(None);
    };
    let by_pin = row
        .get::<Option<&[u8]>>("spare")?
        .map(|spare| executor.store().decrypt(SPARE, request, spare));
    Ok(Some(EncryptedHalf {
        by_session: executor
            .store()
            .decrypt(PAPER, request, row.get("paper")?)?,
        by_pin: by_pin.transpose()?,
    }))
}

/// Returns the ids of the requests whose receipt this operator has not handed over yet.
pub(crate) async fn list_by_operator(
    write: &mut WriteTransaction<'_>,
    operator: BlindIndex,
) -> Result<Vec<String>> {
    let query = Sql::new(
        "SELECT id FROM receipts WHERE (SELECT operator FROM requests WHERE requests.id = \
         receipts.id) = ?",
    );
    write
        .fetch_all(query.bind(operator))
        .await?
        .iter()
        .map(|row| row.get("id"))
        .collect()
}

/// Applies `event` to a receipt, and returns whether the event was allowed. Every change of a
/// receipt's state goes through this function.
pub(crate) async fn apply_event(
    write: &mut WriteTransaction<'_>,
    request: &str,
    event: ReceiptEvent,
) -> Result<bool> {
    let row = write
        .fetch_optional(Sql::new("SELECT 1 FROM receipts WHERE id = ?").bind(request))
        .await?;
    let next = state_of(row.is_some()).after(event);
    if next == Some(ReceiptState::Erased) {
        write.defer(Sql::new("DELETE FROM receipts WHERE id = ?").bind(request));
    }
    Ok(next.is_some())
}

/// Returns the ids of the requests whose receipt has expired.
pub(crate) async fn list_expired(write: &mut WriteTransaction<'_>) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM receipts WHERE expires_at <= ?").bind(write.now());
    write
        .fetch_all(query)
        .await?
        .iter()
        .map(|row| row.get("id"))
        .collect()
}

fn bind_half(
    statement: Sql,
    write: &WriteTransaction<'_>,
    request: &str,
    half: &EncryptedHalf,
) -> Result<Sql> {
    let spare = half
        .by_pin
        .as_ref()
        .map(|spare| write.encrypt(SPARE, request, spare))
        .transpose()?;
    Ok(statement
        .bind(write.encrypt(PAPER, request, &half.by_session)?)
        .bind(spare)
        .bind(request))
}

fn state_of(has_row: bool) -> ReceiptState {
    if has_row {
        ReceiptState::Printable
    } else {
        ReceiptState::Erased
    }
}

/// Shortens the lifetimes that were written under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>) {
    write.clamp_times(
        Column("receipts", "expires_at"),
        PRINTABLE_SECONDS,
        clock::DAY,
    );
}

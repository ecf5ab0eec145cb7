//! The paper half of a passphrase, for as long as it can be printed.

use anyhow::Result;
use rao_service::clock;
use rao_service::database::Sql;
use rao_service::store::{Column, Store, Table, Write};

use crate::life::receipt::{Event, PRINTABLE_SECONDS, ReceiptState};

pub(super) const TABLE: Table = Table { name: "receipts", key: "id", encrypted: &[PAPER.1] };
const PAPER: Column = Column("receipts", "paper");

pub(crate) fn insert(write: &mut Write<'_>, request: &str, paper: &[u8]) -> Result<()> {
    let insert = Sql::new("INSERT INTO receipts VALUES (?, ?, ?)").bind(request).bind(write.now() + PRINTABLE_SECONDS);
    let insert = insert.bind(write.encrypt(PAPER, request, paper)?);
    write.defer(insert);
    Ok(())
}

/// What [`insert`] was given, while it may be printed.
pub(crate) async fn paper(store: &Store, request: &str) -> Result<Option<Vec<u8>>> {
    let query = Sql::new("SELECT paper FROM receipts WHERE id = ? AND expires_at > ?").bind(request).bind(clock::now());
    let row = store.database().row(query).await?;
    let row = state_of(row.is_some()).after(Event::Printed).and(row);
    row.map(|row| store.decrypt(PAPER, request, row.get(0)?)).transpose()
}

/// The one way in which a receipt changes. Returns whether the event could happen.
pub(crate) async fn advance(write: &mut Write<'_>, request: &str, event: Event) -> Result<bool> {
    let row = write.row(Sql::new("SELECT 1 FROM receipts WHERE id = ?").bind(request)).await?;
    let next = state_of(row.is_some()).after(event);
    if next == Some(ReceiptState::Erased) {
        write.defer(Sql::new("DELETE FROM receipts WHERE id = ?").bind(request));
    }
    Ok(next.is_some())
}

/// The requests whose receipt's time is up.
pub(crate) async fn expired(write: &mut Write<'_>) -> Result<Vec<String>> {
    let query = Sql::new("SELECT id FROM receipts WHERE expires_at <= ?").bind(write.now());
    write.rows(query).await?.iter().map(|row| row.get(0)).collect()
}

fn state_of(has_row: bool) -> ReceiptState {
    if has_row { ReceiptState::Printable } else { ReceiptState::Erased }
}

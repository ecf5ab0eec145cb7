//! The office's tables, parents before children.

use rao_service::Program;
use rao_service::store::{Column, Table};

pub(crate) static PROGRAM: Program = Program {
    name: "rao-office",
    migrations: &[include_str!("../migrations/0001_office.sql")],
    tables: &[
        Table { name: "requests", key: "id", encrypted: &[RECORD.1] },
        Table { name: "receipts", key: "id", encrypted: &[PAPER.1] },
        Table { name: "evidence", key: "hash", encrypted: &[DOCUMENT.1] },
        Table { name: "outbox", key: "id", encrypted: &[MESSAGE.1, LAST_ERROR.1] },
        Table { name: "operators", key: "id", encrypted: &[PROFILE.1] },
        Table { name: "sessions", key: "id", encrypted: &[] },
        Table { name: "drafts", key: "id", encrypted: &[DRAFT.1] },
        Table { name: "place_imports", key: "id", encrypted: &[] },
    ],
};

pub(crate) const RECORD: Column = Column("requests", "record");
pub(crate) const PAPER: Column = Column("receipts", "paper");
pub(crate) const DOCUMENT: Column = Column("evidence", "document");
pub(crate) const MESSAGE: Column = Column("outbox", "message");
pub(crate) const LAST_ERROR: Column = Column("outbox", "last_error");
pub(crate) const PROFILE: Column = Column("operators", "profile");
pub(crate) const DRAFT: Column = Column("drafts", "content");

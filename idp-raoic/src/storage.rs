//! The IdP's tables.

use rao_service::Program;
use rao_service::store::{Column, Table};

pub(crate) static PROGRAM: Program = Program {
    name: "idp-raoic",
    migrations: &[include_str!("../migrations/0001_tokens.sql")],
    tables: &[
        Table { name: "tokens", key: "id", encrypted: &[SEALED_TOKEN.1] },
        Table { name: "identities", key: "person", encrypted: &[] },
        Table { name: "journeys", key: "id", encrypted: &[PROGRESS.1] },
    ],
};

pub(crate) const SEALED_TOKEN: Column = Column("tokens", "sealed");
pub(crate) const PROGRESS: Column = Column("journeys", "progress");

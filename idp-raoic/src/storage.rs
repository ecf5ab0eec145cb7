//! The IdP's tables.

use rao_service::Program;
use rao_service::store::{Column, Table};
use rao_token::{Claims, Jws};

pub(crate) static PROGRAM: Program = Program {
    name: "idp-raoic",
    migrations: &[include_str!("../migrations/0001_tokens.sql")],
    tables: &[
        Table { name: "tokens", key: "id", encrypted: &[SEALED_TOKEN.1] },
        Table { name: "identities", key: "person", encrypted: &[] },
        Table { name: "phone_codes", key: "token", encrypted: &[PHONE_CODE.1] },
        Table { name: "journeys", key: "id", encrypted: &[PROGRESS.1] },
    ],
};

pub(crate) const SEALED_TOKEN: Column = Column("tokens", "sealed");
pub(crate) const PHONE_CODE: Column = Column("phone_codes", "code");
pub(crate) const PROGRESS: Column = Column("journeys", "progress");

/// The claims of a token that was verified when it was stored.
pub(crate) fn claims_of(stored: &[u8]) -> Option<Claims> {
    serde_json::from_slice(Jws::parse(stored).ok()?.payload()).ok()
}

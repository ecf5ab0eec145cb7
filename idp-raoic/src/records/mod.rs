//! The IdP's tables, one to a file. All its SQL is here.

pub(crate) mod identities;
pub(crate) mod journeys;
pub(crate) mod phone_codes;
pub(crate) mod tokens;

use rao_service::Program;

pub(crate) static PROGRAM: Program = Program {
    name: "idp-raoic",
    migrations: &[include_str!("../../migrations/0001_tokens.sql")],
    tables: &[tokens::TABLE, identities::TABLE, phone_codes::TABLE, journeys::TABLE],
};

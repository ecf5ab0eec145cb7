// SPDX-License-Identifier: Apache-2.0
//! The IdP's database access. All its SQL is here, in one file for each table.

pub(crate) mod access_tokens;
pub(crate) mod evidence;
pub(crate) mod history;
pub(crate) mod identities;
pub(crate) mod journeys;
pub(crate) mod phone_codes;
pub(crate) mod redemptions;
pub(crate) mod signing_keys;
pub(crate) mod token_blocks;
pub(crate) mod tokens;
pub(crate) mod upgrade;

use rao_service::Program;

pub(crate) static PROGRAM: Program = Program {
    name: "idp-raoic",
    migrations: &[
        include_str!("../../migrations/0001_tokens.sql"),
        include_str!("../../migrations/0002_evidence.sql"),
        include_str!("../../migrations/0003_custody.sql"),
        include_str!("../../migrations/0004_oidc.sql"),
    ],
    tables: &[
        tokens::TABLE,
        token_blocks::TABLE,
        identities::TABLE,
        phone_codes::TABLE,
        journeys::TABLE,
        redemptions::TABLE,
        evidence::TABLE,
        upgrade::TABLE,
        signing_keys::TABLE,
        access_tokens::TABLE,
    ],
};

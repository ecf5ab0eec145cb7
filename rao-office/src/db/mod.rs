// SPDX-License-Identifier: Apache-2.0
//! The office's database layer: all its SQL, with one file for each table.

pub(crate) mod back_office_drafts;
pub(crate) mod drafts;
pub(crate) mod evidence;
pub(crate) mod federation_keys;
pub(crate) mod imported;
pub(crate) mod login_grants;
pub(crate) mod login_steps;
pub(crate) mod mail_attempts;
pub(crate) mod operators;
pub(crate) mod outbox;
pub(crate) mod place_imports;
pub(crate) mod receipts;
pub(crate) mod request_counts;
pub(crate) mod requests;
pub(crate) mod sessions;
pub(crate) mod sielte;

use rao_service::Program;

pub(crate) static PROGRAM: Program = Program {
    name: "rao-office",
    migrations: &[
        include_str!("../../migrations/0001_office.sql"),
        include_str!("../../migrations/0002_recovery.sql"),
        include_str!("../../migrations/0003_message_ids.sql"),
        include_str!("../../migrations/0004_log_ins.sql"),
        include_str!("../../migrations/0005_imports.sql"),
        include_str!("../../migrations/0006_mail_attempts.sql"),
        include_str!("../../migrations/0007_document_index.sql"),
        include_str!("../../migrations/0008_back_office.sql"),
    ],
    // A table comes before the tables whose foreign keys refer to it.
    tables: &[
        requests::TABLE,
        receipts::TABLE,
        evidence::TABLE,
        outbox::TABLE,
        mail_attempts::TABLE,
        operators::TABLE,
        sessions::TABLE,
        drafts::TABLE,
        back_office_drafts::TABLE,
        place_imports::TABLE,
        login_steps::TABLE,
        login_grants::TABLE,
        federation_keys::TABLE,
        imported::TABLE,
    ],
};

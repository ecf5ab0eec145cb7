// SPDX-License-Identifier: Apache-2.0
//! Describes the tables and migrations of a program.

/// A program's name and its own database schema.
#[derive(Debug)]
pub struct Program {
    pub name: &'static str,
    /// The migrations, in order. Never edit one that has been released.
    pub migrations: &'static [&'static str],
    pub tables: &'static [Table],
}

/// A table, described for the commands that work on all data: rotating keys and moving to another
/// database.
#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    /// The primary key, which is the first column.
    pub key: &'static str,
    pub encrypted: &'static [&'static str],
}

impl Program {
    /// Returns all migrations with their versions. Shared migrations have odd versions and a
    /// program's own have even versions, so that each list can grow independently.
    pub(crate) fn all_migrations(&self) -> impl Iterator<Item = (i64, &'static str)> + use<> {
        let shared = (1..).step_by(2).zip([
            include_str!("../../migrations/0001_store.sql"),
            include_str!("../../migrations/0002_proofs.sql"),
            include_str!("../../migrations/0003_rotations.sql"),
            include_str!("../../migrations/0004_form_submissions.sql"),
            include_str!("../../migrations/0005_maintenance_runs.sql"),
        ]);
        shared.chain((2..).step_by(2).zip(self.migrations.iter().copied()))
    }
}

pub(crate) static SHARED_TABLES: [Table; 9] = [
    Table {
        name: "store_head",
        key: "id",
        encrypted: &[],
    },
    Table {
        name: "key_proofs",
        key: "version",
        encrypted: &[],
    },
    Table {
        name: "register",
        key: "seq",
        encrypted: &["entry"],
    },
    Table {
        name: "checkpoints",
        key: "seq",
        encrypted: &[],
    },
    Table {
        name: "rate_limits",
        key: "id",
        encrypted: &[],
    },
    Table {
        name: "form_submissions",
        key: "id",
        encrypted: &[],
    },
    Table {
        name: "unfinished_rotations",
        key: "key_version",
        encrypted: &[],
    },
    Table {
        name: "maintenance_runs",
        key: "task",
        encrypted: &[],
    },
    Table {
        name: "write_probe",
        key: "id",
        encrypted: &[],
    },
];

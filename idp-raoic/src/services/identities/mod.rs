// SPDX-License-Identifier: Apache-2.0
//! The use cases that track who holds an identity at this IdP, and on what evidence.

pub(crate) mod audit;
mod column;
mod ending;
mod import;
mod issuing;
mod list;

pub(crate) use self::ending::{delete_old_evidence, end, end_evidence, report_damage};
pub(crate) use self::import::import;
pub(crate) use self::issuing::{
    Basis, IssueError, check_office_still_trusted, count, issue, issue_in,
};
pub(crate) use self::list::CodeList;

//! The use cases that track who holds an identity at this IdP, and on what evidence.

pub(crate) mod audit;
mod column;
mod import;
mod issuing;
mod list;

pub(crate) use self::import::import;
pub(crate) use self::issuing::{IssueError, end, end_evidence, issue};
pub(crate) use self::list::CodeList;

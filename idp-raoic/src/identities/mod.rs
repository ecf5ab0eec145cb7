//! Who holds an identity at this IdP.

mod import;
mod issuing;
mod list;

pub(crate) use self::import::import;
pub(crate) use self::issuing::{end, issue};
pub(crate) use self::list::CodeList;

//! Looking back at requests.

mod finding;
mod statistics;

pub(crate) use self::finding::{
    find_for, history, latest_usable, list_for, record_export, remember_search, searched_person,
};
pub(crate) use self::statistics::{Statistics, Tally};

//! Search, history and statistics of issued requests.

mod finding;
mod statistics;

pub(crate) use self::finding::{
    Sought, history, latest_usable, list_for, open, record_export, unfinished_of,
};
pub(crate) use self::statistics::{Overview, Statistics, Tally};

// SPDX-License-Identifier: Apache-2.0
//! Search, history and statistics of issued requests.

mod search;
mod statistics;

pub(crate) use self::search::{
    MAX_SEARCHED_BY_NAME, RequestsPage, SearchTerm, find_latest_usable, history,
    list_earlier_exposed, list_for, list_needing_attention, open, record_export,
};
pub(crate) use self::statistics::{Overview, Statistics};

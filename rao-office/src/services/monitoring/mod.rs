//! Lets administrators monitor the office, through daily alerts and register searches.

mod daily_alerts;
mod register_search;

pub(crate) use self::daily_alerts::send_daily_alerts;
pub(crate) use self::register_search::{RegisterSearch, search_register};

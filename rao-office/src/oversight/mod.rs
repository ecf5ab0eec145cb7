//! Lets administrators monitor the office, through daily alerts and register searches.

mod daily_mail;
mod reading;

pub(crate) use self::daily_mail::send_daily_alerts;
pub(crate) use self::reading::{RegisterSearch, search_register};

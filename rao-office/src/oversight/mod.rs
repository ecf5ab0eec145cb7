//! Lets administrators monitor the office, through daily alerts and register searches.

mod daily_mail;
mod reading;

pub(crate) use self::daily_mail::tell_administrators;
pub(crate) use self::reading::{Search, read_register};

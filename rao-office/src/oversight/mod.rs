//! What keeps administrators informed.

mod daily_mail;
mod reading;

pub(crate) use self::daily_mail::tell_administrators;
pub(crate) use self::reading::{Search, read_register};

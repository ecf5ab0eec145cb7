//! The parts that the register's entries about tokens have in common.

use rao_service::register::Entry;
use rao_token::{Claims, Rejection};

use crate::life::channel::Channel;

/// An entry for something that came through a door.
pub(crate) fn through(kind: &'static str, channel: &Channel) -> Entry {
    Entry::new(kind)
        .with("via", channel.name())
        .with("caller", channel.caller())
}

/// Ties an entry to a token whose seal is genuine.
pub(crate) fn about_token(entry: Entry, claims: &Claims) -> Entry {
    entry
        .about(&claims.fiscal_number)
        .with("iss", claims.iss.as_str())
        .with("sub", claims.sub.as_str())
        .with("jti", claims.jti.as_str())
}

/// Adds why something was refused.
pub(crate) fn refused(entry: Entry, rejection: &Rejection) -> Entry {
    entry
        .with("responseCode", rejection.outcome.code())
        .with("check", rejection.check)
        .with("reason", rejection.reason.as_str())
}

//! Builds the parts that the register's entries about tokens have in common.

use rao_service::register::Entry;
use rao_token::{Claims, Rejection};

use crate::domain::channel::Channel;

/// Starts an entry that records the channel and the caller of a request.
pub(crate) fn for_channel(kind: &'static str, channel: &Channel) -> Entry {
    Entry::new(kind)
        .with("via", channel.name())
        .with("caller", channel.caller())
}

/// Adds a token's person and identifiers to an entry. The token's seal must have been verified.
pub(crate) fn with_token(entry: Entry, claims: &Claims) -> Entry {
    entry
        .about(&claims.fiscal_number)
        .with("iss", claims.iss.as_str())
        .with("sub", claims.sub.as_str())
        .with("jti", claims.jti.as_str())
}

/// Adds the response code, the failed check and the reason of a rejection.
pub(crate) fn with_rejection(entry: Entry, rejection: &Rejection) -> Entry {
    entry
        .with("responseCode", rejection.outcome.code())
        .with("check", rejection.check)
        .with("reason", rejection.reason.as_str())
}

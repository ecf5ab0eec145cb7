//! What a token and a journey are, and which event may follow which. Nothing here does I/O.

pub(crate) mod channel;
pub(crate) mod evidence;
pub(crate) mod journey;
pub(crate) mod token;
pub(crate) mod typed_code;

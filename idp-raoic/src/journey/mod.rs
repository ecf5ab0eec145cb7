//! A citizen's way from a fiscal code or a file to the IdP's own onboarding.

pub(crate) mod handover;
pub(crate) mod opening;
pub(crate) mod phone;
pub(crate) mod progress;
pub(crate) mod sms;

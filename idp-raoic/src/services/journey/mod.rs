// SPDX-License-Identifier: Apache-2.0
//! The use cases of a citizen's journey, from a fiscal code or a token file to the IdP's own
//! onboarding.

pub(crate) mod active_redemption;
pub(crate) mod handover;
pub(crate) mod phone;
pub(crate) mod sms;
pub(crate) mod start;

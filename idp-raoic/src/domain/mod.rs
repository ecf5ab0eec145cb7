// SPDX-License-Identifier: Apache-2.0
//! The IdP's domain types and state machines. Nothing here does I/O.

pub(crate) mod authorization;
pub(crate) mod channel;
pub(crate) mod claims;
pub(crate) mod contacts;
pub(crate) mod destination;
pub(crate) mod events;
pub(crate) mod evidence;
pub(crate) mod journey;
pub(crate) mod labels;
pub(crate) mod oauth;
pub(crate) mod signing_keys;
pub(crate) mod sms_code;
pub(crate) mod token;
pub(crate) mod typed_code;

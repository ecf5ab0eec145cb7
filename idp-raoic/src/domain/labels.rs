// SPDX-License-Identifier: Apache-2.0
//! The labels of blind indexes and rate limits.
//!
//! They are inputs to stored hashes. Never change one: the rows that exist would not be found.

// Blind indexes.
pub(crate) const ACCESS_TOKEN: &str = "access token";
pub(crate) const CONTENT: &str = "content";
pub(crate) const EMAIL: &str = "email";
pub(crate) const GUESS: &str = "guess";
pub(crate) const HANDOVER_CODE: &str = "handover";
pub(crate) const JOURNEY: &str = "journey";
pub(crate) const PHONE: &str = "phone";
pub(crate) const SUBJECT: &str = "oidc subject";
pub(crate) const TOKEN: &str = "token";

// Rate limits.
pub(crate) const CLIENT_ASSERTIONS: &str = "client assertions";
pub(crate) const HANDOVERS: &str = "handovers";
pub(crate) const LOOKUPS: &str = "lookups";
pub(crate) const REDEMPTIONS: &str = "redemptions";
pub(crate) const SMS_SENDS: &str = "sms sends";
pub(crate) const SMS_SENDS_A_DAY: &str = "sms sends a day";
pub(crate) const SMS_TRIES: &str = "sms tries";
pub(crate) const WRONG_PASSPHRASES: &str = "wrong passphrases";

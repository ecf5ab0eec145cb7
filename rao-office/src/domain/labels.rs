// SPDX-License-Identifier: Apache-2.0
//! The labels of blind indexes, rate limits and derived keys.
//!
//! They are inputs to stored hashes and keys. Never change one: the rows that exist would not be
//! found, or could not be decrypted.

// Blind indexes.
pub(crate) const ANPR_ANSWER: &str = "anpr answer";
pub(crate) const CONTACT: &str = "contact";
pub(crate) const COOKIE_TAG: &str = "cookie tag";
pub(crate) const DOCUMENT: &str = "document";
pub(crate) const IMPORTED: &str = "imported";
pub(crate) const LINK: &str = "link";
pub(crate) const LOGIN_STEP: &str = "log-in step";
pub(crate) const OPERATOR: &str = "operator";
pub(crate) const SESSION: &str = "session";

// Rate limits. The register's `locked-out` entries also contain these.
pub(crate) const DRAFTS: &str = "drafts";
pub(crate) const IN_SESSION_ATTEMPTS: &str = "pins";
pub(crate) const LOGIN_STARTS: &str = "log-ins begun";
pub(crate) const LOGINS_PER_ADDRESS: &str = "log-ins by address";
pub(crate) const LOGINS_PER_ADDRESS_AND_ACCOUNT: &str = "log-ins by address and account";
pub(crate) const RECOVERY_ATTEMPTS: &str = "password recoveries";
pub(crate) const RECOVERY_EMAILS: &str = "password mails";
pub(crate) const TOTP_ATTEMPTS: &str = "one-time codes";

/// Returns the purpose of the key that encrypts the paper half of a request's passphrase.
pub(crate) fn paper_half(request: &str) -> String {
    format!("receipt {request}")
}

/// Returns the purpose of the key that encrypts one kind of URL parameter.
pub(crate) fn url_parameter(kind: &str) -> String {
    format!("parcel {kind}")
}

/// Returns the purpose from which the TOTP secret that an invitation link offers is derived.
pub(crate) fn offered_totp(link: &str) -> String {
    format!("authenticator {link}")
}

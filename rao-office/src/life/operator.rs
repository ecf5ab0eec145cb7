//! Who an operator is.

use rao_service::register::Entry;
use rao_service::store::Lookup;
use rao_token::{FiscalCode, random_bytes};
use serde::{Deserialize, Serialize};

use super::account::AccountState;
use crate::intake::{FieldError, read_email};

#[derive(Clone)]
pub(crate) struct Operator {
    pub(crate) id: Lookup,
    pub(crate) is_admin: bool,
    pub(crate) state: AccountState,
    pub(crate) profile: Profile,
}

/// What is stored encrypted.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) username: String,
    pub(crate) name: String,
    pub(crate) fiscal_code: FiscalCode,
    pub(crate) email: Option<String>,
    pub(crate) totp_secret: [u8; 20],
    /// Argon2id hashes, absent until the one-time link has been used.
    pub(crate) password: Option<String>,
    pub(crate) pin: Option<String>,
}

impl Operator {
    pub(crate) fn username(&self) -> &str {
        &self.profile.username
    }

    /// An entry about this account, for something that `by` did.
    pub(crate) fn entry(&self, kind: &'static str, by: &str) -> Entry {
        Entry::new(kind).about(&self.profile.fiscal_code).with("operator", by).with("account", self.username())
    }

    /// The id, in the outbox, of the mail with its link.
    pub(crate) fn mail_id(&self) -> String {
        hex::encode(self.id)
    }
}

impl Profile {
    /// Checks typed details.
    pub(crate) fn new(username: &str, name: &str, fiscal_code: &str, email: &str) -> Result<Self, Vec<FieldError>> {
        let username = username.trim().to_lowercase();
        let name = name.split_whitespace().collect::<Vec<_>>().join(" ");
        let fiscal_code = FiscalCode::parse(fiscal_code).filter(FiscalCode::has_valid_check_letter);
        let address = read_email(email);
        let is_username = (2..=40).contains(&username.len())
            && username.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        let is_name = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
        let errors = [
            FieldError::unless(is_username, "username", "operators.bad_username"),
            FieldError::unless(is_name, "name", "operators.bad_name"),
            FieldError::unless(fiscal_code.is_some(), "fiscal_code", "problem.malformed_code"),
            FieldError::unless(address.is_some() || email.trim().is_empty(), "email", "problem.bad_email"),
        ];
        let errors: Vec<_> = errors.into_iter().flatten().collect();
        let fiscal_code = fiscal_code.filter(|_| errors.is_empty()).ok_or(errors)?;
        Ok(Self { username, name, fiscal_code, email: address, totp_secret: random_bytes(), password: None, pin: None })
    }

    /// With a new authenticator, and neither password nor PIN.
    pub(crate) fn without_secrets(self) -> Self {
        Self { totp_secret: random_bytes(), password: None, pin: None, ..self }
    }
}

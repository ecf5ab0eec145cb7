//! Who an operator is.

use std::collections::BTreeMap;

use rao_service::register::Entry;
use rao_service::store::Lookup;
use rao_token::{FiscalCode, random_bytes, sha256};
use serde::{Deserialize, Serialize};

use super::account::AccountState;
use super::session::Method;
use crate::intake::{Contact, FieldError, read_email, read_mobile};

/// How the register names whoever runs a command.
pub(crate) const COMMAND_LINE: &str = "command line";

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
    /// Only so that the counter can tell it from a citizen's.
    pub(crate) mobile: Option<String>,
    /// The address before the last change. It hears of the next reset too, or changing it first would hide one.
    pub(crate) former_email: Option<String>,
    /// Until the one-time link has been used, a value that no authenticator has.
    pub(crate) totp_secret: [u8; 20],
    /// Argon2id hashes, absent until the account is set up. One that was set up through a provider has only a PIN.
    pub(crate) password: Option<String>,
    pub(crate) pin: Option<String>,
    pub(crate) grant: Option<Grant>,
    #[serde(default)]
    pub(crate) is_closed: bool,
    /// The `sub` under which each provider knows it, where it is not found by its fiscal code.
    #[serde(default)]
    pub(crate) subjects: BTreeMap<String, String>,
}

/// Who issued the link by which the present credentials were set, and who could have read it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Grant {
    pub(crate) issued_by: String,
    /// Its number in the register.
    pub(crate) entry: i64,
    pub(crate) mailed_to: Option<String>,
    pub(crate) was_shown: bool,
}

/// What an administrator may change.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Details {
    pub(crate) name: String,
    pub(crate) email: Option<String>,
    pub(crate) mobile: Option<String>,
}

impl Operator {
    pub(crate) fn username(&self) -> &str {
        &self.profile.username
    }

    pub(crate) fn role(&self) -> &'static str {
        if self.is_admin {
            "administrator"
        } else {
            "operator"
        }
    }

    /// An entry about this account, for something that `by` did.
    pub(crate) fn entry(&self, kind: &'static str, by: &str) -> Entry {
        Entry::new(kind)
            .about(&self.profile.fiscal_code)
            .with("operator", by)
            .with("account", self.username())
    }

    pub(crate) fn logged_in(&self, method: Method) -> Entry {
        self.entry("logged-in", self.username())
            .with("method", method.name())
    }

    /// The id, in the outbox, of the mail with its link.
    pub(crate) fn mail_id(&self) -> String {
        hex::encode(self.id)
    }

    /// Changes with all that an administrator does to it, so that a form which is sent again can be told.
    pub(crate) fn revision(&self) -> String {
        let Profile {
            name,
            email,
            mobile,
            grant,
            totp_secret,
            ..
        } = &self.profile;
        let all = format!(
            "{:?}",
            (
                self.is_admin,
                self.state,
                name,
                email,
                mobile,
                grant,
                totp_secret
            )
        );
        hex::encode(&sha256(all.as_bytes())[..8])
    }
}

impl Details {
    /// Checks what was typed. A blank address or number is none.
    pub(crate) fn new(name: &str, email: &str, mobile: &str) -> Result<Self, Vec<FieldError>> {
        let name = name.split_whitespace().collect::<Vec<_>>().join(" ");
        let is_name = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
        let details = Self {
            name,
            email: read_email(email),
            mobile: read_mobile(mobile),
        };
        let errors = [
            FieldError::unless(is_name, "name", "operators.bad_name"),
            FieldError::unless(
                details.email.is_some() || email.trim().is_empty(),
                "email",
                "problem.bad_email",
            ),
            FieldError::unless(
                details.mobile.is_some() || mobile.trim().is_empty(),
                "mobile",
                "problem.bad_mobile",
            ),
        ];
        let errors: Vec<_> = errors.into_iter().flatten().collect();
        if errors.is_empty() {
            Ok(details)
        } else {
            Err(errors)
        }
    }
}

impl Profile {
    /// Checks what was typed, and reports its faults with those of `details`.
    pub(crate) fn new(
        username: &str,
        fiscal_code: &str,
        details: Result<Details, Vec<FieldError>>,
    ) -> Result<Self, Vec<FieldError>> {
        let username = username.trim().to_lowercase();
        let fiscal_code = FiscalCode::parse(fiscal_code).filter(FiscalCode::has_valid_check_letter);
        let is_username = (2..=40).contains(&username.len())
            && username
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        let mut errors = details.as_ref().err().cloned().unwrap_or_default();
        errors.extend(FieldError::unless(
            is_username,
            "username",
            "operators.bad_username",
        ));
        errors.extend(FieldError::unless(
            fiscal_code.is_some(),
            "fiscal_code",
            "operators.bad_fiscal_code",
        ));
        let (
            fiscal_code,
            Details {
                name,
                email,
                mobile,
            },
        ) = fiscal_code
            .zip(details.ok())
            .filter(|_| errors.is_empty())
            .ok_or(errors)?;
        Ok(Self {
            username,
            name,
            fiscal_code,
            email,
            mobile,
            former_email: None,
            totp_secret: random_bytes(),
            password: None,
            pin: None,
            grant: None,
            is_closed: false,
            subjects: BTreeMap::new(),
        })
    }

    pub(crate) fn details(&self) -> Details {
        Details {
            name: self.name.clone(),
            email: self.email.clone(),
            mobile: self.mobile.clone(),
        }
    }

    pub(crate) fn contacts(&self) -> impl Iterator<Item = Contact> {
        [&self.email, &self.mobile]
            .into_iter()
            .flatten()
            .filter_map(|each| Contact::either(each))
    }

    /// Leaves neither authenticator, password nor PIN.
    pub(crate) fn void_secrets(&mut self) {
        self.totp_secret = random_bytes();
        self.password = None;
        self.pin = None;
        self.subjects.clear();
    }
}

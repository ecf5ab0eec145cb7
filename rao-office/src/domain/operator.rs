// SPDX-License-Identifier: Apache-2.0
//! An operator's account and profile, and the validation of their details.

use std::collections::BTreeMap;

use rao_service::register::{Entry, Event};
use rao_service::store::BlindIndex;
use rao_token::{FiscalCode, random_bytes, sha256};
use serde::{Deserialize, Deserializer, Serialize};

use super::account::AccountState;
use super::events::{Actor, Author, Grant, OfficeEvent, OperatorIdentity};
use super::session::LoginMethod;
use crate::domain::intake::{Contact, FieldError, parse_email, parse_mobile};

/// The operator name that the register records for actions done on the command line.
pub(crate) const COMMAND_LINE: &str = "command line";

#[derive(Clone)]
pub(crate) struct Operator {
    pub(crate) id: BlindIndex,
    pub(crate) is_admin: bool,
    pub(crate) state: AccountState,
    pub(crate) profile: Profile,
}

/// The part of an account that is stored encrypted.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) username: String,
    pub(crate) name: String,
    pub(crate) fiscal_code: FiscalCode,
    pub(crate) email: Option<String>,
    /// Used only to warn when a citizen's form has this operator's number.
    pub(crate) mobile: Option<String>,
    /// The addresses that the account has had since it was set up. They are all notified of a reset,
    /// so that nobody can hide one by changing the address first.
    #[serde(default, alias = "former_email", deserialize_with = "one_or_many")]
    pub(crate) former_emails: Vec<String>,
    /// Until the one-time link is used, this is a random value that no authenticator has.
    pub(crate) totp_secret: [u8; 20],
    /// The Argon2id hashes of the password and the PIN, absent until the account is set up. An
    /// account that was set up through a single sign-on provider has only a PIN.
    pub(crate) password: Option<String>,
    pub(crate) pin: Option<String>,
    pub(crate) grant: Option<Grant>,
    #[serde(default)]
    pub(crate) is_closed: bool,
    /// The account's `sub` claim at each provider that does not identify it by its fiscal code.
    #[serde(default)]
    pub(crate) subjects: BTreeMap<String, String>,
    /// The account's `oid` claim at each of those providers that sends one.
    #[serde(default)]
    pub(crate) object_ids: BTreeMap<String, ObjectId>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ObjectId {
    pub(crate) value: String,
    /// The client to which the provider gave the account's `sub`.
    pub(crate) client_id: String,
}

/// The fields of a profile that an administrator may change.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct OperatorDetails {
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

    /// Returns this operator as the register names whoever acted.
    pub(crate) fn author(&self) -> Author {
        Author {
            operator: self.username().to_owned(),
            operator_identity: Some(OperatorIdentity {
                name: self.profile.name.clone(),
                fiscal_number: self.profile.fiscal_code.clone(),
            }),
        }
    }

    /// Builds a register entry about this account, for an action done by `by`.
    pub(crate) fn entry(&self, by: &Author, event: impl FnOnce(Actor) -> OfficeEvent) -> Entry {
        let actor = Actor {
            operator: Some(by.operator.clone()),
            operator_identity: by.operator_identity.clone(),
            account: Some(self.username().to_owned()),
        };
        event(actor).about(&self.profile.fiscal_code)
    }

    /// Builds a register entry about this account, for an action done under its user name. The
    /// entry does not name the holder as its author, because a failed attempt may be anybody's.
    pub(crate) fn own_entry(&self, event: impl FnOnce(Actor) -> OfficeEvent) -> Entry {
        self.entry(&Author::without_account(self.username()), event)
    }

    /// Builds the entry for a new session. `identified_in` is the number of the entry in which an
    /// OpenID provider identified the operator.
    pub(crate) fn login_entry(
        &self,
        method: LoginMethod,
        address: Option<&str>,
        identified_in: Option<i64>,
    ) -> Entry {
        let (method, address) = (Some(method.name().to_owned()), address.map(str::to_owned));
        self.own_entry(|actor| OfficeEvent::LoggedIn {
            actor,
            method,
            address,
            identified_in,
        })
    }

    /// Returns the outbox id of the email that carries this account's one-time link.
    pub(crate) fn mail_id(&self) -> String {
        hex::encode(self.id)
    }

    /// Returns whether an outbox id has the form of [`Self::mail_id`].
    pub(crate) fn is_link_mail_id(id: &str) -> bool {
        hex::decode(id).is_ok()
    }

    /// Returns a hash that changes whenever an administrator changes the account. It is used to
    /// detect a form that is submitted twice.
    pub(crate) fn revision(&self) -> String {
        let Profile {
            name,
            fiscal_code,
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
                fiscal_code.as_str(),
                email,
                mobile,
                grant,
                totp_secret
            )
        );
        hex::encode(&sha256(all.as_bytes())[..8])
    }
}

impl OperatorDetails {
    /// Validates the typed values. A blank email address or mobile number becomes `None`.
    pub(crate) fn new(name: &str, email: &str, mobile: &str) -> Result<Self, Vec<FieldError>> {
        let name = name.split_whitespace().collect::<Vec<_>>().join(" ");
        let is_name = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
        let details = Self {
            name,
            email: parse_email(email),
            mobile: parse_mobile(mobile),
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
    /// Validates the typed values, and returns their errors together with those of `details`.
    pub(crate) fn new(
        username: &str,
        fiscal_code: &str,
        details: Result<OperatorDetails, Vec<FieldError>>,
    ) -> Result<Self, Vec<FieldError>> {
        let username = username.trim().to_lowercase();
        let fiscal_code = parse_fiscal_code(fiscal_code);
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
        errors.extend(fiscal_code.as_ref().err());
        let (
            fiscal_code,
            OperatorDetails {
                name,
                email,
                mobile,
            },
        ) = fiscal_code
            .ok()
            .zip(details.ok())
            .filter(|_| errors.is_empty())
            .ok_or(errors)?;
        Ok(Self {
            username,
            name,
            fiscal_code,
            email,
            mobile,
            former_emails: Vec::new(),
            totp_secret: random_bytes(),
            password: None,
            pin: None,
            grant: None,
            is_closed: false,
            subjects: BTreeMap::new(),
            object_ids: BTreeMap::new(),
        })
    }

    pub(crate) fn details(&self) -> OperatorDetails {
        OperatorDetails {
            name: self.name.clone(),
            email: self.email.clone(),
            mobile: self.mobile.clone(),
        }
    }

    pub(crate) fn contacts(&self) -> impl Iterator<Item = Contact> {
        [&self.email, &self.mobile]
            .into_iter()
            .flatten()
            .filter_map(|each| Contact::parse(each))
    }

    /// Returns whether `address` reaches this account's mailbox, for example with a `+tag`.
    pub(crate) fn has_mailbox(&self, address: &str) -> bool {
        let own = self.email.as_deref().and_then(Contact::email);
        own.is_some() && own == Contact::email(address)
    }

    /// Returns the former addresses, and then the current one.
    pub(crate) fn all_emails(&self) -> impl Iterator<Item = &String> {
        self.former_emails.iter().chain(&self.email)
    }

    /// Changes the email address. The old one is remembered only if the account is set up, because
    /// an address that was never used may belong to a stranger.
    pub(crate) fn set_email(&mut self, email: Option<String>) {
        let old = std::mem::replace(&mut self.email, email);
        self.former_emails
            .extend(old.filter(|_| self.pin.is_some()));
        self.former_emails
            .retain(|former| Some(former) != self.email.as_ref());
    }

    /// Invalidates the authenticator, the password, the PIN and the links to sign-on providers.
    pub(crate) fn clear_credentials(&mut self) {
        self.totp_secret = random_bytes();
        self.password = None;
        self.pin = None;
        self.subjects.clear();
        self.object_ids.clear();
    }
}

/// Validates the fiscal code that was typed for an account.
pub(crate) fn parse_fiscal_code(typed: &str) -> Result<FiscalCode, FieldError> {
    let code = FiscalCode::parse(typed).filter(FiscalCode::has_valid_check_letter);
    code.ok_or(FieldError {
        field: "fiscal_code",
        key: "operators.bad_fiscal_code",
    })
}

/// Reads a list, or the single optional address that version 0.2.0 stored.
fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Stored {
        One(Option<String>),
        Many(Vec<String>),
    }
    Ok(match Stored::deserialize(deserializer)? {
        Stored::One(address) => Vec::from_iter(address),
        Stored::Many(addresses) => addresses,
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn profile() -> Profile {
        let details = OperatorDetails::new("Carla", "a@example.it", "");
        Profile::new("carla", "MLDRNT80H57L885T", details).unwrap()
    }

    #[test]
    fn remembers_every_address_of_an_account_in_use() {
        let mut profile = Profile {
            pin: Some(String::new()),
            ..profile()
        };
        for user in ["b", "a", "c"] {
            profile.set_email(Some(format!("{user}@example.it")));
        }
        assert_eq!(profile.former_emails, ["b@example.it", "a@example.it"]);
    }

    #[test]
    fn forgets_an_address_that_was_never_used() {
        let mut profile = profile();
        profile.set_email(Some("b@example.it".to_owned()));
        assert_eq!(profile.former_emails, [""; 0]);
    }

    #[test]
    fn reads_the_former_address_of_release_0_2_0() {
        for (stored, expected) in [
            (json!("z@example.it"), &["z@example.it"][..]),
            (json!(null), &[]),
        ] {
            let mut old = json!(profile());
            old.as_object_mut().unwrap().remove("former_emails");
            old["former_email"] = stored;
            assert_eq!(
                serde_json::from_value::<Profile>(old)
                    .unwrap()
                    .former_emails,
                expected
            );
        }
    }
}

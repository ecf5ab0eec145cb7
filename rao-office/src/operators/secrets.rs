//! What makes a password, a PIN and an authenticator.

use std::collections::HashSet;

use anyhow::Result;
use rao_service::clock;
use totp_rs::Totp;

use super::hashing::hash;
use crate::intake::FieldError;
use crate::life::operator::{Operator, Profile};

/// A new password and PIN, each typed twice.
pub(crate) struct TypedSecrets<'a> {
    pub(crate) password: &'a str,
    pub(crate) password_again: &'a str,
    pub(crate) pin: &'a str,
    pub(crate) pin_again: &'a str,
}

/// A new password and PIN that meet the rules.
pub(crate) struct NewSecrets {
    password: String,
    pin: String,
}

impl TypedSecrets<'_> {
    pub(crate) fn check(self, operator: &Operator) -> Result<NewSecrets, Vec<FieldError>> {
        let errors = [
            FieldError::unless(is_password(self.password, operator), "password", "account.weak_password"),
            FieldError::unless(self.password == self.password_again, "password_again", "account.not_the_same"),
            FieldError::unless(is_pin(self.pin), "pin", "account.weak_pin"),
            FieldError::unless(self.pin == self.pin_again, "pin_again", "account.not_the_same"),
        ];
        let errors: Vec<_> = errors.into_iter().flatten().collect();
        if !errors.is_empty() {
            return Err(errors);
        }
        Ok(NewSecrets { password: self.password.to_owned(), pin: self.pin.to_owned() })
    }
}

impl NewSecrets {
    pub(super) async fn applied_to(self, profile: &Profile) -> Result<Profile> {
        Ok(Profile { password: Some(hash(self.password).await?), pin: Some(hash(self.pin).await?), ..profile.clone() })
    }
}

/// The generator of an operator's one-time codes.
pub(crate) fn authenticator(operator: &Operator, office: &str) -> Result<Totp> {
    Ok(totp_rs::Builder::new()
        .with_secret(totp_rs::Secret::new_stack(operator.profile.totp_secret))
        .with_skew(1)
        .with_account_name(operator.username())
        .with_issuer(Some(format!("RAO {}", office.replace(':', " "))))
        .build()?)
}

/// The time step that `code` is right for.
pub(super) fn step_of(operator: &Operator, code: &str) -> Result<Option<i64>> {
    let step = authenticator(operator, "")?.check(&code.replace(' ', ""), clock::now().unsigned_abs());
    Ok(step.and_then(|step| step.try_into().ok()))
}

fn is_password(password: &str, operator: &Operator) -> bool {
    (12..=200).contains(&password.chars().count())
        && password.chars().collect::<HashSet<_>>().len() >= 6
        && !password.to_lowercase().starts_with(operator.username())
}

fn is_pin(pin: &str) -> bool {
    let is_run =
        pin.as_bytes().windows(3).all(|three| three[0].wrapping_sub(three[1]) == three[1].wrapping_sub(three[2]));
    (6..=12).contains(&pin.len()) && pin.bytes().all(|byte| byte.is_ascii_digit()) && !is_run
}

// SPDX-License-Identifier: Apache-2.0
//! Validates new passwords and PINs, and verifies one-time codes (TOTP).

use std::collections::HashSet;

use anyhow::Result;
use rao_service::clock;
use totp_rs::Totp;

use super::hashing::hash;
use crate::domain::intake::FieldError;
use crate::domain::operator::{Operator, Profile};

/// A new password and PIN, each typed twice.
#[derive(Clone, Copy)]
pub(crate) struct TypedSecrets<'a> {
    pub(crate) password: &'a str,
    pub(crate) password_again: &'a str,
    pub(crate) pin: &'a str,
    pub(crate) pin_again: &'a str,
}

/// A new password, a new PIN or both, after validation.
pub(crate) struct NewSecrets {
    password: Option<String>,
    pin: Option<String>,
}

/// The Argon2id hashes of [`NewSecrets`].
pub(super) struct HashedSecrets(NewSecrets);

impl TypedSecrets<'_> {
    pub(crate) fn check_both(self, operator: &Operator) -> Result<NewSecrets, Vec<FieldError>> {
        self.check(
            operator,
            NewSecrets {
                password: Some(self.password.to_owned()),
                pin: Some(self.pin.to_owned()),
            },
        )
    }

    pub(crate) fn check_password(self, operator: &Operator) -> Result<NewSecrets, Vec<FieldError>> {
        self.check(
            operator,
            NewSecrets {
                password: Some(self.password.to_owned()),
                pin: None,
            },
        )
    }

    pub(crate) fn check_pin(self, operator: &Operator) -> Result<NewSecrets, Vec<FieldError>> {
        self.check(
            operator,
            NewSecrets {
                password: None,
                pin: Some(self.pin.to_owned()),
            },
        )
    }

    /// Validates whichever secrets were typed; one left blank stays unchanged. If both are blank,
    /// the empty password is reported as too weak.
    pub(crate) fn check_password_or_pin(
        self,
        operator: &Operator,
    ) -> Result<NewSecrets, Vec<FieldError>> {
        let typed = |first: &str, again: &str| {
            (!first.is_empty() || !again.is_empty()).then(|| first.to_owned())
        };
        let pin = typed(self.pin, self.pin_again);
        let password =
            typed(self.password, self.password_again).or(pin.is_none().then(String::new));
        self.check(operator, NewSecrets { password, pin })
    }

    fn check(self, operator: &Operator, wanted: NewSecrets) -> Result<NewSecrets, Vec<FieldError>> {
        let mut errors = Vec::new();
        if wanted.password.is_some() {
            errors.extend(FieldError::unless(
                is_strong_password(self.password, operator),
                "password",
                "account.weak_password",
            ));
            errors.extend(FieldError::unless(
                self.password == self.password_again,
                "password_again",
                "account.not_the_same",
            ));
        }
        if wanted.pin.is_some() {
            errors.extend(FieldError::unless(
                is_strong_pin(self.pin),
                "pin",
                "account.weak_pin",
            ));
            errors.extend(FieldError::unless(
                self.pin == self.pin_again,
                "pin_again",
                "account.not_the_same",
            ));
        }
        if errors.is_empty() {
            Ok(wanted)
        } else {
            Err(errors)
        }
    }
}

impl NewSecrets {
    pub(super) fn pin(&self) -> Option<&str> {
        self.pin.as_deref()
    }

    pub(super) async fn into_hashed(mut self) -> Result<HashedSecrets> {
        for secret in [&mut self.password, &mut self.pin] {
            if let Some(plain) = secret.take() {
                *secret = Some(hash(plain).await?);
            }
        }
        Ok(HashedSecrets(self))
    }
}

impl HashedSecrets {
    pub(super) fn apply_to(self, profile: &mut Profile) {
        profile.password = self.0.password.or(profile.password.take());
        profile.pin = self.0.pin.or(profile.pin.take());
    }
}

/// Returns the TOTP generator for an operator's one-time codes.
pub(crate) fn totp_generator(operator: &Operator, office: &str) -> Result<Totp> {
    Ok(totp_rs::Builder::new()
        .with_secret(totp_rs::Secret::new_stack(operator.profile.totp_secret))
        .with_skew(1)
        .with_account_name(operator.username())
        .with_issuer(Some(format!("RAO {}", office.replace(':', " "))))
        .build()?)
}

/// Returns the TOTP time step for which `code` is valid, or `None` if it is wrong. The caller must
/// prevent reuse of the step.
pub(super) fn verify_totp(operator: &Operator, code: &str) -> Result<Option<i64>> {
    let code = rao_token::normalise_typed(code).replace(char::is_whitespace, "");
    let step = totp_generator(operator, "")?.check(&code, clock::now().unsigned_abs());
    Ok(step.and_then(|step| step.try_into().ok()))
}

fn is_strong_password(password: &str, operator: &Operator) -> bool {
    (12..=200).contains(&password.chars().count())
        && password.chars().collect::<HashSet<_>>().len() >= 6
        && !password.to_lowercase().starts_with(operator.username())
}

fn is_strong_pin(pin: &str) -> bool {
    // Reject digits with a constant difference, such as 111111, 123456 or 987654.
    let is_sequence = pin
        .as_bytes()
        .windows(3)
        .all(|three| three[0].wrapping_sub(three[1]) == three[1].wrapping_sub(three[2]));
    (6..=12).contains(&pin.len()) && pin.bytes().all(|byte| byte.is_ascii_digit()) && !is_sequence
}

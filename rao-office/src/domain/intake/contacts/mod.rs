// SPDX-License-Identifier: Apache-2.0
//! Validates the email address and the mobile number, which the citizen needs for activation.

pub(crate) mod canonical;
pub(crate) mod mail_domains;

use phonenumber::Type;
use phonenumber::metadata::DATABASE;
use rao_service::text::shape;
use rao_token::MobilePhone;

use super::{FormField, Intake, text};

const ITALY: &str = "+39";

/// Parses a plain email address and returns it in lower case, or `None` if it is not valid.
pub(crate) fn parse_email(typed: &str) -> Option<String> {
    let address = text::normalise(typed).ok()?.to_ascii_lowercase();
    let address = address
        .trim_start_matches("mailto:")
        .trim_start_matches('<')
        .trim_end_matches('>');
    let (user, domain) = address.split_once('@')?;
    let is_atom = |atom: &str| {
        !atom.is_empty()
            && atom
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-/=?^_{|}~".contains(&byte))
    };
    let is_label = |label: &str| {
        label.len() <= 63
            && label == label.trim_matches('-')
            && !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let has_tld = domain
        .rsplit_once('.')
        .is_some_and(|(_, ending)| ending.len() >= 2 && ending.starts_with(char::is_alphabetic));
    (user.len() <= 64 && user.split('.').all(is_atom) && domain.split('.').all(is_label) && has_tld)
        .then(|| address.to_owned())
}

/// Parses a phone number and returns it with its calling code, such as +393470001234. It does not
/// check that the number is a mobile one.
pub(crate) fn parse_mobile(typed: &str) -> Option<String> {
    let number = with_calling_code(typed);
    ((8..=16).contains(&number.len()) && number[1..].bytes().all(|byte| byte.is_ascii_digit()))
        .then_some(number)
}

/// Returns whether two typed values are the same number.
pub(crate) fn is_same_mobile(first: &str, second: &str) -> bool {
    with_calling_code(first) == with_calling_code(second)
}

/// Returns a number as an operator types it: with its calling code only if that is not Italy's.
pub(super) fn format_mobile(phone: &MobilePhone) -> String {
    if phone.country_calling_code == ITALY {
        phone.phone_number.clone()
    } else {
        phone.e164()
    }
}

fn with_calling_code(typed: &str) -> String {
    let number = normalise_number(typed);
    if number.starts_with('+') {
        number
    } else {
        format!("{ITALY}{number}")
    }
}

impl Intake<'_> {
    pub(super) fn email(&mut self) -> Option<String> {
        let typed = self.required(FormField::Email)?;
        let address = parse_email(&typed)
            .or_else(|| self.error(FormField::Email, "problem.bad_email", &[]))?;
        let domain = address.split('@').nth(1).unwrap_or_default();
        if mail_domains::is_certified(domain) {
            self.warn(FormField::Email, "problem.certified_mailbox", &[]);
        } else if let Some(suggestion) = mail_domains::suggest_correction(domain) {
            self.warn(
                FormField::Email,
                "problem.mistyped_domain",
                &[domain, suggestion],
            );
        } else if !mail_domains::has_known_tld(domain) {
            self.warn(FormField::Email, "problem.unknown_ending", &[domain]);
        }
        Some(address)
    }

    pub(super) fn digital_address(&mut self) -> Option<Option<String>> {
        let typed = self.optional(FormField::DigitalAddress)?;
        if typed.is_empty() {
            Some(None)
        } else {
            parse_email(&typed)
                .map(Some)
                .or_else(|| self.error(FormField::DigitalAddress, "problem.bad_email", &[]))
        }
    }

    pub(super) fn mobile_phone(&mut self) -> Option<MobilePhone> {
        let prefix = self.optional(FormField::CallingCode);
        let number = self.required(FormField::PhoneNumber);
        let prefix = normalise_number(&prefix?);
        let typed = number?;
        let number = normalise_number(&typed);
        let prefix =
            Some(format!("+{}", prefix.trim_start_matches('+'))).filter(|_| !prefix.is_empty());
        if prefix
            .as_ref()
            .is_some_and(|prefix| !["+9", "+99", "+999", "+9999"].contains(&shape(prefix).as_str()))
        {
            return self.error(FormField::CallingCode, "problem.bad_calling_code", &[]);
        }
        // After a calling code, a leading 00 or (0) may be part of the national number.
        let joined = prefix
            .as_ref()
            .map(|prefix| format!("{prefix}{}", without_punctuation(&typed)));
        if let Some(mobile) = joined.as_deref().and_then(as_listed_mobile) {
            return Some(mobile);
        }
        // Only a + marks a calling code, because an Italian number can itself begin with 39.
        let full = if number.starts_with('+') {
            number
        } else {
            format!("{}{number}", prefix.as_deref().unwrap_or(ITALY))
        };
        if !full[1..].bytes().all(|byte| byte.is_ascii_digit()) || !(8..=16).contains(&full.len()) {
            return self.error(FormField::PhoneNumber, "problem.bad_mobile", &[]);
        }
        if prefix.is_some_and(|prefix| !full.starts_with(&prefix)) {
            return self.error(FormField::CallingCode, "problem.two_calling_codes", &[]);
        }
        match full.strip_prefix(ITALY) {
            Some(national) if national.starts_with('0') => {
                self.error(FormField::PhoneNumber, "problem.landline", &[])
            }
            Some(national) if national.starts_with('3') && (9..=10).contains(&national.len()) => {
                Some(MobilePhone {
                    country_calling_code: ITALY.to_owned(),
                    phone_number: national.to_owned(),
                })
            }
            Some(_) => self.error(FormField::PhoneNumber, "problem.bad_mobile", &[]),
            None => self.foreign_mobile(&full),
        }
    }

    fn foreign_mobile(&mut self, full: &str) -> Option<MobilePhone> {
        if let Some(mobile) = as_listed_mobile(full) {
            return Some(mobile);
        }
        let parsed = phonenumber::parse(None, full)
            .ok()
            .filter(|number| number.national().to_string().len() >= 6);
        let number =
            parsed.or_else(|| self.error(FormField::PhoneNumber, "problem.bad_mobile", &[]))?;
        match number.number_type(&DATABASE) {
            Type::Mobile | Type::FixedLineOrMobile => {}
            Type::FixedLine => return self.error(FormField::PhoneNumber, "problem.landline", &[]),
            // Only warn, because numbering plans change faster than the library is updated.
            _ => self.warn(FormField::PhoneNumber, "problem.unusual_mobile", &[]),
        }
        Some(MobilePhone {
            country_calling_code: format!("+{}", number.code().value()),
            phone_number: number.national().to_string(),
        })
    }
}

/// Splits a number at its calling code, if the rest is a mobile number of that country exactly as it
/// is written. In some countries, such as Côte d'Ivoire and Burkina Faso, its leading zeros are
/// dialled from abroad too.
fn as_listed_mobile(full: &str) -> Option<MobilePhone> {
    (2..=4).find_map(|length| {
        let (code, national) = full.split_at_checked(length)?;
        let plans = DATABASE.by_code(&code.strip_prefix('+')?.parse::<u16>().ok()?)?;
        let is_mobile = plans
            .iter()
            .filter_map(|plan| plan.descriptors().mobile())
            .any(|mobile| mobile.is_match(national));
        (is_mobile && national.starts_with('0')).then(|| MobilePhone {
            country_calling_code: code.to_owned(),
            phone_number: national.to_owned(),
        })
    })
}

/// Removes spaces, punctuation and a "(0)" that is not dialled, and replaces a leading 00 with +.
fn normalise_number(typed: &str) -> String {
    let plain = |text: &str| {
        let bare = without_punctuation(text);
        bare.strip_prefix("00")
            .map_or(bare.clone(), |rest| format!("+{rest}"))
    };
    let whole = plain(typed);
    if !typed.contains("(0)") || as_listed_mobile(&whole).is_some() {
        whole
    } else {
        plain(&typed.replace("(0)", ""))
    }
}

fn without_punctuation(typed: &str) -> String {
    rao_token::normalise_typed(typed)
        .replace(|c: char| c.is_whitespace() || ".-/()".contains(c), "")
}

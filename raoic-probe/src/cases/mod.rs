// SPDX-License-Identifier: Apache-2.0
//! The catalogue of cases. An id is stable, and begins with the section that the case rests on.
//!
//! §9 numbers seven checks and then describes two more, which are 9.8 and 9.9 here. Each invalid case breaks
//! only its own rule where that is possible, so that its result names the missing check.

mod algorithm;
mod channel;
mod claims;
mod data;
mod form;
mod history;
mod signature;

use anyhow::Result;
use certs_test::Credential;
use hyper::Method;
use rao_token::FiscalCode;

pub(crate) use self::history::{USER_EXISTS_ID, USER_EXISTS_SENT};
use crate::expectation::{Code, Expectation, Wanted};
use crate::pki::Seals;
use crate::specimen::Specimen;
use crate::transport::TlsOffer;

/// Turns a valid token into the text to send.
pub(crate) type Build = Box<dyn Fn(Specimen) -> Result<String>>;

/// How the token reaches the IdP.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Model {
    /// An office posts it to `/raoic`.
    A,
    /// The citizen uploads it.
    B,
}

pub(crate) struct Case {
    pub(crate) id: String,
    /// What is sent, in words.
    pub(crate) sent: String,
    pub(crate) expected: Expectation,
    pub(crate) build: Build,
    /// A token about the same person that is sent first, and the answer that it must get.
    pub(crate) earlier: Option<(Build, Wanted)>,
    pub(crate) offer: TlsOffer,
    pub(crate) client: fn(&Seals) -> Vec<&Credential>,
    pub(crate) method: Method,
    only_in: Option<Model>,
}

/// Returns the cases of one model, in the order of the specification.
pub(crate) fn of(model: Model, existing_user: Option<&FiscalCode>) -> Vec<Case> {
    let all = [
        channel::cases(),
        form::cases(),
        algorithm::cases(),
        signature::cases(),
        claims::cases(),
        data::cases(),
        history::cases(existing_user),
    ];
    all.into_iter()
        .flatten()
        .filter(|case| case.only_in.is_none_or(|only| only == model))
        .collect()
}

/// Returns the section of the specification that an id names.
pub(crate) fn section(id: &str) -> &str {
    id.split('/').next().unwrap_or_default()
}

impl Case {
    fn new(
        id: &str,
        sent: &str,
        wanted: Wanted,
        build: impl Fn(Specimen) -> Result<String> + 'static,
    ) -> Self {
        Self {
            id: id.to_owned(),
            sent: sent.to_owned(),
            expected: Expectation {
                wanted,
                later_code: None,
                doubt: None,
            },
            build: Box::new(build),
            earlier: None,
            offer: TlsOffer::Modern,
            client: |seals| vec![&seals.office, &seals.authority],
            method: Method::POST,
            only_in: None,
        }
    }

    /// Returns a case that sends a valid token unchanged.
    pub(crate) fn control(id: &str, sent: &str) -> Self {
        Self::accepted(id, sent, Specimen::seal)
    }

    fn accepted(
        id: &str,
        sent: &str,
        build: impl Fn(Specimen) -> Result<String> + 'static,
    ) -> Self {
        Self::new(id, sent, Wanted::Acceptance, build)
    }

    fn answered(
        code: Code,
        id: &str,
        sent: &str,
        build: impl Fn(Specimen) -> Result<String> + 'static,
    ) -> Self {
        Self::new(id, sent, Wanted::Code(code), build)
    }

    /// Makes any other answer a warning, for this reason.
    fn in_doubt(mut self, reason: &'static str) -> Self {
        self.expected.doubt = Some(reason);
        self
    }

    fn or_later(mut self, code: Code) -> Self {
        self.expected.later_code = Some(code);
        self
    }

    fn only_in(self, model: Model) -> Self {
        Self {
            only_in: Some(model),
            ..self
        }
    }

    fn after(self, wanted: Wanted, build: impl Fn(Specimen) -> Result<String> + 'static) -> Self {
        Self {
            earlier: Some((Box::new(build), wanted)),
            ..self
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn ids_are_unique_and_every_check_has_a_valid_and_an_invalid_case() {
        let mut kinds = BTreeSet::new();
        for model in [Model::A, Model::B] {
            let cases = of(model, None);
            assert_eq!(
                BTreeSet::from_iter(cases.iter().map(|case| &case.id)).len(),
                cases.len()
            );
            kinds.extend(cases.iter().map(|case| {
                (
                    section(&case.id).to_owned(),
                    case.expected.wanted.is_refusal(),
                )
            }));
        }
        for check in 1..=9 {
            for is_refusal in [false, true] {
                assert!(
                    kinds.contains(&(format!("9.{check}"), is_refusal)),
                    "{check}"
                );
            }
        }
    }
}

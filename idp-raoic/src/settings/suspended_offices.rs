// SPDX-License-Identifier: Apache-2.0
//! The setting `trust.suspended_offices`: the offices whose tokens this IdP refuses by its own decision.

use std::collections::BTreeSet;

use rao_token::{Issuer, Outcome, Rejection};
use serde::Deserialize;

/// IPA codes, in lower case.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub(crate) struct SuspendedOffices(BTreeSet<String>);

impl SuspendedOffices {
    pub(crate) const REASON: &str = "this IdP has suspended the office";

    /// Fails check 3 if the office that `issuer` names is suspended.
    pub(crate) fn check(&self, issuer: &Issuer) -> Result<(), Rejection> {
        if self.0.contains(&issuer.issuer_code.to_ascii_lowercase()) {
            return Err(Rejection::new(3, Outcome::Unauthorized, Self::REASON));
        }
        Ok(())
    }

    pub(crate) fn codes(&self) -> Vec<&str> {
        self.0.iter().map(String::as_str).collect()
    }
}

impl TryFrom<Vec<String>> for SuspendedOffices {
    type Error = String;

    fn try_from(codes: Vec<String>) -> Result<Self, String> {
        let parse = |code: &String| {
            parse_ipa_code(code).ok_or_else(|| format!("{code:?} is not an IPA code, as c_h501"))
        };
        codes.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }
}

/// Returns an IPA code in lower case, without the `PA:IT-` that a seal puts before it.
pub(crate) fn parse_ipa_code(given: &str) -> Option<String> {
    let code = given
        .trim()
        .to_ascii_lowercase()
        .trim_start_matches("pa:it-")
        .to_owned();
    let is_code = (1..=64).contains(&code.len())
        && code
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    is_code.then_some(code)
}

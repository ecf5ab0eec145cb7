// SPDX-License-Identifier: Apache-2.0
//! The cases of check 9: what the IdP already knows about the person.

use rao_token::FiscalCode;

use super::{Case, Model};
use crate::expectation::{BAD_REQUEST, OK, TOKEN_EXISTS, USER_EXISTS, Wanted};
use crate::specimen::{MINUTE, Specimen};

pub(super) fn cases(existing_user: Option<&FiscalCode>) -> Vec<Case> {
    let older = |token: Specimen| token.other_request().shifted(-MINUTE).seal();
    let mut cases = vec![
        Case::answered(OK, "9.9/first-token", "The first token of a person", Specimen::seal),
        Case::answered(TOKEN_EXISTS, "9.9/second-token", "A newer token of a person who has a valid one", Specimen::seal)
            .after(Wanted::Acceptance, older),
        Case::answered(OK, "9.9/after-a-forged-token", "The first valid token of a person, after a forged one", Specimen::seal)
            .after(Wanted::AnyRefusal, |token| token.other_request().shifted(-MINUTE).seal_with(|seals| &seals.self_signed))
            .only_in(Model::A),
        Case::answered(BAD_REQUEST, "9.9/older-token", "An older token of a person who has a newer one", older)
            .after(Wanted::Acceptance, Specimen::seal)
            .in_doubt("§9 replaces the old token with the new, and does not mention the reverse. It lets an old email undo a new identification."),
    ];
    cases.extend(existing_user.cloned().map(|person| {
        Case::answered(
            USER_EXISTS,
            USER_EXISTS_ID,
            USER_EXISTS_SENT,
            move |token| token.about(person.as_str()).seal(),
        )
    }));
    cases
}

pub(crate) const USER_EXISTS_ID: &str = "9.9/user-exists";
pub(crate) const USER_EXISTS_SENT: &str = "A token of a person who already has an identity";

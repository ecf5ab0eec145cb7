// SPDX-License-Identifier: Apache-2.0
//! Validates an identification before it is sealed.

use anyhow::Result;
use rao_service::clock;

use crate::db::operators;
use crate::domain::events::Author;
use crate::domain::intake::{self, Draft, FormField, Problem, Validation};
use crate::domain::operator::Operator;
use crate::services::anpr::{self, AnprAnswer, AnprError};
use crate::services::evidence;
use crate::services::office::Office;

/// Runs the intake checks, and then the checks on ANPR's answer and on the operator.
pub(crate) async fn validate_identification(
    office: &Office,
    draft: &Draft,
    answer: Option<&AnprAnswer>,
    operator: &str,
) -> Result<Validation> {
    let places = office.places();
    let mut checked = intake::validate(draft, &places, clock::today());
    let answer_problem = match (draft.uses_anpr(), answer) {
        (true, None) => Some("problem.answer_missing"),
        (false, Some(_)) => Some("problem.answer_unwanted"),
        (true, Some(answer)) if !answer.is_valid_for(draft) => Some("problem.answer_stale"),
        (true, Some(answer)) if evidence::is_answer_used(office.store(), answer).await? => {
            Some("problem.answer_reused")
        }
        _ => None,
    };
    if let Some(person) = draft.fiscal_code()
        && anpr::is_known_dead(office.store(), &person).await?
    {
        checked.add_error(AnprError::Deceased.problem());
    } else if let Some(key) = answer_problem {
        checked.add_error(Problem::new(FormField::IdentificationType, key, &[]));
    }
    if let (Some(citizen), Some(answer)) = (&checked.citizen, answer) {
        checked
            .warnings
            .extend(answer.warnings(citizen.person(), &places));
    }

    if let Some(operator) = operators::find_by_username(office.store(), operator).await? {
        if operator.state.is_suspended_or_closed() {
            checked.add_error(suspended_operator_problem());
        }
        if draft
            .fiscal_code()
            .is_some_and(|code| code == operator.profile.fiscal_code)
        {
            checked.add_error(Problem::new(
                FormField::FiscalNumber,
                "problem.own_identification",
                &[],
            ));
        }
        // With the operator's own address, the operator would get both halves of the passphrase.
        if operator.profile.has_mailbox(draft.get(FormField::Email)) {
            checked.add_error(Problem::new(FormField::Email, "problem.own_email", &[]));
        }
    }
    Ok(checked)
}

/// Returns how the register names the operator `name`. Fails if their account is suspended or closed.
pub(crate) fn author_if_allowed(name: &str, account: Option<&Operator>) -> Result<Author, Problem> {
    match account {
        Some(account) if account.state.is_suspended_or_closed() => {
            Err(suspended_operator_problem())
        }
        Some(account) => Ok(Author {
            operator: name.to_owned(),
            ..account.author()
        }),
        None => Ok(Author::without_account(name)),
    }
}

pub(super) fn suspended_operator_problem() -> Problem {
    Problem::at("operator", "problem.operator_suspended", &[])
}

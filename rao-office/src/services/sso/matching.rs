// SPDX-License-Identifier: Apache-2.0
//! Finds the account of a person whom an OpenID provider has identified.

use rao_login::Identity;
use rao_token::FiscalCode;

use crate::domain::account::AccountState;
use crate::domain::operator::{ObjectId, Operator, Profile};
use crate::settings::Matches;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AccountMatchError {
    #[error("no account that may be used is this person's")]
    Nobody,
    #[error("several accounts are this person's")]
    Several,
    #[error("the account first logged in as another user of this provider")]
    Reassigned,
    #[error("the account was not linked to this person, because {0}")]
    Unverified(&'static str),
}

pub(super) fn match_account(
    accounts: Vec<Operator>,
    identity: &Identity,
    by: Matches,
) -> Result<Operator, AccountMatchError> {
    let value = identity.value.trim();
    let is_theirs = |account: &Operator| match by {
        Matches::FiscalCode => {
            FiscalCode::parse(value).as_ref() == Some(&account.profile.fiscal_code)
        }
        Matches::Email => account
            .profile
            .email
            .as_ref()
            .is_some_and(|email| email.eq_ignore_ascii_case(value)),
        Matches::Username => account.username().eq_ignore_ascii_case(value),
    };
    let (invited, enrolled): (Vec<_>, Vec<_>) = accounts
        .into_iter()
        .filter(|account| !account.state.is_suspended_or_closed() && is_theirs(account))
        .partition(|account| account.state == AccountState::Invited);
    // An invitation with a mistyped fiscal code must not lock out the person who has that code.
    let mut found = if enrolled.is_empty() {
        invited
    } else {
        enrolled
    };
    let mut account = found.pop().ok_or(AccountMatchError::Nobody)?;
    if !found.is_empty() {
        return Err(AccountMatchError::Several);
    }
    if by != Matches::FiscalCode {
        bind(&mut account.profile, identity)?;
    }
    Ok(account)
}

/// Links an account to the first user who logs in to it, and refuses any other. A directory may give an
/// email address or a user name to a new employee, but never a `sub` or an `oid`.
fn bind(profile: &mut Profile, identity: &Identity) -> Result<(), AccountMatchError> {
    let issuer = &identity.issuer;
    let is_same = match (profile.object_ids.get(issuer), &identity.object_id) {
        // Entra ID gives a person another `sub` for each client. `oid` is no standard claim, so it
        // decides only then.
        (Some(known), Some(given)) if known.client_id != identity.client_id => {
            Some(known.value == *given)
        }
        _ => profile
            .subjects
            .get(issuer)
            .map(|known| *known == identity.subject),
    };
    match (is_same, identity.doubt) {
        (Some(false), _) => return Err(AccountMatchError::Reassigned),
        (None, Some(doubt)) => return Err(AccountMatchError::Unverified(doubt)),
        _ => {}
    }
    profile
        .subjects
        .insert(issuer.clone(), identity.subject.clone());
    if let Some(value) = identity.object_id.clone() {
        let client_id = identity.client_id.clone();
        profile
            .object_ids
            .insert(issuer.clone(), ObjectId { value, client_id });
    }
    Ok(())
}

//! Finds the account of a person whom an OpenID provider has identified.

use rao_login::Identity;
use rao_token::FiscalCode;

use crate::domain::operator::Operator;
use crate::settings::Matches;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AccountMatchError {
    #[error("no account that may be used is this person's")]
    Nobody,
    #[error("several accounts are this person's")]
    Several,
    #[error("the account first logged in as another user of this provider")]
    Reassigned,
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
    let mut found = accounts
        .into_iter()
        .filter(|account| !account.state.is_suspended_or_closed() && is_theirs(account));
    let mut account = found.next().ok_or(AccountMatchError::Nobody)?;
    if found.next().is_some() {
        return Err(AccountMatchError::Several);
    }
    // A directory may reassign an email address or user name to a new employee, but never a `sub`.
    // So the first `sub` seen for an account must match at each later login.
    if by != Matches::FiscalCode {
        let known = account
            .profile
            .subjects
            .entry(identity.issuer.clone())
            .or_insert_with(|| identity.subject.clone());
        if *known != identity.subject {
            return Err(AccountMatchError::Reassigned);
        }
    }
    Ok(account)
}

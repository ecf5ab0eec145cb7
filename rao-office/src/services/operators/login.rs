// SPDX-License-Identifier: Apache-2.0
//! Logs an operator in with a user name, a password and a one-time code.

use anyhow::Result;
use rao_service::register::Entry;
use rao_service::store::Store;
use rao_service::{Secret, Service};

use super::attempt_limits::{
    self, AttemptOutcome, CountedAttempt, CredentialError, LOGINS_PER_ADDRESS,
    LOGINS_PER_ADDRESS_AND_ACCOUNT, TOTP_ATTEMPTS,
};
use super::credentials::reload_with_same_secrets;
use super::hashing::verify;
use super::secrets::verify_totp;
use crate::db::{operators, sessions};
use crate::domain::account::AccountEvent;
use crate::domain::events::{LoginAttempt, OfficeEvent};
use crate::domain::operator::Operator;
use crate::domain::session::LoginMethod;

/// The typed credentials, and the network address that they came from.
pub(crate) struct PasswordLogin<'a> {
    pub(crate) username: &'a str,
    pub(crate) password: &'a str,
    pub(crate) code: &'a str,
    pub(crate) network: &'a str,
}

pub(crate) struct LoggedIn {
    pub(crate) operator: Operator,
    pub(crate) session: Secret,
}

/// What the right credentials led to.
pub(crate) enum LoginOutcome {
    LoggedIn(Box<LoggedIn>),
    /// The account is suspended. Only someone who has all its credentials learns this.
    Suspended,
}

/// Checks the user name, password and code together, so that an error does not reveal which was
/// wrong.
pub(crate) async fn log_in(
    service: &Service,
    typed: PasswordLogin<'_>,
) -> Result<LoginOutcome, CredentialError> {
    if [typed.username, typed.password, typed.code]
        .iter()
        .any(|each| each.trim().is_empty())
    {
        return Err(CredentialError::Wrong);
    }
    let store = &service.store;
    let id = operators::id_of(store, typed.username);
    let operator = operators::find(store, id).await?;
    let address_and_account = format!(
        "{} {}",
        typed.network,
        operator
            .as_ref()
            .map_or_else(|| hex::encode(id), attempt_limits::limit_key)
    );
    let attempt = CountedAttempt::begin(
        store,
        &[
            (LOGINS_PER_ADDRESS_AND_ACCOUNT, &address_and_account),
            (LOGINS_PER_ADDRESS, typed.network),
        ],
    )
    .await?;
    let used_up = match attempt
        .finish(verify_credentials(store, operator.as_ref(), &typed).await)
        .await?
    {
        AttemptOutcome::Right(LoginOutcome::Suspended) => {
            let refusal = refusal_entry(
                operator.as_ref(),
                typed.network,
                Some("the account is suspended"),
            );
            service.anonymous_entries.record(store, refusal).await?;
            return Ok(LoginOutcome::Suspended);
        }
        AttemptOutcome::Right(outcome) => return Ok(outcome),
        AttemptOutcome::Wrong { used_up } => used_up,
    };
    let refusal = refusal_entry(operator.as_ref(), typed.network, None);
    service.anonymous_entries.record(store, refusal).await?;
    if let Some(limit) = used_up {
        let lockout = attempt_limits::lockout_entry(operator.as_ref(), limit, Some(typed.network));
        service.anonymous_entries.record(store, lockout).await?;
    }
    Err(CredentialError::Wrong)
}

async fn verify_credentials(
    store: &Store,
    operator: Option<&Operator>,
    typed: &PasswordLogin<'_>,
) -> Result<Option<LoginOutcome>> {
    let knows_password = verify(
        typed.password,
        operator.and_then(|each| each.profile.password.clone()),
    )
    .await?;
    let Some(operator) = operator.filter(|_| knows_password) else {
        return Ok(None);
    };
    match attempt_limits::run_limited(
        store,
        TOTP_ATTEMPTS,
        operator,
        open_session(store, operator, typed),
    )
    .await
    {
        Ok(outcome) => Ok(Some(outcome)),
        // Reporting this limit would reveal that the password was correct.
        Err(CredentialError::Wrong | CredentialError::Throttled) => Ok(None),
        Err(CredentialError::Failed(error)) => Err(error),
    }
}

async fn open_session(
    store: &Store,
    operator: &Operator,
    typed: &PasswordLogin<'_>,
) -> Result<Option<LoginOutcome>> {
    let Some(step) = verify_totp(operator, typed.code)? else {
        return Ok(None);
    };
    let mut write = store.write().await?;
    let Some(operator) = reload_with_same_secrets(&mut write, operator).await? else {
        return Ok(None);
    };
    if !operator.state.allows(AccountEvent::Used) {
        return Ok(Some(LoginOutcome::Suspended));
    }
    if !operators::consume_totp_step(&mut write, operator.id, step).await? {
        return Ok(None);
    }
    let session = sessions::insert(&mut write, operator.id, LoginMethod::Password);
    write.record(operator.login_entry(LoginMethod::Password, Some(typed.network), None))?;
    write.commit().await?;
    Ok(Some(LoginOutcome::LoggedIn(
        LoggedIn { operator, session }.into(),
    )))
}

fn refusal_entry(operator: Option<&Operator>, network: &str, detail: Option<&str>) -> Entry {
    attempt_limits::operator_entry(operator, |actor| {
        let attempt = LoginAttempt {
            actor,
            address: network.to_owned(),
            detail: detail.map(str::to_owned),
            ..LoginAttempt::default()
        };
        OfficeEvent::LogInRefused(attempt.into())
    })
}

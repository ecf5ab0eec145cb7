//! Logs an operator in with a user name, a password and a one-time code.

use anyhow::Result;
use rao_service::Service;
use rao_service::store::Store;
use rao_web::Secret;

use super::allowance::{self, CODES, Denial, OF_AN_ADDRESS, ON_AN_ACCOUNT, Try};
use super::credentials::unchanged;
use super::hashing::verify;
use super::secrets::step_of;
use crate::life::account::Event;
use crate::life::operator::Operator;
use crate::life::session::Method;
use crate::records::{operators, sessions};

/// The typed credentials, and the network address that they came from.
pub(crate) struct LogIn<'a> {
    pub(crate) username: &'a str,
    pub(crate) password: &'a str,
    pub(crate) code: &'a str,
    pub(crate) network: &'a str,
}

pub(crate) struct LoggedIn {
    pub(crate) operator: Operator,
    pub(crate) session: Secret,
}

/// Checks the user name, password and code together, so that an error does not reveal which was
/// wrong.
pub(crate) async fn log_in(service: &Service, typed: LogIn<'_>) -> Result<LoggedIn, Denial> {
    if [typed.username, typed.password, typed.code]
        .iter()
        .any(|each| each.trim().is_empty())
    {
        return Err(Denial::Wrong);
    }
    let store = &service.store;
    let id = operators::id_of(store, typed.username);
    let operator = operators::find(store, id).await?;
    let pair = format!(
        "{} {}",
        typed.network,
        operator
            .as_ref()
            .map_or_else(|| hex::encode(id), allowance::key_of)
    );
    let attempt = Try::begin(
        store,
        &[(ON_AN_ACCOUNT, &pair), (OF_AN_ADDRESS, typed.network)],
    )
    .await?;
    let used_up = match attempt
        .end(try_secrets(store, operator.as_ref(), &typed).await)
        .await?
    {
        Ok(logged_in) => return Ok(logged_in),
        Err(used_up) => used_up,
    };
    let refusal = allowance::entry_about(operator.as_ref(), "log-in-refused");
    for entry in [refusal]
        .into_iter()
        .chain(used_up.map(|limit| allowance::lock_out(operator.as_ref(), limit)))
    {
        service
            .anonymous_entries
            .record(store, entry.with("address", typed.network))
            .await?;
    }
    Err(Denial::Wrong)
}

async fn try_secrets(
    store: &Store,
    operator: Option<&Operator>,
    typed: &LogIn<'_>,
) -> Result<Option<LoggedIn>> {
    let knows_password = verify(
        typed.password,
        operator.and_then(|each| each.profile.password.clone()),
    )
    .await?;
    let Some(operator) = operator.filter(|_| knows_password) else {
        return Ok(None);
    };
    match allowance::within(store, CODES, operator, open_session(store, operator, typed)).await {
        Ok(logged_in) => Ok(Some(logged_in)),
        // Reporting this limit would reveal that the password was correct.
        Err(Denial::Wrong | Denial::Throttled) => Ok(None),
        Err(Denial::Failed(error)) => Err(error),
    }
}

async fn open_session(
    store: &Store,
    operator: &Operator,
    typed: &LogIn<'_>,
) -> Result<Option<LoggedIn>> {
    let Some(step) = step_of(operator, typed.code)? else {
        return Ok(None);
    };
    let mut write = store.write().await?;
    let Some(operator) = unchanged(&mut write, operator, Event::Used).await? else {
        return Ok(None);
    };
    if !operators::spend_totp_step(&mut write, operator.id, step).await? {
        return Ok(None);
    }
    let session = sessions::insert(&mut write, operator.id, Method::Password);
    write.record(
        operator
            .logged_in(Method::Password)
            .with("address", typed.network),
    )?;
    write
        .commit()
        .await
        .map(|()| Some(LoggedIn { operator, session }))
}

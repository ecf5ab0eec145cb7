// SPDX-License-Identifier: Apache-2.0
//! Runs the OpenID Connect login, from the redirect to the provider until the new session. A login
//! finds an existing account and never creates one.

use anyhow::{Context, Result};
use rao_login::{Attempt, Callback, Finished, LoginError};
use rao_service::Secret;
use rao_service::clock::MINUTE;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Event;
use rao_service::store::WriteTransaction;
use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};

pub(crate) use super::matching::AccountMatchError;
use super::matching::match_account;
use super::{SsoProviders, keys};
use crate::db::login_grants::{self, StoredGrant};
use crate::db::{login_steps, operators, sessions};
use crate::domain::account::AccountState;
use crate::domain::events::{LoginAttempt, OfficeEvent};
use crate::domain::labels;
use crate::domain::operator::Operator;
use crate::domain::session::LoginMethod;
use crate::services::office::Office;
use crate::services::operators::enrolment;
use crate::settings::Matches;

/// Limits the logins started from one IP address, because each stores a row. The limit is high
/// because a whole comune shares one address.
const LOGIN_START_LIMIT: RateLimit = RateLimit {
    name: labels::LOGIN_STARTS,
    uses: 200,
    seconds: 15 * MINUTE,
};

/// One browser's login through either the plain OpenID provider or the federation.
pub(crate) struct SsoLogin<'a> {
    pub(crate) office: &'a Office,
    pub(crate) providers: &'a SsoProviders,
    pub(crate) method: LoginMethod,
    pub(crate) browser: &'a Secret,
    pub(crate) network: &'a str,
}

/// What the operator was doing when the previous session ended.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct InterruptedWork {
    /// The id of the identification that was in progress, if there was one.
    pub(crate) draft: String,
    /// The fields of its form, if the form was submitted.
    pub(crate) typed: String,
    /// The address of the page to return to, unless it is the identification form.
    pub(crate) page: String,
}

/// The result of a successful login. Each variant has the browser's new cookie.
pub(crate) enum SsoOutcome {
    LoggedIn(Box<Operator>, Secret),
    /// The account is waiting to be set up, and its holder must choose a PIN.
    Invited(Secret),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SsoError {
    #[error("too many log-ins were begun from this address")]
    Throttled,
    #[error("this browser has begun no such log-in, or too long ago")]
    Unknown,
    #[error(transparent)]
    Provider(#[from] LoginError),
    #[error(transparent)]
    Account(#[from] AccountMatchError),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

#[derive(Serialize, Deserialize)]
struct PendingLogin {
    attempt: Attempt,
    interrupted: InterruptedWork,
}

impl SsoLogin<'_> {
    /// Starts a login, and returns the URL to redirect the browser to. `provider` selects one of
    /// the federation's providers, and is otherwise ignored.
    pub(crate) async fn begin(
        &self,
        provider: &str,
        interrupted: InterruptedWork,
    ) -> Result<String, SsoError> {
        let store = self.office.store();
        if !LOGIN_START_LIMIT.admit(store, self.network).await? {
            return Err(SsoError::Throttled);
        }
        let attempt = match (self.method, self.providers) {
            (
                LoginMethod::Oidc,
                SsoProviders {
                    oidc: Some(client), ..
                },
            ) => client.begin().await?,
            (
                LoginMethod::Federation,
                SsoProviders {
                    federation: Some(federation),
                    ..
                },
            ) => {
                federation
                    .member(&keys::current(store).await?)
                    .begin(provider)
                    .await?
            }
            _ => return Err(SsoError::Unknown),
        };
        let (address, mut write) = (attempt.address().to_owned(), store.write().await?);
        login_steps::insert(
            &mut write,
            self.pending_login_id(attempt.state()),
            &PendingLogin {
                attempt,
                interrupted,
            },
        )?;
        write.commit().await?;
        Ok(address)
    }

    /// Completes a login. It sets `interrupted` to the work that the login began with, also if it fails.
    pub(crate) async fn finish(
        &self,
        callback: &Callback,
        interrupted: &mut InterruptedWork,
    ) -> Result<SsoOutcome, SsoError> {
        let Some(PendingLogin {
            attempt,
            interrupted: work,
        }) = self.take_pending_login(callback).await?
        else {
            let entry =
                OfficeEvent::LogInRefused(self.attempt(Some(&SsoError::Unknown)).into()).entry();
            self.office
                .service
                .anonymous_entries
                .record(self.office.store(), entry)
                .await?;
            return Err(SsoError::Unknown);
        };
        *interrupted = work;
        let finished = match (self.method, self.providers) {
            (
                LoginMethod::Oidc,
                SsoProviders {
                    oidc: Some(client), ..
                },
            ) => client.finish(&attempt, callback).await,
            (
                LoginMethod::Federation,
                SsoProviders {
                    federation: Some(federation),
                    ..
                },
            ) => {
                federation
                    .member(&keys::current(self.office.store()).await?)
                    .finish(&attempt, callback)
                    .await
            }
            _ => return Err(SsoError::Unknown),
        };
        let mut write = self.office.store().write().await?;
        let found = match &finished.identity {
            Ok(identity) => {
                if self.method == LoginMethod::Oidc && !identity.has_auth_time {
                    tracing::warn!(
                        "the provider sent no auth_time, so it may have used a colleague's open session: run `doctor`"
                    );
                }
                let accounts = accounts_open_to_login(&mut write).await?;
                match_account(accounts, identity, self.match_rule()).map_err(SsoError::from)
            }
            Err(error) => Err(error.clone().into()),
        };
        let entry = self.record(&mut write, &finished, &found)?;
        let outcome = match found {
            Ok(account) => Ok(self.open_session_or_enrol(&mut write, account, entry)?),
            Err(error) => Err(error),
        };
        if let Some(grant) = finished
            .grant
            .filter(|_| self.method == LoginMethod::Federation)
        {
            // If no session was opened, store the grant under a random id. It then has no session,
            // so it is due for revocation at once.
            let session = if let Ok(SsoOutcome::LoggedIn(_, session)) = &outcome {
                session.clone()
            } else {
                Secret::generate()
            };
            login_grants::insert(
                &mut write,
                &session,
                &StoredGrant {
                    grant,
                    given_in: entry,
                },
            )?;
        }
        write.commit().await?;
        outcome
    }

    /// Finds and deletes the stored attempt, so that each can be used only once.
    async fn take_pending_login(&self, callback: &Callback) -> Result<Option<PendingLogin>> {
        let (store, id) = (
            self.office.store(),
            self.pending_login_id(&callback.get("state").unwrap_or_default()),
        );
        let Some(pending) = login_steps::find(store, id).await? else {
            return Ok(None);
        };
        let mut write = store.write().await?;
        let is_ours = login_steps::delete(&mut write, id).await?;
        write.commit().await.map(|()| is_ours.then_some(pending))
    }

    /// Returns the details that the register records for every attempt.
    fn attempt(&self, error: Option<&SsoError>) -> LoginAttempt {
        LoginAttempt {
            detail: error.map(ToString::to_string),
            method: Some(self.method.name().to_owned()),
            address: self.network.to_owned(),
            ..LoginAttempt::default()
        }
    }

    /// Records the result in the register, and returns the entry's number if one was written. The
    /// federation's rules (§1.22) require every message to be kept.
    fn record(
        &self,
        write: &mut WriteTransaction<'_>,
        finished: &Finished,
        found: &Result<Operator, SsoError>,
    ) -> Result<Option<i64>> {
        let mut attempt = self.attempt(found.as_ref().err());
        if self.method == LoginMethod::Federation {
            attempt.messages = Some(serde_json::to_value(&finished.messages)?);
        }
        let Ok(identity) = &finished.identity else {
            let entry = OfficeEvent::LogInRefused(attempt.into()).entry();
            // Anyone can call the callback with an invented code, so these entries are rate limited
            // unless the provider issued a grant.
            let entry = if finished.grant.is_some() {
                Some(entry)
            } else {
                self.office.service.anonymous_entries.admit(entry)
            };
            return entry.map(|entry| write.record(entry)).transpose();
        };
        attempt.provider = Some(identity.issuer.clone());
        attempt.subject = Some(identity.subject.clone());
        attempt.level = identity.level.clone();
        attempt.claimed = Some(identity.value.clone());
        let mut entry = match found {
            Ok(account) => account.own_entry(|actor| {
                OfficeEvent::OperatorIdentified(LoginAttempt { actor, ..attempt }.into())
            }),
            Err(_) => OfficeEvent::LogInRefused(attempt.into()).entry(),
        };
        if let Some(person) = FiscalCode::parse(&identity.value) {
            entry = entry.about(&person);
        }
        write.record(entry).map(Some)
    }

    fn open_session_or_enrol(
        &self,
        write: &mut WriteTransaction<'_>,
        account: Operator,
        entry: Option<i64>,
    ) -> Result<SsoOutcome> {
        let entry = entry.context("an identification was not recorded")?;
        operators::update(write, &account)?;
        if account.state == AccountState::Invited {
            return enrolment::start_pin_setup(write, &account, self.method, entry)
                .map(SsoOutcome::Invited);
        }
        let session = sessions::insert(write, account.id, self.method);
        write.record(account.login_entry(self.method, Some(self.network), Some(entry)))?;
        Ok(SsoOutcome::LoggedIn(Box::new(account), session))
    }

    fn match_rule(&self) -> Matches {
        let oidc = self
            .office
            .settings
            .login
            .oidc
            .as_ref()
            .filter(|_| self.method == LoginMethod::Oidc);
        oidc.map_or(Matches::FiscalCode, |oidc| oidc.matches)
    }

    fn pending_login_id(&self, state: &str) -> rao_service::store::BlindIndex {
        login_steps::id_of(
            self.office.store(),
            self.browser,
            &format!("{} {state}", self.method.name()),
        )
    }
}

/// Returns all accounts except those whose invitation has expired.
async fn accounts_open_to_login(write: &mut WriteTransaction<'_>) -> Result<Vec<Operator>> {
    let mut accounts = Vec::new();
    for account in operators::all(&mut *write).await? {
        if account.state != AccountState::Invited
            || operators::link_expiry(&mut *write, account.id)
                .await?
                .is_some()
        {
            accounts.push(account);
        }
    }
    Ok(accounts)
}

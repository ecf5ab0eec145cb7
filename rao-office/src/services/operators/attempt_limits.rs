// SPDX-License-Identifier: Apache-2.0
//! Limits wrong passwords, PINs and one-time codes (brute-force protection).
//!
//! Only an attempt that was checked and found wrong counts, because a whole comune shares one IP
//! address.

use anyhow::Result;
use rao_service::clock::MINUTE;
use rao_service::rate_limit::RateLimit;
use rao_service::register::{Entry, Event};
use rao_service::store::Store;

use crate::domain::events::{Actor, OfficeEvent};
use crate::domain::labels;
use crate::domain::operator::Operator;

const WINDOW_SECONDS: i64 = 15 * MINUTE;
/// Failed logins count only against the IP address that they came from, so a stranger cannot lock
/// an operator out.
pub(super) const LOGINS_PER_ADDRESS: RateLimit = RateLimit {
    name: labels::LOGINS_PER_ADDRESS,
    uses: 50,
    seconds: WINDOW_SECONDS,
};
pub(super) const LOGINS_PER_ADDRESS_AND_ACCOUNT: RateLimit = RateLimit {
    name: labels::LOGINS_PER_ADDRESS_AND_ACCOUNT,
    uses: 5,
    seconds: WINDOW_SECONDS,
};
/// Wrong one-time codes. Only someone who knows the password reaches this limit, and an account
/// reset clears it.
pub(super) const TOTP_ATTEMPTS: RateLimit = RateLimit {
    name: labels::TOTP_ATTEMPTS,
    uses: 10,
    seconds: WINDOW_SECONDS,
};
/// Wrong PINs or passwords typed from inside a session.
pub(super) const IN_SESSION_ATTEMPTS: RateLimit = RateLimit {
    name: labels::IN_SESSION_ATTEMPTS,
    uses: 5,
    seconds: WINDOW_SECONDS,
};
/// Failed password recoveries. This limit is separate, so that someone who reads an operator's
/// email cannot lock them out.
pub(super) const RECOVERY_ATTEMPTS: RateLimit = RateLimit {
    name: labels::RECOVERY_ATTEMPTS,
    uses: 5,
    seconds: WINDOW_SECONDS,
};

/// Why a secret was not accepted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CredentialError {
    #[error("it is wrong")]
    Wrong,
    #[error("too many were wrong")]
    Throttled,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// One attempt. It is counted before it is checked, so that parallel attempts cannot exceed a
/// limit.
pub(super) struct CountedAttempt<'a> {
    store: &'a Store,
    counted: Vec<(RateLimit, String)>,
}

/// The result of an attempt that could be checked.
pub(super) enum AttemptOutcome<T> {
    Right(T),
    Wrong {
        /// The name of a limit that this attempt used up, if there is one.
        used_up: Option<&'static str>,
    },
}

impl<'a> CountedAttempt<'a> {
    /// Counts the attempt against all of `limits`, each paired with its key. If any limit is used
    /// up, counts nothing and fails with `Throttled`.
    pub(super) async fn begin(
        store: &'a Store,
        limits: &[(RateLimit, &str)],
    ) -> Result<Self, CredentialError> {
        for (limit, key) in limits {
            if limit.refuses(store, key).await? {
                return Err(CredentialError::Throttled);
            }
        }
        let mut this = Self {
            store,
            counted: Vec::new(),
        };
        for &(limit, key) in limits {
            if !limit.admit(store, key).await? {
                this.refund().await?;
                return Err(CredentialError::Throttled);
            }
            this.counted.push((limit, key.to_owned()));
        }
        Ok(this)
    }

    /// Removes the attempt from the counts, because it was correct or could not be checked.
    pub(super) async fn refund(self) -> Result<()> {
        for (limit, key) in &self.counted {
            limit.refund(self.store, key).await?;
        }
        Ok(())
    }

    /// Refunds the attempt unless `checked` is `Ok(None)`, which means that the secret was wrong.
    pub(super) async fn finish<T>(self, checked: Result<Option<T>>) -> Result<AttemptOutcome<T>> {
        if let Some(right) = checked.transpose() {
            self.refund().await?;
            return right.map(AttemptOutcome::Right);
        }
        for (limit, key) in self.counted.iter().rev() {
            if limit.is_used_up(self.store, key).await? {
                return Ok(AttemptOutcome::Wrong {
                    used_up: Some(limit.name),
                });
            }
        }
        Ok(AttemptOutcome::Wrong { used_up: None })
    }
}

/// Runs `check` under this operator's `limit`. Records a wrong attempt in the register, and also
/// the lockout if the attempt uses up the limit.
pub(super) async fn run_limited<T>(
    store: &Store,
    limit: RateLimit,
    operator: &Operator,
    check: impl Future<Output = Result<Option<T>>>,
) -> Result<T, CredentialError> {
    let attempt = CountedAttempt::begin(store, &[(limit, &limit_key(operator))]).await?;
    let used_up = match attempt.finish(check.await).await? {
        AttemptOutcome::Right(right) => return Ok(right),
        AttemptOutcome::Wrong { used_up } => used_up,
    };
    store
        .record(operator.own_entry(OfficeEvent::OperatorSecretWrong))
        .await?;
    if let Some(limit) = used_up {
        store
            .record(lockout_entry(Some(operator), limit, None))
            .await?;
    }
    Err(CredentialError::Wrong)
}

/// Builds a register entry that names the operator, if known. An unknown user name is not recorded,
/// because it may be a password typed in the wrong field.
pub(super) fn operator_entry(
    operator: Option<&Operator>,
    event: impl FnOnce(Actor) -> OfficeEvent,
) -> Entry {
    match operator {
        Some(operator) => operator.own_entry(event),
        None => event(Actor::default()).entry(),
    }
}

pub(super) fn lockout_entry(
    operator: Option<&Operator>,
    limit: &str,
    address: Option<&str>,
) -> Entry {
    let (limit, address) = (limit.to_owned(), address.map(str::to_owned));
    operator_entry(operator, |actor| OfficeEvent::LockedOut {
        actor,
        limit,
        address,
    })
}

/// Returns the operator's rate limit key. It changes with every account reset, so a reset clears
/// the operator's limits.
pub(super) fn limit_key(operator: &Operator) -> String {
    hex::encode(operator.profile.totp_secret)
}

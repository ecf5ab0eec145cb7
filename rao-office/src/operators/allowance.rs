//! Limits wrong passwords, PINs and one-time codes (brute-force protection).
//!
//! Only an attempt that was checked and found wrong counts, because a whole comune shares one IP
//! address.

use anyhow::Result;
use rao_service::clock::MINUTE;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_service::store::Store;

use crate::life::operator::Operator;

const WINDOW: i64 = 15 * MINUTE;
/// Failed logins count only against the IP address that they came from, so a stranger cannot lock
/// an operator out.
pub(super) const OF_AN_ADDRESS: RateLimit = RateLimit {
    name: "log-ins by address",
    uses: 50,
    seconds: WINDOW,
};
pub(super) const ON_AN_ACCOUNT: RateLimit = RateLimit {
    name: "log-ins by address and account",
    uses: 5,
    seconds: WINDOW,
};
/// Wrong one-time codes. Only someone who knows the password reaches this limit, and an account
/// reset clears it.
pub(super) const CODES: RateLimit = RateLimit {
    name: "one-time codes",
    uses: 10,
    seconds: WINDOW,
};
/// Wrong PINs or passwords typed from inside a session.
pub(super) const PINS: RateLimit = RateLimit {
    name: "pins",
    uses: 5,
    seconds: WINDOW,
};
/// Failed password recoveries. This limit is separate, so that someone who reads an operator's
/// email cannot lock them out.
pub(super) const RECOVERIES: RateLimit = RateLimit {
    name: "password recoveries",
    uses: 5,
    seconds: WINDOW,
};

/// Why a secret was not accepted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("it is wrong")]
    Wrong,
    #[error("too many were wrong")]
    Throttled,
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// One attempt. It is counted before it is checked, so that parallel attempts cannot exceed a
/// limit.
pub(super) struct Try<'a> {
    store: &'a Store,
    counted: Vec<(RateLimit, String)>,
}

impl<'a> Try<'a> {
    /// Counts the attempt against all of `limits`, each paired with its key. If any limit is used
    /// up, counts nothing and fails with `Throttled`.
    pub(super) async fn begin(
        store: &'a Store,
        limits: &[(RateLimit, &str)],
    ) -> Result<Self, Denial> {
        for (limit, who) in limits {
            if limit.is_used_up(store, who).await? {
                return Err(Denial::Throttled);
            }
        }
        let mut this = Self {
            store,
            counted: Vec::new(),
        };
        for &(limit, who) in limits {
            if !limit.admit(store, who).await? {
                this.give_back().await?;
                return Err(Denial::Throttled);
            }
            this.counted.push((limit, who.to_owned()));
        }
        Ok(this)
    }

    /// Removes the attempt from the counts, because it was correct or could not be checked.
    pub(super) async fn give_back(self) -> Result<()> {
        for (limit, who) in &self.counted {
            limit.refund(self.store, who).await?;
        }
        Ok(())
    }

    /// Refunds the attempt unless `checked` is `Ok(None)`, which means that the secret was wrong.
    /// In that case the inner `Err` has the name of a limit that is now used up, if any.
    pub(super) async fn end<T>(
        self,
        checked: Result<Option<T>>,
    ) -> Result<Result<T, Option<&'static str>>> {
        if let Some(right) = checked.transpose() {
            self.give_back().await?;
            return right.map(Ok);
        }
        for (limit, who) in self.counted.iter().rev() {
            if limit.is_used_up(self.store, who).await? {
                return Ok(Err(Some(limit.name)));
            }
        }
        Ok(Err(None))
    }
}

/// Runs `check` under this operator's `limit`. Records a wrong attempt in the register, and also
/// the lockout if the attempt uses up the limit.
pub(super) async fn within<T>(
    store: &Store,
    limit: RateLimit,
    operator: &Operator,
    check: impl Future<Output = Result<Option<T>>>,
) -> Result<T, Denial> {
    let attempt = Try::begin(store, &[(limit, &key_of(operator))]).await?;
    let used_up = match attempt.end(check.await).await? {
        Ok(right) => return Ok(right),
        Err(used_up) => used_up,
    };
    store
        .record(operator.entry("operator-secret-wrong", operator.username()))
        .await?;
    if let Some(limit) = used_up {
        store.record(lock_out(Some(operator), limit)).await?;
    }
    Err(Denial::Wrong)
}

/// Builds a register entry that names the operator, if known. An unknown user name is not recorded,
/// because it may be a password typed in the wrong field.
pub(super) fn entry_about(operator: Option<&Operator>, kind: &'static str) -> Entry {
    operator.map_or_else(
        || Entry::new(kind),
        |each| each.entry(kind, each.username()),
    )
}

pub(super) fn lock_out(operator: Option<&Operator>, limit: &str) -> Entry {
    entry_about(operator, "locked-out").with("limit", limit)
}

/// Returns the operator's rate limit key. It changes with every account reset, so a reset clears
/// the operator's limits.
pub(super) fn key_of(operator: &Operator) -> String {
    hex::encode(operator.profile.totp_secret)
}

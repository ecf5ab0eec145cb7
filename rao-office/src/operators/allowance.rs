//! How many secrets may be wrong. Only a try that was checked counts, as a whole comune is one address.

use anyhow::Result;
use rao_service::clock::MINUTE;
use rao_service::rate_limit::RateLimit;
use rao_service::register::Entry;
use rao_service::store::Store;

use crate::life::operator::Operator;

const WINDOW: i64 = 15 * MINUTE;
/// A stranger's failures count only against their own address, so they cannot shut an operator out.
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
/// Only whoever knows the password reaches this one, and a reset clears it.
pub(super) const CODES: RateLimit = RateLimit {
    name: "one-time codes",
    uses: 10,
    seconds: WINDOW,
};
pub(super) const PINS: RateLimit = RateLimit {
    name: "pins",
    uses: 5,
    seconds: WINDOW,
};
/// Apart from the others, so that whoever reads an operator's mail cannot shut them out.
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

/// One try, counted before it is checked so that parallel ones cannot overshoot.
pub(super) struct Try<'a> {
    store: &'a Store,
    counted: Vec<(RateLimit, String)>,
}

impl<'a> Try<'a> {
    /// Counts against all of `limits`, each with whom it is about, or against none.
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

    /// For a try that was right, or could not be checked.
    pub(super) async fn give_back(self) -> Result<()> {
        for (limit, who) in &self.counted {
            limit.refund(self.store, who).await?;
        }
        Ok(())
    }

    /// Keeps the try counted only if `checked` found nothing. Also returns the name of a limit that it then used up.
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

/// Runs `check` within an operator's own `limit`, and records a wrong try and the lock-out that it may lead to.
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

/// An unknown name may be a password typed in the wrong box, so it is not recorded.
pub(super) fn entry_about(operator: Option<&Operator>, kind: &'static str) -> Entry {
    operator.map_or_else(
        || Entry::new(kind),
        |each| each.entry(kind, each.username()),
    )
}

pub(super) fn lock_out(operator: Option<&Operator>, limit: &str) -> Entry {
    entry_about(operator, "locked-out").with("limit", limit)
}

/// Changes with every reset, which so starts each limit afresh.
pub(super) fn key_of(operator: &Operator) -> String {
    hex::encode(operator.profile.totp_secret)
}

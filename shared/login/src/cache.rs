// SPDX-License-Identifier: Apache-2.0
//! Caches a fetched value in memory until it expires.

use std::ops::Range;
use std::sync::Arc;

use rao_service::clock;
use rao_token::UnixTime;
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;
use tokio::sync::Mutex;

use crate::error::{LoginError, Result};

/// How long an error is cached (negative caching). Anybody can press the login button, and that
/// must not flood a server that is down with requests.
const ERROR_TTL_SECONDS: i64 = 3;

/// Whether to use a cached value or to fetch a new one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CacheMode {
    UseCached,
    Refresh,
}

pub(crate) struct Cached<T>(Mutex<Option<Entry<T>>>);

/// A result, with the period in which it may be used.
type Entry<T> = (Range<UnixTime>, Result<Arc<T>>);

impl<T> Cached<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Returns the cached result, or runs `load`, which returns a value and its expiry time.
    ///
    /// If `load` finds the server unavailable, a cached value that has not expired is kept and
    /// returned. Any other error replaces the cached value.
    pub(crate) async fn get(
        &self,
        mode: CacheMode,
        load: impl Future<Output = Result<(T, UnixTime)>>,
    ) -> Result<Arc<T>> {
        let mut slot = self.0.lock().await;
        let cached = slot
            .as_ref()
            .filter(|(period, _)| period.contains(&clock::now()))
            .map(|(_, cached)| cached.clone());
        if let (CacheMode::UseCached, Some(cached)) = (mode, &cached) {
            return cached.clone();
        }
        let (until, loaded) = match (load.await, cached) {
            (Ok((value, until)), _) => (until, Ok(Arc::new(value))),
            (Err(LoginError::Unavailable(_)), Some(Ok(cached))) => return Ok(cached),
            (Err(error), _) => (clock::now() + ERROR_TTL_SECONDS, Err(error)),
        };
        // The start makes the value expire if the clock is set back.
        *slot = Some((
            clock::now() - CLOCK_TOLERANCE_SECONDS..until,
            loaded.clone(),
        ));
        loaded
    }

    /// Returns the cached value if it has not expired, and never fetches.
    pub(crate) async fn peek(&self) -> Option<Arc<T>> {
        self.0
            .lock()
            .await
            .as_ref()
            .filter(|(period, _)| period.contains(&clock::now()))?
            .1
            .clone()
            .ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::refused;

    #[tokio::test]
    async fn value_survives_outage_but_not_refusal_or_expiry() {
        let down = || async { Err(LoginError::Unavailable(String::new())) };
        let cached = Cached::new();
        let fill = || cached.get(CacheMode::Refresh, async { Ok((1, clock::now() + 60)) });
        fill().await.unwrap();
        assert_eq!(
            cached.get(CacheMode::Refresh, down()).await,
            Ok(Arc::new(1))
        );
        assert!(
            cached
                .get(CacheMode::Refresh, async { Err(refused("")) })
                .await
                .is_err()
                && cached.peek().await.is_none()
        );
        fill().await.unwrap();
        clock::shift_this_thread(60);
        assert!(cached.get(CacheMode::UseCached, down()).await.is_err());
    }

    #[tokio::test]
    async fn value_loaded_under_a_fast_clock_expires_when_it_is_put_right() {
        let cached = Cached::new();
        clock::shift_this_thread(clock::DAY);
        cached
            .get(CacheMode::Refresh, async { Ok((1, clock::now() + 60)) })
            .await
            .unwrap();
        clock::shift_this_thread(0);
        assert!(cached.peek().await.is_none());
    }
}

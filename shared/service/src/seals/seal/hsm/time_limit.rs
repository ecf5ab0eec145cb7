// SPDX-License-Identifier: Apache-2.0
//! Limits the wait for an HSM. A call to a network HSM whose line is cut may never return, and PKCS#11
//! cannot cancel it. So each call runs in a thread of its own, which the caller can leave behind.

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::Semaphore;

const TIME_LIMIT: Duration = Duration::from_secs(10);
/// The calls that may be running, including those that nobody waits for any more.
static CALLS: Semaphore = Semaphore::const_new(128);

pub(super) fn run<T: Send + 'static>(
    call: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    run_within(TIME_LIMIT, &CALLS, call)
}

fn run_within<T: Send + 'static>(
    limit: Duration,
    calls: &'static Semaphore,
    call: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let permit = calls.try_acquire().ok().context(
        "the HSM has not answered its earlier calls: restore its connection, and restart this program if that does not help",
    )?;
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        let result = call();
        drop(permit);
        let _caller_has_left = sender.send(result);
    })?;
    receiver
        .recv_timeout(limit)
        .ok()
        .context("the HSM does not answer")?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_up_on_a_silent_call_and_refuses_more_until_it_ends() {
        static ONE: Semaphore = Semaphore::const_new(1);
        let (line, silence) = mpsc::channel::<()>();
        let silent = run_within(Duration::ZERO, &ONE, move || Ok(silence.recv().is_ok()));
        assert_eq!(silent.unwrap_err().to_string(), "the HSM does not answer");
        let next = || run_within(TIME_LIMIT, &ONE, || Ok(7));
        assert!(next().unwrap_err().to_string().contains("earlier calls"));
        drop(line);
        while ONE.available_permits() == 0 {
            std::thread::yield_now();
        }
        assert_eq!(next().unwrap(), 7);
    }
}

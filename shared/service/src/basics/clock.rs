// SPDX-License-Identifier: Apache-2.0
//! Provides the current time, and converts times to and from the Italian time zone.

use std::sync::LazyLock;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rao_token::UnixTime;
use rao_token::checks::CLOCK_TOLERANCE_SECONDS;

/// Seconds in a minute.
pub const MINUTE: i64 = 60;
/// Seconds in an hour.
pub const HOUR: i64 = 60 * MINUTE;
/// Seconds in a day.
pub const DAY: i64 = 24 * HOUR;

/// Returns the current Unix time.
pub fn now() -> UnixTime {
    #[cfg(any(test, feature = "test-clock"))]
    return STOPPED_AT
        .get()
        .unwrap_or_else(|| Timestamp::now().as_second())
        + SHIFT.get();
    #[cfg(not(any(test, feature = "test-clock")))]
    Timestamp::now().as_second()
}

/// Sets the calling thread's clock this many seconds ahead. For tests only.
#[cfg(any(test, feature = "test-clock"))]
#[doc(hidden)]
pub fn shift_this_thread(seconds: i64) {
    SHIFT.set(seconds);
}

/// Freezes the calling thread's clock at `time`, so that no result depends on the machine's speed.
/// For tests only.
#[cfg(any(test, feature = "test-clock"))]
#[doc(hidden)]
pub fn stop_this_thread_at(time: UnixTime) {
    STOPPED_AT.set(Some(time));
    SHIFT.set(0);
}

#[cfg(any(test, feature = "test-clock"))]
thread_local! {
    static SHIFT: std::cell::Cell<i64> = const { std::cell::Cell::new(0) };
    static STOPPED_AT: std::cell::Cell<Option<UnixTime>> = const { std::cell::Cell::new(None) };
}

/// Returns the latest end that something with this lifetime can have. A later end was written under a
/// clock that was ahead. It allows for the difference between the clocks of replicas.
pub fn latest_end(now: UnixTime, lifetime_seconds: i64) -> UnixTime {
    now + lifetime_seconds + CLOCK_TOLERANCE_SECONDS
}

/// Converts `time` to the local date and time in Italy.
pub fn in_italy(time: UnixTime) -> DateTime {
    ITALY.to_datetime(Timestamp::from_second(time).unwrap_or(Timestamp::MAX))
}

/// Returns today's date in Italy.
pub fn today() -> Date {
    in_italy(now()).date()
}

/// Returns the first instant of `day` in Italy.
pub fn start_of(day: Date) -> UnixTime {
    ITALY.to_timestamp(day.into()).map_or(
        if day.year() < 0 {
            UnixTime::MIN
        } else {
            UnixTime::MAX
        },
        Timestamp::as_second,
    )
}

/// Returns the first instant after `day` in Italy.
pub fn end_of(day: Date) -> UnixTime {
    start_of(day.saturating_add(1.day()))
}

/// Formats `time` as `24/09/2026 17:05`, in Italian time.
pub fn day_and_time(time: UnixTime) -> String {
    in_italy(time).strftime("%d/%m/%Y %H:%M").to_string()
}

/// Formats `time` as `2026-09-24`, in Italian time.
pub fn iso_day(time: UnixTime) -> String {
    in_italy(time).date().to_string()
}

/// Italy's time zone, as the rule in force since 1996. The machine needs no time-zone database.
static ITALY: LazyLock<TimeZone> = LazyLock::new(|| {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").expect("the rule is well formed")
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn italian_time_follows_summer_time() {
        assert_eq!(day_and_time(1_767_222_000), "01/01/2026 00:00");
        assert_eq!(day_and_time(1_782_856_800), "01/07/2026 00:00");
        let spring = jiff::civil::date(2026, 3, 29);
        assert_eq!(end_of(spring) - start_of(spring), 23 * HOUR);
    }
}

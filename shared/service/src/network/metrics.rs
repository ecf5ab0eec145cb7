// SPDX-License-Identifier: Apache-2.0
//! Collects Prometheus metrics. Labels come from fixed sets and never hold personal data.

use std::sync::atomic::Ordering;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Labels = Vec<(&'static str, String)>;

/// A program's metrics, all named `rao_…`.
pub struct Metrics {
    registry: Registry,
    counters: Vec<(&'static str, Family<Labels, Counter>)>,
    gauges: Vec<(&'static str, Family<Labels, Gauge>)>,
    latency: Family<[(&'static str, &'static str); 1], Histogram>,
}

const COUNTERS: [(&str, &str); 13] = [
    (
        "database_errors",
        "Reads and writes of the database that failed",
    ),
    (
        "tokens",
        "Tokens received, by model, response code and failed check",
    ),
    ("redemptions", "Attempts to redeem a token, by result"),
    (
        "sms",
        "Text messages and the codes typed for them, by result",
    ),
    (
        "handovers",
        "Hand-over codes that the back end presented, by result",
    ),
    ("identities", "Calls that report a new identity, by result"),
    (
        "rate_limited",
        "Requests that a rate limit refused, by limit",
    ),
    ("issuances", "Requests sealed, by outcome"),
    ("mails", "Attempts to send a mail, by result"),
    ("requests_shed", "Requests refused unread under overload"),
    (
        "connections_shed",
        "Connections closed at once under overload",
    ),
    ("handshakes_refused", "TLS handshakes that failed"),
    (
        "requests_without_client",
        "Requests in which a trusted proxy named no client",
    ),
];

const GAUGES: [(&str, &str); 14] = [
    ("ready", "1 if the service can do its work"),
    (
        "clock_confirmed",
        "1 if current CRLs confirm the clock, so that old data is deleted",
    ),
    (
        "disk_free_bytes",
        "Free space on the disk of the SQLite database",
    ),
    ("crl_age_seconds", "Time since each CA's CRL was issued"),
    ("crl_expiry_seconds", "Time until each CA's CRL runs out"),
    ("seal_expiry_seconds", "Time until the seal in use expires"),
    (
        "seal_replacement_refused",
        "1 if the seal's files hold one that cannot be used",
    ),
    (
        "checkpoint_refused",
        "1 if the register's last checkpoint that was due was not made",
    ),
    (
        "https_certificate_expiry_seconds",
        "Time until the HTTPS certificate in a listener's files expires",
    ),
    (
        "https_certificate_unusable",
        "1 if a listener's HTTPS certificate cannot be loaded, is out of date or is for another host",
    ),
    (
        "backup_last_success_timestamp_seconds",
        "Time of the last good backup, or 0 if none is recorded",
    ),
    (
        "maintenance_failed",
        "1 if the latest run of a maintenance task failed",
    ),
    (
        "suspended_offices",
        "Offices whose tokens the IdP refuses by its own decision",
    ),
    ("outbox_depth", "Mails not yet sent, by state"),
];

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("rao");
        let counters = Vec::from(COUNTERS.map(|(name, _)| (name, Family::default())));
        for ((name, family), (_, help)) in counters.iter().zip(COUNTERS) {
            registry.register(*name, help, family.clone());
        }
        let gauges = Vec::from(GAUGES.map(|(name, _)| (name, Family::default())));
        for ((name, family), (_, help)) in gauges.iter().zip(GAUGES) {
            registry.register(*name, help, family.clone());
        }
        let latency: Family<_, _> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 2.0, 15)));
        registry.register(
            "request_duration_seconds",
            "Time to answer, by listener",
            latency.clone(),
        );
        Self {
            registry,
            counters,
            gauges,
            latency,
        }
    }
}

impl Metrics {
    /// Increments a counter. Panics if no counter has this name.
    pub fn count(&self, name: &str, labels: &[(&'static str, &str)]) {
        find(&self.counters, name)
            .get_or_create(&to_owned_labels(labels))
            .inc();
    }

    /// Shows a counter at zero until it is incremented. Prometheus sees no increase in a counter that
    /// first appears at one. Panics if no counter has this name.
    pub fn start_at_zero(&self, name: &str, labels: &[(&'static str, &str)]) {
        self.raise_counter_to(name, labels, 0);
    }

    /// Calls [`Self::start_at_zero`] for each value of a counter's only label.
    pub fn start_each_at_zero(&self, name: &str, label: &'static str, values: &[&str]) {
        for value in values {
            self.start_at_zero(name, &[(label, value)]);
        }
    }

    /// Raises a counter to a total that is counted elsewhere. Panics if no counter has this name.
    pub(crate) fn raise_counter_to(&self, name: &str, labels: &[(&'static str, &str)], total: u64) {
        find(&self.counters, name)
            .get_or_create(&to_owned_labels(labels))
            .inner()
            .fetch_max(total, Ordering::Relaxed);
    }

    /// Sets a gauge. Panics if no gauge has this name.
    pub fn set(&self, name: &str, labels: &[(&'static str, &str)], value: i64) {
        find(&self.gauges, name)
            .get_or_create(&to_owned_labels(labels))
            .set(value);
    }

    pub(crate) fn observe_latency(&self, listener: &'static str, taken: Duration) {
        self.latency
            .get_or_create(&[("listener", listener)])
            .observe(taken.as_secs_f64());
    }

    pub(crate) fn encode(&self) -> String {
        let mut text = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

fn find<'a, T>(families: &'a [(&str, T)], name: &str) -> &'a T {
    &families
        .iter()
        .find(|(each, _)| *each == name)
        .expect("the metric is declared above")
        .1
}

fn to_owned_labels(labels: &[(&'static str, &str)]) -> Labels {
    labels
        .iter()
        .map(|&(name, value)| (name, value.replace(['"', '\\'], "'")))
        .collect()
}

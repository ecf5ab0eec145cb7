// SPDX-License-Identifier: Apache-2.0
//! Lists the counters that exist from the start, so that an alert sees their first increase.

use rao_service::metrics::Metrics;

use crate::domain::labels;

/// Each of the nine checks, with the response codes with which it refuses a token.
const REFUSALS: [(u8, &[u16]); 9] = [
    (1, &[4, 100]),
    (2, &[4]),
    (3, &[3, 100]),
    (4, &[4]),
    (5, &[4]),
    (6, &[4]),
    (7, &[7]),
    (8, &[4]),
    (9, &[2, 4, 6, 100]),
];
const REDEMPTION_RESULTS: [&str; 7] = ["1", "2", "3", "4", "6", "7", "100"];

pub(crate) fn start_at_zero(metrics: &Metrics) {
    metrics.start_at_zero("requests_shed", &[]);
    for model in ["a", "b"] {
        for (check, codes) in REFUSALS {
            for code in codes {
                let labels = [
                    ("model", model),
                    ("code", &code.to_string()),
                    ("check", &check.to_string()),
                ];
                metrics.start_at_zero("tokens", &labels);
            }
        }
    }
    for (name, other_results) in [
        ("redemptions", &["no-token", "wrong-passphrase"]),
        ("handovers", &["no-token", "unknown-code"]),
    ] {
        metrics.start_each_at_zero(name, "result", &REDEMPTION_RESULTS);
        metrics.start_each_at_zero(name, "result", other_results);
    }
    metrics.start_each_at_zero("handovers", "result", &["invalid-client", "wrong-proof"]);
    metrics.start_each_at_zero(
        "sms",
        "result",
        &[
            "sent",
            "not-sent",
            "unconfirmed",
            "over-limit",
            "verified",
            "wrong-code",
        ],
    );
    metrics.start_each_at_zero(
        "identities",
        "result",
        &[
            "recorded",
            "token-excluded",
            "unknown-redemption",
            "identity-exists",
            "token-withdrawn",
            "redemption-expired",
            "seal-revoked",
            "redemption-damaged",
            "seal-unverifiable",
        ],
    );
    metrics.start_each_at_zero(
        "rate_limited",
        "limit",
        &[
            labels::REDEMPTIONS,
            labels::WRONG_PASSPHRASES,
            labels::HANDOVERS,
            labels::CLIENT_ASSERTIONS,
            labels::LOOKUPS,
            labels::SMS_SENDS,
            labels::SMS_SENDS_A_DAY,
        ],
    );
}

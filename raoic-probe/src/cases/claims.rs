// SPDX-License-Identifier: Apache-2.0
//! The cases of checks 4 to 7: the audience, the time of issue, the lifetime and the expiry.

use serde_json::Value;

use super::{Case, Model};
use crate::expectation::{BAD_REQUEST, EXPIRED_TOKEN, Wanted};
use crate::specimen::{DAY, LIFETIME, MINUTE, Specimen};

pub(super) fn cases() -> Vec<Case> {
    [audience(), issue_time(), lifetime(), expiry()]
        .into_iter()
        .flatten()
        .collect()
}

fn audience() -> Vec<Case> {
    let naming = |id, sent, audience: fn(&str) -> Value| {
        Case::answered(BAD_REQUEST, id, sent, move |token| {
            let changed = audience(token.token.claims["aud"].as_str().unwrap_or_default());
            token.claim("aud", changed).seal()
        })
    };
    let cases = [
        Case::accepted(
            "9.4/own-entity-id",
            "A token whose aud is the IdP's entityID",
            Specimen::seal,
        ),
        naming("9.4/other-idp", "A token for another IdP", |_| {
            "https://other.example.org".into()
        }),
        naming(
            "9.4/longer-entity-id",
            "A token whose aud only begins with the entityID",
            |own| format!("{own}.example.org").into(),
        ),
        naming("9.4/empty-audience", "A token whose aud is empty", |_| {
            "".into()
        }),
        naming(
            "9.4/no-audience",
            "A token without aud, as for an upload",
            |_| Value::Null,
        ),
    ];
    cases.map(|case| case.only_in(Model::A)).into()
}

/// The cases stay a minute away from the limit of five minutes, because the two clocks may differ.
fn issue_time() -> Vec<Case> {
    let issued = |id, when: &str, wanted, seconds| {
        Case::new(
            id,
            &format!("A token issued {when}"),
            wanted,
            move |token| token.shifted(seconds).seal(),
        )
    };
    let refusal = Wanted::Code(BAD_REQUEST);
    vec![
        issued(
            "9.5/four-minutes-old",
            "4 minutes ago",
            Wanted::Acceptance,
            -4 * MINUTE,
        )
        .only_in(Model::A),
        issued(
            "9.5/four-minutes-ahead",
            "4 minutes from now",
            Wanted::Acceptance,
            4 * MINUTE,
        )
        .only_in(Model::A),
        issued("9.5/six-minutes-old", "6 minutes ago", refusal, -6 * MINUTE).only_in(Model::A),
        issued(
            "9.5/six-minutes-ahead",
            "6 minutes from now",
            refusal,
            6 * MINUTE,
        )
        .only_in(Model::A),
        issued("9.5/one-day-old", "a day ago", refusal, -DAY).only_in(Model::A),
        issued(
            "9.5/upload-one-day-old",
            "a day ago",
            Wanted::Acceptance,
            -DAY,
        )
        .only_in(Model::B),
        issued(
            "9.5/upload-ten-days-ahead",
            "10 days from now",
            refusal,
            10 * DAY,
        )
        .in_doubt(
            "§9 checks iat only in model a. Without a check, a token can last longer than 30 days.",
        )
        .only_in(Model::B),
    ]
}

fn lifetime() -> Vec<Case> {
    let lasting = |id, length: &str, wanted, seconds| {
        Case::new(
            id,
            &format!("A token that lasts {length}"),
            wanted,
            move |token| token.lasting(seconds).seal(),
        )
    };
    let refusal = Wanted::Code(BAD_REQUEST);
    vec![
        lasting("9.6/thirty-days", "30 days", Wanted::Acceptance, LIFETIME),
        lasting("9.6/one-day-less", "29 days", refusal, LIFETIME - DAY),
        lasting("9.6/one-day-more", "31 days", refusal, LIFETIME + DAY),
        lasting("9.6/one-year", "a year", refusal, 365 * DAY),
        lasting(
            "9.6/one-second-more",
            "30 days and one second",
            refusal,
            LIFETIME + 1,
        )
        .in_doubt("§9 does not say whether the lifetime may be rounded."),
    ]
}

/// In model a, a token that passes checks 5 and 6 cannot have expired. Only an upload shows check 7 alone.
fn expiry() -> Vec<Case> {
    let either = Wanted::EitherCode(BAD_REQUEST, EXPIRED_TOKEN);
    vec![
        Case::new(
            "9.7/expired",
            "A token issued 31 days ago, which also fails check 5",
            either,
            |token| token.shifted(-31 * DAY).seal(),
        )
        .only_in(Model::A),
        Case::new(
            "9.7/exp-in-the-past",
            "A new token that expired an hour ago, which also fails check 6",
            either,
            |token| token.lasting(-60 * MINUTE).seal(),
        )
        .only_in(Model::A),
        Case::accepted(
            "9.7/upload-28-days-old",
            "A token issued 28 days ago",
            |token| token.shifted(-28 * DAY).seal(),
        )
        .only_in(Model::B),
        Case::answered(
            EXPIRED_TOKEN,
            "9.7/upload-just-expired",
            "A token that expired 10 minutes ago",
            |token| token.shifted(-LIFETIME - 10 * MINUTE).seal(),
        )
        .only_in(Model::B),
        Case::answered(
            EXPIRED_TOKEN,
            "9.7/upload-long-expired",
            "A token issued 90 days ago",
            |token| token.shifted(-90 * DAY).seal(),
        )
        .only_in(Model::B),
    ]
}

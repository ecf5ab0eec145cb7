// SPDX-License-Identifier: Apache-2.0
//! A model-based test. It plays seeded random sequences of actions on a real store, and checks every
//! answer against the rulings.

mod history;
mod rulings;
mod run;

use std::collections::BTreeSet;

use anyhow::Result;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rao_service::clock::{DAY, MINUTE};

use self::run::ModelRun;

const PEOPLE: u32 = 2;

/// An action of the test. A `usize` selects one of the latest tokens, visitors or redemptions.
#[derive(Debug, Clone, Copy)]
enum Action {
    Post {
        person: u32,
        revocable: bool,
    },
    Upload {
        person: u32,
        age: i64,
        revocable: bool,
    },
    SendAgain(usize),
    SignAgain {
        which: usize,
        revocable: bool,
    },
    OtherContent {
        which: usize,
        age: i64,
        revocable: bool,
    },
    GuessWrongly {
        person: u32,
        times: u8,
    },
    Redeem(u32),
    Open(u32),
    TypeSms {
        visitor: usize,
        is_own: bool,
    },
    HandOver {
        visitor: usize,
        after_outage: bool,
    },
    /// `age` is how long ago the time in `issuedBefore` is.
    Withdraw {
        person: u32,
        age: Option<i64>,
    },
    IssueOn(usize),
    IssueUnstated(u32),
    IssueByOtherRoute(u32),
    Import(u32),
    End(u32),
    Wait(i64),
    /// Advances the clock by a second, so that the next token has a later `iat` than the last.
    Tick,
    Revoke,
    CrlOutage(bool),
}

/// The answers that some sequence must reach, so that a change to the actions does not silently
/// lose the rare ones.
const WANTED: [(&str, &str); 11] = [
    ("Post", "1 2 3 5 100"),
    ("Upload", "4 6"),
    ("SendAgain", "4 6 7"),
    ("SignAgain", "5"),
    ("OtherContent", "4 5"),
    ("GuessWrongly", "6"),
    ("Redeem", "1 3 7 100"),
    ("TypeSms", "1 4 422"),
    ("HandOver", "1 4"),
    (
        "IssueOn",
        "issued unknown-redemption identity-exists token-withdrawn redemption-expired \
         seal-revoked seal-unverifiable",
    ),
    ("IssueUnstated", "issued excluded seal-unverifiable"),
];

#[rustfmt::skip]
fn action() -> impl Strategy<Value = Action> {
    use Action::*;
    let (person, which, revocable) = (|| 0..PEOPLE, || 0..3_usize, prop::bool::weighted(0.3));
    let age = || prop::sample::select(vec![0, 0, DAY, 5 * DAY, 29 * DAY]);
    let waits = vec![31 * MINUTE, 3 * DAY, 9 * DAY, 9 * DAY, 31 * DAY, 60 * DAY];
    prop_oneof![
        3 => (person(), revocable).prop_map(|(person, revocable)| Post { person, revocable }),
        6 => (person(), age(), revocable).prop_map(|(person, age, revocable)| Upload { person, age, revocable }),
        4 => (0..6_usize).prop_map(SendAgain),
        2 => (which(), revocable).prop_map(|(which, revocable)| SignAgain { which, revocable }),
        3 => (which(), age(), revocable).prop_map(|(which, age, revocable)| OtherContent { which, age, revocable }),
        3 => (person(), 1..7_u8).prop_map(|(person, times)| GuessWrongly { person, times }),
        8 => person().prop_map(Redeem),
        9 => person().prop_map(Open),
        10 => (0..2_usize, prop::bool::weighted(0.7)).prop_map(|(visitor, is_own)| TypeSms { visitor, is_own }),
        6 => (0..2_usize, any::<bool>()).prop_map(|(visitor, after_outage)| HandOver { visitor, after_outage }),
        2 => (person(), prop::option::of(age())).prop_map(|(person, age)| Withdraw { person, age }),
        5 => which().prop_map(IssueOn),
        2 => person().prop_map(IssueUnstated),
        1 => person().prop_map(IssueByOtherRoute),
        1 => person().prop_map(Import),
        9 => person().prop_map(End),
        3 => prop::sample::select(waits).prop_map(Wait),
        5 => Just(Tick),
        1 => Just(Revoke),
        6 => prop::bool::weighted(0.15).prop_map(CrlOutage),
    ]
}

/// Generates a whole onboarding, with one disturbance before its last step. Single random actions
/// seldom get that far.
#[rustfmt::skip]
fn disturbed_onboarding() -> impl Strategy<Value = Vec<Action>> {
    use Action::*;
    (0..PEOPLE, 0..7_usize, 0..3, any::<bool>()).prop_map(|(person, disturbance, ending, revocable)| {
        let upload = Upload { person, age: 0, revocable };
        let withdraw = Withdraw { person, age: None };
        let disturbance = [Tick, upload, withdraw, Revoke, CrlOutage(true), Wait(7 * DAY), Wait(30 * DAY)][disturbance];
        let steps = match ending {
            0 => vec![Redeem(person), disturbance, IssueOn(0)],
            1 => vec![Redeem(person), disturbance, IssueUnstated(person)],
            _ => {
                let type_sms = TypeSms { visitor: 0, is_own: true };
                vec![Open(person), type_sms, disturbance, HandOver { visitor: 0, after_outage: false }, IssueOn(0)]
            }
        };
        [vec![End(person), Tick, upload], steps, vec![CrlOutage(false)]].concat()
    })
}

#[tokio::test]
async fn random_histories_obey_the_rulings() -> Result<()> {
    let seeds: u64 = std::env::var("RAO_TEST_SEEDS").map_or(Ok(12), |seeds| seeds.parse())?;
    let mut missed = BTreeSet::new();
    for (name, answers) in WANTED {
        missed.extend(answers.split(' ').map(|answer| format!("{name} {answer}")));
    }
    for seed in 0..seeds.max(300) {
        if seed >= seeds && missed.is_empty() {
            break;
        }
        let mut runner = TestRunner::new(Config {
            rng_seed: RngSeed::Fixed(seed),
            ..Config::default()
        });
        let part =
            prop_oneof![10 => action().prop_map(|one| vec![one]), 1 => disturbed_onboarding()];
        let actions = prop::collection::vec(part, 80).new_tree(&mut runner);
        let mut run = ModelRun::new().await?;
        for action in actions.unwrap().current().concat() {
            let text = format!("{action:?}");
            println!("seed {seed}: {text}");
            let answer = run.apply(action).await?;
            let name: String = text.chars().take_while(char::is_ascii_alphabetic).collect();
            missed.remove(&format!("{name} {answer}"));
            for person in 0..PEOPLE {
                run.check_status(person).await?;
            }
        }
    }
    assert!(missed.is_empty(), "no sequence reached {missed:?}");
    Ok(())
}

//! A model-based test. It plays seeded random sequences of events, and compares the store with
//! [`ReferenceModel`] after each event.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rao_mint::{ENTITY_ID, PASSPHRASE, PKI_FIXTURE, TokenBuilder, jws_part};
use rao_service::clock::{self, DAY, MINUTE};
use rao_token::IcRequestData;
use serde_json::Value;

use super::harness::*;
use super::reference_model::{MintedToken, ReferenceModel};
use crate::domain::journey::Step;
use crate::services::identities::IssueError;
use crate::services::journey::handover;
use crate::services::journey::phone::PhoneError;
use crate::services::journey::start::JourneyError;
use crate::services::redemption::OpenedJourney;

const PEOPLE: u32 = 2;

/// An action of the test. A `usize` selects one of the latest tokens, visitors or redemptions.
#[derive(Debug, Clone)]
enum TestEvent {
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
    Withdraw(u32),
    IssueOn(usize),
    Issue(u32),
    End(u32),
    Wait(i64),
    /// Advances the clock by a second, so that the next token has a later `iat` than the last.
    Tick,
    Revoke,
}

fn event() -> impl Strategy<Value = TestEvent> {
    let (person, which, revocable) = (0..PEOPLE, 0..3_usize, prop::bool::weighted(0.3));
    let age = || prop::sample::select(vec![0, 0, DAY, 5 * DAY, 29 * DAY]);
    prop_oneof![
        3 => (person.clone(), revocable).prop_map(|(person, revocable)| TestEvent::Post { person, revocable }),
        5 => (person.clone(), age(), revocable).prop_map(|(person, age, revocable)| TestEvent::Upload { person, age, revocable }),
        4 => (0..6_usize).prop_map(TestEvent::SendAgain),
        2 => (which.clone(), revocable).prop_map(|(which, revocable)| TestEvent::SignAgain { which, revocable }),
        3 => (which.clone(), age(), revocable).prop_map(|(which, age, revocable)| TestEvent::OtherContent { which, age, revocable }),
        3 => (person.clone(), 1..5_u8).prop_map(|(person, times)| TestEvent::GuessWrongly { person, times }),
        7 => person.clone().prop_map(TestEvent::Redeem),
        9 => person.clone().prop_map(TestEvent::Open),
        10 => (0..2_usize, prop::bool::weighted(0.7)).prop_map(|(visitor, is_own)| TestEvent::TypeSms { visitor, is_own }),
        6 => (0..2_usize, any::<bool>()).prop_map(|(visitor, after_outage)| TestEvent::HandOver { visitor, after_outage }),
        1 => person.clone().prop_map(TestEvent::Withdraw),
        3 => which.prop_map(TestEvent::IssueOn),
        1 => person.clone().prop_map(TestEvent::Issue),
        6 => person.prop_map(TestEvent::End),
        // No sum of these waits comes within a minute of a token's expiry.
        2 => prop::sample::select(vec![31 * MINUTE, 9 * DAY + 7 * MINUTE, 60 * DAY + 7 * MINUTE]).prop_map(TestEvent::Wait),
        5 => Just(TestEvent::Tick),
        1 => Just(TestEvent::Revoke),
    ]
}

struct TestVisitor {
    session: OpenedJourney,
    opened: MintedToken,
}

/// A redemption whose id the back end has.
#[derive(Clone)]
struct GivenRedemption {
    id: String,
    token: MintedToken,
    is_pending: bool,
}

struct ModelRun {
    idp: Idp,
    model: ReferenceModel,
    minted: Vec<MintedToken>,
    visitors: Vec<TestVisitor>,
    given: Vec<GivenRedemption>,
    /// The redemption that each holder's identity is based on, if the back end had one.
    identity_basis: HashMap<u32, GivenRedemption>,
    /// The pending SMS code for each mobile number, and its tries so far.
    codes: HashMap<String, (String, u8)>,
}

fn pick<T>(items: &[T], which: usize) -> Option<usize> {
    items.len().checked_sub(1 + which % items.len().max(1))
}

fn mobile_in(data: &IcRequestData) -> String {
    data.person().mobile_phone.e164()
}

impl ModelRun {
    /// Applies an event and returns its response code, which shows which case was reached.
    async fn apply(&mut self, event: &TestEvent) -> Result<i64> {
        match *event {
            TestEvent::Post { person, revocable } => {
                let token = self.mint(person, 0, revocable).with_claim("aud", ENTITY_ID);
                self.send_new(&token, person, revocable).await
            }
            TestEvent::Upload {
                person,
                age,
                revocable,
            } => {
                let token = self.mint(person, age, revocable);
                self.send_new(&token, person, revocable).await
            }
            TestEvent::SendAgain(which)
            | TestEvent::SignAgain { which, .. }
            | TestEvent::OtherContent { which, .. } => {
                let Some(earlier) =
                    pick(&self.minted, which).map(|index| self.minted[index].clone())
                else {
                    return Ok(0);
                };
                self.send_again(event, earlier).await
            }
            TestEvent::GuessWrongly { person, times } => {
                let mut code = 0;
                for _ in 0..times {
                    code = response_code(&self.idp.redeem(person, "wrong").await);
                    assert_eq!(code, self.model.guess_wrongly(person));
                }
                Ok(code)
            }
            TestEvent::Redeem(person) => self.redeem(person).await,
            TestEvent::Open(person) => self.open(person).await,
            TestEvent::TypeSms { visitor, is_own } => self.type_sms(visitor, is_own).await,
            TestEvent::HandOver {
                visitor,
                after_outage,
            } => self.hand_over(visitor, after_outage).await,
            TestEvent::Withdraw(person) => {
                self.model.end_all(person, "withdrawn");
                self.idp.withdraw(person).await.map(|()| 1)
            }
            TestEvent::IssueOn(which) => self.issue_on(which).await,
            TestEvent::Issue(person) => {
                let latest = self
                    .given
                    .iter()
                    .rfind(|given| given.token.person == person && given.is_pending);
                self.note_identity(person, latest.cloned());
                Ok(self.idp.issue(person, None).await.map(|()| 1)?)
            }
            TestEvent::End(person) => {
                self.model.holders.remove(&person);
                self.identity_basis.remove(&person);
                self.idp.end(person).await.map(|()| 1)
            }
            TestEvent::Wait(seconds) => {
                self.idp.advance_clock(seconds).await?;
                self.model.delete_past_retention();
                self.visitors.clear();
                self.codes.clear();
                self.given
                    .iter_mut()
                    .for_each(|given| given.is_pending &= !given.token.is_past_retention());
                Ok(1)
            }
            TestEvent::Tick => {
                clock::stop_this_thread_at(clock::now() + 1);
                Ok(1)
            }
            TestEvent::Revoke => {
                self.model.is_revoked = true;
                self.idp.revoke().map(|()| 1)
            }
        }
    }

    fn mint(&self, person: u32, age: i64, revocable: bool) -> TokenBuilder {
        let token = token_sealed_by(
            if revocable {
                &REVOCABLE_SEAL
            } else {
                &PKI_FIXTURE.office
            },
            person,
            age,
        );
        token.with_data(
            "person.mobilePhone.phoneNumber",
            format!("347{:07}", self.minted.len()),
        )
    }

    async fn send_new(
        &mut self,
        token: &TokenBuilder,
        person: u32,
        revocable: bool,
    ) -> Result<i64> {
        self.send(MintedToken {
            text: token.seal(),
            person,
            sub: token.claims["sub"].as_str().unwrap().to_owned(),
            mobile: mobile_in(&serde_json::from_value(token.data.clone())?),
            iat: token.claims["iat"].as_i64().unwrap(),
            is_direct: token.claims["aud"].is_string(),
            revocable,
        })
        .await
    }

    async fn send_again(&mut self, event: &TestEvent, earlier: MintedToken) -> Result<i64> {
        match *event {
            TestEvent::SignAgain { revocable, .. } => {
                let mut token = self.mint(earlier.person, 0, revocable);
                token.claims = jws_part(&earlier.text, 1);
                let text = token
                    .with_claim("aud", Value::Null)
                    .with_claim("jti", uuid::Uuid::new_v4().to_string())
                    .seal();
                self.send(MintedToken {
                    text,
                    is_direct: false,
                    revocable,
                    ..earlier
                })
                .await
            }
            TestEvent::OtherContent { age, revocable, .. } => {
                let token = self
                    .mint(earlier.person, age, revocable)
                    .with_claim("sub", &*earlier.sub)
                    .with_data("info.id", &*earlier.sub);
                self.send_new(&token, earlier.person, revocable).await
            }
            _ => self.send(earlier).await,
        }
    }

    async fn send(&mut self, token: MintedToken) -> Result<i64> {
        let code = if token.is_direct {
            self.idp.post(&token.text).await?
        } else {
            self.idp.upload(&token.text).await
        };
        assert_eq!(code, self.model.arrive(&token));
        self.minted.push(token);
        Ok(code)
    }

    async fn redeem(&mut self, person: u32) -> Result<i64> {
        let (result, expected) = (
            self.idp.redeem(person, PASSPHRASE).await,
            self.model.openable(person),
        );
        let code = response_code(&result);
        assert_eq!(code, expected.as_ref().map_or_else(|&code| code, |_| 1));
        if let (Ok(opened), Ok(token)) = (result, expected) {
            assert_eq!(mobile_in(&opened.data), token.mobile);
            self.note_given(opened.redemption_id, token);
        }
        Ok(code)
    }

    async fn open(&mut self, person: u32) -> Result<i64> {
        let sent_before = self.idp.messages.lock().unwrap().len();
        match (
            self.idp.open(person).await,
            self.model.openable_by_fiscal_code(person),
        ) {
            (Ok(session), Ok(opened)) => {
                if self.idp.messages.lock().unwrap().len() > sent_before {
                    let sms = self.idp.last_sms();
                    assert!(
                        sms.to == opened.mobile
                            && self.codes.insert(sms.to, (sms.code, 0)).is_none()
                    );
                }
                self.visitors.push(TestVisitor { session, opened });
                Ok(1)
            }
            (Err(JourneyError::Token(error)), Err(code)) => {
                assert_eq!(response_code(&Err::<(), _>(error)), code);
                Ok(code)
            }
            _ => panic!(
                "the rulings say {:?}",
                self.model.openable_by_fiscal_code(person).err()
            ),
        }
    }

    async fn type_sms(&mut self, which: usize, is_own: bool) -> Result<i64> {
        let Some(TestVisitor { session, opened }) =
            pick(&self.visitors, which).map(|index| &mut self.visitors[index])
        else {
            return Ok(0);
        };
        let sms = self
            .idp
            .messages
            .lock()
            .unwrap()
            .iter()
            .rfind(|sms| (sms.to == opened.mobile) == is_own)
            .cloned();
        let Some(sms) = sms.filter(|_| session.journey.step() == Step::Phone) else {
            return Ok(0);
        };
        let expected = match (
            self.model.next_step_code(opened),
            self.codes.get_mut(&opened.mobile),
        ) {
            (1, Some((code, tries))) => {
                *tries += 1;
                if *code == sms.code && *tries <= 5 {
                    1
                } else {
                    422
                }
            }
            (1, None) => 422,
            (refusal, _) => refusal,
        };
        let code = match self.idp.type_sms(session, &sms.code).await {
            Ok(()) => self.codes.remove(&opened.mobile).map_or(0, |_| 1),
            Err(PhoneError::Token(error)) => response_code(&Err::<(), _>(error)),
            Err(_) => 422,
        };
        assert_eq!(code, expected);
        Ok(code)
    }

    async fn hand_over(&mut self, which: usize, after_outage: bool) -> Result<i64> {
        let index = pick(&self.visitors, which)
            .filter(|&index| self.visitors[index].session.journey.step() == Step::Summary);
        let Some(TestVisitor { session, opened }) = index.map(|index| self.visitors.remove(index))
        else {
            return Ok(0);
        };
        let left =
            handover::issue_code(&self.idp.provider, &session.browser, &session.journey).await;
        assert_eq!(response_code(&left), self.model.next_step_code(&opened));
        let Ok(code) = left else {
            return Ok(response_code(&left));
        };
        if after_outage {
            self.idp.set_crl_outage(true);
            assert_eq!(response_code(&self.idp.exchange(&code).await), 100);
            self.idp.set_crl_outage(false);
        }
        let handover = self.idp.exchange(&code).await?.unwrap();
        assert!(handover.is_phone_verified && mobile_in(&handover.data) == opened.mobile);
        assert!(self.idp.exchange(&code).await?.is_none());
        self.note_given(handover.redemption_id, opened);
        Ok(1)
    }

    async fn issue_on(&mut self, which: usize) -> Result<i64> {
        let Some(given) = pick(&self.given, which).map(|index| self.given[index].clone()) else {
            return Ok(0);
        };
        let person = given.token.person;
        let is_holder = self.model.holders.contains(&person);
        let is_repeat = self
            .identity_basis
            .get(&person)
            .is_some_and(|basis| basis.id == given.id);
        let is_withdrawn = self.model.is_withdrawn(&given.token);
        let is_revoked = self.model.has_revoked_seal(&given.token);
        match self.idp.issue(person, Some(&given.id)).await {
            Ok(())
                if is_repeat
                    || (!is_holder && given.is_pending && !is_withdrawn && !is_revoked) =>
            {
                self.note_identity(person, Some(given));
                Ok(1)
            }
            Err(IssueError::IdentityExists) if is_holder && !is_repeat => Ok(409),
            Err(IssueError::UnknownRedemption) if !is_holder && !given.is_pending => Ok(404),
            Err(IssueError::Withdrawn) if is_withdrawn => Ok(6),
            Err(IssueError::SealRevoked) if is_revoked => Ok(3),
            other => panic!("{other:?}"),
        }
    }

    fn note_given(&mut self, id: String, token: MintedToken) {
        assert!(self.given.iter().all(|earlier| earlier.id != id));
        self.given.push(GivenRedemption {
            id,
            token,
            is_pending: true,
        });
    }

    fn note_identity(&mut self, person: u32, basis: Option<GivenRedemption>) {
        if self.model.holders.insert(person) {
            self.identity_basis
                .extend(basis.map(|basis| (person, basis)));
        }
        self.model.end_all(person, "spent");
        self.given
            .iter_mut()
            .for_each(|given| given.is_pending &= given.token.person != person);
    }

    async fn check_status(&self, person: u32) -> Result<()> {
        let status = self.idp.status(person).await?;
        let actual = status.token.map(|token| {
            let attempts_left = token.state.is_live().then(|| token.state.attempts_left());
            (
                token.label.unwrap().sub,
                token.state.name(),
                token.issued_at,
                attempts_left,
            )
        });
        let expected = self.model.latest(person).map(|known| {
            let attempts_left = (known.state() == "live").then_some(5 - known.wrong_attempts);
            (
                known.token.sub.clone(),
                known.state(),
                known.token.iat,
                attempts_left,
            )
        });
        assert_eq!(
            (status.has_identity, actual),
            (self.model.holders.contains(&person), expected)
        );
        if let Some(basis) = self.identity_basis.get(&person) {
            let evidence = self.idp.evidence(person).await?.remove(0);
            assert_eq!(evidence.evidence.redemption.token, basis.token.text);
            assert_eq!(mobile_in(&evidence.data()?.unwrap()), basis.token.mobile);
        }
        Ok(())
    }
}

#[tokio::test]
async fn store_matches_model_for_random_events() -> Result<()> {
    let seeds: u64 = std::env::var("RAO_TEST_SEEDS").map_or(Ok(12), |seeds| seeds.parse())?;
    let wanted = "Post 1,Post 2,Post 3,Post 5,Upload 4,SendAgain 4,SendAgain 6,SendAgain 7,SignAgain 5,OtherContent 4,\
        OtherContent 5,GuessWrongly 6,Redeem 1,Redeem 3,Redeem 7,Open 404,TypeSms 1,TypeSms 4,TypeSms 422,HandOver 1,\
        HandOver 4,IssueOn 1,IssueOn 404,IssueOn 409";
    let mut missed: BTreeSet<_> = wanted.split(',').collect();
    // Run additional seeds until every wanted case is reached, so that a change to the events does
    // not silently lose the rare ones.
    for seed in 0..seeds.max(300) {
        if seed >= seeds && missed.is_empty() {
            break;
        }
        let mut runner = TestRunner::new(Config {
            rng_seed: RngSeed::Fixed(seed),
            ..Config::default()
        });
        let (model, made, visitors, given, basis, codes) = Default::default();
        let mut run = ModelRun {
            idp: Idp::new().await?,
            model,
            minted: made,
            visitors,
            given,
            identity_basis: basis,
            codes,
        };
        for event in prop::collection::vec(event(), 100)
            .new_tree(&mut runner)
            .unwrap()
            .current()
        {
            println!("seed {seed}: {event:?}");
            let code = run.apply(&event).await?;
            let name: String = format!("{event:?}")
                .chars()
                .take_while(char::is_ascii_alphabetic)
                .collect();
            missed.remove(format!("{name} {code}").as_str());
            for person in 0..PEOPLE {
                run.check_status(person).await?;
            }
        }
    }
    assert!(missed.is_empty(), "no sequence reached {missed:?}");
    Ok(())
}

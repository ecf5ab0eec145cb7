//! A model-based test. It plays seeded random sequences of events, and compares the store with
//! [`ReferenceModel`] after each event.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rao_mint::{ENTITY_ID, PASSPHRASE, SETTING, Token, part};
use rao_service::clock::{self, DAY, MINUTE};
use rao_token::IcRequestData;
use serde_json::Value;

use super::idp::*;
use super::rulings::{Made, Rulings};
use crate::identities::IssueError;
use crate::journey::handover;
use crate::journey::opening::{Admitted, JourneyError};
use crate::journey::phone::PhoneError;
use crate::life::journey::Step;

const PEOPLE: u32 = 2;

/// An action of the test. A `usize` selects one of the latest tokens, visitors or redemptions.
#[derive(Debug, Clone)]
enum Event {
    Post {
        person: u32,
        is_doomed: bool,
    },
    Upload {
        person: u32,
        age: i64,
        is_doomed: bool,
    },
    SendAgain(usize),
    SignAgain {
        which: usize,
        is_doomed: bool,
    },
    OtherContent {
        which: usize,
        age: i64,
        is_doomed: bool,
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

fn event() -> impl Strategy<Value = Event> {
    let (person, which, is_doomed) = (0..PEOPLE, 0..3_usize, prop::bool::weighted(0.3));
    let age = || prop::sample::select(vec![0, 0, DAY, 5 * DAY, 29 * DAY]);
    prop_oneof![
            3 => (person.clone(), is_doomed).prop_map(|(person, is_doomed)| Event::Post { person, is_doomed }),
            5 => (person.clone(), age(), is_doomed).prop_map(|(person, age, is_doomed)| Event::Upload { person, age, is_doomed }),
            4 => (0..6_usize).prop_map(Event::SendAgain),
            2 => (which.clone(), is_doomed).prop_map(|(which, is_doomed)| Event::SignAgain { which, is_doomed }),
            3 => (which.clone(), age(), is_doomed).prop_map(|(which, age, is_doomed)| Event::OtherContent { which, age, is_doomed }),
            3 => (person.clone(), 1..5_u8).prop_map(|(person, times)| Event::GuessWrongly { person, times }),
            7 => person.clone().prop_map(Event::Redeem),
            9 => person.clone().prop_map(Event::Open),
            10 => (0..2_usize, prop::bool::weighted(0.7)).prop_map(|(visitor, is_own)| Event::TypeSms { visitor, is_own }),
            6 => (0..2_usize, any::<bool>()).prop_map(|(visitor, after_outage)| Event::HandOver { visitor, after_outage }),
            1 => person.clone().prop_map(Event::Withdraw),
            3 => which.prop_map(Event::IssueOn),
            1 => person.clone().prop_map(Event::Issue),
            6 => person.prop_map(Event::End),
            // No sum of these waits comes within a minute of a token's expiry.
            2 => prop::sample::select(vec![31 * MINUTE, 9 * DAY + 7 * MINUTE, 60 * DAY + 7 * MINUTE]).prop_map(Event::Wait),
            5 => Just(Event::Tick),
    1 => Just(Event::Revoke),
        ]
}

struct Visitor {
    admitted: Admitted,
    opened: Made,
}

/// A redemption whose id the back end has.
#[derive(Clone)]
struct Given {
    id: String,
    token: Made,
    is_pending: bool,
}

struct Run {
    idp: Idp,
    rulings: Rulings,
    made: Vec<Made>,
    visitors: Vec<Visitor>,
    given: Vec<Given>,
    /// The redemption that each holder's identity is based on, if the back end had one.
    grounds: HashMap<u32, Given>,
    /// The pending SMS code for each mobile number, and its tries so far.
    codes: HashMap<String, (String, u8)>,
}

fn pick<T>(items: &[T], which: usize) -> Option<usize> {
    items.len().checked_sub(1 + which % items.len().max(1))
}

fn mobile_in(data: &IcRequestData) -> String {
    data.person().mobile_phone.e164()
}

impl Run {
    /// Applies an event and returns its response code, which shows which case was reached.
    async fn apply(&mut self, event: &Event) -> Result<i64> {
        match *event {
            Event::Post { person, is_doomed } => {
                let token = self.mint(person, 0, is_doomed).claim("aud", ENTITY_ID);
                self.bring_new(&token, person, is_doomed).await
            }
            Event::Upload {
                person,
                age,
                is_doomed,
            } => {
                let token = self.mint(person, age, is_doomed);
                self.bring_new(&token, person, is_doomed).await
            }
            Event::SendAgain(which)
            | Event::SignAgain { which, .. }
            | Event::OtherContent { which, .. } => {
                let Some(earlier) = pick(&self.made, which).map(|index| self.made[index].clone())
                else {
                    return Ok(0);
                };
                self.bring_again(event, earlier).await
            }
            Event::GuessWrongly { person, times } => {
                let mut code = 0;
                for _ in 0..times {
                    code = code_of(&self.idp.redeem(person, "wrong").await);
                    assert_eq!(code, self.rulings.guess_wrongly(person));
                }
                Ok(code)
            }
            Event::Redeem(person) => self.redeem(person).await,
            Event::Open(person) => self.open(person).await,
            Event::TypeSms { visitor, is_own } => self.type_sms(visitor, is_own).await,
            Event::HandOver {
                visitor,
                after_outage,
            } => self.hand_over(visitor, after_outage).await,
            Event::Withdraw(person) => {
                self.rulings.end_all(person, "withdrawn");
                self.idp.withdraw(person).await.map(|()| 1)
            }
            Event::IssueOn(which) => self.issue_on(which).await,
            Event::Issue(person) => {
                let latest = self
                    .given
                    .iter()
                    .rfind(|given| given.token.person == person && given.is_pending);
                self.note_identity(person, latest.cloned());
                Ok(self.idp.issue(person, None).await.map(|()| 1)?)
            }
            Event::End(person) => {
                self.rulings.holders.remove(&person);
                self.grounds.remove(&person);
                self.idp.end(person).await.map(|()| 1)
            }
            Event::Wait(seconds) => {
                self.idp.wait(seconds).await?;
                self.rulings.forget_old();
                self.visitors.clear();
                self.codes.clear();
                self.given
                    .iter_mut()
                    .for_each(|given| given.is_pending &= !given.token.is_forgotten());
                Ok(1)
            }
            Event::Tick => {
                clock::stop_this_thread_at(clock::now() + 1);
                Ok(1)
            }
            Event::Revoke => {
                self.rulings.is_revoked = true;
                self.idp.revoke().map(|()| 1)
            }
        }
    }

    fn mint(&self, person: u32, age: i64, is_doomed: bool) -> Token {
        let token = under(
            if is_doomed { &DOOMED } else { &SETTING.office },
            person,
            age,
        );
        token.datum(
            "person.mobilePhone.phoneNumber",
            format!("347{:07}", self.made.len()),
        )
    }

    async fn bring_new(&mut self, token: &Token, person: u32, is_doomed: bool) -> Result<i64> {
        self.bring(Made {
            text: token.seal(),
            person,
            sub: token.claims["sub"].as_str().unwrap().to_owned(),
            mobile: mobile_in(&serde_json::from_value(token.data.clone())?),
            iat: token.claims["iat"].as_i64().unwrap(),
            is_direct: token.claims["aud"].is_string(),
            is_doomed,
        })
        .await
    }

    async fn bring_again(&mut self, event: &Event, earlier: Made) -> Result<i64> {
        match *event {
            Event::SignAgain { is_doomed, .. } => {
                let mut token = self.mint(earlier.person, 0, is_doomed);
                token.claims = part(&earlier.text, 1);
                let text = token
                    .claim("aud", Value::Null)
                    .claim("jti", uuid::Uuid::new_v4().to_string())
                    .seal();
                self.bring(Made {
                    text,
                    is_direct: false,
                    is_doomed,
                    ..earlier
                })
                .await
            }
            Event::OtherContent { age, is_doomed, .. } => {
                let token = self
                    .mint(earlier.person, age, is_doomed)
                    .claim("sub", &*earlier.sub)
                    .datum("info.id", &*earlier.sub);
                self.bring_new(&token, earlier.person, is_doomed).await
            }
            _ => self.bring(earlier).await,
        }
    }

    async fn bring(&mut self, token: Made) -> Result<i64> {
        let code = if token.is_direct {
            self.idp.post(&token.text).await?
        } else {
            self.idp.upload(&token.text).await
        };
        assert_eq!(code, self.rulings.arrive(&token));
        self.made.push(token);
        Ok(code)
    }

    async fn redeem(&mut self, person: u32) -> Result<i64> {
        let (result, expected) = (
            self.idp.redeem(person, PASSPHRASE).await,
            self.rulings.openable(person),
        );
        let code = code_of(&result);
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
            self.rulings.openable_by_code(person),
        ) {
            (Ok(admitted), Ok(opened)) => {
                if self.idp.messages.lock().unwrap().len() > sent_before {
                    let sms = self.idp.last_sms();
                    assert!(
                        sms.to == opened.mobile
                            && self.codes.insert(sms.to, (sms.code, 0)).is_none()
                    );
                }
                self.visitors.push(Visitor { admitted, opened });
                Ok(1)
            }
            (Err(JourneyError::Token(obstacle)), Err(code)) => {
                assert_eq!(code_of(&Err::<(), _>(obstacle)), code);
                Ok(code)
            }
            _ => panic!(
                "the rulings say {:?}",
                self.rulings.openable_by_code(person).err()
            ),
        }
    }

    async fn type_sms(&mut self, which: usize, is_own: bool) -> Result<i64> {
        let Some(Visitor { admitted, opened }) =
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
        let Some(sms) = sms.filter(|_| admitted.journey.step() == Step::Phone) else {
            return Ok(0);
        };
        let expected = match (
            self.rulings.go_on(opened),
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
        let code = match self.idp.type_sms(admitted, &sms.code).await {
            Ok(()) => self.codes.remove(&opened.mobile).map_or(0, |_| 1),
            Err(PhoneError::Token(obstacle)) => code_of(&Err::<(), _>(obstacle)),
            Err(_) => 422,
        };
        assert_eq!(code, expected);
        Ok(code)
    }

    async fn hand_over(&mut self, which: usize, after_outage: bool) -> Result<i64> {
        let index = pick(&self.visitors, which)
            .filter(|&index| self.visitors[index].admitted.journey.step() == Step::Summary);
        let Some(Visitor { admitted, opened }) = index.map(|index| self.visitors.remove(index))
        else {
            return Ok(0);
        };
        let left = handover::leave(&self.idp.provider, &admitted.browser, &admitted.journey).await;
        assert_eq!(code_of(&left), self.rulings.go_on(&opened));
        let Ok(code) = left else {
            return Ok(code_of(&left));
        };
        if after_outage {
            self.idp.set_outage(true);
            assert_eq!(code_of(&self.idp.exchange(&code).await), 100);
            self.idp.set_outage(false);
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
        let is_holder = self.rulings.holders.contains(&person);
        let is_repeat = self
            .grounds
            .get(&person)
            .is_some_and(|grounds| grounds.id == given.id);
        let is_withdrawn = self.rulings.is_withdrawn(&given.token);
        let is_revoked = self.rulings.has_lost_its_seal(&given.token);
        match self.idp.issue(person, Some(&given.id)).await {
            Ok(())
                if is_repeat
                    || (!is_holder && given.is_pending && !is_withdrawn && !is_revoked) =>
            {
                self.note_identity(person, Some(given));
                Ok(1)
            }
            Err(IssueError::RestsOnAnother) if is_holder && !is_repeat => Ok(409),
            Err(IssueError::UnknownRedemption) if !is_holder && !given.is_pending => Ok(404),
            Err(IssueError::Withdrawn) if is_withdrawn => Ok(6),
            Err(IssueError::SealRevoked) if is_revoked => Ok(3),
            other => panic!("{other:?}"),
        }
    }

    fn note_given(&mut self, id: String, token: Made) {
        assert!(self.given.iter().all(|earlier| earlier.id != id));
        self.given.push(Given {
            id,
            token,
            is_pending: true,
        });
    }

    fn note_identity(&mut self, person: u32, grounds: Option<Given>) {
        if self.rulings.holders.insert(person) {
            self.grounds
                .extend(grounds.map(|grounds| (person, grounds)));
        }
        self.rulings.end_all(person, "spent");
        self.given
            .iter_mut()
            .for_each(|given| given.is_pending &= given.token.person != person);
    }

    async fn check_standing(&self, person: u32) -> Result<()> {
        let status = self.idp.status(person).await?;
        let told = status.token.map(|token| {
            let attempts_left = token.state.is_live().then(|| token.state.attempts_left());
            (
                token.label.unwrap().sub,
                token.state.name(),
                token.issued_at,
                attempts_left,
            )
        });
        let ruled = self.rulings.latest(person).map(|known| {
            let attempts_left = (known.state() == "live").then_some(5 - known.wrong);
            (
                known.token.sub.clone(),
                known.state(),
                known.token.iat,
                attempts_left,
            )
        });
        assert_eq!(
            (status.has_identity, told),
            (self.rulings.holders.contains(&person), ruled)
        );
        if let Some(grounds) = self.grounds.get(&person) {
            let evidence = self.idp.evidence(person).await?.remove(0);
            assert_eq!(evidence.evidence.redemption.token, grounds.token.text);
            assert_eq!(mobile_in(&evidence.data()?.unwrap()), grounds.token.mobile);
        }
        Ok(())
    }
}

#[tokio::test]
async fn the_store_follows_the_rulings_through_any_sequence_of_events() -> Result<()> {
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
        let (rulings, made, visitors, given, grounds, codes) = Default::default();
        let mut run = Run {
            idp: Idp::new().await?,
            rulings,
            made,
            visitors,
            given,
            grounds,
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
                run.check_standing(person).await?;
            }
        }
    }
    assert!(missed.is_empty(), "no sequence reached {missed:?}");
    Ok(())
}

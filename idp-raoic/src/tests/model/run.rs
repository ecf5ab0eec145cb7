// SPDX-License-Identifier: Apache-2.0
//! Plays the model test's actions on an IdP, and compares each answer with the rulings.

use std::collections::HashMap;

use anyhow::Result;
use rao_mint::{ENTITY_ID, PASSPHRASE, PKI_FIXTURE, TokenBuilder, jws_part};
use rao_service::clock::{self, DAY};
use rao_token::IcRequestData;
use serde_json::Value;

use super::Action;
use super::history::{Fact, History, MintedToken, Received};
use super::rulings::WRONG;
use crate::domain::journey::Step;
use crate::services::identities::{Basis, IssueError};
use crate::services::journey::handover;
use crate::services::journey::phone::PhoneError;
use crate::services::journey::start::JourneyError;
use crate::services::redemption::OpenedJourney;
use crate::tests::harness::*;

/// The answer of an action that had nothing to act on, or that cannot be refused.
const NO_ANSWER: i64 = 0;

pub(super) struct ModelRun {
    idp: Idp,
    facts: Vec<Fact>,
    /// Every token that was sent, accepted or not.
    minted: Vec<MintedToken>,
    visitors: Vec<Visitor>,
    /// Every redemption whose id the back end has.
    received: Vec<Received>,
    /// The pending SMS code for each mobile number, and its tries so far.
    codes: HashMap<String, (String, u8)>,
}

struct Visitor {
    session: OpenedJourney,
    opened: MintedToken,
    opened_at: i64,
}

impl ModelRun {
    pub(super) async fn new() -> Result<Self> {
        Ok(Self {
            idp: Idp::new().await?,
            facts: Vec::new(),
            minted: Vec::new(),
            visitors: Vec::new(),
            received: Vec::new(),
            codes: HashMap::new(),
        })
    }

    /// Applies an action and returns its answer, which shows which case was reached.
    pub(super) async fn apply(&mut self, action: Action) -> Result<String> {
        let code = match action {
            Action::Post { person, revocable } => {
                let token = self.mint(person, 0, revocable).with_claim("aud", ENTITY_ID);
                self.send_new(&token, person, revocable).await?
            }
            Action::Upload {
                person,
                age,
                revocable,
            } => {
                let token = self.mint(person, age, revocable);
                self.send_new(&token, person, revocable).await?
            }
            Action::SendAgain(which)
            | Action::SignAgain { which, .. }
            | Action::OtherContent { which, .. } => self.send_again(action, which).await?,
            Action::GuessWrongly { person, times } => self.guess_wrongly(person, times).await,
            Action::Redeem(person) => self.redeem(person).await,
            Action::Open(person) => self.open(person).await,
            Action::TypeSms { visitor, is_own } => self.type_sms(visitor, is_own).await,
            Action::HandOver {
                visitor,
                after_outage,
            } => self.hand_over(visitor, after_outage).await?,
            Action::IssueOn(which) => return Ok(self.issue_on(which).await?.to_owned()),
            Action::IssueUnstated(person) => {
                return Ok(self.issue_unstated(person).await?.to_owned());
            }
            _ => self.apply_unconditional(action).await.map(|()| NO_ANSWER)?,
        };
        Ok(code.to_string())
    }

    /// Checks what a help desk and an auditor see of a person.
    pub(super) async fn check_status(&self, person: u32) -> Result<()> {
        let (history, status) = (self.history(), self.idp.status(person).await?);
        assert_eq!(status.has_identity, history.identity(person).is_some());
        let seen = status.token.map(|token| {
            let attempts_left = token.state.is_live().then(|| token.state.attempts_left());
            let sub = token.label.unwrap().sub;
            (
                sub,
                token.issued_at,
                token.state.name(),
                attempts_left,
                token.defect.is_some(),
            )
        });
        let expected = history.last_token(person).map(|token| {
            let state = history.state_of(token);
            let attempts_left = 5 - history.wrong_passphrases(token) as i64;
            let is_live = state == "live";
            let has_defect = is_live && history.has_revoked_seal(token);
            (
                token.sub.clone(),
                token.iat,
                state,
                is_live.then_some(attempts_left),
                has_defect,
            )
        });
        assert_eq!(seen, expected);

        let mut seen = Vec::new();
        for item in self.idp.evidence(person).await? {
            if item.evidence.ended_at.is_none() {
                let mobile = mobile_in(&item.data()?.unwrap());
                seen.push((item.evidence.redemption.token, mobile));
            }
        }
        let basis = history.identity(person).unwrap_or_default().iter();
        let expected = basis.map(|each| (each.token.text.clone(), each.token.mobile.clone()));
        assert!(
            seen == Vec::from_iter(expected),
            "the identity rests on other tokens"
        );
        Ok(())
    }

    async fn apply_unconditional(&mut self, action: Action) -> Result<()> {
        match action {
            Action::Withdraw { person, age } => {
                let issued_before = age.map(|age| clock::now() - age);
                self.idp.withdraw_before(person, issued_before).await?;
                self.record(Fact::TheftReported {
                    person,
                    issued_before,
                });
            }
            Action::IssueByOtherRoute(person) => {
                self.idp.issue_on(person, Basis::Other).await?;
                self.record_identity(person, Vec::new(), false);
            }
            Action::Import(person) => {
                self.idp.import(person).await?;
                self.record_identity(person, Vec::new(), false);
            }
            Action::End(person) => {
                self.idp.end(person).await?;
                self.record(Fact::IdentityEnded { person });
            }
            Action::Wait(seconds) => {
                self.idp.advance_clock(seconds).await?;
                self.visitors.clear();
                self.codes.clear();
            }
            Action::Tick => self.idp.advance_clock(1).await?,
            Action::Revoke => {
                self.idp.revoke()?;
                self.record(Fact::SealRevoked);
            }
            Action::CrlOutage(is_out) => {
                self.idp.set_crl_outage(is_out);
                self.record(Fact::CrlOutage(is_out));
            }
            _ => unreachable!("`apply` handles {action:?}"),
        }
        Ok(())
    }

    fn history(&self) -> History<'_> {
        History(&self.facts)
    }

    fn record(&mut self, fact: Fact) {
        self.facts.push(fact);
        self.history().assert_invariants();
    }

    fn record_identity(&mut self, person: u32, basis: Vec<Received>, is_named: bool) {
        if self.history().identity(person).is_none() {
            self.record(Fact::IdentityIssued {
                person,
                basis,
                is_named,
            });
        }
    }

    fn record_handover(&mut self, id: String, token: MintedToken, opened_at: i64) {
        assert!(self.received.iter().all(|earlier| earlier.id != id));
        let received = Received {
            id,
            token,
            opened_at,
        };
        self.received.push(received.clone());
        self.record(Fact::HandedOver(received));
    }

    fn mint(&self, person: u32, age: i64, revocable: bool) -> TokenBuilder {
        let seal = if revocable {
            &REVOCABLE_SEAL
        } else {
            &PKI_FIXTURE.office
        };
        let mobile = format!("347{:07}", self.minted.len());
        token_sealed_by(seal, person, age).with_data("person.mobilePhone.phoneNumber", mobile)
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

    async fn send_again(&mut self, action: Action, which: usize) -> Result<i64> {
        let Some(earlier) = pick(&self.minted, which).map(|index| self.minted[index].clone())
        else {
            return Ok(NO_ANSWER);
        };
        match action {
            Action::SignAgain { revocable, .. } => {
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
            // The rulings say nothing of a `sub` that is used again after the IdP has forgotten it.
            Action::OtherContent { .. } if self.is_sub_old(&earlier) => Ok(NO_ANSWER),
            Action::OtherContent { age, revocable, .. } => {
                let token = self
                    .mint(earlier.person, age, revocable)
                    .with_claim("sub", &*earlier.sub)
                    .with_data("info.id", &*earlier.sub);
                self.send_new(&token, earlier.person, revocable).await
            }
            _ => self.send(earlier).await,
        }
    }

    fn is_sub_old(&self, token: &MintedToken) -> bool {
        let is_old = |each: &MintedToken| each.iat + 90 * DAY <= clock::now();
        self.minted
            .iter()
            .any(|each| each.sub == token.sub && is_old(each))
    }

    async fn send(&mut self, token: MintedToken) -> Result<i64> {
        let code = if token.is_direct {
            self.idp.post(&token.text).await?
        } else {
            self.idp.upload(&token.text).await
        };
        let expected = self.history().answer_on_arrival(&token);
        self.minted.push(token.clone());
        if [1, 5].contains(&code) {
            self.record(Fact::Accepted { token, code });
        }
        assert_eq!(code, expected);
        Ok(code)
    }

    async fn guess_wrongly(&mut self, person: u32, times: u8) -> i64 {
        let mut code = NO_ANSWER;
        for _ in 0..times {
            code = response_code(&self.idp.redeem(person, "wrong").await);
            match self.history().token_to_open(person).cloned() {
                Err(refusal) => assert_eq!(code, refusal),
                Ok(token) => {
                    let is_fifth = self.history().wrong_passphrases(&token) == 4;
                    assert_eq!(code, if is_fifth { 6 } else { WRONG });
                    self.record(Fact::WrongPassphrase { sub: token.sub });
                }
            }
        }
        code
    }

    async fn redeem(&mut self, person: u32) -> i64 {
        let result = self.idp.redeem(person, PASSPHRASE).await;
        let (code, expected) = (response_code(&result), self.history().token_to_open(person));
        assert_eq!(code, expected.err().unwrap_or(1));
        if let (Ok(opened), Ok(token)) = (result, expected.cloned()) {
            assert_eq!(mobile_in(&opened.data), token.mobile);
            self.record_handover(opened.redemption_id, token, clock::now());
        }
        code
    }

    async fn open(&mut self, person: u32) -> i64 {
        let sent_before = self.idp.messages.lock().unwrap().len();
        let expected = self.history().token_to_open_by_fiscal_code(person).cloned();
        match (self.idp.open(person).await, expected) {
            (Ok(session), Ok(opened)) => {
                if self.idp.messages.lock().unwrap().len() > sent_before {
                    let sms = self.idp.last_sms();
                    assert_eq!(sms.to, opened.mobile);
                    assert!(self.codes.insert(sms.to, (sms.code, 0)).is_none());
                }
                let opened_at = clock::now();
                self.visitors.push(Visitor {
                    session,
                    opened,
                    opened_at,
                });
                1
            }
            (Err(JourneyError::Token(error)), Err(code)) => {
                assert_eq!(response_code(&Err::<(), _>(error)), code);
                code
            }
            (_, expected) => panic!("the rulings say {:?}", expected.err()),
        }
    }

    async fn type_sms(&mut self, which: usize, is_own: bool) -> i64 {
        let Some(index) = pick(&self.visitors, which) else {
            return NO_ANSWER;
        };
        let Visitor {
            session, opened, ..
        } = &mut self.visitors[index];
        let messages = self.idp.messages.lock().unwrap().clone();
        let sms = messages
            .iter()
            .rfind(|sms| (sms.to == opened.mobile) == is_own);
        let Some(sms) = sms.filter(|_| session.journey.step() == Step::Phone) else {
            return NO_ANSWER;
        };
        let pending = self.codes.get_mut(&opened.mobile);
        let expected = match (History(&self.facts).answer_to_journey(opened), pending) {
            (1, Some((code, tries))) => {
                *tries += 1;
                if *code == sms.code && *tries <= 5 {
                    1
                } else {
                    WRONG
                }
            }
            (1, None) => WRONG,
            (refusal, _) => refusal,
        };
        let code = match self.idp.type_sms(session, &sms.code).await {
            Ok(()) => self.codes.remove(&opened.mobile).map_or(0, |_| 1),
            Err(PhoneError::Token(error)) => response_code(&Err::<(), _>(error)),
            Err(_) => WRONG,
        };
        assert_eq!(code, expected);
        code
    }

    async fn hand_over(&mut self, which: usize, after_outage: bool) -> Result<i64> {
        let is_ready =
            |&index: &usize| self.visitors[index].session.journey.step() == Step::Summary;
        let Some(index) = pick(&self.visitors, which).filter(is_ready) else {
            return Ok(NO_ANSWER);
        };
        let Visitor {
            session,
            opened,
            opened_at,
        } = self.visitors.remove(index);
        let left =
            handover::issue_code(&self.idp.provider, &session.browser, &session.journey, None)
                .await;
        let left = left.map_err(|error| match error {
            JourneyError::Token(error) => error,
            JourneyError::RateLimited => panic!("a history has too few steps to reach the limit"),
        });
        assert_eq!(
            response_code(&left),
            self.history().answer_to_journey(&opened)
        );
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
        self.record_handover(handover.redemption_id, opened, opened_at);
        Ok(1)
    }

    async fn issue_on(&mut self, which: usize) -> Result<&'static str> {
        let Some(named) = pick(&self.received, which).map(|index| self.received[index].clone())
        else {
            return Ok("nothing");
        };
        let person = named.token.person;
        let expected = match self.history().identity(person) {
            Some(_) => self.history().objection_to_repeat(&named),
            None => self.history().objection_to_identity(&named),
        };
        let refusal = self.idp.issue(person, Some(&named.id)).await.err();
        assert_eq!(refusal.as_ref().map(IssueError::name), expected);
        if refusal.is_none() {
            self.record_identity(person, vec![named], true);
        }
        Ok(expected.unwrap_or("issued"))
    }

    /// The identity must rest on the last usable opening of each content, the latest first.
    async fn issue_unstated(&mut self, person: u32) -> Result<&'static str> {
        let (mut basis, mut answer) = (Vec::<Received>::new(), "nothing");
        for received in self.history().received(person).into_iter().rev() {
            let is_other_content = |each: &Received| each.token.mobile != received.token.mobile;
            match self.history().objection_to_identity(received) {
                None if basis.iter().all(is_other_content) => basis.push(received.clone()),
                None => {}
                Some("seal-unverifiable") => {
                    let refusal = self.idp.issue(person, None).await.err();
                    assert!(matches!(refusal, Some(IssueError::SealUnverifiable(_))));
                    return Ok("seal-unverifiable");
                }
                Some(_) => answer = "excluded",
            }
        }
        self.idp.issue(person, None).await?;
        let answer = if basis.is_empty() { answer } else { "issued" };
        self.record_identity(person, basis, false);
        Ok(answer)
    }
}

fn pick<T>(items: &[T], which: usize) -> Option<usize> {
    items.len().checked_sub(1 + which % items.len().max(1))
}

fn mobile_in(data: &IcRequestData) -> String {
    data.person().mobile_phone.e164()
}

// SPDX-License-Identifier: Apache-2.0
//! Runs check 9, and stores a token that passes it as its person's live token.

use std::collections::HashSet;

use anyhow::Result;
use rao_service::Service;
use rao_service::register::{Entry, Event};
use rao_service::store::{BlindIndex, Store, WriteTransaction};
use rao_token::checks::{Known, check_9_history};
use rao_token::{Outcome, Rejection, UnixTime, VerifiedToken, sha256};

use super::sender::Sender;
use crate::db::history::TokenHistory;
use crate::db::redemptions;
use crate::db::tokens::{self, StoredToken};
use crate::domain::events::{IdpEvent, Reception};
use crate::domain::token::TokenEvent;
use crate::services::token_order;

pub(super) type Verdict = Result<Outcome, Rejection>;

/// A token that passed checks 1 to 7.
pub(super) struct Arrival {
    token: VerifiedToken,
    id: BlindIndex,
    person: BlindIndex,
    sender: Sender,
}

/// An arriving token, together with what is already stored about it and its person.
struct ArrivalContext<'a> {
    arrival: &'a Arrival,
    history: &'a TokenHistory,
    /// The row of the same (`iss`, `sub`).
    own: Option<&'a StoredToken>,
    /// The person's current token, which may be the same row as `own`.
    current: Option<&'a StoredToken>,
    /// Whether `own` is live and has the same content as the arriving token.
    is_repeat: bool,
}

impl Arrival {
    pub(super) fn new(store: &Store, token: VerifiedToken, sender: Sender) -> Self {
        Self {
            id: tokens::row_id(store, &token),
            person: store.person(&token.claims().fiscal_number),
            token,
            sender,
        }
    }
}

/// Stores tokens in one transaction, and returns their verdicts once it is committed.
pub(super) async fn store_batch(
    service: &Service,
    mut arrivals: &[Arrival],
) -> Result<Vec<Verdict>> {
    let mut write = service.store.write().await?;
    let mut verdicts = Vec::with_capacity(arrivals.len());
    while !arrivals.is_empty() {
        let (round, rest) = arrivals.split_at(count_unrelated(arrivals));
        verdicts.extend(store_round(service, &mut write, round).await?);
        arrivals = rest;
    }
    write.commit().await?;
    Ok(verdicts)
}

/// Counts the leading arrivals that share neither a person nor a token id. Tokens that share one
/// must see each other's effects, so they go in separate rounds.
fn count_unrelated(arrivals: &[Arrival]) -> usize {
    let mut seen = HashSet::new();
    arrivals
        .iter()
        .take_while(|arrival| seen.insert(arrival.id) && seen.insert(arrival.person))
        .count()
}

async fn store_round(
    service: &Service,
    write: &mut WriteTransaction<'_>,
    round: &[Arrival],
) -> Result<Vec<Verdict>> {
    let history = read_history(write, round).await?;
    let mut new_tokens = Vec::new();
    let mut verdicts = Vec::new();
    for case in round
        .iter()
        .map(|arrival| ArrivalContext::new(&service.store, arrival, &history))
    {
        let verdict = case.run_check_9(service, write.now());
        let entry = match &verdict {
            Ok(answer) => {
                let entry = case.reception_entry(*answer, case.erases_previous(write).await?);
                case.replace_current_token(write)?;
                new_tokens.extend(case.make_live(write, *answer)?);
                entry
            }
            Err(rejection) => case
                .arrival
                .sender
                .refusal_entry(rejection, Some(case.arrival.token.claims())),
        };
        case.record(service, write, entry, &verdict)?;
        verdicts.push(verdict);
    }
    tokens::insert(write, new_tokens);
    Ok(verdicts)
}

async fn read_history(write: &mut WriteTransaction<'_>, round: &[Arrival]) -> Result<TokenHistory> {
    let ids: Vec<_> = round.iter().map(|arrival| arrival.id).collect();
    let persons: Vec<_> = round.iter().map(|arrival| arrival.person).collect();
    TokenHistory::read(write, &ids, &persons).await
}

impl<'a> ArrivalContext<'a> {
    fn new(store: &Store, arrival: &'a Arrival, history: &'a TokenHistory) -> Self {
        let own = history.token(arrival.id);
        let has_this_content = |own: &StoredToken| {
            own.content_hash(store)
                == Some(tokens::compute_content_hash(
                    store,
                    own.id,
                    arrival.token.claims(),
                ))
        };
        Self {
            arrival,
            history,
            own,
            current: history.current_of(arrival.person),
            is_repeat: own.is_some_and(|own| own.state.is_live() && has_this_content(own)),
        }
    }

    fn run_check_9(&self, service: &Service, now: UnixTime) -> Verdict {
        let (person, issued_at) = (self.arrival.person, self.arrival.token.claims().iat);
        let known = match self.own {
            Some(own) if own.person != person => Known::ForAnotherPerson,
            _ if token_order::is_blocked(self.history, person, issued_at) => Known::Ended,
            Some(own) if self.is_repeat => Known::Live(own.answer),
            Some(own) if own.state.after(TokenEvent::Arrived).is_err() => Known::Ended,
            _ => Known::NotLive,
        };
        let has_live_token = self
            .current
            .is_some_and(|current| current.state.is_live() && current.expires_at > now);
        let answer = check_9_history(self.history.has_identity(person), known, has_live_token)?;
        token_order::check_not_superseded(service, self.history, person, issued_at, now)?;
        Ok(answer)
    }

    /// Returns whether this arrival erases the last copy of the person's previous token. A token
    /// that was opened still has a copy in its redemptions.
    async fn erases_previous(&self, write: &mut WriteTransaction<'_>) -> Result<bool> {
        let previous = self
            .current
            .filter(|_| !self.is_repeat)
            .and_then(|current| current.content_hash(write.store()));
        let Some(content) = previous else {
            return Ok(false);
        };
        Ok(!redemptions::exists_for_content(write, self.arrival.person, content).await?)
    }

    fn replace_current_token(&self, write: &mut WriteTransaction<'_>) -> Result<()> {
        let Some(mut other) = self
            .current
            .filter(|current| current.id != self.arrival.id)
            .cloned()
        else {
            return Ok(());
        };
        other.state = other.state.after(TokenEvent::AnotherArrived)?;
        other.is_current = false;
        tokens::update(write, other)
    }

    /// Makes a known token live and updates its row. An unknown token is returned instead, to be
    /// inserted with the rest of its round.
    fn make_live(
        &self,
        write: &mut WriteTransaction<'_>,
        answer: Outcome,
    ) -> Result<Option<StoredToken>> {
        let mut token = self
            .own
            .cloned()
            .unwrap_or_else(|| StoredToken::new(self.arrival.id, self.arrival.person));
        token.state = token.state.after(TokenEvent::Arrived)?;
        token.is_current = true;
        token.answer = answer;
        token.set_text(write, &self.arrival.token)?;
        if self.own.is_none() {
            return Ok(Some(token));
        }
        tokens::update(write, token).map(|()| None)
    }

    fn record(
        &self,
        service: &Service,
        write: &mut WriteTransaction<'_>,
        entry: Entry,
        verdict: &Verdict,
    ) -> Result<()> {
        // Anybody who holds one genuine token can upload it endlessly, so anonymous entries that
        // change nothing are rate-limited. A change of the live token is always recorded.
        let changes_nothing = verdict.is_err() || self.is_repeat;
        let is_rate_limited = changes_nothing && self.arrival.sender.is_anonymous();
        let entry = if is_rate_limited {
            service.anonymous_entries.admit(entry)
        } else {
            Some(entry)
        };
        if let Some(entry) = entry {
            write.record(entry)?;
        }
        Ok(())
    }

    fn reception_entry(&self, answer: Outcome, erases_previous: bool) -> Entry {
        let Arrival { sender, token, .. } = self.arrival;
        let reception = Reception {
            source: (&sender.channel).into(),
            client: sender.client_name().map(str::to_owned),
            response_code: answer.code(),
            sha256: hex::encode(sha256(token.as_str().as_bytes())),
            previous_token_erased: erases_previous.then_some(true),
            token: token.claims().into(),
        };
        let event = match self.own {
            Some(_) => IdpEvent::TokenReceivedAgain(reception),
            None => IdpEvent::TokenReceived(reception),
        };
        event.about(&token.claims().fiscal_number)
    }
}

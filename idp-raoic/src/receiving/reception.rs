//! Check 9 and the storing of tokens. Those that arrive together share one transaction, and so one wait for the disk.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use rao_service::Service;
use rao_service::database::{Row, Sql, Value};
use rao_service::store::{Lookup, Write};
use rao_token::checks::{Known, check_9_history};
use rao_token::{Outcome, Rejection, VerifiedToken, sha256};
use tokio::sync::{mpsc, oneshot};

use super::{Sender, about_token};
use crate::storage::SEALED_TOKEN;

type Verdict = Result<Outcome, Rejection>;

/// The queue of verified tokens that wait to be stored.
pub(crate) struct Reception {
    service: Arc<Service>,
    queue: mpsc::Sender<(Arrival, oneshot::Sender<Verdict>)>,
}

struct Arrival {
    token: VerifiedToken,
    id: Lookup,
    person: Lookup,
    sender: Sender,
}

impl Reception {
    pub(crate) fn start(service: Arc<Service>) -> Self {
        let (queue, waiting) = mpsc::channel(MAX_WAITING);
        tokio::spawn(store_in_batches(service.clone(), waiting));
        Self { service, queue }
    }

    /// Whether a further token would have no place.
    pub(crate) fn is_full(&self) -> bool {
        self.queue.capacity() == 0
    }

    /// Answers only once the verdict is durable.
    pub(super) async fn store(&self, token: VerifiedToken, sender: Sender) -> Verdict {
        let store = &self.service.store;
        let (id, person) = (store.lookup("token", token.identity()), store.person(&token.claims().fiscal_number));
        let (reply, verdict) = oneshot::channel();
        self.queue
            .try_send((Arrival { token, id, person, sender }, reply))
            .map_err(|_| Rejection::new(9, Outcome::GenericError, "overloaded"))?;
        verdict.await.unwrap_or_else(|_| Err(Rejection::new(9, Outcome::GenericError, "the token could not be stored")))
    }
}

async fn store_in_batches(service: Arc<Service>, mut waiting: mpsc::Receiver<(Arrival, oneshot::Sender<Verdict>)>) {
    let (mut batch, mut last_shared) = (Vec::new(), None::<Instant>);
    while waiting.recv_many(&mut batch, MAX_BATCH).await > 0 {
        // Only under load is it worth waiting: a lone token is stored at once.
        if last_shared.is_some_and(|time| time.elapsed() < GATHERING * GATHERINGS) {
            gather(&mut waiting, &mut batch).await;
        }
        let (arrivals, replies): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
        match store_batch(&service, &arrivals).await {
            Ok(verdicts) => replies.into_iter().zip(verdicts).for_each(|(reply, verdict)| drop(reply.send(verdict))),
            Err(error) => tracing::error!("{} tokens could not be stored: {error:#}", arrivals.len()),
        }
        last_shared = (arrivals.len() > 1).then(Instant::now);
    }
}

/// Adds to `batch` for as long as more keep coming and there is room.
async fn gather<T>(waiting: &mut mpsc::Receiver<T>, batch: &mut Vec<T>) {
    for _ in 0..GATHERINGS {
        if batch.len() >= MAX_BATCH {
            return;
        }
        tokio::time::sleep(GATHERING).await;
        if waiting.is_empty() {
            return;
        }
        batch.extend(std::iter::from_fn(|| waiting.try_recv().ok()).take(MAX_BATCH - batch.len()));
    }
}

async fn store_batch(service: &Service, mut arrivals: &[Arrival]) -> Result<Vec<Verdict>> {
    let (mut write, mut verdicts) = (service.store.write().await?, Vec::with_capacity(arrivals.len()));
    while !arrivals.is_empty() {
        // Tokens of one person must see each other's effect, so they go in separate rounds.
        let mut seen = HashSet::new();
        let unrelated =
            arrivals.iter().take_while(|arrival| seen.insert(arrival.id) && seen.insert(arrival.person)).count();
        let (round, rest) = arrivals.split_at(unrelated);
        verdicts.extend(store_round(service, &mut write, round).await?);
        arrivals = rest;
    }
    write.commit().await?;
    Ok(verdicts)
}

async fn store_round(service: &Service, write: &mut Write<'_>, round: &[Arrival]) -> Result<Vec<Verdict>> {
    let persons = || round.iter().map(|arrival| arrival.person);
    let query = Sql::new("SELECT id, person, is_current, state, answer, expires_at FROM tokens WHERE id IN ")
        .list(round.iter().map(|arrival| arrival.id))
        .push(" UNION ALL SELECT id, person, is_current, state, answer, expires_at FROM tokens WHERE is_current = 1 AND person IN ")
        .list(persons())
        .push(" UNION ALL SELECT person, person, NULL, 'identity', 0, 0 FROM identities WHERE person IN ")
        .list(persons());
    let history = write.rows(query).await?.iter().map(Stored::read).collect::<Result<Vec<_>>>()?;

    let (mut new_rows, mut verdicts) = (Vec::new(), Vec::new());
    for arrival in round {
        let own = history.iter().find(|stored| stored.id == arrival.id);
        let of_person = || history.iter().filter(|stored| stored.person == arrival.person);
        let other = of_person().find(|stored| stored.is_current && stored.id != arrival.id);
        let verdict = check_9_history(
            of_person().any(|stored| stored.state == "identity"),
            own.map_or(Known::NotLive, |stored| stored.known_as(arrival)),
            other.is_some_and(|stored| stored.state == "live" && stored.expires_at > write.now()),
        );
        let entry = match &verdict {
            Ok(outcome) => {
                if let Some(other) = other {
                    step_aside(write, other.id);
                }
                new_rows.extend(make_live(write, arrival, *outcome, own.is_some())?);
                let kind = if own.is_some() { "token-received-again" } else { "token-received" };
                let entry = arrival.sender.entry(kind, *outcome).with("previousTokenErased", other.map(|_| true));
                entry.with("sha256", hex::encode(sha256(arrival.token.as_str().as_bytes())))
            }
            Err(rejection) => arrival.sender.refusal("token-refused", rejection),
        };
        // Whoever holds one genuine token can upload it without end. A change of the live token is always recorded.
        let is_repeatable =
            arrival.sender.client.is_none() && (own.is_some_and(|stored| stored.state == "live") || verdict.is_err());
        let entry = about_token(entry, arrival.token.claims());
        if let Some(entry) = if is_repeatable { service.anonymous_entries.admit(entry) } else { Some(entry) } {
            write.record(entry)?;
        }
        verdicts.push(verdict);
    }
    if !new_rows.is_empty() {
        let insert = Sql::new(
            "INSERT INTO tokens (id, person, answer, expires_at, review_at, sealed, is_current, state, wrong_attempts) VALUES ",
        );
        write.defer(insert.rows(new_rows));
    }
    Ok(verdicts)
}

/// A replaced token is erased, unless it was redeemed and an identity may yet be issued on it.
fn step_aside(write: &mut Write<'_>, id: Lookup) {
    let update = Sql::new(
        "UPDATE tokens SET is_current = NULL, state = CASE WHEN state = 'live' THEN 'replaced' ELSE state END,
         sealed = CASE WHEN redeemed_at IS NOT NULL THEN sealed END WHERE id = ?",
    );
    write.defer(update.bind(id));
}

/// Revives a known token, with its count of wrong passphrases, or returns the row of a new one.
fn make_live(write: &mut Write<'_>, arrival: &Arrival, answer: Outcome, is_known: bool) -> Result<Option<[Value; 9]>> {
    let (sealed, expires_at) =
        (write.encrypt(SEALED_TOKEN, arrival.id, arrival.token.as_str().as_bytes())?, arrival.token.claims().exp);
    if !is_known {
        let Arrival { id, person, .. } = *arrival;
        return Ok(Some([
            id.into(),
            person.into(),
            answer.code().into(),
            expires_at.into(),
            expires_at.into(),
            sealed.into(),
            1.into(),
            "live".into(),
            0.into(),
        ]));
    }
    let update = Sql::new(
        "UPDATE tokens SET is_current = 1, state = 'live', answer = ?, expires_at = ?, review_at = ?, sealed = ? WHERE id = ?",
    );
    write.defer(update.bind(answer.code()).bind(expires_at).bind(expires_at).bind(sealed).bind(arrival.id));
    Ok(None)
}

/// A stored token, or with the state `identity` the fact that its person has one.
struct Stored {
    id: Lookup,
    person: Lookup,
    is_current: bool,
    state: String,
    answer: i64,
    expires_at: i64,
}

impl Stored {
    fn read(row: &Row) -> Result<Self> {
        let is_current = row.get::<Option<i64>>(2)?.is_some();
        Ok(Self {
            id: row.get(0)?,
            person: row.get(1)?,
            is_current,
            state: row.get(3)?,
            answer: row.get(4)?,
            expires_at: row.get(5)?,
        })
    }

    fn known_as(&self, arrival: &Arrival) -> Known {
        match self.state.as_str() {
            _ if self.person != arrival.person => Known::ForAnotherPerson,
            "live" => Known::Live(Outcome::from_code(self.answer).unwrap_or(Outcome::Ok)),
            "dead" | "spent" => Known::Ended,
            _ => Known::NotLive,
        }
    }
}

const MAX_WAITING: usize = 256;
const MAX_BATCH: usize = 64;
const GATHERING: Duration = Duration::from_millis(3);
const GATHERINGS: u32 = 4;

//! The office's record of each request.

mod list;
mod statistics;

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::database::{Row, Sql};
use rao_service::register::Entry;
use rao_service::store::{Store, Write};
use rao_token::{FiscalCode, IcRequestData, UnixTime};
use rao_web::Language;
use serde::{Deserialize, Serialize};

pub(crate) use self::list::{Filter, Listed, list};
pub(crate) use self::statistics::{Statistics, Tally};
use crate::delivery::Delivery;
use crate::operators;
use crate::settings::Idp;
use crate::storage::RECORD;

#[derive(Debug, Clone)]
pub(crate) struct Request {
    pub(crate) id: String,
    pub(crate) seq: i64,
    pub(crate) outcome: RequestOutcome,
    pub(crate) record: Record,
}

/// What is stored encrypted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) operator: String,
    pub(crate) provider: Option<Choice>,
    pub(crate) data: IcRequestData,
    /// The token's expiry or, if that comes first, its seal's: check 3 runs again at redemption.
    pub(crate) usable_until: UnixTime,
    /// The warnings that the operator accepted.
    pub(crate) accepted: Vec<serde_json::Value>,
    pub(crate) delivery: Option<Delivery>,
    /// Of the receipt and the mail.
    pub(crate) language: Language,
}

/// The IdP that the citizen chose.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub(crate) entity_id: String,
    pub(crate) name: String,
    pub(crate) activation_url: Option<String>,
}

impl Choice {
    pub(crate) fn of(idp: &Idp) -> Self {
        Self {
            entity_id: idp.entity_id.clone(),
            name: idp.name.clone(),
            activation_url: idp.activation_url.as_ref().map(ToString::to_string),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestOutcome {
    /// Model a: the IdP holds the token.
    Delivered,
    /// Model b.
    ByMail,
    /// Model b, after a delivery that failed.
    FellBack,
    UserExists,
    Interrupted,
    Pending,
}

impl RequestOutcome {
    pub(crate) const ALL: [Self; 6] =
        [Self::Delivered, Self::ByMail, Self::FellBack, Self::UserExists, Self::Interrupted, Self::Pending];

    /// As it is stored.
    pub(crate) fn name(self) -> &'static str {
        ["delivered", "by_mail", "fell_back", "user_exists", "interrupted", "pending"][self as usize]
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|outcome| outcome.name() == name)
    }

    /// Whether the citizen has a token to redeem.
    pub(crate) fn has_token(self) -> bool {
        matches!(self, Self::Delivered | Self::ByMail | Self::FellBack)
    }
}

const SELECT: &str = "SELECT requests.id, seq, outcome, record";

impl Request {
    pub(crate) fn created_at(&self) -> UnixTime {
        self.record.data.info.issue_instant
    }

    pub(crate) fn fiscal_code(&self) -> Option<FiscalCode> {
        FiscalCode::parse(&self.record.data.person().fiscal_number)
    }

    /// The IdP that holds the token.
    pub(crate) fn holder(&self) -> Option<&Choice> {
        self.record.provider.as_ref().filter(|_| self.outcome == RequestOutcome::Delivered)
    }

    /// An entry of this request's history.
    pub(crate) fn entry(&self, kind: &'static str) -> Entry {
        self.fiscal_code().iter().fold(Entry::new(kind), Entry::about).with("request", self.id.as_str())
    }

    pub(crate) fn insert(&self, write: &mut Write<'_>) -> Result<()> {
        let (store, created_at) = (write.store(), self.created_at());
        let insert = Sql::new("INSERT INTO requests VALUES (?, ?, ?, ?, ?, ?, ?, ?)")
            .bind(&self.id)
            .bind(self.seq)
            .bind(created_at)
            .bind(clock::iso_day(created_at))
            .bind(operators::id_of(store, &self.record.operator))
            .bind(store.person(&self.fiscal_code().context("a request has no fiscal code")?))
            .bind(self.outcome.name())
            .bind(write.encrypt_json(RECORD, &self.id, &self.record)?);
        write.defer(insert);
        Ok(())
    }

    /// The stored requests that have this one's id or its person, each with whether it has a mail that could still leave.
    pub(crate) async fn related(&self, write: &mut Write<'_>) -> Result<Vec<(String, bool)>> {
        let query = Sql::new(
            "SELECT id, (SELECT COUNT(*) FROM outbox WHERE outbox.id = requests.id AND state <> 'held')
             FROM requests WHERE id = ? OR (person = ? AND seq < ?)",
        );
        let person = self.fiscal_code().map(|code| write.store().person(&code));
        let rows = write.rows(query.bind(&self.id).bind(person).bind(self.seq)).await?;
        rows.iter().map(|row| Ok((row.get(0)?, row.get::<i64>(1)? > 0))).collect()
    }

    /// A new identification is how a wrong address is mended, so the person's earlier mail must never leave after it.
    pub(crate) fn withdraw_earlier(&self, write: &mut Write<'_>, related: &[(String, bool)]) -> Result<()> {
        for (id, _) in related.iter().filter(|(id, has_mail)| *has_mail && *id != self.id) {
            for table in ["outbox", "receipts"] {
                write.defer(Sql::new("DELETE FROM ").push(table).push(" WHERE id = ?").bind(id));
            }
            write.record(
                self.entry("mail-withdrawn").with("request", id.as_str()).with("replacedBy", self.id.as_str()),
            )?;
        }
        Ok(())
    }

    /// Gives a pending request its outcome. Returns false if it has one already.
    pub(crate) async fn settle(
        &mut self,
        write: &mut Write<'_>,
        outcome: RequestOutcome,
        delivery: &Delivery,
    ) -> Result<bool> {
        (self.outcome, self.record.delivery) = (outcome, Some(delivery.clone()));
        let update = Sql::new("UPDATE requests SET outcome = ?, record = ? WHERE id = ? AND outcome = 'pending'")
            .bind(outcome.name());
        let update = update.bind(write.encrypt_json(RECORD, &self.id, &self.record)?).bind(&self.id);
        if write.execute(update).await? == 0 {
            return Ok(false);
        }
        let kind = if outcome == RequestOutcome::Delivered { "token-delivered" } else { "token-not-delivered" };
        let entry = self.entry(kind).with("idp", self.record.provider.as_ref().map(|idp| idp.entity_id.as_str()));
        write.record(
            entry
                .with("responseCode", delivery.outcome().map(|answer| answer.code()))
                .with("detail", delivery.describe()),
        )?;
        Ok(true)
    }

    fn read(store: &Store, row: &Row) -> Result<Self> {
        let id: String = row.get(0)?;
        let outcome = RequestOutcome::from_name(row.get(2)?).context("a request has an unknown outcome")?;
        Ok(Self { seq: row.get(1)?, outcome, record: store.decrypt_json(RECORD, &id, row.get(3)?)?, id })
    }
}

pub(crate) async fn find(store: &Store, id: &str) -> Result<Option<Request>> {
    let row = store.database().row(Sql::new(SELECT).push(" FROM requests WHERE id = ?").bind(id)).await?;
    row.map(|row| Request::read(store, &row)).transpose()
}

pub(crate) async fn pending_since(store: &Store, time: UnixTime) -> Result<Vec<Request>> {
    let query =
        Sql::new(SELECT).push(" FROM requests WHERE outcome = 'pending' AND created_at < ? LIMIT 100").bind(time);
    store.database().rows(query).await?.iter().map(|row| Request::read(store, row)).collect()
}

/// Deletes some of the requests that retention has run out for, with their evidence.
pub(crate) async fn delete_older_than(write: &mut Write<'_>, cutoff: UnixTime) -> Result<()> {
    let delete = Sql::new("DELETE FROM requests WHERE id IN (SELECT id FROM requests WHERE day < ? LIMIT 1000)");
    let deleted = write.execute(delete.bind(clock::iso_day(cutoff))).await?;
    if deleted > 0 {
        write.record(Entry::new("requests-deleted").with("requests", deleted).with("olderThan", cutoff))?;
    }
    Ok(())
}

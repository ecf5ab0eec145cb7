// SPDX-License-Identifier: Apache-2.0
//! Remembers the replies to forms for a short time, so that a form that arrives twice is handled
//! once (an idempotency key). The rows are in the database, so this holds across replicas.

use std::time::Duration;

use anyhow::Result;

use crate::basics::secret::Secret;
use crate::basics::{clock, labels};
use crate::storage::database::Sql;
use crate::storage::rate_limit::RateLimit;
use crate::storage::store::{BlindIndex, Executor, Store, WriteTransaction};

/// One form, as one browser sent it.
#[derive(Clone)]
pub struct Submission {
    pub session: Secret,
    /// A hash of everything that makes two submissions the same.
    pub digest: [u8; 32],
}

/// The result of [`Submission::claim`].
#[derive(Debug, PartialEq, Eq)]
pub enum Claim {
    /// The caller must handle the form, and then call [`Submission::finish`].
    First,
    /// The form was handled already, with this reply.
    Repeat(String),
    /// The caller must handle the form, and its reply will not be remembered.
    Untracked,
}

/// What the database knows about a submission.
enum Progress {
    Unknown,
    Running,
    Finished(Option<String>),
}

impl Submission {
    /// Claims the submission for the caller, or waits for the reply of the request that has claimed
    /// it. `network` is the sender's address. Fails on a database error.
    pub async fn claim(&self, store: &Store, network: &str) -> Result<Claim> {
        loop {
            if let Some(reply) = self.wait_for_reply(store).await? {
                return Ok(Claim::Repeat(reply));
            }
            if REMEMBERED_FORMS.refuses(store, network).await? {
                return Ok(Claim::Untracked);
            }
            let mut write = store.write().await?;
            match self.progress(&mut write).await? {
                Progress::Unknown | Progress::Finished(None) => {}
                Progress::Running | Progress::Finished(Some(_)) => continue,
            }
            REMEMBERED_FORMS.admit_in(&mut write, network).await?;
            self.save(&mut write, LEASE_SECONDS, None);
            return write.commit().await.map(|()| Claim::First);
        }
    }

    /// Returns the reply that this submission got, or `None` if it is new. If another request is
    /// still handling it, waits for that request. Fails on a database error.
    pub async fn wait_for_reply(&self, store: &Store) -> Result<Option<String>> {
        loop {
            match self.progress(store).await? {
                Progress::Unknown => return Ok(None),
                Progress::Running => tokio::time::sleep(POLL_INTERVAL).await,
                Progress::Finished(reply) => return Ok(reply),
            }
        }
    }

    /// Extends the claim. The claim is a lease, so that it ends soon after a crash. Fails on a
    /// database error.
    pub async fn renew(&self, store: &Store) -> Result<()> {
        let mut write = store.write().await?;
        let renew =
            Sql::new("UPDATE form_submissions SET expires_at = ? WHERE id = ? AND reply IS NULL");
        let renew = renew.bind(write.now() + LEASE_SECONDS).bind(self.id(store));
        write.defer(renew);
        write.commit().await
    }

    /// Stores the reply, or ends the claim if there is none to repeat. If the reply gives the
    /// browser a new session, a repeat may come with either session. Fails on a database error.
    pub async fn finish(
        &self,
        store: &Store,
        reply: Option<&str>,
        new_session: Option<Secret>,
    ) -> Result<()> {
        let mut write = store.write().await?;
        match reply {
            Some(reply) => {
                for session in [self.session.clone()].into_iter().chain(new_session) {
                    let encrypted = session.encrypt(&self.purpose(), reply)?;
                    Self { session, ..*self }.save(&mut write, KEPT_SECONDS, Some(encrypted));
                }
            }
            None => write
                .defer(Sql::new("DELETE FROM form_submissions WHERE id = ?").bind(self.id(store))),
        }
        write.commit().await
    }

    async fn progress(&self, mut executor: impl Executor) -> Result<Progress> {
        // The upper bound ignores a row that was written while the clock was ahead.
        let query = Sql::new(
            "SELECT reply FROM form_submissions WHERE id = ? AND expires_at > ? AND expires_at <= ?",
        );
        let (id, now) = (self.id(executor.store()), clock::now());
        let query = query.bind(id).bind(now).bind(now + 2 * KEPT_SECONDS);
        let Some(row) = executor.fetch_optional(query).await? else {
            return Ok(Progress::Unknown);
        };
        Ok(match row.get::<Option<&[u8]>>("reply")? {
            Some(reply) => Progress::Finished(self.session.decrypt(&self.purpose(), reply)),
            None => Progress::Running,
        })
    }

    fn save(&self, write: &mut WriteTransaction<'_>, seconds: i64, reply: Option<Vec<u8>>) {
        let upsert = Sql::new(
            "INSERT INTO form_submissions (id, expires_at, reply) VALUES (?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, reply = excluded.reply",
        );
        let upsert = upsert
            .bind(self.id(write.store()))
            .bind(write.now() + seconds);
        write.defer(upsert.bind(reply));
    }

    fn id(&self, store: &Store) -> BlindIndex {
        store.blind_index(
            labels::SUBMISSION,
            self.session.derive(&format!("id of {}", self.purpose())),
        )
    }

    fn purpose(&self) -> String {
        format!("submission {}", hex::encode(self.digest))
    }
}

pub(crate) fn delete_expired(write: &mut WriteTransaction<'_>) {
    let now = write.now();
    write.defer(Sql::new("DELETE FROM form_submissions WHERE expires_at <= ?").bind(now));
}

/// How often the holder of a claim must call [`Submission::renew`].
pub const RENEWAL_INTERVAL: Duration = Duration::from_secs(2);
const LEASE_SECONDS: i64 = 6;
const KEPT_SECONDS: i64 = 60;
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Anybody can send a form, and remembering it costs two commits. Above this limit the form is still
/// handled.
const REMEMBERED_FORMS: RateLimit = RateLimit {
    name: labels::SUBMISSIONS,
    uses: 300,
    seconds: 60,
};

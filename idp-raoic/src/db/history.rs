// SPDX-License-Identifier: Apache-2.0
//! Reads what the `tokens`, `identities` and `token_blocks` tables hold about some people.

use anyhow::Result;
use rao_service::store::{BlindIndex, Executor};
use rao_token::UnixTime;

use super::tokens::{self, StoredToken};

/// What the database holds about a set of tokens and people.
#[derive(Default)]
pub(crate) struct TokenHistory {
    /// The requested tokens, and every token of the requested people.
    tokens: Vec<StoredToken>,
    /// The requested people who have an identity.
    holders: Vec<BlindIndex>,
    blocks: Vec<(BlindIndex, UnixTime)>,
}

impl TokenHistory {
    /// Reads all the requested tokens and people in one statement, because the speed of a batch
    /// depends on it.
    pub(crate) async fn read(
        mut executor: impl Executor,
        ids: &[BlindIndex],
        persons: &[BlindIndex],
    ) -> Result<Self> {
        // These rows have no `id`. A block puts its time in the column `expires_at`.
        const HOLDERS: &str = " UNION ALL SELECT NULL, person, NULL, NULL, NULL, NULL, NULL, \
            NULL, NULL, NULL, NULL, NULL, NULL FROM identities WHERE person IN ";
        const BLOCKS: &str = " UNION ALL SELECT NULL, person, NULL, NULL, NULL, NULL, \
            issued_before, NULL, NULL, NULL, NULL, NULL, NULL FROM token_blocks WHERE person IN ";
        let mut query = tokens::select()
            .push(" WHERE person IN ")
            .list(persons.iter().copied());
        if !ids.is_empty() {
            query = query
                .push(" UNION ALL SELECT ")
                .push(tokens::COLUMNS)
                .push(" FROM tokens WHERE id IN ")
                .list(ids.iter().copied());
        }
        for part in [HOLDERS, BLOCKS] {
            query = query.push(part).list(persons.iter().copied());
        }
        if persons.len() == 1 {
            query = query.brief();
        }
        let mut history = Self::default();
        for row in executor.fetch_all(query).await? {
            match (row.get::<Option<BlindIndex>>("id")?, row.get("expires_at")?) {
                (Some(id), _) if history.token(id).is_some() => {}
                (Some(_), _) => history.tokens.push(StoredToken::from_row(&row)?),
                (None, None) => history.holders.push(row.get("person")?),
                (None, Some(time)) => history.blocks.push((row.get("person")?, time)),
            }
        }
        Ok(history)
    }

    /// Reads the history of one person.
    pub(crate) async fn of_person(executor: impl Executor, person: BlindIndex) -> Result<Self> {
        Self::read(executor, &[], &[person]).await
    }

    pub(crate) fn token(&self, id: BlindIndex) -> Option<&StoredToken> {
        self.tokens.iter().find(|token| token.id == id)
    }

    pub(crate) fn tokens_of(&self, person: BlindIndex) -> impl Iterator<Item = &StoredToken> {
        self.tokens
            .iter()
            .filter(move |token| token.person == person)
    }

    /// Returns the person's most recently accepted token.
    pub(crate) fn current_of(&self, person: BlindIndex) -> Option<&StoredToken> {
        self.tokens_of(person).find(|token| token.is_current)
    }

    pub(crate) fn has_identity(&self, person: BlindIndex) -> bool {
        self.holders.contains(&person)
    }

    /// Returns the time before which a help desk has blocked all the person's tokens.
    pub(crate) fn blocked_before(&self, person: BlindIndex) -> Option<UnixTime> {
        let block = self.blocks.iter().find(|(each, _)| *each == person);
        block.map(|&(_, time)| time)
    }
}

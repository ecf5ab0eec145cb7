// SPDX-License-Identifier: Apache-2.0
//! The `tokens` table: one row for each (`iss`, `sub`).

use anyhow::{Context, Result, bail};
use rao_service::database::{NamedRow, Sql, Value};
use rao_service::store::{BlindIndex, Column, Store, Table, WriteTransaction};
use rao_token::checks::MAX_ATTEMPTS;
use rao_token::{Claims, Jws, KeptToken, LIFETIME_SECONDS, Outcome, UnixTime, VerifiedToken};
use serde::{Deserialize, Serialize};

use crate::domain::labels;
use crate::domain::token::TokenState;

pub(super) const TABLE: Table = Table {
    name: "tokens",
    key: "id",
    encrypted: &[SEALED.1, LABEL.1],
};
const SEALED: Column = Column("tokens", "sealed");
const LABEL: Column = Column("tokens", "label");
pub(super) const COLUMNS: &str = "id, person, is_current, state, wrong_attempts, answer, expires_at, \
    review_at, redeemed_at, last_wrong_guess, sealed, is_withdrawn, label";

#[derive(Debug, Clone)]
pub(crate) struct StoredToken {
    pub(crate) id: BlindIndex,
    pub(crate) person: BlindIndex,
    /// Whether this is the person's most recently accepted token.
    pub(crate) is_current: bool,
    pub(crate) state: TokenState,
    /// The outcome that the sender was given when the token became live.
    pub(crate) answer: Outcome,
    pub(crate) expires_at: UnixTime,
    /// When the expiry job must next erase the text or delete the row.
    pub(crate) review_at: UnixTime,
    /// When release 0.1.0 opened the token. The upgrade turns this into a redemption and clears it.
    pub(crate) opened_by_v0_1_0_at: Option<UnixTime>,
    /// A keyed hash of the last wrong passphrase, its browser and the content that it was tried on.
    pub(crate) last_wrong_guess: Option<BlindIndex>,
    /// The count as it was read from the row. The states `Spent` and `Withdrawn` do not carry it.
    wrong_attempts: i64,
    /// The token's text. This field and `label` are encrypted under the keyring.
    sealed: Option<Vec<u8>>,
    label: Option<Vec<u8>>,
}

/// The values that still identify a token after its text is erased.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TokenLabel {
    pub(crate) sub: String,
    /// The office's IPA code.
    pub(crate) office: String,
    /// The seals of the texts that were erased or overwritten. It is empty once the token has
    /// expired, and in labels that releases up to 0.2.0 wrote.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) seals: Vec<SealUse>,
}

/// A seal that was used on a token, and the latest `iat` that it signed under this (`iss`, `sub`).
/// It outlives the token's text, so that a later revocation of the seal can still be seen.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SealUse {
    pub(crate) issued_at: UnixTime,
    /// A time at which the chain was valid.
    pub(crate) valid_at: UnixTime,
    /// The DER certificates of `x5c`, in hex.
    chain: Vec<String>,
}

impl SealUse {
    pub(crate) fn chain(&self) -> Vec<Vec<u8>> {
        self.chain.iter().flat_map(hex::decode).collect()
    }
}

impl StoredToken {
    /// Creates a live token without text. The caller must then call [`Self::set_text`].
    pub(crate) fn new(id: BlindIndex, person: BlindIndex) -> Self {
        Self {
            id,
            person,
            is_current: true,
            state: TokenState::NEW,
            answer: Outcome::Ok,
            expires_at: 0,
            review_at: 0,
            opened_by_v0_1_0_at: None,
            last_wrong_guess: None,
            wrong_attempts: 0,
            sealed: None,
            label: None,
        }
    }

    /// Sets the encrypted text, the expiry and the review time from `token`.
    pub(crate) fn set_text(
        &mut self,
        write: &WriteTransaction<'_>,
        token: &VerifiedToken,
    ) -> Result<()> {
        if !self.is_erased() {
            self.refresh_label(write)?;
        }
        self.sealed = Some(write.encrypt(SEALED, self.id, token.as_str().as_bytes())?);
        self.expires_at = token.claims().exp;
        self.review_at = self.expires_at;
        Ok(())
    }

    /// Returns the token's `iat`.
    pub(crate) fn issued_at(&self) -> UnixTime {
        self.expires_at - LIFETIME_SECONDS
    }

    pub(crate) fn is_erased(&self) -> bool {
        self.sealed.is_none()
    }

    /// Returns the token exactly as its office sealed it. Fails if the text was erased.
    pub(crate) fn text(&self, store: &Store) -> Result<String> {
        let sealed = self.sealed.as_deref().context("the token was erased")?;
        Ok(String::from_utf8(store.decrypt(SEALED, self.id, sealed)?)?)
    }

    /// Returns the parsed token, or `None` if the text is erased or unreadable.
    pub(crate) fn parse(&self, store: &Store) -> Option<KeptToken> {
        KeptToken::read(&self.text(store).ok()?).ok()
    }

    /// Returns the claims, or `None` if the text is erased or unreadable. They were verified when
    /// the token was stored, and are not verified again.
    pub(crate) fn claims(&self, store: &Store) -> Option<Claims> {
        serde_json::from_slice(
            Jws::parse(self.text(store).ok()?.as_bytes())
                .ok()?
                .payload(),
        )
        .ok()
    }

    /// Returns the content hash, or `None` if the text is erased or unreadable.
    pub(crate) fn content_hash(&self, store: &Store) -> Option<BlindIndex> {
        Some(compute_content_hash(store, self.id, &self.claims(store)?))
    }

    /// Returns the stored label, completed from the text if that is still there.
    pub(crate) fn label(&self, store: &Store) -> Option<TokenLabel> {
        let stored = self.label.as_ref();
        let stored =
            stored.and_then(|label| store.decrypt_json::<TokenLabel>(LABEL, self.id, label).ok());
        let Some(token) = self.parse(store) else {
            return stored;
        };
        let own = SealUse {
            issued_at: token.claims().iat,
            valid_at: token.acceptance_time(),
            chain: token.chain().iter().map(hex::encode).collect(),
        };
        let mut seals = stored.map(|label| label.seals).unwrap_or_default();
        seals.retain(|other| other.chain.first() != own.chain.first());
        seals.push(own);
        Some(TokenLabel {
            sub: token.claims().sub.clone(),
            office: token.issuer().issuer_code.clone(),
            seals,
        })
    }

    /// Stores in the label what must outlive the text.
    fn refresh_label(&mut self, write: &WriteTransaction<'_>) -> Result<()> {
        let Some(mut label) = self.label(write.store()) else {
            return Ok(());
        };
        // A token that is older than an expired one has expired too, so the seals no longer matter.
        if self.expires_at <= write.now() {
            label.seals.clear();
        }
        self.label = Some(write.encrypt_json(LABEL, self.id, &label)?);
        Ok(())
    }

    pub(super) fn from_row(row: &NamedRow) -> Result<Self> {
        let attempts_left = MAX_ATTEMPTS - row.get::<i64>("wrong_attempts")?;
        Ok(Self {
            id: row.get("id")?,
            person: row.get("person")?,
            is_current: row.get::<Option<i64>>("is_current")?.is_some(),
            state: match row.get("state")? {
                "live" => TokenState::Live { attempts_left },
                "replaced" => TokenState::Replaced { attempts_left },
                "expired" => TokenState::Expired { attempts_left },
                "dead" if row.get::<Option<i64>>("is_withdrawn")?.is_some() => {
                    TokenState::Withdrawn
                }
                "dead" => TokenState::Dead,
                "spent" => TokenState::Spent,
                other => bail!("a token has the unknown state {other}"),
            },
            answer: Outcome::from_code(row.get("answer")?).unwrap_or(Outcome::Ok),
            expires_at: row.get("expires_at")?,
            review_at: row.get("review_at")?,
            opened_by_v0_1_0_at: row.get("redeemed_at")?,
            last_wrong_guess: row.get("last_wrong_guess")?,
            wrong_attempts: row.get("wrong_attempts")?,
            sealed: row.get::<Option<&[u8]>>("sealed")?.map(Vec::from),
            label: row.get::<Option<&[u8]>>("label")?.map(Vec::from),
        })
    }

    /// Returns the values in the order of [`COLUMNS`].
    fn into_row(self) -> [Value; 13] {
        let state = match self.state {
            TokenState::Live { .. } => "live",
            TokenState::Replaced { .. } => "replaced",
            TokenState::Expired { .. } => "expired",
            TokenState::Dead | TokenState::Withdrawn => "dead",
            TokenState::Spent => "spent",
        };
        let wrong_attempts = if matches!(self.state, TokenState::Spent | TokenState::Withdrawn) {
            self.wrong_attempts
        } else {
            MAX_ATTEMPTS - self.state.attempts_left()
        };
        [
            self.id.into(),
            self.person.into(),
            self.is_current.then_some(1_i64).into(),
            state.into(),
            wrong_attempts.into(),
            self.answer.code().into(),
            self.expires_at.into(),
            self.review_at.into(),
            self.opened_by_v0_1_0_at.into(),
            self.last_wrong_guess.into(),
            self.sealed.into(),
            (self.state == TokenState::Withdrawn)
                .then_some(1_i64)
                .into(),
            self.label.into(),
        ]
    }
}

pub(crate) fn row_id(store: &Store, token: &VerifiedToken) -> BlindIndex {
    store.blind_index(labels::TOKEN, token.identity())
}

pub(crate) fn insert(write: &mut WriteTransaction<'_>, tokens: Vec<StoredToken>) {
    if !tokens.is_empty() {
        let insert = Sql::new("INSERT INTO tokens (")
            .push(COLUMNS)
            .push(") VALUES ");
        write.defer(insert.rows(tokens.into_iter().map(StoredToken::into_row)));
    }
}

/// Returns the content hash: a keyed hash of the token's row id and its `encryptedData`.
///
/// It identifies what a passphrase opened, because one content has one person's data and one
/// passphrase.
pub(crate) fn compute_content_hash(store: &Store, id: BlindIndex, claims: &Claims) -> BlindIndex {
    store.blind_index(
        labels::CONTENT,
        [&id, claims.encrypted_data.as_bytes()].concat(),
    )
}

/// Writes back a token that was read under the same lock. If the token is not live, its text is
/// erased and only its label is kept.
pub(crate) fn update(write: &mut WriteTransaction<'_>, mut token: StoredToken) -> Result<()> {
    let id = token.id;
    if !token.state.is_live() {
        token.refresh_label(write)?;
        token.sealed = None;
    }
    let update = Sql::new("UPDATE tokens SET (")
        .push(COLUMNS)
        .push(") = ")
        .list(token.into_row());
    write.defer(update.push(" WHERE id = ?").bind(id));
    Ok(())
}

pub(crate) fn delete(write: &mut WriteTransaction<'_>, id: BlindIndex) {
    write.defer(Sql::new("DELETE FROM tokens WHERE id = ?").bind(id));
}

/// Returns a batch of the tokens whose `review_at` has passed.
pub(crate) async fn find_due_for_review(
    write: &mut WriteTransaction<'_>,
) -> Result<Vec<StoredToken>> {
    let query = select()
        .push(" WHERE review_at <= ? ORDER BY review_at LIMIT 200")
        .bind(write.now());
    write
        .fetch_all(query)
        .await?
        .iter()
        .map(StoredToken::from_row)
        .collect()
}

/// Returns the next page of people, in key order, who hold an identity but still have a token that
/// is neither spent nor withdrawn, or a redemption of a withdrawn one.
pub(crate) async fn unspent_holders_after(
    store: &Store,
    after: BlindIndex,
) -> Result<Vec<BlindIndex>> {
    let query = Sql::new(
        "SELECT DISTINCT person FROM tokens WHERE person > ? AND state <> 'spent'
         AND (is_withdrawn IS NULL
              OR EXISTS (SELECT 1 FROM redemptions WHERE redemptions.person = tokens.person))
         AND EXISTS (SELECT 1 FROM identities WHERE identities.person = tokens.person)
         ORDER BY person LIMIT 200",
    );
    store
        .database()
        .fetch_all(query.bind(after))
        .await?
        .iter()
        .map(|row| row.get("person"))
        .collect()
}

/// Returns the next page of live tokens that have not expired, in key order.
pub(crate) async fn find_live_after(
    write: &mut WriteTransaction<'_>,
    after: BlindIndex,
) -> Result<Vec<StoredToken>> {
    let query =
        select().push(" WHERE id > ? AND state = 'live' AND expires_at > ? ORDER BY id LIMIT 500");
    let query = query.bind(after).bind(write.now());
    write
        .fetch_all(query)
        .await?
        .iter()
        .map(StoredToken::from_row)
        .collect()
}

/// Returns the next page of tokens, in key order, that release 0.1.0 marked as opened.
pub(crate) async fn find_opened_by_v0_1_0(
    write: &mut WriteTransaction<'_>,
    after: BlindIndex,
) -> Result<Vec<StoredToken>> {
    let query = select()
        .push(" WHERE id > ? AND redeemed_at IS NOT NULL ORDER BY id LIMIT 200")
        .bind(after);
    write
        .fetch_all(query)
        .await?
        .iter()
        .map(StoredToken::from_row)
        .collect()
}

pub(super) fn select() -> Sql {
    Sql::new("SELECT ").push(COLUMNS).push(" FROM tokens")
}

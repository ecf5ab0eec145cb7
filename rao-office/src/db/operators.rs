// SPDX-License-Identifier: Apache-2.0
//! The `operators` table: the operators' accounts.

use anyhow::Result;
use rao_service::database::{NamedRow, Sql};
use rao_service::store::{BlindIndex, Column, Executor, Store, Table, WriteTransaction};
use rao_service::{Secret, clock};
use rao_token::UnixTime;

use crate::domain::account::AccountState;
use crate::domain::labels;
use crate::domain::operator::{Operator, Profile};

pub(super) const TABLE: Table = Table {
    name: "operators",
    key: "id",
    encrypted: &[PROFILE.1],
};
const PROFILE: Column = Column("operators", "profile");
pub(super) const SELECT: &str = "SELECT operators.id AS id, is_admin, is_suspended, profile";

/// Returns the id for a user name. The `issue` command takes the operator's name as free text, so
/// case and surrounding spaces are ignored.
pub(crate) fn id_of(store: &Store, username: &str) -> BlindIndex {
    store.blind_index(labels::OPERATOR, username.trim().to_lowercase())
}

pub(crate) async fn find(mut executor: impl Executor, id: BlindIndex) -> Result<Option<Operator>> {
    let row = executor
        .fetch_all(
            Sql::new(SELECT)
                .push(" FROM operators WHERE id = ?")
                .bind(id),
        )
        .await?
        .pop();
    row.map(|row| from_row(executor.store(), &row)).transpose()
}

pub(crate) async fn find_by_username(
    executor: impl Executor,
    username: &str,
) -> Result<Option<Operator>> {
    let id = id_of(executor.store(), username);
    find(executor, id).await
}

/// Returns the account that a one-time link belongs to, unless the link has expired.
pub(crate) async fn find_by_link(
    mut executor: impl Executor,
    link: &Secret,
) -> Result<Option<Operator>> {
    let query = Sql::new(SELECT).push(" FROM operators WHERE link = ? AND link_expires_at > ?");
    let query = query
        .bind(link_id(executor.store(), link))
        .bind(clock::now());
    executor
        .fetch_all(query)
        .await?
        .pop()
        .map(|row| from_row(executor.store(), &row))
        .transpose()
}

/// Returns all accounts, sorted by name.
pub(crate) async fn all(mut executor: impl Executor) -> Result<Vec<Operator>> {
    let rows = executor
        .fetch_all(Sql::new(SELECT).push(" FROM operators"))
        .await?;
    let mut operators = rows
        .iter()
        .map(|row| from_row(executor.store(), row))
        .collect::<Result<Vec<_>>>()?;
    operators.sort_by_key(|operator| operator.profile.name.to_lowercase());
    Ok(operators)
}

/// Inserts an account. Returns `false` if the user name is taken.
pub(crate) async fn insert(write: &mut WriteTransaction<'_>, operator: &Operator) -> Result<bool> {
    let profile = write.encrypt_json(PROFILE, operator.id, &operator.profile)?;
    let insert = Sql::new(
        "INSERT INTO operators (id, is_admin, is_suspended, totp_step, profile)
         VALUES (?, ?, 0, 0, ?) ON CONFLICT DO NOTHING",
    );
    Ok(write
        .execute(
            insert
                .bind(operator.id)
                .bind(operator.is_admin)
                .bind(profile),
        )
        .await?
        == 1)
}

/// Updates an account. The caller must have read it in the same write transaction.
pub(crate) fn update(write: &mut WriteTransaction<'_>, operator: &Operator) -> Result<()> {
    let profile = write.encrypt_json(PROFILE, operator.id, &operator.profile)?;
    let update =
        Sql::new("UPDATE operators SET is_admin = ?, is_suspended = ?, profile = ? WHERE id = ?");
    write.defer(
        update
            .bind(operator.is_admin)
            .bind(operator.state.is_suspended())
            .bind(profile)
            .bind(operator.id),
    );
    Ok(())
}

pub(crate) fn set_link(
    write: &mut WriteTransaction<'_>,
    id: BlindIndex,
    link: &Secret,
    expires_at: UnixTime,
) {
    let link = link_id(write.store(), link);
    let update = Sql::new("UPDATE operators SET link = ?, link_expires_at = ? WHERE id = ?");
    write.defer(update.bind(link).bind(expires_at).bind(id));
}

/// Returns when the account's link expires, or `None` if it has no valid link.
pub(crate) async fn link_expiry(
    mut executor: impl Executor,
    id: BlindIndex,
) -> Result<Option<UnixTime>> {
    let query = Sql::new(
        "SELECT link_expires_at FROM operators WHERE id = ? AND link IS NOT NULL AND link_expires_at > ?",
    );
    let row = executor
        .fetch_optional(query.bind(id).bind(clock::now()))
        .await?;
    row.map(|row| row.get("link_expires_at")).transpose()
}

pub(crate) fn clear_link(write: &mut WriteTransaction<'_>, id: BlindIndex) {
    write.defer(Sql::new("UPDATE operators SET link = NULL WHERE id = ?").bind(id));
}

/// Sets the last used TOTP time step to `step`, that of a new authenticator's first code.
pub(crate) fn set_totp_step(write: &mut WriteTransaction<'_>, id: BlindIndex, step: i64) {
    write.defer(
        Sql::new("UPDATE operators SET totp_step = ? WHERE id = ?")
            .bind(step)
            .bind(id),
    );
}

/// Five minutes of TOTP steps, which allows for the difference between the clocks of replicas.
const MAX_STEPS_AHEAD: i64 = 10;

/// Marks a TOTP time step as used, to prevent replay. Returns `false` if a code of this step or of
/// a later one was already accepted. A stored step that is far later was used under a clock that was
/// ahead, and is ignored.
pub(crate) async fn consume_totp_step(
    write: &mut WriteTransaction<'_>,
    id: BlindIndex,
    step: i64,
) -> Result<bool> {
    let update = Sql::new(
        "UPDATE operators SET totp_step = ? WHERE id = ? AND (totp_step < ? OR totp_step > ?)",
    );
    Ok(write
        .execute(
            update
                .bind(step)
                .bind(id)
                .bind(step)
                .bind(step + MAX_STEPS_AHEAD),
        )
        .await?
        == 1)
}

pub(super) fn from_row(store: &Store, row: &NamedRow) -> Result<Operator> {
    let id: BlindIndex = row.get("id")?;
    let profile: Profile = store.decrypt_json(PROFILE, id, row.get("profile")?)?;
    let is_enrolled = profile.pin.is_some();
    let state = match row.get::<i64>("is_suspended")? {
        _ if profile.is_closed => AccountState::Closed,
        1 => AccountState::Suspended { is_enrolled },
        _ if is_enrolled => AccountState::Active,
        _ => AccountState::Invited,
    };
    Ok(Operator {
        id,
        is_admin: row.get::<i64>("is_admin")? == 1,
        state,
        profile,
    })
}

fn link_id(store: &Store, link: &Secret) -> BlindIndex {
    store.blind_index(labels::LINK, link.expose())
}

/// Shortens the links that were made under a clock that was ahead.
pub(crate) fn clamp_times(write: &mut WriteTransaction<'_>, link_seconds: i64) {
    write.clamp_times(
        Column("operators", "link_expires_at"),
        link_seconds,
        clock::DAY,
    );
}

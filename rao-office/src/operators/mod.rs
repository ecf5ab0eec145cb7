//! The people who work at the counter, and what administrators do to their accounts.

pub(crate) mod credentials;
pub(crate) mod sessions;

use anyhow::Result;
use rao_service::clock::{self, DAY};
use rao_service::database::{Row, Sql};
use rao_service::register::Entry;
use rao_service::store::{Lookup, Store, Write};
use rao_token::{FiscalCode, random_bytes};
use rao_web::{Secret, Site};
use serde::{Deserialize, Serialize};

use crate::intake::read_email;
use crate::mail::{Message, outbox};
use crate::storage::PROFILE;

const LINK_SECONDS: i64 = 2 * DAY;
const SELECT: &str = "SELECT operators.id, is_admin, is_suspended, profile";

#[derive(Clone)]
pub(crate) struct Operator {
    pub(crate) id: Lookup,
    pub(crate) is_admin: bool,
    pub(crate) is_suspended: bool,
    pub(crate) profile: Profile,
}

/// What is stored encrypted.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) username: String,
    pub(crate) name: String,
    pub(crate) fiscal_code: FiscalCode,
    pub(crate) email: Option<String>,
    totp_secret: [u8; 20],
    /// Argon2id hashes, absent until the one-time link has been used.
    password: Option<String>,
    pin: Option<String>,
}

impl Profile {
    /// Checks typed details. Each error is a field's name with a key of the catalogue.
    pub(crate) fn new(
        username: &str,
        name: &str,
        fiscal_code: &str,
        email: &str,
    ) -> Result<Self, Vec<(&'static str, &'static str)>> {
        let (username, name) = (username.trim().to_lowercase(), name.split_whitespace().collect::<Vec<_>>().join(" "));
        let (fiscal_code, address) =
            (FiscalCode::parse(fiscal_code).filter(FiscalCode::has_valid_check_letter), read_email(email));
        let is_username = (2..=40).contains(&username.len())
            && username.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        let checks = [
            (is_username, "username", "operators.bad_username"),
            (
                (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control),
                "name",
                "operators.bad_name",
            ),
            (fiscal_code.is_some(), "fiscal_code", "problem.malformed_code"),
            (address.is_some() || email.trim().is_empty(), "email", "problem.bad_email"),
        ];
        let errors: Vec<_> =
            checks.into_iter().filter(|(passed, ..)| !passed).map(|(_, field, key)| (field, key)).collect();
        match fiscal_code {
            Some(fiscal_code) if errors.is_empty() => Ok(Self {
                username,
                name,
                fiscal_code,
                email: address,
                totp_secret: random_bytes(),
                password: None,
                pin: None,
            }),
            _ => Err(errors),
        }
    }
}

impl Operator {
    pub(crate) fn username(&self) -> &str {
        &self.profile.username
    }

    pub(crate) fn state(&self) -> &'static str {
        match (self.is_suspended, &self.profile.password) {
            (true, _) => "suspended",
            (false, None) => "invited",
            (false, Some(_)) => "active",
        }
    }

    fn read(store: &Store, row: &Row) -> Result<Self> {
        let id: Lookup = row.get(0)?;
        Ok(Self {
            id,
            is_admin: row.get::<i64>(1)? == 1,
            is_suspended: row.get::<i64>(2)? == 1,
            profile: store.decrypt_json(PROFILE, id, row.get(3)?)?,
        })
    }

    fn entry(&self, kind: &'static str, by: &str) -> Entry {
        Entry::new(kind).about(&self.profile.fiscal_code).with("operator", by).with("account", self.username())
    }

    /// Gives the account a new one-time link, which is mailed too if it has an address.
    async fn issue_link(&self, write: &mut Write<'_>, site: &Site) -> Result<String> {
        let (secret, expires_at, mail) = (Secret::generate(), write.now() + LINK_SECONDS, hex::encode(self.id));
        let update = Sql::new("UPDATE operators SET link = ?, link_expires_at = ? WHERE id = ?")
            .bind(write.store().lookup("link", secret.expose()));
        write.execute(update.bind(expires_at).bind(self.id)).await?;
        let link = site.url(&format!("/welcome/{}", secret.expose()));
        outbox::remove(write, &mail).await?;
        if let Some(to) = self.profile.email.clone() {
            outbox::add(
                write,
                &mail,
                &Message::Invitation { to, name: self.profile.name.clone(), link: link.clone() },
                expires_at,
                false,
            )?;
        }
        Ok(link)
    }
}

/// The id of a user name. `issue` names operators in free text, and the same text means the same operator.
pub(crate) fn id_of(store: &Store, username: &str) -> Lookup {
    store.lookup("operator", username.trim().to_lowercase())
}

pub(crate) async fn find(store: &Store, id: Lookup) -> Result<Option<Operator>> {
    let row = store.database().row(Sql::new(SELECT).push(" FROM operators WHERE id = ?").bind(id)).await?;
    row.map(|row| Operator::read(store, &row)).transpose()
}

/// The account that a one-time link is for, while the link works.
pub(crate) async fn find_by_link(store: &Store, link: &Secret) -> Result<Option<Operator>> {
    let query = Sql::new(SELECT).push(" FROM operators WHERE link = ? AND link_expires_at > ? AND is_suspended = 0");
    let row = store.database().row(query.bind(store.lookup("link", link.expose())).bind(clock::now())).await?;
    row.map(|row| Operator::read(store, &row)).transpose()
}

pub(crate) async fn all(store: &Store) -> Result<Vec<Operator>> {
    let rows = store.database().rows(Sql::new(SELECT).push(" FROM operators")).await?;
    let mut operators = rows.iter().map(|row| Operator::read(store, row)).collect::<Result<Vec<_>>>()?;
    operators.sort_by_key(|operator| operator.profile.name.to_lowercase());
    Ok(operators)
}

/// Creates an account and returns its one-time link, or nothing if the user name is taken.
pub(crate) async fn invite(
    store: &Store,
    site: &Site,
    profile: Profile,
    is_admin: bool,
    by: &str,
) -> Result<Option<String>> {
    let operator = Operator { id: id_of(store, &profile.username), is_admin, is_suspended: false, profile };
    let mut write = store.write().await?;
    let insert = Sql::new("INSERT INTO operators VALUES (?, ?, 0, NULL, NULL, 0, ?) ON CONFLICT DO NOTHING")
        .bind(operator.id)
        .bind(is_admin);
    let insert = insert.bind(write.encrypt_json(PROFILE, operator.id, &operator.profile)?);
    if write.execute(insert).await? == 0 {
        return Ok(None);
    }
    let link = operator.issue_link(&mut write, site).await?;
    write.record(
        operator.entry("operator-invited", by).with("name", operator.profile.name.as_str()).with("isAdmin", is_admin),
    )?;
    write.commit().await.map(|()| Some(link))
}

/// Voids password, PIN, authenticator and sessions, lifts any suspension, and returns a new one-time link.
pub(crate) async fn reset(store: &Store, site: &Site, mut operator: Operator, by: &str) -> Result<String> {
    operator.profile = Profile { totp_secret: random_bytes(), password: None, pin: None, ..operator.profile };
    let mut write = store.write().await?;
    let update =
        Sql::new("UPDATE operators SET profile = ?, is_admin = ?, is_suspended = 0, totp_step = 0 WHERE id = ?");
    let update = update
        .bind(write.encrypt_json(PROFILE, operator.id, &operator.profile)?)
        .bind(operator.is_admin)
        .bind(operator.id);
    write.execute(update).await?;
    sessions::end_all(&mut write, operator.id).await?;
    let link = operator.issue_link(&mut write, site).await?;
    write.record(operator.entry("operator-reset", by).with("isAdmin", operator.is_admin))?;
    write.commit().await.map(|()| link)
}

/// A suspension ends the operator's sessions at once.
pub(crate) async fn set_suspended(store: &Store, operator: &Operator, is_suspended: bool, by: &str) -> Result<()> {
    let mut write = store.write().await?;
    write
        .execute(Sql::new("UPDATE operators SET is_suspended = ? WHERE id = ?").bind(is_suspended).bind(operator.id))
        .await?;
    if is_suspended {
        sessions::end_all(&mut write, operator.id).await?;
    }
    write.record(operator.entry(if is_suspended { "operator-suspended" } else { "operator-reinstated" }, by))?;
    write.commit().await
}

//! How far a browser has come. It lives in the database, so any replica can serve the next page.

use anyhow::Result;
use rao_service::clock::{self, MINUTE};
use rao_service::database::Sql;
use rao_service::store::{Lookup, Store, Write};
use rao_token::{FiscalCode, IcRequestData};
use rao_web::Secret;
use serde::{Deserialize, Serialize};

use super::Page;
use crate::storage::PROGRESS;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Journey {
    pub(super) person: FiscalCode,
    /// The answer to an upload, shown with the next question.
    pub(super) upload_code: Option<i64>,
    /// What the IdP gave when it sent the browser here.
    pub(super) state: Option<String>,

    /// Present only after the right passphrase.
    pub(super) opened: Option<Opened>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Opened {
    pub(super) token: Lookup,
    pub(super) data: IcRequestData,
    pub(super) phone: Phone,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Phone {
    /// The IdP checks the number itself.
    NotOurs,
    Unverified,
    Verified,
}

impl Journey {
    /// The journey of the browser behind `page`.
    pub(super) async fn of(page: &Page) -> Result<Option<Self>> {
        let id = id(page.store(), &page.secret);
        let query =
            Sql::new("SELECT progress FROM journeys WHERE id = ? AND expires_at > ?").bind(id).bind(clock::now());
        page.store()
            .database()
            .row(query)
            .await?
            .map(|row| page.store().decrypt_json(PROGRESS, id, row.get(0)?))
            .transpose()
    }

    /// Saves it for the browser that holds `secret`. Any hand-over code of an earlier step dies.
    pub(super) fn save_in(&self, write: &mut Write<'_>, secret: &Secret) -> Result<()> {
        let id = id(write.store(), secret);
        let upsert = Sql::new(
            "INSERT INTO journeys (id, expires_at, progress) VALUES (?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, progress = excluded.progress, code = NULL",
        );
        let upsert = upsert.bind(id).bind(write.now() + 30 * MINUTE).bind(write.encrypt_json(PROGRESS, id, self)?);
        write.defer(upsert);
        Ok(())
    }

    /// [`Self::save_in`], as a transaction of its own.
    pub(super) async fn save(&self, store: &Store, secret: &Secret) -> Result<()> {
        let mut write = store.write().await?;
        self.save_in(&mut write, secret)?;
        write.commit().await
    }

    /// The page that comes next.
    pub(super) fn next_page(&self) -> &'static str {
        match self.opened.as_ref().map(|opened| &opened.phone) {
            None => "/passphrase",
            Some(Phone::Unverified) => "/phone",
            Some(Phone::NotOurs | Phone::Verified) => "/summary",
        }
    }

    /// The journey, if `path` is its next page; or else the reply that takes the browser where it belongs.
    pub(super) async fn at(page: &Page, path: &str) -> Result<Result<Self, rao_web::Reply>> {
        Ok(match Self::of(page).await? {
            Some(journey) if journey.next_page() == path => Ok(journey),
            Some(journey) => Err(rao_web::go_to(journey.next_page())),
            None => Err(rao_web::go_to("/?expired")),
        })
    }
}

pub(super) fn id(store: &Store, secret: &Secret) -> Lookup {
    store.lookup("journey", secret.expose())
}

pub(crate) async fn forget_old_journeys(store: &Store) -> Result<()> {
    let mut write = store.write().await?;
    for table in ["journeys", "phone_codes"] {
        write.defer(Sql::new("DELETE FROM ").push(table).push(" WHERE expires_at <= ?").bind(clock::now()));
    }
    write.commit().await
}

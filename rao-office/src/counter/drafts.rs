//! An identification between the form and the seal. Its id becomes the request's, which is why none is issued twice.

use anyhow::Result;
use rao_service::clock::{self, HOUR};
use rao_service::database::Sql;
use rao_token::sha256;
use rao_web::{Failure, Form, Reply, go_to};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Page;
use crate::anpr::Answer;
use crate::intake::{self, Checked, Draft, Item, Problem};
use crate::requests;
use crate::storage::DRAFT;

pub(super) const EMAIL_AGAIN: &str = "emailAgain";
pub(super) const PHONE_AGAIN: &str = "phoneNumberAgain";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Work {
    pub(super) draft: Draft,
    pub(super) email_again: String,
    pub(super) phone_again: String,
    pub(super) answer: Option<Answer>,
}

impl Work {
    /// The operator's draft with this id, if there is one; or else the way to the request that it has become.
    pub(super) async fn load(page: &Page, id: Uuid) -> Result<Result<Option<Self>, Reply>, Failure> {
        let (store, id) = (page.store(), id.to_string());
        let query = Sql::new("SELECT operator, content FROM drafts WHERE id = ? AND expires_at > ?")
            .bind(&id)
            .bind(clock::now());
        match store.database().row(query).await? {
            Some(row) if row.get::<&[u8]>(0)? != page.me()?.id => Err(Failure::NOT_FOUND),
            Some(row) => Ok(Ok(Some(store.decrypt_json(DRAFT, &id, row.get(1)?)?))),
            None if requests::find(store, &id).await?.is_some() => Ok(Err(go_to(&format!("/requests/{id}")))),
            None => Ok(Ok(None)),
        }
    }

    pub(super) async fn save(&self, page: &Page, id: Uuid) -> Result<(), Failure> {
        let (mut write, id) = (page.store().write().await?, id.to_string());
        let upsert = Sql::new(
            "INSERT INTO drafts SELECT ?, ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM requests WHERE id = ?)
             ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, content = excluded.content
             WHERE drafts.operator = excluded.operator",
        );
        let upsert = upsert
            .bind(&id)
            .bind(page.me()?.id)
            .bind(write.now() + 2 * HOUR)
            .bind(write.encrypt_json(DRAFT, &id, self)?)
            .bind(&id);
        write.execute(upsert).await?;
        Ok(write.commit().await?)
    }

    /// More than intake allows is kept, so that a value that is too long is refused and not cut.
    pub(super) fn take_typed<const LIMIT: usize>(&mut self, form: &Form<LIMIT>) {
        let typed = |name| form.get(name).chars().take(1000).collect::<String>();
        for item in Item::ALL {
            self.draft.set(item, typed(item.name()));
        }
        (self.email_again, self.phone_again) = (typed(EMAIL_AGAIN), typed(PHONE_AGAIN));
    }

    /// The answer from ANPR, where it counts.
    pub(super) fn answer(&self) -> Option<&Answer> {
        self.answer.as_ref().filter(|_| self.draft.uses_anpr())
    }

    /// What `issue` checks, and that the two contacts were typed alike twice.
    pub(super) async fn vet(&self, page: &Page) -> Result<Checked, Failure> {
        let mut checked = page.office().vet(&self.draft, self.answer(), page.me()?.username()).await?;
        let repeats = [
            (
                Item::Email,
                EMAIL_AGAIN,
                intake::read_email(&self.email_again) == intake::read_email(self.draft.get(Item::Email)),
            ),
            (Item::PhoneNumber, PHONE_AGAIN, intake::same_mobile(&self.phone_again, self.draft.get(Item::PhoneNumber))),
        ];
        for (item, field, is_same) in repeats {
            if !is_same && !checked.errors.iter().any(|error| error.item() == Some(item)) {
                checked.refuse(Problem::at(field, "problem.not_the_same", &[]));
            }
        }

        Ok(checked)
    }

    /// Changes with the content, so that what is sealed is what was reviewed.
    pub(super) fn revision(&self) -> Result<String> {
        Ok(hex::encode(sha256(&serde_json::to_vec(self)?)))
    }
}

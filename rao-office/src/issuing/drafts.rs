//! An identification between the form and the seal. Its id becomes the request's, which is why none is issued twice.

use anyhow::Result;
use rao_service::clock;
use rao_token::sha256;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::vetting::vet;
use crate::anpr::{self, Answer, AnswerError, Asker, Registry};
use crate::intake::{self, Checked, Draft, Item, Problem};
use crate::life::operator::Operator;
use crate::office::Office;
use crate::records::{drafts, requests};

pub(crate) const EMAIL_AGAIN: &str = "emailAgain";
pub(crate) const PHONE_AGAIN: &str = "phoneNumberAgain";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Work {
    pub(crate) draft: Draft,
    pub(crate) email_again: String,
    pub(crate) phone_again: String,
    pub(crate) answer: Option<Answer>,
}

/// An answer that another back office got from ANPR.
pub(crate) struct AttachedFile<'a> {
    pub(crate) name: &'a str,
    pub(crate) bytes: &'a [u8],
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DraftError {
    #[error("the draft is a colleague's")]
    NotYours,
    #[error("the draft has become a request")]
    Sealed(Uuid),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl Work {
    /// The operator's draft with this id, if there is one yet.
    pub(crate) async fn load(office: &Office, me: &Operator, id: Uuid) -> Result<Option<Self>, DraftError> {
        match drafts::find(office.store(), &id.to_string()).await? {
            Some(stored) if stored.operator != me.id => Err(DraftError::NotYours),
            Some(stored) => Ok(Some(stored.content)),
            None if requests::find(office.store(), &id.to_string()).await?.is_some() => Err(DraftError::Sealed(id)),
            None => Ok(None),
        }
    }

    pub(crate) async fn save(&self, office: &Office, me: &Operator, id: Uuid) -> Result<()> {
        let mut write = office.store().write().await?;
        drafts::save(&mut write, &id.to_string(), me.id, self)?;
        write.commit().await
    }

    /// The answer from ANPR, where it counts.
    pub(crate) fn answer(&self) -> Option<&Answer> {
        self.answer.as_ref().filter(|_| self.draft.uses_anpr())
    }

    /// Verifies the fiscal code through ANPR, with a new answer.
    pub(crate) fn turn_to_anpr(&mut self) {
        self.draft.set(Item::IdentificationType, "ANPR");
        self.answer = None;
    }

    /// Asks the registry, unless this draft has a fresh answer.
    pub(crate) async fn ask(
        &mut self,
        office: &Office,
        registry: &Registry,
        asker: &Asker<'_>,
    ) -> Result<(), AnswerError> {
        let person = intake::valid_fiscal_code(self.draft.get(Item::FiscalNumber))?;
        if self.answer.as_ref().is_some_and(|answer| answer.serves(&self.draft)) {
            return Ok(());
        }
        self.answer = None;
        let answer = anpr::ask(office, registry, &person, asker).await?;
        answer.fill(&mut self.draft);
        self.answer = Some(answer);
        Ok(())
    }

    /// For an office that does not ask the registry itself. Without a new file the earlier one stays.
    pub(crate) fn attach(&mut self, file: Option<AttachedFile<'_>>) -> Result<(), AnswerError> {
        let person = intake::valid_fiscal_code(self.draft.get(Item::FiscalNumber)).ok();
        match (file, &mut self.answer) {
            (Some(file), _) => self.answer = Some(Answer::from_file(file.name, file.bytes, person)?),
            (None, Some(earlier)) => earlier.claim_for(person),
            (None, None) => {}
        }
        Ok(())
    }

    /// Fills in the blanks that follow from the fiscal code.
    pub(crate) fn complete(&mut self, office: &Office) {
        let code = self.draft.get(Item::FiscalNumber);
        if let Ok(suggested) = intake::suggested_by_code(code, &office.places(), clock::today()) {
            self.draft.fill_from(&suggested);
        }
    }

    /// What `issue` checks, and that the two contacts were typed alike twice.
    pub(crate) async fn vet(&self, office: &Office, me: &Operator) -> Result<Checked> {
        let mut checked = vet(office, &self.draft, self.answer(), me.username()).await?;
        let mut demand_same = |item, field, is_same: bool| {
            if !is_same && !checked.errors.iter().any(|error| error.item() == Some(item)) {
                checked.refuse(Problem::at(field, "problem.not_the_same", &[]));
            }
        };
        let email = intake::read_email(self.draft.get(Item::Email));
        demand_same(Item::Email, EMAIL_AGAIN, intake::read_email(&self.email_again) == email);
        let phone = self.draft.get(Item::PhoneNumber);
        demand_same(Item::PhoneNumber, PHONE_AGAIN, intake::same_mobile(&self.phone_again, phone));
        Ok(checked)
    }

    /// Changes with the content, so that what is sealed is what was reviewed.
    pub(crate) fn revision(&self) -> Result<String> {
        Ok(hex::encode(sha256(&serde_json::to_vec(self)?)))
    }
}

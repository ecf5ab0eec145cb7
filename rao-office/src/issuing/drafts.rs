//! An identification between the form and the seal. Its id becomes the request's, which is why none is issued twice.

use anyhow::Result;
use rao_service::clock;
use rao_service::store::Reader;
use rao_web::Locale;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::anpr::{self, Answer, AnswerError, Asker, AttachedFile, Registry};
use crate::intake::{self, Draft, Item, Zone};
use crate::life::operator::Operator;
use crate::office::Office;
use crate::records::drafts::{self, StoredDraft};
use crate::records::requests;

pub(crate) const EMAIL_AGAIN: &str = "emailAgain";
pub(crate) const ZONE: &str = "mrz";
pub(crate) const PHONE_AGAIN: &str = "phoneNumberAgain";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Work {
    pub(crate) draft: Draft,
    pub(crate) email_again: String,
    pub(crate) phone_again: String,
    pub(crate) answer: Option<Answer>,
    /// What a document reader typed.
    pub(crate) zone: String,
    pub(crate) origin: Option<Origin>,
    /// The clerk is still typing, so it is too early to speak of errors.
    pub(crate) is_unsent: bool,
    /// Rises with the browser's changes, which may arrive out of order.
    pub(crate) edit: u64,
}

/// What a draft keeps of the request that it repeats.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The draft is that request's own form, sent again with a change after the seal.
    pub(crate) is_correction: bool,
    pub(crate) language: Locale,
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
    pub(crate) async fn load(
        office: &Office,
        me: &Operator,
        id: Uuid,
    ) -> Result<Option<Self>, DraftError> {
        Self::read(office.store(), me, id).await
    }

    async fn read(
        mut reader: impl Reader,
        me: &Operator,
        id: Uuid,
    ) -> Result<Option<Self>, DraftError> {
        match drafts::find(&mut reader, &id.to_string()).await? {
            Some(stored) if stored.operator != me.id => Err(DraftError::NotYours),
            Some(stored) => Ok(Some(stored.content)),
            None if requests::find(reader, &id.to_string()).await?.is_some() => {
                Err(DraftError::Sealed(id))
            }
            None => Ok(None),
        }
    }

    pub(crate) fn is_blank(&self) -> bool {
        let is_choice = |item| matches!(item, Item::IdentificationType | Item::DocumentType);
        Item::ALL
            .into_iter()
            .all(|item| is_choice(item) || self.draft.is_blank(item))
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
        if self
            .answer
            .as_ref()
            .is_some_and(|answer| answer.serves(&self.draft))
        {
            return Ok(());
        }
        self.answer = None;
        self.take(anpr::ask(office, registry, &person, asker).await?);
        Ok(())
    }

    /// For an office that does not ask the registry itself. Without a new file the earlier one stays.
    pub(crate) async fn attach(
        &mut self,
        office: &Office,
        file: Option<AttachedFile<'_>>,
        asker: &Asker<'_>,
    ) -> Result<(), AnswerError> {
        let person = intake::valid_fiscal_code(self.draft.get(Item::FiscalNumber)).ok();
        match (file, &mut self.answer) {
            (Some(file), earlier) => {
                *earlier = None;
                self.take(anpr::attach(office, &file, person, asker).await?);
            }
            (None, Some(earlier)) => earlier.claim_for(person),
            (None, None) => {}
        }
        Ok(())
    }

    fn take(&mut self, answer: Answer) {
        // ANPR has the accents and the whole length that a reader's names lack.
        let has_names = answer.serves(&self.draft) && answer.has_names();
        if has_names
            && self
                .zone()
                .is_some_and(|zone| zone.is_ok_and(|zone| zone.gave_names(&self.draft)))
        {
            self.draft.set(Item::FamilyName, "");
            self.draft.set(Item::Name, "");
        }
        answer.fill(&mut self.draft);
        self.answer = Some(answer);
    }

    /// Nothing, if no reader was used.
    pub(crate) fn zone(&self) -> Option<Result<Zone, &'static str>> {
        (!self.zone.trim().is_empty()).then(|| Zone::read(&self.zone, clock::today()))
    }

    pub(crate) fn swap_names(&mut self) {
        let [family_name, name] =
            [Item::FamilyName, Item::Name].map(|item| self.draft.get(item).to_owned());
        self.draft.set(Item::FamilyName, name);
        self.draft.set(Item::Name, family_name);
    }

    /// Fills in the blanks that follow from the fiscal code, the reader and the street's name.
    pub(crate) fn complete(&mut self, office: &Office) {
        let code = self.draft.get(Item::FiscalNumber);
        if let Ok(suggested) = intake::suggested_by_code(code, &office.places(), clock::today()) {
            self.draft.fill_from(&suggested);
        }
        if let Some(Ok(zone)) = self.zone() {
            zone.fill(&mut self.draft);
        }
        self.draft.split_street();
    }
}

/// Saves the browser's change number `edit`, unless a later one has come.
pub(crate) async fn keep_typing(
    office: &Office,
    me: &Operator,
    id: Uuid,
    edit: u64,
    take: impl FnOnce(&mut Work),
) -> Result<(), DraftError> {
    let mut write = office.store().write().await?;
    let mut work = Work::read(&mut write, me, id).await?.unwrap_or_default();
    if edit > work.edit {
        take(&mut work);
        drafts::save(
            &mut write,
            &id.to_string(),
            me.id,
            &Work {
                is_unsent: true,
                ..work
            },
        )?;
    }
    Ok(write.commit().await?)
}

/// The last drafts in which an operator typed something.
pub(crate) async fn left_by(office: &Office, me: &Operator) -> Result<Vec<StoredDraft<Work>>> {
    let mut left = drafts::of::<Work>(office.store(), me.id).await?;
    left.retain(|stored| !stored.content.is_blank());
    Ok(left)
}

pub(crate) async fn discard(office: &Office, me: &Operator, id: Uuid) -> Result<(), DraftError> {
    let mut write = office.store().write().await?;
    Work::read(&mut write, me, id).await?;
    drafts::delete(&mut write, &id.to_string());
    Ok(write.commit().await?)
}

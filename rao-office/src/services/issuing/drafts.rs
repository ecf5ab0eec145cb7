//! Loads, saves and completes an identification form that is not sealed yet.
//!
//! The draft's id becomes the request's id. It acts as an idempotency key, so a draft is never
//! issued twice.

use anyhow::{Context, Result};
use rao_service::clock;
use rao_service::i18n::Locale;
use rao_service::store::Executor;
use rao_token::FiscalCode;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::db::drafts::{self, StoredDraft};
use crate::db::{operators, requests};
use crate::domain::intake::{self, Draft, FormField, Mrz};
use crate::domain::operator::Operator;
use crate::services::anpr::{self, AnprAnswer, AnprClient, AnswerError, AttachedFile, Requester};
use crate::services::office::Office;

/// The hidden field with the user name of the operator who opened the form.
pub(crate) const AUTHOR_FIELD: &str = "author";
pub(crate) const EMAIL_AGAIN_FIELD: &str = "emailAgain";
pub(crate) const MRZ_FIELD: &str = "mrz";
pub(crate) const PHONE_AGAIN_FIELD: &str = "phoneNumberAgain";

/// The whole state of the identification form, as the `drafts` table stores it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FormState {
    pub(crate) draft: Draft,
    pub(crate) email_again: String,
    pub(crate) phone_again: String,
    pub(crate) answer: Option<AnprAnswer>,
    /// The machine-readable zone (MRZ) as a document reader typed it.
    pub(crate) zone: String,
    pub(crate) origin: Option<DraftOrigin>,
    /// The user name of the colleague in whose session the form was filled in, if it was not the
    /// session of the draft's owner.
    pub(crate) started_by: Option<String>,
    /// The operator has not submitted the form yet, so errors are not shown.
    pub(crate) is_unsent: bool,
    /// A counter that increases with each change in the browser, because changes can arrive out of
    /// order.
    pub(crate) edit: u64,
}

/// The data that a draft keeps from the earlier request on which it is based.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DraftOrigin {
    /// Whether the draft is that request's own form, submitted again with changes after sealing.
    pub(crate) is_correction: bool,
    pub(crate) language: Locale,
    /// That request's id and fiscal code. A draft from version 0.2.0 has neither.
    pub(crate) request: Option<String>,
    pub(crate) person: Option<FiscalCode>,
}

/// What a form keeps from a colleague's stored draft when another operator submits it.
#[derive(Debug)]
pub(crate) struct ColleaguesDraft {
    owner: String,
    origin: Option<DraftOrigin>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DraftError {
    #[error("the draft is a colleague's")]
    NotYours(ColleaguesDraft),
    #[error("the draft has become a request")]
    Sealed(Uuid),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl FormState {
    /// Returns the operator's draft with this id, or `None` if it does not exist yet.
    pub(crate) async fn load(
        office: &Office,
        me: &Operator,
        id: Uuid,
    ) -> Result<Option<Self>, DraftError> {
        Self::read(office.store(), me, id).await
    }

    async fn read(
        mut executor: impl Executor,
        me: &Operator,
        id: Uuid,
    ) -> Result<Option<Self>, DraftError> {
        match drafts::find::<Self>(&mut executor, &id.to_string()).await? {
            Some(stored) if stored.operator != me.id => {
                let owner = operators::find(executor, stored.operator)
                    .await?
                    .context("a draft has no owner")?;
                Err(DraftError::NotYours(ColleaguesDraft {
                    owner: owner.profile.username,
                    origin: stored.content.origin,
                }))
            }
            Some(stored) => Ok(Some(stored.content)),
            None if requests::find(executor, &id.to_string()).await?.is_some() => {
                Err(DraftError::Sealed(id))
            }
            None => Ok(None),
        }
    }

    /// Returns an empty draft for data that was typed in a colleague's session.
    pub(crate) fn taken_over_from(draft: ColleaguesDraft) -> Self {
        Self {
            started_by: Some(draft.owner),
            origin: draft.origin,
            ..Self::default()
        }
    }

    /// Returns whether the draft is based on a request, and still has its fiscal code. Only then
    /// does sealing replace that request without a question.
    pub(crate) fn has_origins_fiscal_code(&self) -> bool {
        let person = self
            .origin
            .as_ref()
            .and_then(|origin| origin.person.as_ref());
        person.is_some() && person == self.draft.fiscal_code().as_ref()
    }

    pub(crate) fn is_blank(&self) -> bool {
        let is_choice = |item| {
            matches!(
                item,
                FormField::IdentificationType | FormField::DocumentType
            )
        };
        FormField::ALL
            .into_iter()
            .all(|item| is_choice(item) || self.draft.is_blank(item))
    }

    pub(crate) async fn save(&self, office: &Office, me: &Operator, id: Uuid) -> Result<()> {
        let mut write = office.store().write().await?;
        drafts::save(&mut write, &id.to_string(), me.id, self)?;
        write.commit().await
    }

    /// Returns ANPR's answer, but only if the draft's identification type is ANPR.
    pub(crate) fn answer(&self) -> Option<&AnprAnswer> {
        self.answer.as_ref().filter(|_| self.draft.uses_anpr())
    }

    /// Sets the identification type to ANPR and discards any earlier answer.
    pub(crate) fn switch_to_anpr(&mut self) {
        self.draft.set(FormField::IdentificationType, "ANPR");
        self.answer = None;
    }

    /// Queries ANPR, unless the draft already has a recent answer about this person.
    pub(crate) async fn query_anpr(
        &mut self,
        office: &Office,
        anpr_client: &AnprClient,
        asker: &Requester<'_>,
    ) -> Result<(), AnswerError> {
        let person = intake::validate_fiscal_code(self.draft.get(FormField::FiscalNumber))?;
        if self
            .answer
            .as_ref()
            .is_some_and(|answer| answer.is_valid_for(&self.draft))
        {
            return Ok(());
        }
        self.answer = None;
        self.apply_answer(anpr::query_person(office, anpr_client, &person, asker).await?);
        Ok(())
    }

    /// Attaches a file with ANPR's answer, for an office that does not query ANPR itself. If `file`
    /// is `None`, the earlier answer is kept.
    pub(crate) async fn attach_anpr_file(
        &mut self,
        office: &Office,
        file: Option<AttachedFile<'_>>,
        asker: &Requester<'_>,
    ) -> Result<(), AnswerError> {
        let person = intake::validate_fiscal_code(self.draft.get(FormField::FiscalNumber)).ok();
        match (file, &mut self.answer) {
            (Some(file), earlier) => {
                *earlier = None;
                self.apply_answer(anpr::attach(office, &file, person, asker).await?);
            }
            (None, Some(earlier)) => earlier.bind_to(person),
            (None, None) => {}
        }
        Ok(())
    }

    fn apply_answer(&mut self, answer: AnprAnswer) {
        // Prefer ANPR's names to those from the MRZ, which have no accents and may be truncated.
        let has_names = answer.is_valid_for(&self.draft) && answer.has_names();
        if has_names
            && self
                .mrz()
                .is_some_and(|zone| zone.is_ok_and(|zone| zone.is_source_of_names(&self.draft)))
        {
            self.draft.set(FormField::FamilyName, "");
            self.draft.set(FormField::Name, "");
        }
        answer.prefill(&mut self.draft);
        self.answer = Some(answer);
    }

    /// Parses the MRZ. Returns `None` if no document reader was used.
    pub(crate) fn mrz(&self) -> Option<Result<Mrz, &'static str>> {
        (!self.zone.trim().is_empty()).then(|| Mrz::parse(&self.zone, clock::today()))
    }

    pub(crate) fn swap_names(&mut self) {
        let [family_name, name] =
            [FormField::FamilyName, FormField::Name].map(|item| self.draft.get(item).to_owned());
        self.draft.set(FormField::FamilyName, name);
        self.draft.set(FormField::Name, family_name);
    }

    /// Fills in the blank fields that can be derived from the fiscal code, the MRZ and the street
    /// name.
    pub(crate) fn autofill(&mut self, office: &Office) {
        let code = self.draft.get(FormField::FiscalNumber);
        if let Ok(suggested) =
            intake::birth_data_from_fiscal_code(code, &office.places(), clock::today())
        {
            self.draft.fill_from(&suggested);
        }
        if let Some(Ok(zone)) = self.mrz() {
            zone.fill(&mut self.draft);
        }
        self.draft.split_street();
    }
}

/// Saves the browser's change number `edit`, unless that change or a later one is already saved.
pub(crate) async fn autosave(
    office: &Office,
    me: &Operator,
    id: Uuid,
    edit: u64,
    apply_change: impl FnOnce(&mut FormState),
) -> Result<(), DraftError> {
    let mut write = office.store().write().await?;
    let mut form_state = FormState::read(&mut write, me, id)
        .await?
        .unwrap_or_default();
    if edit > form_state.edit {
        apply_change(&mut form_state);
        drafts::save(
            &mut write,
            &id.to_string(),
            me.id,
            &FormState {
                is_unsent: true,
                ..form_state
            },
        )?;
    }
    Ok(write.commit().await?)
}

/// Returns the operator's latest drafts that are not blank.
pub(crate) async fn list_unfinished(
    office: &Office,
    me: &Operator,
) -> Result<Vec<StoredDraft<FormState>>> {
    let mut unfinished = drafts::list_by_operator::<FormState>(office.store(), me.id).await?;
    unfinished.retain(|stored| !stored.content.is_blank());
    Ok(unfinished)
}

pub(crate) async fn discard(office: &Office, me: &Operator, id: Uuid) -> Result<(), DraftError> {
    let mut write = office.store().write().await?;
    FormState::read(&mut write, me, id).await?;
    drafts::delete(&mut write, &id.to_string());
    Ok(write.commit().await?)
}

// SPDX-License-Identifier: Apache-2.0
//! Loads and saves an identification form that is not sealed yet.
//!
//! The draft's id becomes the request's id. It acts as an idempotency key, so a draft is never
//! issued twice.

use anyhow::{Context, Result};
use rao_service::store::Executor;
use uuid::Uuid;

use super::back_office;
use super::form_state::{BackOfficeOrigin, DraftOrigin, FormInput, FormState};
use crate::db::drafts::{self, StoredDraft};
use crate::db::{operators, requests};
use crate::domain::operator::Operator;
use crate::services::office::Office;

/// What a form keeps from a colleague's stored draft when another operator submits it.
#[derive(Debug)]
pub(crate) struct ColleaguesDraft {
    owner: String,
    origin: Option<DraftOrigin>,
    back_office: Option<BackOfficeOrigin>,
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
                    back_office: stored.content.back_office,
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
            back_office: draft.back_office,
            ..Self::default()
        }
    }

    async fn save_taken_over(&self, office: &Office, me: &Operator, id: Uuid) -> Result<()> {
        let mut write = office.store().write().await?;
        drafts::save(&mut write, &id.to_string(), me.id, self)?;
        if let Some(origin) = &self.back_office {
            back_office::record_takeover(&mut write, me, &origin.draft, id).await?;
        }
        write.commit().await
    }
}

/// Changes a draft in one transaction, and returns it. `change` gets an empty draft if there is none
/// yet. Nothing is saved if it returns false.
pub(crate) async fn update(
    office: &Office,
    me: &Operator,
    id: Uuid,
    change: impl FnOnce(&mut FormState) -> bool,
) -> Result<FormState, DraftError> {
    let mut write = office.store().write().await?;
    let mut form_state = match FormState::read(&mut write, me, id).await? {
        Some(stored) => stored,
        None => FormState {
            back_office: back_office::find_origin(&mut write, id).await?,
            ..FormState::default()
        },
    };
    if change(&mut form_state) {
        drafts::save(&mut write, &id.to_string(), me.id, &form_state)?;
    }
    write.commit().await?;
    Ok(form_state)
}

/// Saves the changes that the page's script sent, unless the same or later ones are already saved.
pub(crate) async fn autosave(
    office: &Office,
    me: &Operator,
    id: Uuid,
    input: &FormInput,
) -> Result<FormState, DraftError> {
    let stored = FormState::load(office, me, id).await?.unwrap_or_default();
    if !stored.lacks(input) {
        return Ok(stored);
    }
    update(office, me, id, |form_state| {
        form_state.apply(input, &office.places());
        form_state.is_unsent = true;
        true
    })
    .await
}

/// Saves a submitted form, and returns the draft with its id. If the draft is a colleague's and
/// `may_take_over`, the input goes to a new draft. This happens when another operator logs in at the
/// browser that shows the form.
pub(crate) async fn submit(
    office: &Office,
    me: &Operator,
    id: Uuid,
    input: &FormInput,
    may_take_over: bool,
) -> Result<(Uuid, FormState), DraftError> {
    let apply = |form_state: &mut FormState| {
        form_state.apply(input, &office.places());
        form_state.is_unsent = input.asks_anpr;
        true
    };
    match update(office, me, id, apply).await {
        Err(DraftError::NotYours(draft)) if may_take_over => {
            let (id, mut form_state) = (Uuid::new_v4(), FormState::taken_over_from(draft));
            apply(&mut form_state);
            form_state.save_taken_over(office, me, id).await?;
            Ok((id, form_state))
        }
        saved => Ok((id, saved?)),
    }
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
    let discarded = FormState::read(&mut write, me, id).await?;
    if let Some(origin) = discarded.and_then(|form_state| form_state.back_office) {
        back_office::record_discard(&mut write, me, &origin.draft, id).await?;
    }
    drafts::delete(&mut write, &id.to_string());
    Ok(write.commit().await?)
}

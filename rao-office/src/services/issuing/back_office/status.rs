// SPDX-License-Identifier: Apache-2.0
//! Works out what became of a back office's draft, from the forms and the requests that exist.

use anyhow::Result;
use rao_service::store::{Executor, Store};
use rao_service::{clock, register};
use rao_token::UnixTime;
use serde::de::IgnoredAny;

use crate::db::back_office_drafts::{self, BackOfficeDraft};
use crate::db::drafts::{self, StoredDraft};
use crate::db::requests;
use crate::domain::events::OfficeEvent;
use crate::domain::request::Request;
use crate::services::office::Office;

pub(crate) enum DraftState {
    Unopened {
        expires_at: UnixTime,
    },
    /// The forms that clerks still have, latest first. There are several after a takeover.
    Opened(Vec<StoredDraft<IgnoredAny>>),
    /// The request may have been cancelled since.
    Sealed {
        request: Box<Request>,
        /// Whether the back office gave a fiscal code, and the clerk sealed another.
        has_other_fiscal_code: bool,
    },
    Cancelled,
    Expired,
}

/// Returns the state of a draft that this caller posted.
pub(crate) async fn status(office: &Office, caller: &str, id: &str) -> Result<Option<DraftState>> {
    let store = office.store();
    let read = async || match back_office_drafts::find(store, id).await? {
        Some(draft) if draft.record.caller == caller => load_state(store, &draft).await.map(Some),
        _ => Ok(None),
    };
    match read().await? {
        // A form that was discarded between two of the reads looks expired, so they are repeated.
        Some(DraftState::Expired) => read().await,
        Some(DraftState::Sealed {
            mut request,
            has_other_fiscal_code,
        }) => {
            request.replaced_by = find_correction(store, &request)
                .await?
                .or(request.replaced_by);
            Ok(Some(DraftState::Sealed {
                request,
                has_other_fiscal_code,
            }))
        }
        other => Ok(other),
    }
}

pub(super) async fn load_state(
    mut executor: impl Executor,
    draft: &BackOfficeDraft,
) -> Result<DraftState> {
    let (record, expires_at) = (&draft.record, draft.expires_at);
    if record.forms.is_empty() && expires_at > clock::now() {
        return Ok(DraftState::Unopened { expires_at });
    }
    let mut open_forms = Vec::new();
    for id in record.forms.iter().rev() {
        // Sealing deletes the form. So the form is read first, or a sealing in between would be missed.
        open_forms.extend(drafts::find(&mut executor, id).await?);
        if let Some(request) = requests::find(&mut executor, id).await? {
            return Ok(DraftState::Sealed {
                has_other_fiscal_code: record.has_fiscal_code
                    && record.person != request.fiscal_code(),
                request: request.into(),
            });
        }
    }
    Ok(if !open_forms.is_empty() {
        DraftState::Opened(open_forms)
    } else if record.was_discarded {
        DraftState::Cancelled
    } else {
        DraftState::Expired
    })
}

/// Returns the id of the request that cancelled this one because its fiscal code was wrong.
async fn find_correction(store: &Store, request: &Request) -> Result<Option<String>> {
    let Some(person) = request.fiscal_code().filter(|_| request.is_cancelled) else {
        return Ok(None);
    };
    let entries = register::entries_about(store, &person).await?;
    Ok(entries
        .iter()
        .find_map(|entry| match OfficeEvent::of(entry) {
            OfficeEvent::RequestCancelled {
                request: id,
                replaced_by,
                ..
            } if id == request.id => replaced_by,
            _ => None,
        }))
}

//! Works out what became of a back office's draft, from the forms and the requests that exist.

use anyhow::Result;
use rao_service::clock;
use rao_service::store::{BlindIndex, Executor};
use rao_token::UnixTime;
use serde::de::IgnoredAny;

use crate::db::back_office_drafts::{self, BackOfficeDraft};
use crate::db::{drafts, requests};
use crate::domain::request::Request;
use crate::services::office::Office;

#[derive(Debug)]
pub(crate) enum DraftState {
    Unopened {
        expires_at: UnixTime,
    },
    /// A clerk has it as the form with this id. Each change to that form moves `expires_at`.
    Opened {
        form: String,
        operator: BlindIndex,
        expires_at: UnixTime,
    },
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
    match back_office_drafts::find(office.store(), id).await? {
        Some(draft) if draft.record.caller == caller => {
            state_of(office.store(), &draft).await.map(Some)
        }
        _ => Ok(None),
    }
}

pub(super) async fn state_of(
    mut executor: impl Executor,
    draft: &BackOfficeDraft,
) -> Result<DraftState> {
    let record = &draft.record;
    let Some(latest) = record.forms.last() else {
        let expires_at = draft.expires_at;
        return Ok(if expires_at > clock::now() {
            DraftState::Unopened { expires_at }
        } else {
            DraftState::Expired
        });
    };
    // Sealing deletes the form. So the form is read first, or a sealing in between would look like an expiry.
    let form = drafts::find::<IgnoredAny>(&mut executor, latest).await?;
    for id in record.forms.iter().rev() {
        if let Some(request) = requests::find(&mut executor, id).await? {
            return Ok(DraftState::Sealed {
                has_other_fiscal_code: record.person.is_some()
                    && record.person != request.fiscal_code(),
                request: request.into(),
            });
        }
    }
    Ok(match form {
        _ if record.is_cancelled => DraftState::Cancelled,
        Some(form) => DraftState::Opened {
            expires_at: form.expires_at(),
            operator: form.operator,
            form: form.id,
        },
        None => DraftState::Expired,
    })
}

// SPDX-License-Identifier: Apache-2.0
//! Sealing at the counter: the operator confirms the data, the warnings and the delivery, and enters
//! their PIN.

use std::sync::Arc;

use rao_service::Secret;
use rao_service::i18n::Locale;
use rao_token::sha256;
use uuid::Uuid;

use super::counter_checks::validate_at_counter;
use super::drafts::DraftError;
use super::form_state::FormState;
use super::issue::issue;
use super::order::{IssueError, IssueOrder, PassphraseHandout};
use crate::db::{requests, sessions};
use crate::domain::events::DataPlace;
use crate::domain::intake::{Citizen, Problem};
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::access_log;
use crate::services::office::Office;
use crate::services::operators::attempt_limits::CredentialError;
use crate::services::operators::credentials;
use crate::services::receipt::ReceiptKeys;
use crate::settings::Idp;

/// A draft that has no errors.
pub(crate) struct Review {
    pub(crate) id: Uuid,
    pub(crate) form_state: FormState,
    pub(crate) citizen: Citizen,
    pub(crate) warnings: Vec<Problem>,
    /// The request that the draft is based on, or its replacement, if it is in force and has another
    /// fiscal code. Only the operator knows whether that code was a mistake or belongs to another person.
    pub(crate) origin_in_question: Option<Request>,
}

/// The operator's input on the review page.
pub(crate) struct Confirmation<'a> {
    /// The revision of the draft that the operator was shown.
    pub(crate) revision: &'a str,
    /// The number of warnings that are ticked before the first one that is not.
    pub(crate) accepted_warnings: usize,
    /// The answer about [`Review::origin_in_question`].
    pub(crate) is_same_person: Option<bool>,
    pub(crate) delivery: Option<DeliveryChoice>,
    pub(crate) language: Locale,
    pub(crate) pin: &'a str,
    pub(crate) session: &'a Secret,
}

/// How the citizen chose to have the token delivered.
pub(crate) enum DeliveryChoice {
    ToIdp(Box<Idp>),
    ByMail,
}

/// What [`seal_at_counter`] did.
pub(crate) enum SealOutcome {
    /// The request is sealed as confirmed, by this call or by an earlier one.
    Sealed,
    /// An earlier call sealed the request with another delivery or language.
    SealedWithOtherChoices,
    /// Nothing was sealed, because the draft is missing or has errors.
    NoValidDraft,
    /// Nothing was sealed. The operator must see the review again, with this error.
    Rejected(ReviewError),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReviewError {
    #[error("the draft has changed since it was shown")]
    Changed,
    #[error("a warning was not accepted")]
    WarningsNotAccepted,
    #[error("the question about the earlier request was not answered")]
    OriginNotAnswered,
    #[error("no delivery was chosen")]
    NoDeliveryChoice,
    #[error(transparent)]
    Pin(#[from] CredentialError),
    #[error("refused: {}", .0.code())]
    Refused(Problem),
}

/// Checks the confirmation and the PIN, and issues the token for the draft `id`.
///
/// It is idempotent: confirming again does not issue a second token.
pub(crate) async fn seal_at_counter(
    office: &Arc<Office>,
    me: &Operator,
    id: Uuid,
    confirmation: Confirmation<'_>,
) -> Result<SealOutcome, DraftError> {
    let store = office.store();
    if let Some(request) = requests::find(store, &id.to_string()).await? {
        return Ok(confirmation.compare_with(&request));
    }
    let Some(review) = Review::load(office, me, id).await? else {
        return Ok(SealOutcome::NoValidDraft);
    };
    if let Some(error) = review.find_confirmation_error(&confirmation)? {
        return Ok(SealOutcome::Rejected(error));
    }
    if let Err(error) = credentials::check_pin(store, me, confirmation.pin).await {
        return Ok(SealOutcome::Rejected(error.into()));
    }

    let session = sessions::find(
        store,
        confirmation.session,
        office.settings.session_idle_minutes,
    )
    .await?;
    let order = IssueOrder {
        id,
        citizen: review.citizen.clone(),
        operator: me.username().to_owned(),
        provider: confirmation.idp().cloned(),
        answer: review.form_state.answer().cloned(),
        accepted: review.warnings.clone(),
        corrects: review
            .origin_in_question
            .as_ref()
            .filter(|_| confirmation.is_same_person == Some(true))
            .map(|origin| origin.id.clone()),
        handout: PassphraseHandout::Counter {
            keys: ReceiptKeys {
                session: confirmation.session.clone(),
                pin: credentials::derive_pin_key(me, confirmation.pin).await?,
            },
            language: confirmation.language,
            logged_in_by: session.map(|session| session.method),
        },
    };

    match issue(office, order).await {
        Ok(_) => Ok(SealOutcome::Sealed),
        Err(IssueError::AlreadyIssued(request)) => Ok(confirmation.compare_with(&request)),
        Err(IssueError::Refused(problem)) => {
            Ok(SealOutcome::Rejected(ReviewError::Refused(problem)))
        }
        Err(IssueError::Failed(error)) => Err(error.into()),
    }
}

impl Confirmation<'_> {
    /// Returns the chosen IdP (model a), if one was chosen.
    fn idp(&self) -> Option<&Idp> {
        match &self.delivery {
            Some(DeliveryChoice::ToIdp(idp)) => Some(idp),
            Some(DeliveryChoice::ByMail) | None => None,
        }
    }

    /// Says whether a request that is already sealed has the choices of this confirmation.
    fn compare_with(&self, request: &Request) -> SealOutcome {
        let sealed_idp = request.record.provider.as_ref().map(|idp| &idp.entity_id);
        let is_same_delivery =
            self.delivery.is_some() && self.idp().map(|idp| &idp.entity_id) == sealed_idp;
        if is_same_delivery && self.language == request.record.language {
            SealOutcome::Sealed
        } else {
            SealOutcome::SealedWithOtherChoices
        }
    }
}

impl Review {
    /// Loads and validates the operator's draft. Returns `None` if it is missing or has errors.
    pub(crate) async fn load(
        office: &Office,
        me: &Operator,
        id: Uuid,
    ) -> Result<Option<Self>, DraftError> {
        let Some(form_state) = FormState::load(office, me, id).await? else {
            return Ok(None);
        };
        let checked = validate_at_counter(office, me, &form_state).await?;
        let Some(citizen) = checked.citizen else {
            return Ok(None);
        };
        let origin = match form_state
            .origin
            .as_ref()
            .and_then(|origin| origin.request.as_ref())
        {
            Some(id) if !form_state.has_origins_fiscal_code() => {
                find_latest_of_same_code(office, id).await?
            }
            _ => None,
        };
        let origin_in_question = origin.filter(Request::can_be_cancelled);
        access_log::record_requests(office, me, DataPlace::Review, origin_in_question.as_slice())
            .await?;
        Ok(Some(Self {
            origin_in_question,
            id,
            form_state,
            citizen,
            warnings: checked.warnings,
        }))
    }

    /// Returns a hash of the data, the warnings and the request in question. It ensures that the
    /// operator seals, accepts and cancels exactly what was shown.
    pub(crate) fn revision(&self) -> anyhow::Result<String> {
        let shown = serde_json::to_vec(&(
            &self.citizen,
            self.form_state.answer(),
            format!("{:?}", self.warnings),
            self.origin_in_question.as_ref().map(|request| &request.id),
        ))?;
        Ok(hex::encode(sha256(&shown)))
    }

    /// Returns `None` if the confirmation is current and complete.
    fn find_confirmation_error(
        &self,
        confirmation: &Confirmation<'_>,
    ) -> anyhow::Result<Option<ReviewError>> {
        Ok(if confirmation.revision != self.revision()? {
            Some(ReviewError::Changed)
        } else if confirmation.accepted_warnings < self.warnings.len() {
            Some(ReviewError::WarningsNotAccepted)
        } else if self.origin_in_question.is_some() && confirmation.is_same_person.is_none() {
            Some(ReviewError::OriginNotAnswered)
        } else if confirmation.delivery.is_none() {
            Some(ReviewError::NoDeliveryChoice)
        } else {
            None
        })
    }
}

/// Finds the request `id`, or the later one with the same fiscal code that replaced it.
async fn find_latest_of_same_code(office: &Office, id: &str) -> anyhow::Result<Option<Request>> {
    match requests::find(office.store(), id).await? {
        Some(Request {
            replaced_by: Some(latest),
            ..
        }) => requests::find(office.store(), &latest).await,
        request => Ok(request),
    }
}

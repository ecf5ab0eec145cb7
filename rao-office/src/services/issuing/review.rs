//! The review step at the counter: the operator confirms the data, the warnings and the delivery,
//! and enters their PIN to seal.

use std::sync::Arc;

use rao_service::Secret;
use rao_service::i18n::Locale;
use rao_token::sha256;
use uuid::Uuid;

use super::counter_checks::validate_at_counter;
use super::drafts::FormState;
use super::issue::issue;
use super::order::{IssueError, IssueOrder, PassphraseHandout};
use crate::domain::intake::{Citizen, Problem};
use crate::domain::operator::Operator;
use crate::services::office::Office;
use crate::services::operators::attempt_limits::CredentialError;
use crate::services::operators::credentials;
use crate::services::receipt::ReceiptKeys;
use crate::settings::Idp;

/// A draft that has no errors.
pub(crate) struct Review {
    pub(crate) id: Uuid,
    pub(crate) work: FormState,
    pub(crate) citizen: Citizen,
    pub(crate) warnings: Vec<Problem>,
}

/// The operator's input on the review page.
pub(crate) struct Confirmation<'a> {
    /// The revision of the draft that the operator was shown.
    pub(crate) revision: &'a str,
    pub(crate) accepts_every_warning: bool,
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

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReviewError {
    #[error("the draft has changed since it was shown")]
    Changed,
    #[error("a warning was not accepted")]
    WarningsNotAccepted,
    #[error("no way was chosen")]
    NoDeliveryChoice,
    #[error(transparent)]
    Pin(#[from] CredentialError),
    #[error("refused: {}", .0.code())]
    Refused(Problem),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl Review {
    /// Validates the draft. Returns `None` if it has errors.
    pub(crate) async fn from_form(
        office: &Office,
        me: &Operator,
        id: Uuid,
        work: FormState,
    ) -> anyhow::Result<Option<Self>> {
        let checked = validate_at_counter(office, me, &work).await?;
        Ok(checked.citizen.map(|citizen| Self {
            id,
            work,
            citizen,
            warnings: checked.warnings,
        }))
    }

    /// Checks the confirmation and the PIN, and issues the token. Confirming again does not issue a
    /// second token.
    pub(crate) async fn seal(
        &self,
        office: &Arc<Office>,
        me: &Operator,
        confirmation: Confirmation<'_>,
    ) -> Result<(), ReviewError> {
        let provider = self.check_confirmation(&confirmation)?;
        credentials::check_pin(office.store(), me, confirmation.pin).await?;
        let keys = ReceiptKeys {
            session: confirmation.session.clone(),
            pin: credentials::derive_pin_key(me, confirmation.pin).await?,
        };
        let session = crate::db::sessions::find(
            office.store(),
            confirmation.session,
            office.settings.session_idle_minutes,
        )
        .await?;
        let order = self.build_order(
            me,
            provider,
            PassphraseHandout::Counter {
                keys,
                language: confirmation.language,
                logged_in_by: session.map(|session| session.method),
            },
        );
        let task_office = office.clone();
        // Issue in a separate task. A second click cancels this future, and that must not cancel
        // the delivery.
        let issuing = office
            .service
            .tasks
            .spawn(async move { issue(&task_office, order).await });
        match issuing.await.map_err(anyhow::Error::from)? {
            Ok(_) | Err(IssueError::AlreadyIssued) => Ok(()),
            Err(IssueError::Refused(problem)) => Err(ReviewError::Refused(problem)),
            Err(IssueError::Failed(error)) => Err(error.into()),
        }
    }

    /// Returns a hash of the data and the warnings. It ensures that the operator seals and accepts
    /// exactly what was shown.
    pub(crate) fn revision(&self) -> anyhow::Result<String> {
        let shown = serde_json::to_vec(&(
            &self.citizen,
            self.work.answer(),
            format!("{:?}", self.warnings),
        ))?;
        Ok(hex::encode(sha256(&shown)))
    }

    /// Checks that the confirmation is current and complete. Returns the chosen IdP, or `None` for
    /// model b.
    fn check_confirmation(
        &self,
        confirmation: &Confirmation<'_>,
    ) -> Result<Option<Idp>, ReviewError> {
        if confirmation.revision != self.revision()? {
            return Err(ReviewError::Changed);
        }
        if !confirmation.accepts_every_warning {
            return Err(ReviewError::WarningsNotAccepted);
        }
        Ok(
            match confirmation
                .delivery
                .as_ref()
                .ok_or(ReviewError::NoDeliveryChoice)?
            {
                DeliveryChoice::ToIdp(provider) => Some(Idp::clone(provider)),
                DeliveryChoice::ByMail => None,
            },
        )
    }

    fn build_order(
        &self,
        me: &Operator,
        provider: Option<Idp>,
        handout: PassphraseHandout,
    ) -> IssueOrder {
        IssueOrder {
            id: self.id,
            citizen: self.citizen.clone(),
            operator: me.username().to_owned(),
            provider,
            answer: self.work.answer().cloned(),
            accepted: self.warnings.clone(),
            handout,
        }
    }
}

// SPDX-License-Identifier: Apache-2.0
//! The input, the result and the errors of issuing a token.

use rao_service::i18n::Locale;
use rao_token::Passphrase;
use uuid::Uuid;

use super::delivery::DeliveryReport;
use crate::domain::delivery::RequestOutcome;
use crate::domain::intake::{Citizen, Problem};
use crate::domain::request::Request;
use crate::domain::session::LoginMethod;
use crate::services::anpr::AnprAnswer;
use crate::services::receipt::ReceiptKeys;
use crate::settings::Idp;

/// A validated identification that an operator has decided to seal.
pub(crate) struct IssueOrder {
    /// The idempotency key: an order with the id of an earlier one is not issued again.
    pub(crate) id: Uuid,
    pub(crate) citizen: Citizen,
    pub(crate) operator: String,
    /// The IdP that the citizen chose, in model a.
    pub(crate) provider: Option<Idp>,
    pub(crate) answer: Option<AnprAnswer>,
    pub(crate) accepted: Vec<Problem>,
    /// The id of a request that has a wrong fiscal code for this person. It is cancelled.
    pub(crate) corrects: Option<String>,
    pub(crate) handout: PassphraseHandout,
}

/// Who gives the citizen their passphrase.
pub(crate) enum PassphraseHandout {
    /// The program that called the `issue` command. No part of the passphrase is stored.
    Caller,
    /// The counter. One half goes on a receipt, stored encrypted with `keys`, and the other goes by
    /// email.
    Counter {
        keys: ReceiptKeys,
        language: Locale,
        logged_in_by: Option<LoginMethod>,
    },
}

pub(crate) struct Issued {
    pub(crate) passphrase: Passphrase,
    /// The request as it was when it was stored, before any delivery.
    pub(crate) request: Request,
    pub(crate) outcome: RequestOutcome,
    /// `None` if the person already has an identity at the chosen IdP, if the delivery was
    /// abandoned, or if the request became void during it.
    pub(crate) token: Option<String>,
    pub(crate) delivery: Option<DeliveryReport>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum IssueError {
    #[error("a new request's id was taken already")]
    AlreadyIssued(Box<Request>),
    #[error("refused: {}", .0.code())]
    Refused(Problem),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

//! The input, the result and the errors of issuing a token.

use rao_token::Passphrase;
use rao_web::Locale;
use uuid::Uuid;

use crate::anpr::Answer;
use crate::intake::{Citizen, Problem};
use crate::life::delivery::{Delivery, RequestOutcome};
use crate::life::session::Method;
use crate::receipt::Keys;
use crate::settings::Idp;

/// A validated identification that an operator has decided to seal.
pub(crate) struct Order {
    /// The idempotency key: an order with the id of an earlier one is not issued again.
    pub(crate) id: Uuid,
    pub(crate) citizen: Citizen,
    pub(crate) operator: String,
    /// The IdP that the citizen chose, in model a.
    pub(crate) provider: Option<Idp>,
    pub(crate) answer: Option<Answer>,
    pub(crate) accepted: Vec<Problem>,
    pub(crate) handout: Handout,
}

/// Who gives the citizen their passphrase.
pub(crate) enum Handout {
    /// The program that called the `issue` command. No part of the passphrase is stored.
    Caller,
    /// The counter. One half goes on a receipt, stored encrypted with `keys`, and the other goes by
    /// email.
    Counter {
        keys: Keys,
        language: Locale,
        logged_in_by: Option<Method>,
    },
}

pub(crate) struct Issued {
    pub(crate) passphrase: Passphrase,
    pub(crate) outcome: RequestOutcome,
    /// `None` if the person already has an identity at the chosen IdP, or the delivery was
    /// abandoned.
    pub(crate) token: Option<String>,
    pub(crate) delivery: Option<Delivery>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum IssueError {
    #[error("a new request's id was taken already")]
    AlreadyIssued,
    #[error("refused: {}", .0.code())]
    Refused(Problem),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

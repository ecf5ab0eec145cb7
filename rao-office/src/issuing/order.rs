//! What goes into an issuance, and what comes of it.

use rao_token::Passphrase;
use rao_web::Locale;
use uuid::Uuid;

use crate::anpr::Answer;
use crate::intake::{Citizen, Problem};
use crate::life::delivery::{Delivery, RequestOutcome};
use crate::life::session::Method;
use crate::receipt::Keys;
use crate::settings::Idp;

/// A vetted identification that an operator has decided to seal.
pub(crate) struct Order {
    /// An order with the id of an earlier one is not issued again.
    pub(crate) id: Uuid,
    pub(crate) citizen: Citizen,
    pub(crate) operator: String,
    /// Chosen in model a.
    pub(crate) provider: Option<Idp>,
    pub(crate) answer: Option<Answer>,
    pub(crate) accepted: Vec<Problem>,
    pub(crate) handout: Handout,
}

/// Who gives the citizen their passphrase.
pub(crate) enum Handout {
    /// The program that called `issue`. Nothing of the passphrase is stored.
    Caller,
    /// The counter: one half on a receipt that only these keys open, the other by mail.
    Counter {
        keys: Keys,
        language: Locale,
        logged_in_by: Option<Method>,
    },
}

pub(crate) struct Issued {
    pub(crate) passphrase: Passphrase,
    pub(crate) outcome: RequestOutcome,
    /// Absent when the person already has an identity at the chosen IdP.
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

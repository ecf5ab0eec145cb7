// SPDX-License-Identifier: Apache-2.0
//! Defines the protocol's response codes, and the error that a failed check returns.

use std::fmt;

/// A response code from AgID's table of messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Outcome {
    Ok = 1,
    UserExists = 2,
    Unauthorized = 3,
    BadRequest = 4,
    TokenExists = 5,
    InvalidToken = 6,
    ExpiredToken = 7,
    GenericError = 100,
}

impl Outcome {
    /// Returns the outcome with this `responseCode`, or `None` if the code is unknown.
    pub fn from_code(code: i64) -> Option<Self> {
        use Outcome::*;
        [
            Ok,
            UserExists,
            Unauthorized,
            BadRequest,
            TokenExists,
            InvalidToken,
            ExpiredToken,
            GenericError,
        ]
        .into_iter()
        .find(|outcome| outcome.code() == code)
    }

    /// Returns the `responseCode`.
    pub fn code(self) -> i64 {
        self as i64
    }

    /// Returns whether the IdP accepted and stored the token.
    pub fn is_accepted(self) -> bool {
        matches!(self, Self::Ok | Self::TokenExists)
    }

    /// Returns the HTTP status for this code.
    pub fn http_status(self) -> u16 {
        match self {
            Self::Ok => 200,
            Self::TokenExists => 201,
            Self::BadRequest => 400,
            Self::Unauthorized => 401,
            Self::UserExists | Self::InvalidToken | Self::ExpiredToken | Self::GenericError => 403,
        }
    }

    /// Returns the official `responseMessage`.
    pub fn message(self) -> &'static str {
        match self {
            Self::Ok => "Richiesta autorizzata, token correttamente ricevuto",
            Self::UserExists => {
                "Spiacenti, per questo utente risulta già rilasciata un'identità digitale SPID"
            }
            Self::Unauthorized => {
                "Spiacenti, la richiesta non è stata autorizzata in quanto è impossibile \
                 identificare l'autore del token"
            }
            Self::BadRequest => "Spiacenti, il token non è utilizzabile in quanto danneggiato",
            Self::TokenExists => {
                "L'attuale richiesta è andata a buon fine sostituendo la precedente"
            }
            Self::InvalidToken => {
                "Spiacenti, è stato superato il numero massimo di tentativi di inserimento \
                 della passphrase"
            }
            Self::ExpiredToken => {
                "Spiacenti, sono passati più di 30 giorni dall'identificazione presso la P.A., \
                 il token è scaduto e non più utilizzabile"
            }
            Self::GenericError => "Spiacenti, si è verificato un errore",
        }
    }
}

/// The error for a token that failed a check. The reason is for engineers and contains no personal
/// data.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("check {check}: {reason}")]
pub struct Rejection {
    /// The number of the check that failed.
    pub check: u8,
    pub outcome: Outcome,
    pub reason: String,
}

impl Rejection {
    /// Creates a rejection for check number `check`.
    pub fn new(check: u8, outcome: Outcome, reason: impl fmt::Display) -> Self {
        Self {
            check,
            outcome,
            reason: reason.to_string(),
        }
    }
}

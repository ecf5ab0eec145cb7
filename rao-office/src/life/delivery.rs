//! Everything that can happen to a request's token on its way out of the office.

use rao_token::Outcome;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestOutcome {
    /// Model a: the IdP holds the token.
    Delivered,
    /// Model b.
    ByMail,
    /// Model b, after a delivery that failed.
    FellBack,
    UserExists,
    Interrupted,
    /// Model a: the IdP has yet to answer.
    Pending,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event {
    /// The IdP answered 1 or 5.
    Accepted,
    /// The IdP answered 2.
    HasIdentity,
    /// It gave another answer or none, and the token was sealed again for model b.
    Resealed,
    /// It gave another answer or none, and the token cannot go on.
    Abandoned,
}

/// Another replica may have recovered a delivery meanwhile, and then its decision stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the request was settled by another process")]
pub(crate) struct AlreadySettled;

impl RequestOutcome {
    pub(crate) const ALL: [Self; 6] = [
        Self::Delivered,
        Self::ByMail,
        Self::FellBack,
        Self::UserExists,
        Self::Interrupted,
        Self::Pending,
    ];

    pub(crate) fn at_sealing(has_provider: bool) -> Self {
        if has_provider {
            Self::Pending
        } else {
            Self::ByMail
        }
    }

    pub(crate) fn after(self, event: Event) -> Result<Self, AlreadySettled> {
        use RequestOutcome::*;
        match (self, event) {
            (Pending, Event::Accepted) => Ok(Delivered),
            (Pending, Event::HasIdentity) => Ok(UserExists),
            (Pending, Event::Resealed) => Ok(FellBack),
            (Pending, Event::Abandoned) => Ok(Interrupted),
            (Delivered | ByMail | FellBack | UserExists | Interrupted, _) => Err(AlreadySettled),
        }
    }

    /// As it is stored, counted and asked for in addresses.
    pub(crate) fn name(self) -> &'static str {
        [
            "delivered",
            "by_mail",
            "fell_back",
            "user_exists",
            "interrupted",
            "pending",
        ][self as usize]
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|outcome| outcome.name() == name)
    }

    /// Whether the citizen has a token to redeem.
    pub(crate) fn has_token(self) -> bool {
        matches!(self, Self::Delivered | Self::ByMail | Self::FellBack)
    }
}

/// What came of posting a token.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Delivery {
    /// A verified answer.
    ResponseCode(i64),
    /// Why there is none.
    Error(String),
}

impl Delivery {
    pub(crate) fn outcome(&self) -> Option<Outcome> {
        if let Self::ResponseCode(code) = self {
            Outcome::from_code(*code)
        } else {
            None
        }
    }

    pub(crate) fn describe(&self) -> String {
        match (self, self.outcome()) {
            (_, Some(outcome)) => format!("{} {}", outcome.code(), outcome.message()),
            (Self::ResponseCode(code), None) => code.to_string(),
            (Self::Error(cause), None) => cause.clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENTS: [Event; 4] = [
        Event::Accepted,
        Event::HasIdentity,
        Event::Resealed,
        Event::Abandoned,
    ];

    #[test]
    fn the_citizen_has_a_token_only_if_the_provider_took_it_or_it_was_sealed_again() {
        let has_token = EVENTS.map(|event| {
            RequestOutcome::at_sealing(true)
                .after(event)
                .unwrap()
                .has_token()
        });
        assert_eq!(has_token, [true, false, true, false]);
    }

    #[test]
    fn a_delivery_is_settled_once() {
        for (first, second) in EVENTS
            .into_iter()
            .flat_map(|first| EVENTS.map(|second| (first, second)))
        {
            assert_eq!(
                RequestOutcome::Pending.after(first).unwrap().after(second),
                Err(AlreadySettled)
            );
        }
    }

    #[test]
    fn model_b_has_nothing_to_settle() {
        assert_eq!(
            EVENTS.map(|event| RequestOutcome::at_sealing(false).after(event)),
            [Err(AlreadySettled); 4]
        );
    }
}

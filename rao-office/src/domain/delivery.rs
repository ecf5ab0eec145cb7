// SPDX-License-Identifier: Apache-2.0
//! The state machine for the delivery of a request's token.

use rao_token::Outcome;
use serde::{Deserialize, Serialize};
use strum::IntoStaticStr;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequestOutcome {
    /// Model a: the IdP holds the token.
    Delivered,
    /// Model b: the token goes to the citizen, who uploads it to an IdP.
    ByMail,
    /// Model b, used because the IdP did not confirm that it holds the token.
    FellBack,
    UserExists,
    Interrupted,
    /// Model a: the IdP has not answered yet.
    Pending,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DeliveryEvent {
    /// The IdP answered with code 1 or 5.
    Accepted,
    /// The IdP answered with code 2: the person already has an identity there.
    HasIdentity,
    /// The IdP gave another answer or none, and the token was sealed again for model b.
    Resealed,
    /// The IdP gave another answer or none, and the token was not sealed again for model b.
    Abandoned,
}

/// The delivery already has an outcome, which is final. This happens if another replica recovered
/// the delivery in the meantime.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the request was settled by another process")]
pub(crate) struct AlreadySettledError;

impl RequestOutcome {
    pub(crate) const ALL: [Self; 6] = [
        Self::Delivered,
        Self::ByMail,
        Self::FellBack,
        Self::UserExists,
        Self::Interrupted,
        Self::Pending,
    ];

    pub(crate) fn initial(has_provider: bool) -> Self {
        if has_provider {
            Self::Pending
        } else {
            Self::ByMail
        }
    }

    pub(crate) fn after(self, event: DeliveryEvent) -> Result<Self, AlreadySettledError> {
        use RequestOutcome::*;
        match (self, event) {
            (Pending, DeliveryEvent::Accepted) => Ok(Delivered),
            (Pending, DeliveryEvent::HasIdentity) => Ok(UserExists),
            (Pending, DeliveryEvent::Resealed) => Ok(FellBack),
            (Pending, DeliveryEvent::Abandoned) => Ok(Interrupted),
            (Delivered | ByMail | FellBack | UserExists | Interrupted, _) => {
                Err(AlreadySettledError)
            }
        }
    }

    /// Returns the name that is used in the database, in metrics and in URLs.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::ByMail => "by_mail",
            Self::FellBack => "fell_back",
            Self::UserExists => "user_exists",
            Self::Interrupted => "interrupted",
            Self::Pending => "pending",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|outcome| outcome.name() == name)
    }

    /// Returns whether the citizen has a token to redeem.
    pub(crate) fn has_token(self) -> bool {
        matches!(self, Self::Delivered | Self::ByMail | Self::FellBack)
    }
}

/// Whether the IdP holds a token that the office posted to it. The names are stored data.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum DeliveryState {
    Delivered,
    /// Every attempt was refused, or failed before the token was transmitted.
    NotDelivered,
    /// The token was transmitted at least once without a verified answer, or the IdP reported a
    /// fault of its own.
    Unknown,
}

impl DeliveryState {
    /// `has_unanswered_post` says whether an attempt transmitted the token and got no verified
    /// answer. A later refusal does not show that the IdP also refused that attempt.
    pub(crate) fn new(result: &DeliveryResult, has_unanswered_post: bool) -> Self {
        match result.outcome() {
            Some(answer) if answer.is_accepted() => Self::Delivered,
            Some(Outcome::UserExists) => Self::NotDelivered,
            // An IdP can also answer this when its own database has not confirmed a write.
            Some(Outcome::GenericError) => Self::Unknown,
            _ if has_unanswered_post => Self::Unknown,
            _ => Self::NotDelivered,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }
}

/// The result of the last attempt to post a token to an IdP.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum DeliveryResult {
    /// The code of a verified answer.
    ResponseCode(i64),
    /// The reason why there is no verified answer.
    Error(String),
}

impl DeliveryResult {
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

    const EVENTS: [DeliveryEvent; 4] = [
        DeliveryEvent::Accepted,
        DeliveryEvent::HasIdentity,
        DeliveryEvent::Resealed,
        DeliveryEvent::Abandoned,
    ];

    #[test]
    fn has_token_only_if_accepted_or_resealed() {
        let has_token = EVENTS.map(|event| {
            RequestOutcome::initial(true)
                .after(event)
                .unwrap()
                .has_token()
        });
        assert_eq!(has_token, [true, false, true, false]);
    }

    #[test]
    fn refusal_after_an_unanswered_post_is_unknown() {
        use DeliveryState::*;
        let state = |code, has_unanswered_post| {
            DeliveryState::new(&DeliveryResult::ResponseCode(code), has_unanswered_post)
        };
        assert_eq!(
            [state(4, false), state(4, true), state(1, true)],
            [NotDelivered, Unknown, Delivered]
        );
    }

    #[test]
    fn generic_error_is_unknown() {
        assert_eq!(
            DeliveryState::new(&DeliveryResult::ResponseCode(100), false),
            DeliveryState::Unknown
        );
    }

    #[test]
    fn outcome_is_final() {
        for (first, second) in EVENTS
            .into_iter()
            .flat_map(|first| EVENTS.map(|second| (first, second)))
        {
            assert_eq!(
                RequestOutcome::Pending.after(first).unwrap().after(second),
                Err(AlreadySettledError)
            );
        }
    }

    #[test]
    fn model_b_rejects_delivery_events() {
        assert_eq!(
            EVENTS.map(|event| RequestOutcome::initial(false).after(event)),
            [Err(AlreadySettledError); 4]
        );
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Works out whether a request's token has left the office, and which IdPs would accept it.
//!
//! The protocol has no way to recall a token. After a cancellation or a repeat, the clerk must
//! therefore know whether the old token can still work.

use rao_token::Outcome;
use strum::IntoStaticStr;

use super::delivery::{DeliveryResult, DeliveryState, RequestOutcome};
use super::mail_outcome::{MailOutcome, MailProgress};
use super::request::{ChosenIdp, Request};

#[derive(Debug, Clone, Copy, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum TokenExposure {
    /// No IdP and no mail server has accepted the token.
    Stopped,
    Unknown,
    Left,
}

impl TokenExposure {
    /// `mail` is `None` if the `issue` command printed the token.
    fn new(outcome: RequestOutcome, idp: Option<DeliveryState>, mail: Option<MailOutcome>) -> Self {
        match (idp, mail) {
            (Some(DeliveryState::Delivered), _) | (_, Some(MailOutcome::Sent)) => Self::Left,
            (_, None) if outcome.has_token() => Self::Left,
            (Some(DeliveryState::Unknown), _) | (_, Some(MailOutcome::Unknown)) => Self::Unknown,
            _ => Self::Stopped,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.into()
    }
}

impl Request {
    pub(crate) fn exposure(&self) -> TokenExposure {
        let mail = self.mail.map(MailProgress::outcome);
        TokenExposure::new(self.outcome, self.delivery_state(), mail)
    }

    /// Returns the only IdP that can accept the token, or `None` if a model b token may have left.
    /// Such a token works at every IdP.
    pub(crate) fn only_idp(&self) -> Option<&ChosenIdp> {
        let is_mail_stopped = self.mail.map(MailProgress::outcome) == Some(MailOutcome::NotSent);
        let idp = self.record.provider.as_ref();
        idp.filter(|_| self.outcome != RequestOutcome::FellBack || is_mail_stopped)
    }

    /// Returns whether the only IdP that held this token has answered that `newer` replaced it.
    pub(crate) fn is_replaced_at_idp_by(&self, newer: &Request) -> bool {
        let entity_id = |request: &Request| Some(request.only_idp()?.entity_id.clone());
        let answer = newer
            .record
            .delivery
            .as_ref()
            .and_then(DeliveryResult::outcome);
        self.outcome == RequestOutcome::Delivered
            && answer == Some(Outcome::TokenExists)
            && self.fiscal_code() == newer.fiscal_code()
            && entity_id(self) == entity_id(newer)
    }
}

#[cfg(test)]
mod tests {
    use super::RequestOutcome::*;
    use super::*;

    #[test]
    fn token_left_if_delivered_emailed_or_printed() {
        for (outcome, idp, mail) in [
            (
                Delivered,
                Some(DeliveryState::Delivered),
                Some(MailOutcome::NotSent),
            ),
            (
                FellBack,
                Some(DeliveryState::Unknown),
                Some(MailOutcome::Sent),
            ),
            (ByMail, None, None),
        ] {
            assert_eq!(TokenExposure::new(outcome, idp, mail), TokenExposure::Left);
        }
    }

    #[test]
    fn exposure_is_unknown_without_an_answer() {
        for (outcome, idp, mail) in [
            (ByMail, None, Some(MailOutcome::Unknown)),
            (
                FellBack,
                Some(DeliveryState::Unknown),
                Some(MailOutcome::NotSent),
            ),
            (Pending, Some(DeliveryState::Unknown), None),
        ] {
            assert_eq!(
                TokenExposure::new(outcome, idp, mail),
                TokenExposure::Unknown
            );
        }
    }

    #[test]
    fn token_is_stopped_only_if_nothing_was_accepted() {
        for (outcome, idp, mail) in [
            (ByMail, None, Some(MailOutcome::NotSent)),
            (
                FellBack,
                Some(DeliveryState::NotDelivered),
                Some(MailOutcome::NotSent),
            ),
            (UserExists, Some(DeliveryState::NotDelivered), None),
        ] {
            assert_eq!(
                TokenExposure::new(outcome, idp, mail),
                TokenExposure::Stopped
            );
        }
    }
}

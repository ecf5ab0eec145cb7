// SPDX-License-Identifier: Apache-2.0
//! Describes register entries in the operator's language.

use rao_service::clock;
use rao_service::i18n::Translator;
use rao_service::register::Recorded;

use crate::domain::events::{Author, CommonMembers, Delivery, DraftAction, OfficeEvent, Via};
use crate::domain::mail_outcome::{MailOutcome, SendFailure};
use crate::domain::operator::COMMAND_LINE;
use crate::web::mail_messages::explain_failure;

pub(crate) struct HistoryItem {
    pub(crate) when: String,
    pub(crate) name: String,
    pub(crate) operator: String,
    pub(crate) explanation: String,
    /// The message from another system, shown unchanged for technicians.
    pub(crate) raw: Option<String>,
}

impl HistoryItem {
    pub(crate) fn from_entry(entry: &Recorded, words: &Translator) -> Self {
        let (event, members) = (OfficeEvent::of(entry), CommonMembers::of(entry));
        let author = Author {
            operator: members.operator.unwrap_or_default(),
            operator_identity: members.operator_identity,
        };
        Self {
            when: clock::day_and_time(entry.at),
            name: words.name_of("history", shown_kind(&event).unwrap_or(&entry.kind)),
            operator: author_label(&author, words),
            explanation: explain(&event, words).unwrap_or_default(),
            raw: members
                .detail
                .filter(|_| !matches!(event, OfficeEvent::TokenDelivered(_))),
        }
    }
}

/// Returns the kind under which an entry is shown, if that is not its own. Versions up to 0.2.0
/// recorded a missing reply and code 100 as a failure, although the outcome was not known.
fn shown_kind(event: &OfficeEvent) -> Option<&'static str> {
    match event {
        OfficeEvent::TokenNotDelivered(Delivery {
            state: None,
            response_code: None | Some(100),
            ..
        }) => Some("delivery-unconfirmed"),
        OfficeEvent::MailNotSent {
            cause: None,
            is_refused: None | Some(false),
            ..
        } => Some("mail-unconfirmed"),
        _ => None,
    }
}

/// Returns an operator's user name, followed by their full name if it is known.
pub(crate) fn author_label(author: &Author, words: &Translator) -> String {
    let label = actor_label(&author.operator, words);
    match &author.operator_identity {
        Some(identity) => format!("{label} ({})", identity.name),
        None => label,
    }
}

fn actor_label(name: &str, words: &Translator) -> String {
    name.replacen(COMMAND_LINE, words.t("request.command_line"), 1)
}

fn explain(event: &OfficeEvent, words: &Translator) -> Option<String> {
    let key = match event {
        OfficeEvent::TokenIssued(issuance) if issuance.via == Via::Command => "cause.by_command",
        OfficeEvent::TokenIssued(issuance) => {
            let issued_by = &issuance.credentials.as_ref()?.issued_by;
            return Some(words.with("request.credentials", actor_label(issued_by, words)));
        }
        OfficeEvent::DraftReceived { caller, .. }
        | OfficeEvent::DraftExpired { caller, .. }
        | OfficeEvent::DraftOpened(DraftAction { caller, .. })
        | OfficeEvent::DraftCancelled(DraftAction { caller, .. }) => {
            return Some(words.with("cause.back_office", caller));
        }
        OfficeEvent::DataShown { place, .. } => {
            return Some(words.name_of("place", <&str>::from(place)));
        }
        OfficeEvent::LoggedIn { method, .. } => {
            return Some(words.name_of("method", method.as_ref()?));
        }
        OfficeEvent::LogInRefused(attempt) | OfficeEvent::OperatorIdentified(attempt) => {
            return Some(words.name_of("method", attempt.method.as_ref()?));
        }
        OfficeEvent::IdentificationImported { identified_at, .. } => {
            return Some(words.with("cause.imported", clock::day_and_time(*identified_at)));
        }
        OfficeEvent::TokenNotDelivered(delivery) | OfficeEvent::DeliveryUnconfirmed(delivery) => {
            match delivery.response_code {
                None if delivery.is_void == Some(true) => "cause.void",
                None => "cause.no_answer",
                Some(2) => "cause.has_identity",
                Some(3) => "cause.seal_refused",
                Some(100) => "cause.provider_undecided",
                Some(_) => "cause.package_refused",
            }
        }
        OfficeEvent::MailNotSent {
            is_refused: Some(true),
            ..
        } => return Some(explain_failure(words, SendFailure::Recipient)),
        OfficeEvent::MailNotSent { cause, .. } => return Some(explain_failure(words, (*cause)?)),
        OfficeEvent::MailUnconfirmed { .. } | OfficeEvent::TestMail { sent: None, .. } => {
            return Some(explain_failure(words, SendFailure::Unconfirmed));
        }
        OfficeEvent::RequestCancelled {
            replaced_by: Some(_),
            ..
        } => "cause.code_corrected",
        OfficeEvent::MailWithdrawn { mail, .. } | OfficeEvent::RequestCancelled { mail, .. } => {
            match (*mail)? {
                MailOutcome::Sent => "cause.mail_had_left",
                MailOutcome::Unknown => "cause.mail_may_have_left",
                MailOutcome::NotSent => "cause.mail_stopped",
            }
        }
        OfficeEvent::AnprQueried {
            detail: Some(_), ..
        }
        | OfficeEvent::AnprFileRead {
            detail: Some(_), ..
        } => "cause.anpr_unusable",
        _ => return None,
    };
    Some(words.t(key).to_owned())
}

#[cfg(test)]
mod tests {

    use rao_service::i18n::Language;

    use super::*;

    #[test]
    fn old_entry_is_a_failure_only_with_a_refusal() {
        let shown = [None, Some(100), Some(4)].map(|response_code| {
            shown_kind(&OfficeEvent::TokenNotDelivered(Delivery {
                request: String::new(),
                idp: None,
                state: None,
                response_code,
                is_void: None,
                detail: String::new(),
            }))
        });
        let unknown = Some("delivery-unconfirmed");
        assert_eq!(shown, [unknown, unknown, None]);
    }

    #[test]
    fn every_entry_kind_is_translated() {
        for kind in OfficeEvent::kinds() {
            assert_ne!(
                crate::domain::catalogue::translator(Language::Italian).name_of("history", kind),
                kind
            );
        }
    }
}

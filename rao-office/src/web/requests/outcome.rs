// SPDX-License-Identifier: Apache-2.0
//! Words the outcome of a request: what is known, what is not, and what the clerk should do.

use rao_service::clock;
use rao_service::i18n::Translator;

use crate::domain::delivery::{DeliveryState, RequestOutcome};
use crate::domain::exposure::TokenExposure;
use crate::domain::mail_outcome::{MailOutcome, MailProgress};
use crate::domain::request::Request;
use crate::web::status_colours;

/// The box at the top of a request's page.
pub(super) struct OutcomeNotice {
    pub(super) css_class: &'static str,
    pub(super) paragraphs: Vec<String>,
}

/// A warning, on a request's page, that the token of an earlier request may still work.
pub(super) struct EarlierTokenNotice {
    pub(super) id: String,
    pub(super) text: String,
}

impl OutcomeNotice {
    /// `newest` is the person's latest request, if that is another one.
    pub(super) fn new(words: &Translator, request: &Request, newest: Option<&Request>) -> Self {
        if request.is_void() {
            return Self {
                css_class: if request.is_cancelled { "bad" } else { "care" },
                paragraphs: describe_void(words, request, newest),
            };
        }
        let is_unknown = request.delivery_state() == Some(DeliveryState::Unknown);
        let key = match request.outcome {
            RequestOutcome::Delivered => "request.delivered",
            RequestOutcome::ByMail | RequestOutcome::FellBack if request.mail.is_none() => {
                "request.by_command"
            }
            RequestOutcome::ByMail => "request.by_mail",
            RequestOutcome::FellBack if is_unknown => "request.fell_back_unknown",
            RequestOutcome::FellBack => "request.fell_back",
            RequestOutcome::UserExists => "request.user_exists",
            RequestOutcome::Interrupted if is_unknown => "request.interrupted_unknown",
            RequestOutcome::Interrupted => "request.interrupted",
            RequestOutcome::Pending => "request.pending",
        };
        match expiry_sentence(words, request).filter(|_| request.outcome.has_token()) {
            Some(expiry) => Self {
                css_class: "care",
                paragraphs: vec![expiry, observed_facts(words, request)],
            },
            None => Self {
                css_class: status_colours::of_request(request),
                paragraphs: vec![words.with(key, idp_name(request))],
            },
        }
    }
}

impl EarlierTokenNotice {
    pub(super) fn new(words: &Translator, earlier: &Request, newer: &Request) -> Self {
        let key = if earlier.exposure() == TokenExposure::Left {
            "exposure.earlier_left"
        } else {
            "exposure.earlier_unknown"
        };
        let first = words.with(key, clock::day_and_time(earlier.created_at()));
        Self {
            id: earlier.id.clone(),
            text: format!("{first} {}", advice(words, earlier, Some(newer))),
        }
    }
}

fn describe_void(words: &Translator, request: &Request, newest: Option<&Request>) -> Vec<String> {
    let exposure = request.exposure();
    let headline = format!(
        "{} {}",
        words.name_of("request", request.status()),
        words.name_of("exposure", exposure.name())
    );
    let ending = (exposure != TokenExposure::Stopped)
        .then(|| expiry_sentence(words, request).unwrap_or_else(|| advice(words, request, newest)));
    let sheet = request.mail.map(|_| words.t("exposure.sheet").to_owned());
    [
        Some(headline),
        Some(observed_facts(words, request)),
        ending,
        sheet,
    ]
    .into_iter()
    .flatten()
    .collect()
}

/// Says what is known about the delivery to the IdP and about the email.
fn observed_facts(words: &Translator, request: &Request) -> String {
    let idp = request.delivery_state().map(|state| match state {
        DeliveryState::Delivered => "exposure.idp_yes",
        DeliveryState::Unknown => "exposure.idp_unknown",
        DeliveryState::NotDelivered => "exposure.idp_no",
    });
    let mail = match request.mail.map(MailProgress::outcome) {
        Some(MailOutcome::Sent) => "exposure.mail_yes",
        Some(MailOutcome::Unknown) => "exposure.mail_unknown",
        Some(MailOutcome::NotSent) => "exposure.mail_no",
        None => "exposure.command",
    };
    let idp = idp.map(|key| words.with(key, idp_name(request)));
    let mail = words.with(mail, &request.record.data.person().email);
    Vec::from_iter([mail].into_iter().chain(idp)).join(" ")
}

/// Says that the office cannot recall the token, and whom the citizen must contact.
fn advice(words: &Translator, request: &Request, newer: Option<&Request>) -> String {
    if newer.is_some_and(|newer| request.is_replaced_at_idp_by(newer)) {
        return words.with("exposure.replaced_at_idp", idp_name(request));
    }
    let until = clock::day_and_time(request.record.usable_until);
    let code = request
        .record
        .data
        .person()
        .fiscal_number
        .trim_start_matches("TINIT-");
    let mut sentences = vec![
        words.with("exposure.no_recall", until),
        match request.only_idp() {
            Some(idp) => words.fill("exposure.contact_idp", &[code, &idp.name]),
            None => words.with("exposure.contact_all", code),
        },
    ];
    // An IdP blocks by fiscal code, so it may block the person's new token too.
    if newer
        .is_some_and(|newer| newer.is_in_force() && newer.fiscal_code() == request.fiscal_code())
    {
        sentences.push(words.t("exposure.blocks_new_too").to_owned());
    }
    sentences.join(" ")
}

fn expiry_sentence(words: &Translator, request: &Request) -> Option<String> {
    let until = request.record.usable_until;
    (until <= clock::now()).then(|| words.with("request.expired", clock::day_and_time(until)))
}

fn idp_name(request: &Request) -> &str {
    request.record.provider.as_ref().map_or("", |idp| &idp.name)
}

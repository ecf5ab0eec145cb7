// SPDX-License-Identifier: Apache-2.0
//! Handles the review page, on which the clerk checks an identification and seals its token.

use askama::Template;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_service::clock;
use rao_service::i18n::Locale;
use rao_token::{LIFETIME_SECONDS, sha256};
use rao_web::{
    EarlyResponse, Failure, Field, Form, MaybeStale, Reply, Routed, describe, go_to, show,
};
use uuid::Uuid;

use super::draft::{form_path, review_path};
use super::field_messages::FieldMessage;
use crate::domain::intake::Problem;
use crate::domain::request::Request;
use crate::services::issuing::review::{
    Confirmation, DeliveryChoice, Review, ReviewError, SealOutcome, seal_at_counter,
};
use crate::services::{issuing, requests};
use crate::web::form_result::FormResult;
use crate::web::identification_summary::identification_fact;
use crate::web::notice::Notice;
use crate::web::page::{Page, auth_error_key, parse_id};
use crate::web::secret_fields;

const BY_EMAIL: &str = "email";
const MAX_KEPT_TICKS: usize = 40;

#[derive(Template)]
#[template(path = "review.html")]
struct ReviewPage {
    page: Page,
    id: Uuid,
    revision: String,
    edit: u64,
    /// The email address and the mobile number, each with its label.
    contacts: Vec<(&'static str, String)>,
    /// The confirmation that the citizen has read the contacts.
    contacts_check: Option<WarningCheckbox>,
    facts: Vec<(&'static str, String)>,
    warnings: Vec<WarningCheckbox>,
    has_swapped_names: bool,
    origin_question: Option<OriginQuestion>,
    delivery_options: Vec<DeliveryOption>,
    /// When this person was last identified here, if that token may still be live.
    earlier: Option<String>,
    /// The expiry of the seal certificate, if it is earlier than the token's.
    early_end: Option<String>,
    language: Field,
    pin: Field,
}

struct WarningCheckbox {
    index: usize,
    field_message: FieldMessage,
    is_accepted: bool,
}

/// Asks whether the request that the form is based on was for the same person.
struct OriginQuestion {
    text: String,
    answer: Option<bool>,
}

/// A radio button for the delivery: an IdP, or email.
struct DeliveryOption {
    value: String,
    label: String,
    is_chosen: bool,
}

pub(crate) async fn show_review(page: Page, Path(id): Path<String>) -> Routed {
    let id = parse_id(&id)?;
    let review = Review::load(page.office(), page.current_operator()?, id).await?;
    let review = review.ok_or_else(|| EarlyResponse::to(&form_path(id)))?;
    Ok((page.result.status(), review.show(page).await?).into_response())
}

pub(crate) async fn seal(page: Page, Path(id): Path<String>, form: MaybeStale) -> Routed {
    let id = parse_id(&id)?;
    let form = match form {
        MaybeStale::Fresh(form) => form,
        MaybeStale::Stale(form) => {
            let result = FormResult::of_notice(Notice::error(page.t("identify.stale")));
            return Ok(send_back(
                &page,
                id,
                &form,
                result.with_status(StatusCode::FORBIDDEN),
            )?);
        }
    };
    let provider = page.office().settings.find_idp(form.get("way")).cloned();
    let confirmation = Confirmation {
        revision: form.get("revision"),
        accepted_warnings: (0..)
            .take_while(|&index| !form.get(&checkbox_name(index)).is_empty())
            .count(),
        is_same_person: is_same_person(form.get("origin")),
        delivery: provider
            .map(Box::new)
            .map(DeliveryChoice::ToIdp)
            .or((form.get("way") == BY_EMAIL).then_some(DeliveryChoice::ByMail)),
        language: Locale::from_tag(form.get("language")).unwrap_or_default(),
        pin: form.get("pin"),
        session: &page.secret,
    };
    Ok(
        match seal_at_counter(page.office(), page.current_operator()?, id, confirmation).await? {
            SealOutcome::Sealed => go_to(&format!("/requests/{id}"))?,
            // `?late` makes the request's page warn that these choices were not applied.
            SealOutcome::SealedWithOtherChoices => go_to(&format!("/requests/{id}?late"))?,
            SealOutcome::NoValidDraft => go_to(&form_path(id))?,
            SealOutcome::Rejected(error) => {
                send_back(&page, id, &form, describe_error(&page, error)?)?
            }
        },
    )
}

/// Redirects to the review, which shows `result` and the choices that the clerk has made.
fn send_back(page: &Page, id: Uuid, form: &Form, result: FormResult) -> Reply {
    result
        .keeping(form, ["revision", "way", "language", "origin"])
        .keeping(form, (0..MAX_KEPT_TICKS).map(checkbox_name))
        .redirect(page, &review_path(id))
}

fn describe_error(page: &Page, error: ReviewError) -> Result<FormResult, Failure> {
    let message = match error {
        ReviewError::Changed => page.t("review.changed").to_owned(),
        ReviewError::WarningsNotAccepted => page.t("review.warnings_not_accepted").to_owned(),
        ReviewError::OriginNotAnswered => page.t("review.origin_not_answered").to_owned(),
        ReviewError::NoDeliveryChoice => page.t("review.no_way").to_owned(),
        ReviewError::Refused(problem) => problem.message(page),
        ReviewError::Pin(error) => {
            let key = auth_error_key(error, "review.wrong_pin")?;
            return Ok(FormResult::default().with_error("pin", page.t(key)));
        }
    };
    Ok(FormResult::of_notice(Notice::error(message)))
}

impl Review {
    async fn show(self, page: Page) -> Reply {
        let revision = self.revision()?;
        // A tick counts only for the warnings that it was given to.
        let is_same_revision = page.result.typed("revision") == revision;
        let confirmed = |name: &str| {
            if is_same_revision {
                page.result.typed(name)
            } else {
                ""
            }
        };
        let office = page.office();
        let attributes = self.citizen.attributes();
        let digital_address = attributes
            .optional_attributes
            .as_ref()
            .and_then(|optional| optional.digital_address.as_deref());
        let mut facts = describe(
            self.citizen.person(),
            digital_address,
            &office.places(),
            &page,
        );
        facts.push(identification_fact(&page, self.citizen.identification()));
        let contact_labels = ["person.email", "person.mobile"].map(|key| page.t(key));
        let (contacts, facts) = facts
            .into_iter()
            .partition(|(label, _)| contact_labels.contains(label));

        // No IdP may be favoured. The order is pseudo-random, seeded by the request's id, so it
        // stays the same while the clerk makes corrections.
        let mut providers: Vec<_> = office.settings.idp.direct.iter().collect();
        providers.sort_by_key(|idp| sha256(format!("{} {}", self.id, idp.entity_id).as_bytes()));
        let option = |value: &str, label: &str| DeliveryOption {
            value: value.to_owned(),
            label: label.to_owned(),
            is_chosen: page.result.typed("way") == value || providers.is_empty(),
        };
        let mut delivery_options: Vec<_> = providers
            .iter()
            .map(|idp| option(&idp.entity_id, &idp.name))
            .collect();
        delivery_options.push(option(BY_EMAIL, page.t("review.by_email")));

        let earlier = requests::find_latest_usable(
            office,
            page.current_operator()?,
            self.citizen.fiscal_code(),
        )
        .await?;
        let warning = |(index, field_message)| WarningCheckbox {
            index,
            field_message,
            is_accepted: !confirmed(&checkbox_name(index)).is_empty(),
        };
        let (mut contacts_check, warnings): (Vec<_>, _) =
            FieldMessage::from_problems(&page, &self.warnings)
                .into_iter()
                .enumerate()
                .map(warning)
                .partition(|checkbox| checkbox.field_message.field == issuing::CONTACTS);
        let seal_expiry = office.service.seal.expires_at();
        let language = Locale::from_tag(page.result.typed("language")).or(self
            .form_state
            .origin
            .as_ref()
            .map(|origin| origin.language));
        let languages = Locale::ALL
            .iter()
            .map(|language| (language.tag(), language.name()));
        show(&ReviewPage {
            id: self.id,
            revision,
            edit: self.form_state.edit,
            contacts,
            contacts_check: contacts_check.pop(),
            facts,
            warnings,
            delivery_options,
            origin_question: self
                .origin_in_question
                .as_ref()
                .map(|origin| OriginQuestion::new(&page, origin, confirmed("origin"))),
            has_swapped_names: self.warnings.iter().any(Problem::is_names_swapped),
            earlier: earlier.map(|request| clock::day_and_time(request.created_at())),
            language: Field::new("language", page.t("review.language"))
                .class("w3")
                .options(languages)
                .value(language.unwrap_or_default().tag()),
            early_end: seal_expiry
                .filter(|&time| time < clock::now() + LIFETIME_SECONDS)
                .map(clock::day_and_time),
            pin: secret_fields::pin(&page).with(page.result.focus("pin")),
            page,
        })
    }
}

impl OriginQuestion {
    fn new(page: &Page, origin: &Request, answer: &str) -> Self {
        let person = origin.record.data.person();
        let values = [
            &person.full_name(),
            person.fiscal_number.trim_start_matches("TINIT-"),
            &clock::day_and_time(origin.created_at()),
        ];
        Self {
            text: page.fill("review.origin", &values),
            answer: is_same_person(answer),
        }
    }
}

fn is_same_person(answer: &str) -> Option<bool> {
    match answer {
        "same" => Some(true),
        "other" => Some(false),
        _ => None,
    }
}

fn checkbox_name(index: usize) -> String {
    format!("accept-{index}")
}

//! Handles the review page, on which the clerk checks an identification and seals its token.

use askama::Template;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_service::clock;
use rao_service::i18n::Locale;
use rao_token::{LIFETIME_SECONDS, sha256};
use rao_web::{EarlyResponse, Field, Form, MaybeStale, Reply, Routed, describe, go_to, show};
use uuid::Uuid;

use super::field_messages::FieldMessage;
use crate::domain::intake::{FieldError, Problem};
use crate::domain::request::Request;
use crate::services::issuing::review::{
    Confirmation, DeliveryChoice, Review, ReviewError, SealOutcome, seal_at_counter,
};
use crate::services::requests;
use crate::web::identification_summary::identification_fact;
use crate::web::page::{Page, auth_error_key, parse_id};
use crate::web::secret_fields;

const BY_EMAIL: &str = "email";

#[derive(Template)]
#[template(path = "review.html")]
struct ReviewPage {
    page: Page,
    id: Uuid,
    revision: String,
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
    error: Option<String>,
}

struct WarningCheckbox {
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
    Ok(load(&page, &id)
        .await?
        .show(page, &Form::default(), None, None)
        .await?)
}

pub(crate) async fn seal(page: Page, Path(id): Path<String>, form: MaybeStale) -> Routed {
    let form = match form {
        MaybeStale::Fresh(form) => form,
        MaybeStale::Stale(form) => {
            let error = Some(page.t("identify.stale").to_owned());
            let again = load(&page, &id)
                .await?
                .show(page, &form, error, None)
                .await?;
            return Ok((StatusCode::FORBIDDEN, again).into_response());
        }
    };
    let id = parse_id(&id)?;
    let provider = page.office().settings.find_idp(form.get("way")).cloned();
    let confirmation = Confirmation {
        revision: form.get("revision"),
        accepted_warnings: (0..).take_while(|&index| is_accepted(&form, index)).count(),
        is_same_person: is_same_person(&form),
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
            SealOutcome::NoValidDraft => go_to(&format!("/identify/{id}"))?,
            SealOutcome::Rejected(review, error) => {
                review.show_with_error(page, form, error).await?
            }
        },
    )
}

/// Loads the draft's review. The error redirects to the form if the draft is missing or invalid,
/// and to the request if it is already sealed.
async fn load(page: &Page, id: &str) -> Result<Review, EarlyResponse> {
    let id = parse_id(id)?;
    let review = Review::load(page.office(), page.current_operator()?, id).await?;
    review.ok_or_else(|| EarlyResponse::to(&format!("/identify/{id}")))
}

impl Review {
    async fn show_with_error(self, page: Page, mut form: Form, error: ReviewError) -> Reply {
        let message = match error {
            ReviewError::Changed => {
                form = Form::default();
                page.t("review.changed").to_owned()
            }
            ReviewError::WarningsNotAccepted => page.t("review.warnings_not_accepted").to_owned(),
            ReviewError::OriginNotAnswered => page.t("review.origin_not_answered").to_owned(),
            ReviewError::NoDeliveryChoice => page.t("review.no_way").to_owned(),
            ReviewError::Refused(problem) => problem.message(&page),
            ReviewError::Pin(error) => {
                return self
                    .show(
                        page,
                        &form,
                        None,
                        Some(auth_error_key(error, "review.wrong_pin")?),
                    )
                    .await;
            }
        };
        self.show(page, &form, Some(message), None).await
    }

    async fn show(
        self,
        page: Page,
        form: &Form,
        error: Option<String>,
        pin_error: Option<&'static str>,
    ) -> Reply {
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

        // No IdP may be favoured. The order is pseudo-random, seeded by the request's id, so it
        // stays the same while the clerk makes corrections.
        let mut providers: Vec<_> = office.settings.idp.direct.iter().collect();
        providers.sort_by_key(|idp| sha256(format!("{} {}", self.id, idp.entity_id).as_bytes()));
        let option = |value: &str, label: &str| DeliveryOption {
            value: value.to_owned(),
            label: label.to_owned(),
            is_chosen: form.get("way") == value || providers.is_empty(),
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
            field_message,
            is_accepted: is_accepted(form, index),
        };
        let seal_expiry = office.service.seal.current().certificate().not_after();
        let language = Locale::from_tag(form.get("language")).or(self
            .form_state
            .origin
            .as_ref()
            .map(|origin| origin.language));
        let languages = Locale::ALL
            .iter()
            .map(|language| (language.tag(), language.name()));
        let pin = secret_fields::pin(
            &page,
            pin_error
                .map(|key| FieldError { field: "pin", key })
                .as_slice(),
        );
        show(&ReviewPage {
            id: self.id,
            revision: self.revision()?,
            facts,
            warnings: FieldMessage::from_problems(&page, &self.warnings)
                .into_iter()
                .enumerate()
                .map(warning)
                .collect(),
            delivery_options,
            origin_question: self
                .origin_in_question
                .as_ref()
                .map(|origin| OriginQuestion::new(&page, origin, form)),
            has_swapped_names: self.warnings.iter().any(Problem::is_names_swapped),
            earlier: earlier.map(|request| clock::day_and_time(request.created_at())),
            language: Field::new("language", page.t("review.language"))
                .class("w3")
                .options(languages)
                .value(language.unwrap_or_default().tag()),
            early_end: (seal_expiry < clock::now() + LIFETIME_SECONDS)
                .then(|| clock::day_and_time(seal_expiry)),
            pin: pin.with(if pin_error.is_some() { "autofocus" } else { "" }),
            error,
            page,
        })
    }
}

impl OriginQuestion {
    fn new(page: &Page, origin: &Request, form: &Form) -> Self {
        let person = origin.record.data.person();
        let values = [
            &person.full_name(),
            person.fiscal_number.trim_start_matches("TINIT-"),
            &clock::day_and_time(origin.created_at()),
        ];
        Self {
            text: page.fill("review.origin", &values),
            answer: is_same_person(form),
        }
    }
}

fn is_same_person(form: &Form) -> Option<bool> {
    match form.get("origin") {
        "same" => Some(true),
        "other" => Some(false),
        _ => None,
    }
}

fn is_accepted(form: &Form, index: usize) -> bool {
    !form.get(&format!("accept-{index}")).is_empty()
}

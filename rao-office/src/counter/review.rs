//! The last look at an identification, and the seal.

use askama::Template;
use axum::extract::Path;
use rao_service::clock;
use rao_token::{Identification, sha256};
use rao_web::{Failure, Field, Form, Language, Reply, describe, go_to, show};
use uuid::Uuid;

use super::Page;
use super::drafts::Work;
use super::form::field_of;
use super::identify::parse_id;
use crate::intake::{Citizen, Problem};
use crate::issuing::{Handout, Order, Refusal};
use crate::operators::credentials::{self, Denial};
use crate::requests::{self, Filter};

const BY_EMAIL: &str = "email";

/// A draft that has no errors.
struct Review {
    id: Uuid,
    work: Work,
    citizen: Citizen,
    warnings: Vec<Problem>,
}

#[derive(Template)]
#[template(path = "review.html")]
struct ReviewPage {
    page: Page,
    id: Uuid,
    revision: String,
    facts: Vec<(&'static str, String)>,
    /// Each warning's field, label and message, and whether its box is ticked.
    warnings: Vec<(String, String, String, bool)>,
    /// Each way's value and label, and whether it is chosen.
    ways: Vec<(String, String, bool)>,
    /// When this person was last identified here, if that token may still be live.
    earlier: Option<String>,
    language: Field,
    pin: Field,
    error: Option<String>,
}

pub(super) async fn show_review(page: Page, Path(id): Path<String>) -> Reply {
    match Review::load(&page, &id).await? {
        Ok(review) => review.show(page, &Form::default(), None, None).await,
        Err(elsewhere) => elsewhere,
    }
}

pub(super) async fn seal(page: Page, Path(id): Path<String>, form: Form) -> Reply {
    let review = match Review::load(&page, &id).await? {
        Ok(review) => review,
        Err(elsewhere) => return elsewhere,
    };
    if form.get("revision") != review.work.revision()? {
        let error = page.t("review.changed").to_owned();
        return review.show(page, &Form::default(), Some(error), None).await;
    }
    let provider = page.office().settings.provider(form.get("way")).cloned();
    let omission = if !(0..review.warnings.len()).all(|index| is_accepted(&form, index)) {
        Some("review.warnings_not_accepted")
    } else {
        (provider.is_none() && form.get("way") != BY_EMAIL).then_some("review.no_way")
    };
    if let Some(key) = omission {
        let error = page.t(key).to_owned();
        return review.show(page, &form, Some(error), None).await;
    }
    if let Err(denial) = credentials::check_pin(page.store(), page.me()?, form.get("pin")).await? {
        return review
            .show(page, &form, None, Some(if denial == Denial::Wrong { "review.wrong_pin" } else { "login.throttled" }))
            .await;
    }

    let order = Order {
        id: review.id,
        citizen: review.citizen.clone(),
        operator: page.me()?.username().to_owned(),
        provider,
        answer: review.work.answer().cloned(),
        accepted: review.warnings.clone(),
        handout: Handout::Counter {
            session: page.secret.clone(),
            language: Language::from_tag(form.get("language")).unwrap_or_default(),
        },
    };
    // A second click drops this request, and must not stop the delivery with it.
    let office = page.office().clone();
    match page
        .office()
        .service
        .tasks
        .spawn(async move { office.issue(order).await })
        .await
        .map_err(anyhow::Error::from)??
    {
        Ok(_) | Err(Refusal::AlreadyIssued) => go_to(&format!("/requests/{}", review.id)),
        Err(Refusal::Problem(problem)) => {
            let error = problem.message(&page);
            review.show(page, &form, Some(error), None).await
        }
    }
}

impl Review {
    /// The review, or else the way to the form or to the request.
    async fn load(page: &Page, id: &str) -> Result<Result<Self, Reply>, Failure> {
        let id = parse_id(id)?;
        let back = || Err(go_to(&format!("/identify/{id}")));
        let work = match Work::load(page, id).await? {
            Ok(Some(work)) => work,
            Ok(None) => return Ok(back()),
            Err(issued) => return Ok(Err(issued)),
        };
        let checked = work.vet(page).await?;
        Ok(checked.citizen.map_or_else(back, |citizen| Ok(Self { id, work, citizen, warnings: checked.warnings })))
    }

    async fn show(self, page: Page, form: &Form, error: Option<String>, pin_error: Option<&str>) -> Reply {
        let (office, attributes) = (page.office(), self.citizen.attributes());
        let digital_address =
            attributes.optional_attributes.as_ref().and_then(|optional| optional.digital_address.as_deref());
        let mut facts = describe(self.citizen.person(), digital_address, &office.places(), &page);
        facts.push(identification_fact(&page, self.citizen.identification()));

        // No IdP may be favoured: the order is drawn with the request's id, and so holds while the page is corrected.
        let mut providers: Vec<_> = office.settings.idp.iter().collect();
        providers.sort_by_key(|idp| sha256(format!("{} {}", self.id, idp.entity_id).as_bytes()));
        let ways = providers
            .iter()
            .map(|idp| (idp.entity_id.clone(), idp.name.clone()))
            .chain([(BY_EMAIL.to_owned(), page.t("review.by_email").to_owned())]);

        let same_person = Filter { person: Some(page.store().person(self.citizen.fiscal_code())), ..Filter::default() };
        let earlier = requests::list(page.store(), &same_person, 1).await?.pop().map(|listed| listed.request);
        let earlier =
            earlier.filter(|request| request.outcome.has_token() && request.record.usable_until > clock::now());
        let warning = |(index, warning)| {
            (
                field_of(warning).to_owned(),
                page.name_of("field", field_of(warning)),
                warning.message(&page),
                is_accepted(form, index),
            )
        };
        let languages = [Language::Italian, Language::English].map(|language| (language.tag(), language.name()));
        let pin = Field::new("pin", page.t("review.pin"))
            .kind("password")
            .class("w3")
            .error(pin_error.map(|key| page.t(key)));
        show(&ReviewPage {
            id: self.id,
            revision: self.work.revision()?,
            facts,
            warnings: self.warnings.iter().enumerate().map(warning).collect(),
            ways: ways
                .map(|(value, label)| (form.get("way") == value || providers.is_empty(), value, label))
                .map(|(chosen, value, label)| (value, label, chosen))
                .collect(),
            earlier: earlier.map(|request| clock::day_and_time(request.created_at())),
            language: Field::new("language", page.t("review.language"))
                .class("w3")
                .options(languages)
                .value(form.get("language")),
            pin: pin.with(r#"inputmode="numeric" required"#).with(if pin_error.is_some() { "autofocus" } else { "" }),
            error,
            page,
        })
    }
}

/// How the fiscal code was verified, as a label and a value.
pub(super) fn identification_fact(page: &Page, identification: &Identification) -> (&'static str, String) {
    let kind = page.name_of("identification", identification.identification_type.name());
    let expiry = rao_web::italian_date(&identification.identification_expiration_date);
    let details = [("review.serial", &identification.identification_serial_code), ("review.valid_until", &expiry)];
    let details = details
        .into_iter()
        .filter(|(_, value)| *value != Identification::NONE)
        .map(|(key, value)| page.with(key, value));
    (page.t("field.identificationType"), [kind].into_iter().chain(details).collect::<Vec<_>>().join(", "))
}

fn is_accepted(form: &Form, index: usize) -> bool {
    !form.get(&format!("accept-{index}")).is_empty()
}

//! The last look at an identification, and the seal.

use askama::Template;
use axum::extract::Path;
use rao_service::clock;
use rao_token::{Identification, sha256};
use rao_web::{Detour, Field, Form, Language, Reply, Routed, describe, go_to, show};
use uuid::Uuid;

use super::form::Remark;
use super::page::{Page, key_of, parse_id};
use crate::intake::{Citizen, Problem};
use crate::issuing::drafts::Work;
use crate::issuing::{self, Handout, IssueError, Order};
use crate::operators::credentials;
use crate::requests;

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
    warnings: Vec<Warning>,
    ways: Vec<Way>,
    /// When this person was last identified here, if that token may still be live.
    earlier: Option<String>,
    language: Field,
    pin: Field,
    error: Option<String>,
}

struct Warning {
    remark: Remark,
    is_accepted: bool,
}

/// An IdP to deliver to, or the mail.
struct Way {
    value: String,
    label: String,
    is_chosen: bool,
}

pub(super) async fn show_review(page: Page, Path(id): Path<String>) -> Routed {
    Ok(Review::load(&page, &id).await?.show(page, &Form::default(), None, None).await?)
}

pub(super) async fn seal(page: Page, Path(id): Path<String>, form: Form) -> Routed {
    Ok(Review::load(&page, &id).await?.seal(page, form).await?)
}

impl Review {
    /// The review, or else the way to the form or to the request.
    async fn load(page: &Page, id: &str) -> Result<Self, Detour> {
        let id = parse_id(id)?;
        let back = || Detour::to(&format!("/identify/{id}"));
        let work = Work::load(page.office(), page.me()?, id).await?.ok_or_else(back)?;
        let checked = work.vet(page.office(), page.me()?).await?;
        Ok(Self { id, work, citizen: checked.citizen.ok_or_else(back)?, warnings: checked.warnings })
    }

    async fn seal(self, page: Page, form: Form) -> Reply {
        if form.get("revision") != self.work.revision()? {
            let error = page.t("review.changed").to_owned();
            return self.show(page, &Form::default(), Some(error), None).await;
        }
        if let Some(key) = self.omission(&page, &form) {
            let error = page.t(key).to_owned();
            return self.show(page, &form, Some(error), None).await;
        }
        if let Err(denial) = credentials::check_pin(page.store(), page.me()?, form.get("pin")).await {
            return self.show(page, &form, None, Some(key_of(denial, "review.wrong_pin")?)).await;
        }
        let order = self.order(&page, &form, page.me()?.username());
        let office = page.office().clone();
        // A second click drops this request, and must not stop the delivery with it.
        let issuing = page.office().service.tasks.spawn(async move { issuing::issue(&office, order).await });
        match issuing.await.map_err(anyhow::Error::from)? {
            Ok(_) | Err(IssueError::AlreadyIssued) => go_to(&format!("/requests/{}", self.id)),
            Err(IssueError::Refused(problem)) => {
                let error = problem.message(&page);
                self.show(page, &form, Some(error), None).await
            }
            Err(IssueError::Failed(error)) => Err(error.into()),
        }
    }

    /// The catalogue's key for what the form leaves open.
    fn omission(&self, page: &Page, form: &Form) -> Option<&'static str> {
        if !(0..self.warnings.len()).all(|index| is_accepted(form, index)) {
            return Some("review.warnings_not_accepted");
        }
        let way = form.get("way");
        (page.office().settings.provider(way).is_none() && way != BY_EMAIL).then_some("review.no_way")
    }

    fn order(&self, page: &Page, form: &Form, operator: &str) -> Order {
        Order {
            id: self.id,
            citizen: self.citizen.clone(),
            operator: operator.to_owned(),
            provider: page.office().settings.provider(form.get("way")).cloned(),
            answer: self.work.answer().cloned(),
            accepted: self.warnings.clone(),
            handout: Handout::Counter {
                session: page.secret.clone(),
                language: Language::from_tag(form.get("language")).unwrap_or_default(),
            },
        }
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
        let way = |value: &str, label: &str| Way {
            value: value.to_owned(),
            label: label.to_owned(),
            is_chosen: form.get("way") == value || providers.is_empty(),
        };
        let mut ways: Vec<_> = providers.iter().map(|idp| way(&idp.entity_id, &idp.name)).collect();
        ways.push(way(BY_EMAIL, page.t("review.by_email")));

        let earlier = requests::latest_usable(page.store(), self.citizen.fiscal_code()).await?;
        let warning =
            |(index, problem)| Warning { remark: Remark::of(&page, problem), is_accepted: is_accepted(form, index) };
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
            ways,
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

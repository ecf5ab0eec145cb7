//! Renders the identification form.

use askama::Template;
use rao_places::Place;
use rao_service::clock;
use rao_web::{Field, Reply, show};
use uuid::Uuid;

use super::fields::{Fields, Section};
use super::page::{Notice, Page};
use super::remarks::Remark;
use crate::intake::{Checked, Item, Problem, STREET_TYPES};
use crate::issuing::drafts::{self, Work};
use crate::life::mail::MailState;
use crate::requests;

#[derive(Template)]
#[template(path = "identify.html")]
struct IdentifyPage {
    page: Page,
    id: Uuid,
    edit: u64,
    notice: Option<Notice>,
    reminders: Vec<Reminder>,
    errors: Vec<Remark>,
    warnings: Vec<Remark>,
    card: Vec<Field>,
    zone: Field,
    answer_file: Field,
    answer_status: Option<String>,
    sections: [Section; 4],
    street_types: &'static [&'static str],
    own_comune: Option<Place>,
}

/// The messages shown above the form.
#[derive(Default)]
pub(super) struct Shown {
    pub(super) errors: Vec<Problem>,
    pub(super) warnings: Vec<Problem>,
    pub(super) notice: Option<Notice>,
}

/// A link to a request or draft that this clerk left unfinished.
struct Reminder {
    notice: Notice,
    address: String,
    can_be_discarded: bool,
}

impl From<Checked> for Shown {
    /// Keeps the warnings only if there are errors too, so that the clerk can fix both at once.
    /// Otherwise the review page shows them.
    fn from(
        Checked {
            errors, warnings, ..
        }: Checked,
    ) -> Self {
        Self {
            warnings: if errors.is_empty() {
                Vec::new()
            } else {
                warnings
            },
            errors,
            notice: None,
        }
    }
}

pub(super) async fn show_work(page: Page, id: Uuid, work: &Work, shown: Shown) -> Reply {
    let errors = Remark::all(&page, &shown.errors);
    let fields = Fields::new(&page, work, &errors);
    let of_origin = work
        .origin
        .as_ref()
        .map(|origin| match origin.is_correction {
            true => Notice::bad(page.t("identify.late_correction")),
            false => Notice::care(page.t("identify.repeat")),
        });
    let answer_status = work.answer().map(|answer| {
        answer
            .file_name()
            .map_or(page.t("identify.answered").to_owned(), |name| {
                page.with("identify.attached", name)
            })
    });
    show(&IdentifyPage {
        id,
        edit: work.edit,
        notice: shown.notice.or(of_origin),
        reminders: if work.is_blank() {
            reminders(&page).await?
        } else {
            Vec::new()
        },
        warnings: Remark::all(&page, &shown.warnings),
        card: fields.card(),
        zone: fields.zone(),
        own_comune: own_comune(&page),
        answer_file: Field::new("answer", page.t("identify.answer_file"))
            .kind("file")
            .class("w6"),
        answer_status,
        sections: fields.sections(),
        street_types: STREET_TYPES,
        errors,
        page,
    })
}

fn own_comune(page: &Page) -> Option<Place> {
    let places = page.office().places();
    places
        .nearest(&page.office().settings.comune()?, clock::today())
        .filter(|place| place.exists_on(clock::today()))
        .cloned()
}

async fn reminders(page: &Page) -> Result<Vec<Reminder>, rao_web::Failure> {
    let mut reminders = Vec::new();
    for listed in requests::unfinished_of(page.store(), page.me()?).await? {
        let name = listed.request.record.data.person().full_name();
        let notice = match listed.mail {
            Some(MailState::Failed) => Notice::bad(page.with("identify.mail_refused", name)),
            _ => Notice::care(page.with("identify.sheet_due", name)),
        };
        reminders.push(Reminder {
            notice,
            address: format!("/requests/{}", listed.request.id),
            can_be_discarded: false,
        });
    }
    for left in drafts::left_by(page.office(), page.me()?).await? {
        let who = [Item::FamilyName, Item::Name, Item::FiscalNumber]
            .map(|item| left.content.draft.get(item))
            .join(" ");
        let values = [
            who.trim().chars().take(80).collect(),
            clock::day_and_time(left.saved_at),
        ];
        let notice = Notice::care(page.fill("identify.left", &values));
        reminders.push(Reminder {
            notice,
            address: format!("/identify/{}", left.id),
            can_be_discarded: true,
        });
    }
    Ok(reminders)
}

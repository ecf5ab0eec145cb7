// SPDX-License-Identifier: Apache-2.0
//! Renders the identification form.

use askama::Template;
use rao_places::Place;
use rao_service::clock;
use rao_web::{Field, Reply, show};
use uuid::Uuid;

use super::field_messages::FieldMessage;
use super::field_states::FieldStates;
use super::form_fields::{FieldBuilder, Section};
use crate::domain::intake::{FormField, Problem, STREET_TYPES, Validation};
use crate::services::issuing::drafts;
use crate::services::issuing::form_state::FormState;
use crate::services::requests;
use crate::web::notice::Notice;
use crate::web::page::Page;

#[derive(Template)]
#[template(path = "identify.html")]
struct IdentifyPage {
    page: Page,
    id: Uuid,
    edit: u64,
    /// Whose session the typed data comes from. It travels with the form, so that it survives a
    /// log-in by somebody else.
    author: String,
    filled: String,
    is_unsaved: bool,
    notices: Vec<Notice>,
    /// The name of the back office that filled in the form.
    back_office: Option<String>,
    reminders: Vec<Reminder>,
    errors: Vec<FieldMessage>,
    warnings: Vec<FieldMessage>,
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
pub(crate) struct FormMessages {
    pub(crate) errors: Vec<Problem>,
    pub(crate) warnings: Vec<Problem>,
    /// The form shows input that was not saved, and that the clerk must send again.
    pub(crate) is_unsaved: bool,
}

/// A link to a request or draft that this clerk left unfinished.
struct Reminder {
    notice: Notice,
    address: String,
    can_be_discarded: bool,
}

impl From<Validation> for FormMessages {
    /// Keeps the warnings only if there are errors too, so that the clerk can fix both at once.
    /// Otherwise the review page shows them.
    fn from(
        Validation {
            errors, warnings, ..
        }: Validation,
    ) -> Self {
        Self {
            warnings: if errors.is_empty() {
                Vec::new()
            } else {
                warnings
            },
            errors,
            is_unsaved: false,
        }
    }
}

pub(crate) async fn render_form(
    page: Page,
    id: Uuid,
    form_state: &FormState,
    messages: FormMessages,
) -> Reply {
    let mut errors = FieldMessage::from_problems(&page, &messages.errors);
    // ANPR's own error explains better why there is no answer, so it replaces those of its field.
    for (field, message) in page.result.errors() {
        errors.retain(|error| error.field != *field);
        errors.insert(0, FieldMessage::new(&page, field, message.clone()));
    }
    let states = FieldStates::new(&page, form_state);
    let fields = FieldBuilder::new(&page, form_state, &states, &errors);
    let origin_notice = form_state
        .origin
        .as_ref()
        .map(|origin| match origin.is_correction {
            true if form_state.has_origins_fiscal_code() => {
                Notice::error(page.t("identify.late_correction"))
            }
            true => Notice::error(page.t("identify.late_other_code")),
            false => Notice::warning(page.t("identify.repeat")),
        });
    let answer_status = form_state.own_answer().map(|answer| {
        answer
            .file_name()
            .map_or(page.t("identify.answered").to_owned(), |name| {
                if answer.is_unread_file() {
                    page.with("identify.attached_not_read", name)
                } else {
                    page.with("identify.attached", name)
                }
            })
    });
    let colleague = form_state.started_by.as_ref();
    let takeover_notice =
        colleague.map(|name| Notice::warning(page.with("identify.taken_over", name)));
    show(&IdentifyPage {
        author: colleague
            .unwrap_or(&page.current_operator()?.profile.username)
            .clone(),
        id,
        edit: form_state.edit,
        filled: states.pack_filled(),
        is_unsaved: messages.is_unsaved,
        notices: takeover_notice
            .into_iter()
            .chain(
                messages
                    .is_unsaved
                    .then(|| Notice::warning(page.t("identify.stale")))
                    .or(origin_notice),
            )
            .collect(),
        back_office: form_state
            .back_office
            .as_ref()
            .map(|origin| origin.caller.clone()),
        reminders: if form_state.is_blank() {
            reminders(&page).await?
        } else {
            Vec::new()
        },
        warnings: FieldMessage::from_problems(&page, &messages.warnings),
        card: fields.card(),
        zone: fields.mrz_field(),
        own_comune: own_comune(&page),
        answer_file: Field::new("answer", page.t("identify.answer_file")).kind("file"),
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
    for request in requests::list_needing_attention(page.office(), page.current_operator()?).await?
    {
        let name = request.record.data.person().full_name();
        let notice = if request.is_mail_not_composed() {
            Notice::error(page.with("identify.mail_not_composed", name))
        } else if request.is_mail_refused() {
            Notice::error(page.with("identify.mail_refused", name))
        } else {
            Notice::warning(page.with("identify.sheet_due", name))
        };
        reminders.push(Reminder {
            notice,
            address: format!("/requests/{}", request.id),
            can_be_discarded: false,
        });
    }
    for unfinished in drafts::list_unfinished(page.office(), page.current_operator()?).await? {
        let who = [
            FormField::FamilyName,
            FormField::Name,
            FormField::FiscalNumber,
        ]
        .map(|item| unfinished.content.draft.get(item))
        .join(" ");
        let values = [
            who.trim().chars().take(80).collect(),
            clock::day_and_time(unfinished.saved_at),
        ];
        let notice = Notice::warning(page.fill("identify.left", &values));
        reminders.push(Reminder {
            notice,
            address: format!("/identify/{}", unfinished.id),
            can_be_discarded: true,
        });
    }
    Ok(reminders)
}

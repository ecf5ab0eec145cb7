//! The identification form, in the order of the documents on the desk.

use askama::Template;
use rao_places::search_key;
use rao_web::{Field, Reply, show};

use super::page::Page;
use crate::intake::{DOCUMENT_TYPES, Item, Problem, STREET_TYPES};
use crate::issuing::drafts::{EMAIL_AGAIN, PHONE_AGAIN, Work};

#[derive(Template)]
#[template(path = "identify.html")]
struct IdentifyPage {
    page: Page,
    errors: Vec<Remark>,
    card: Vec<Field>,
    answer_file: Field,
    answer_status: Option<String>,
    sections: [Section; 4],
    street_types: &'static [&'static str],
}

struct Section {
    /// In the catalogue.
    title: &'static str,
    fields: Vec<Field>,
}

/// An error or a warning in words, with the field that it leads to.
pub(super) struct Remark {
    pub(super) field: String,
    pub(super) label: String,
    pub(super) message: String,
}

impl Remark {
    pub(super) fn of(page: &Page, problem: &Problem) -> Self {
        let field = field_of(problem);
        Self { field: field.to_owned(), label: page.name_of("field", field), message: problem.message(page) }
    }
}

/// The name of the form's field at which a problem is shown: counties, nations and calling codes have none of their own.
fn field_of(problem: &Problem) -> &str {
    match problem.item() {
        Some(Item::CountyOfBirth | Item::NationOfBirth) => Item::PlaceOfBirth.name(),
        Some(Item::County | Item::Nation) => Item::Municipality.name(),
        Some(Item::CallingCode) => Item::PhoneNumber.name(),
        Some(item) => item.name(),
        None => problem.field(),
    }
}

pub(super) fn show_work(page: Page, work: &Work, errors: &[Problem]) -> Reply {
    let known = work.answer().and_then(|answer| answer.known());
    let plain = |name: &str, value: &str, class| {
        let messages: Vec<_> =
            errors.iter().filter(|error| field_of(error) == name).map(|error| error.message(&page)).collect();
        Field::new(name, &page.name_of("field", name))
            .value(value)
            .class(class)
            .error((!messages.is_empty()).then(|| messages.join(" ")))
    };
    let field = |item: Item, class| {
        let field = plain(item.name(), work.draft.get(item), class);
        let typed = work.draft.get(item);
        match known
            .map(|known| known.get(item))
            .filter(|theirs| !theirs.is_empty() && search_key(theirs) != search_key(typed))
        {
            Some(theirs) => field.hint(page.with("identify.in_anpr", theirs)),
            None => field,
        }
    };
    let date =
        |item, class| field(item, class).with(page.t("identify.date_placeholder")).with(r#"inputmode="numeric""#);
    let choices = |section, values: &[&'static str]| {
        values.iter().map(|&value| (value, page.name_of(section, value))).collect::<Vec<_>>()
    };
    let start_here = if errors.is_empty() && work.answer().is_none() { "autofocus" } else { "" };

    let card = vec![
        field(Item::FiscalNumber, "w3 code upper").hint(page.t("identify.code_hint")).with(start_here),
        field(Item::IdentificationType, "w3").options(choices("identification", &["TS", "CF", "AIRE", "ANPR"])),
        field(Item::Serial, "w4 code").hint(page.t("identify.serial_hint")),
        date(Item::CardExpiry, "w2"),
    ];
    let person = vec![
        field(Item::FamilyName, "w6"),
        field(Item::Name, "w6"),
        field(Item::Gender, "w3").options([("", "–"), ("F", page.t("person.female")), ("M", page.t("person.male"))]),
        date(Item::DateOfBirth, "w3"),
        field(Item::PlaceOfBirth, "w6").with(r#"data-places="birth""#),
    ];
    let document = vec![
        field(Item::DocumentType, "w3").options(choices("document", &DOCUMENT_TYPES.map(|(name, ..)| name))),
        field(Item::DocumentNumber, "w2 code upper"),
        field(Item::DocumentIssuer, "w3").hint(page.t("identify.issuer_hint")),
        date(Item::DocumentIssueDate, "w2"),
        date(Item::DocumentExpiry, "w2"),
    ];
    let address = vec![
        field(Item::StreetType, "w2").with(r#"list="street-types""#),
        field(Item::Street, "w3"),
        field(Item::StreetNumber, "w2"),
        field(Item::PostalCode, "w2"),
        field(Item::Municipality, "w3").with(r#"data-places="residence""#),
    ];
    let email = r#"inputmode="email" autocapitalize="none""#;
    let phone = r#"inputmode="tel""#;
    let contacts = vec![
        field(Item::Email, "w6").with(email),
        plain(EMAIL_AGAIN, &work.email_again, "w6").with(email),
        field(Item::PhoneNumber, "w3").hint(page.t("identify.phone_hint")).with(phone),
        plain(PHONE_AGAIN, &work.phone_again, "w3").with(phone),
        field(Item::DigitalAddress, "w6").with(email),
    ];
    show(&IdentifyPage {
        errors: errors.iter().map(|error| Remark::of(&page, error)).collect(),
        card,
        answer_file: Field::new("answer", page.t("identify.answer_file")).kind("file").class("w6"),
        answer_status: work.answer().map(|answer| {
            answer
                .file_name()
                .map_or(page.t("identify.answered").to_owned(), |name| page.with("identify.attached", name))
        }),
        sections: [
            Section { title: "identify.person", fields: person },
            Section { title: "identify.document", fields: document },
            Section { title: "identify.address", fields: address },
            Section { title: "identify.contacts", fields: contacts },
        ],
        street_types: &STREET_TYPES,
        page,
    })
}

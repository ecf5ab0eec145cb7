//! Builds the fields of the identification form, in the order in which the clerk reads them from
//! the citizen's documents.

use std::cell::Cell;

use rao_places::search_key;
use rao_web::Field;

use super::page::Page;
use super::remarks::Remark;
use crate::intake::{DOCUMENT_TYPES, Item};
use crate::issuing::drafts::{EMAIL_AGAIN, PHONE_AGAIN, Work, ZONE};

const EMAIL: &str = r#"inputmode="email" autocapitalize="none""#;
const PHONE: &str = r#"inputmode="tel""#;
/// Marks an optional field. Autofocus and the script's Enter key skip it even if it is empty.
const OPTIONAL: &str = "data-optional";

pub(super) struct Section {
    /// The catalogue key of the section's title.
    pub(super) title: &'static str,
    pub(super) fields: Vec<Field>,
}

/// Builds the form's fields. Call its methods in page order, because the first empty required field
/// that is built gets the focus.
pub(super) struct Fields<'a> {
    page: &'a Page,
    work: &'a Work,
    errors: &'a [Remark],
    is_focus_given: Cell<bool>,
}

impl<'a> Fields<'a> {
    pub(super) fn new(page: &'a Page, work: &'a Work, errors: &'a [Remark]) -> Self {
        Self {
            page,
            work,
            errors,
            is_focus_given: Cell::new(!errors.is_empty()),
        }
    }

    pub(super) fn card(&self) -> Vec<Field> {
        let kinds = self.choices("identification", &["TS", "CF", "AIRE", "ANPR"]);
        let kind = self.work.draft.get(Item::IdentificationType);
        let of_card = |item, class| {
            if ["AIRE", "ANPR"].contains(&kind) {
                self.of(item, class)
            } else {
                self.needed(item, class)
            }
        };
        vec![
            self.needed(Item::FiscalNumber, "w3 code upper")
                .hint(self.page.t("identify.code_hint")),
            self.of(Item::IdentificationType, "w3").options(kinds),
            of_card(Item::Serial, "w4 code").hint(self.page.t("identify.serial_hint")),
            self.date(of_card(Item::CardExpiry, "w2")),
        ]
    }

    pub(super) fn zone(&self) -> Field {
        self.plain(ZONE, &self.work.zone, "w6 code zone")
            .kind("textarea")
            .hint(self.page.t("identify.zone_hint"))
    }

    pub(super) fn sections(&self) -> [Section; 4] {
        [
            Section {
                title: "identify.person",
                fields: self.person(),
            },
            Section {
                title: "identify.document",
                fields: self.document(),
            },
            Section {
                title: "identify.address",
                fields: self.address(),
            },
            Section {
                title: "identify.contacts",
                fields: self.contacts(),
            },
        ]
    }

    fn person(&self) -> Vec<Field> {
        let sexes = [
            ("", "–"),
            ("F", self.page.t("person.female")),
            ("M", self.page.t("person.male")),
        ];
        vec![
            self.needed(Item::FamilyName, "w6"),
            self.needed(Item::Name, "w6"),
            self.needed(Item::Gender, "w3").options(sexes),
            self.date(self.needed(Item::DateOfBirth, "w3")),
            self.needed(Item::PlaceOfBirth, "w6")
                .with(r#"data-places="birth""#),
        ]
    }

    fn document(&self) -> Vec<Field> {
        vec![
            self.of(Item::DocumentType, "w3")
                .options(self.choices("document", &DOCUMENT_TYPES.map(|(name, ..)| name))),
            self.needed(Item::DocumentNumber, "w2 code upper"),
            self.needed(Item::DocumentIssuer, "w3")
                .hint(self.page.t("identify.issuer_hint"))
                .with(r#"list="own-issuer""#),
            self.date(self.needed(Item::DocumentIssueDate, "w2")),
            self.date(self.needed(Item::DocumentExpiry, "w2")),
        ]
    }

    fn address(&self) -> Vec<Field> {
        vec![
            self.of(Item::StreetType, "w2")
                .with(r#"list="street-types""#)
                .with(OPTIONAL),
            self.needed(Item::Street, "w3")
                .hint(self.page.t("identify.street_hint")),
            self.needed(Item::StreetNumber, "w2"),
            self.needed(Item::PostalCode, "w2"),
            self.needed(Item::Municipality, "w3")
                .with(r#"data-places="residence" list="own-comune""#),
        ]
    }

    fn contacts(&self) -> Vec<Field> {
        let again = |name, value: &str, class| {
            self.focused_if(value.trim().is_empty(), self.plain(name, value, class))
        };
        // If no field is empty, as in a repeated request, focus the email address: it is the field
        // most likely to need a correction.
        let is_email_next = self.work.draft.is_blank(Item::Email)
            || [
                &self.work.email_again,
                self.work.draft.get(Item::PhoneNumber),
                &self.work.phone_again,
            ]
            .iter()
            .all(|each| !each.is_empty());
        vec![
            self.focused_if(is_email_next, self.of(Item::Email, "w6"))
                .with(EMAIL),
            again(EMAIL_AGAIN, &self.work.email_again, "w6").with(EMAIL),
            self.needed(Item::PhoneNumber, "w3")
                .hint(self.page.t("identify.phone_hint"))
                .with(PHONE),
            again(PHONE_AGAIN, &self.work.phone_again, "w3").with(PHONE),
            self.of(Item::DigitalAddress, "w6")
                .with(EMAIL)
                .with(OPTIONAL),
        ]
    }

    fn needed(&self, item: Item, class: &'static str) -> Field {
        self.focused_if(self.work.draft.is_blank(item), self.of(item, class))
    }

    fn focused_if(&self, is_wanted: bool, field: Field) -> Field {
        if is_wanted && !self.is_focus_given.replace(true) {
            field.with("autofocus")
        } else {
            field
        }
    }

    /// Builds the field for an item. If ANPR has a different value, the hint shows that value.
    fn of(&self, item: Item, class: &'static str) -> Field {
        let typed = self.work.draft.get(item);
        let field = self.plain(item.name(), typed, class);
        let theirs = self
            .work
            .answer()
            .and_then(|answer| answer.known())
            .map(|known| known.get(item));
        match theirs.filter(|theirs| !theirs.is_empty() && search_key(theirs) != search_key(typed))
        {
            Some(theirs) => field.hint(self.page.with("identify.in_anpr", theirs)),
            None => field,
        }
    }

    fn plain(&self, name: &str, value: &str, class: &'static str) -> Field {
        let own = self.errors.iter().filter(|error| error.field == name);
        let messages: Vec<_> = own.map(|error| error.message.as_str()).collect();
        let field = Field::new(name, &self.page.name_of("field", name))
            .value(value)
            .class(class);
        field.error((!messages.is_empty()).then(|| messages.join(" ")))
    }

    fn date(&self, field: Field) -> Field {
        field
            .with(self.page.t("identify.date_placeholder"))
            .with(r#"inputmode="numeric" data-date"#)
    }

    fn choices(&self, section: &str, values: &[&'static str]) -> Vec<(&'static str, String)> {
        values
            .iter()
            .map(|&value| (value, self.page.name_of(section, value)))
            .collect()
    }
}

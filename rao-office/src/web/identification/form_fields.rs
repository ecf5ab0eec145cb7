// SPDX-License-Identifier: Apache-2.0
//! Builds the fields of the identification form, in the order in which the clerk reads them from
//! the citizen's documents.

use std::cell::Cell;

use rao_web::Field;

use super::field_messages::FieldMessage;
use super::field_states::FieldStates;
use crate::domain::intake::{DOCUMENT_TYPES, Draft, FormField};
use crate::services::issuing::form_state::{FormState, MRZ_FIELD};
use crate::web::page::Page;

const EMAIL_ATTRIBUTES: &str = r#"inputmode="email" autocapitalize="none""#;
/// Marks a field that autofocus and the script's Enter key skip even if it is empty.
const OPTIONAL_ATTRIBUTE: &str = "data-optional";

pub(super) struct Section {
    /// The catalogue key of the section's title.
    pub(super) title: &'static str,
    pub(super) fields: Vec<Field>,
}

/// Builds the form's fields. Call its methods in page order, because the first empty required field
/// that is built gets the focus.
pub(super) struct FieldBuilder<'a> {
    page: &'a Page,
    values: Draft,
    states: &'a FieldStates,
    errors: &'a [FieldMessage],
    is_focus_given: Cell<bool>,
}

impl<'a> FieldBuilder<'a> {
    pub(super) fn new(
        page: &'a Page,
        form_state: &FormState,
        states: &'a FieldStates,
        errors: &'a [FieldMessage],
    ) -> Self {
        Self {
            page,
            values: form_state.to_validate(),
            states,
            errors,
            is_focus_given: Cell::new(!errors.is_empty()),
        }
    }

    pub(super) fn card(&self) -> Vec<Field> {
        let kinds = self.choices("identification", &["TS", "CF", "AIRE", "ANPR"]);
        let has_no_card =
            ["AIRE", "ANPR"].contains(&self.values.get(FormField::IdentificationType));
        let card_field = |item, class| {
            if has_no_card {
                self.item_field(item, class)
            } else {
                self.required_field(item, class)
            }
        };
        vec![
            self.required_field(FormField::FiscalNumber, "w3 code upper"),
            self.item_field(FormField::IdentificationType, "w3")
                .options(kinds),
            card_field(FormField::Serial, "w4 code"),
            self.with_date_format(card_field(FormField::CardExpiry, "w2")),
        ]
    }

    pub(super) fn mrz_field(&self) -> Field {
        self.named_field(MRZ_FIELD, "w2 code zone").kind("textarea")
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
            self.required_field(FormField::FamilyName, "w3"),
            self.required_field(FormField::Name, "w3"),
            self.required_field(FormField::Gender, "w2").options(sexes),
            self.with_date_format(self.required_field(FormField::DateOfBirth, "w2")),
            self.required_field(FormField::PlaceOfBirth, "w4")
                .with(r#"data-places="birth""#),
        ]
    }

    fn document(&self) -> Vec<Field> {
        let kinds = self.choices("document", &DOCUMENT_TYPES.map(|(name, ..)| name));
        vec![
            self.required_field(FormField::DocumentNumber, "w3 code upper"),
            self.item_field(FormField::DocumentType, "w3")
                .options([("", "–".to_owned())].into_iter().chain(kinds))
                .with(OPTIONAL_ATTRIBUTE),
            self.required_field(FormField::DocumentIssuer, "w4")
                .with(r#"list="own-issuer""#),
            self.with_date_format(self.required_field(FormField::DocumentIssueDate, "w2")),
            self.with_date_format(self.required_field(FormField::DocumentExpiry, "w2")),
        ]
    }

    fn address(&self) -> Vec<Field> {
        vec![
            self.item_field(FormField::StreetType, "w2")
                .with(r#"list="street-types""#)
                .with(OPTIONAL_ATTRIBUTE),
            self.required_field(FormField::Street, "w4"),
            self.required_field(FormField::StreetNumber, "w2"),
            self.required_field(FormField::PostalCode, "w2"),
            self.required_field(FormField::Municipality, "w4")
                .with(r#"data-places="residence" list="own-comune""#),
        ]
    }

    fn contacts(&self) -> Vec<Field> {
        // If no field is empty, as in a repeated request, focus the email address: it is the field
        // most likely to need a correction.
        let is_email_next =
            self.values.is_blank(FormField::Email) || !self.values.is_blank(FormField::PhoneNumber);
        vec![
            self.focused_if(is_email_next, self.item_field(FormField::Email, "w4"))
                .with(EMAIL_ATTRIBUTES),
            self.required_field(FormField::PhoneNumber, "w3")
                .with(r#"inputmode="tel""#),
            self.item_field(FormField::DigitalAddress, "w4")
                .with(EMAIL_ATTRIBUTES)
                .with(OPTIONAL_ATTRIBUTE),
        ]
    }

    fn required_field(&self, item: FormField, class: &'static str) -> Field {
        self.focused_if(self.values.is_blank(item), self.item_field(item, class))
    }

    fn focused_if(&self, is_wanted: bool, field: Field) -> Field {
        if is_wanted && !self.is_focus_given.replace(true) {
            field.with("autofocus")
        } else {
            field
        }
    }

    fn item_field(&self, item: FormField, class: &'static str) -> Field {
        self.named_field(item.name(), class)
    }

    fn named_field(&self, name: &str, class: &'static str) -> Field {
        let own = self.errors.iter().filter(|error| error.field == name);
        let messages: Vec<_> = own.map(|error| error.message.as_str()).collect();
        let field = Field::new(name, &self.page.name_of("field", name))
            .class(class)
            .error((!messages.is_empty()).then(|| messages.join(" ")));
        let Some(state) = self.states.get(name) else {
            return field;
        };
        field
            .value(&state.value)
            .hint(&state.hint)
            .with(if state.is_filled { "data-filled" } else { "" })
            .with(if state.offer.is_some() {
                "data-differs"
            } else {
                ""
            })
    }

    fn with_date_format(&self, field: Field) -> Field {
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

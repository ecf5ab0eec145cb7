//! Builds the fields of the identification form, in the order in which the clerk reads them from
//! the citizen's documents.

use std::cell::Cell;

use rao_places::search_key;
use rao_web::Field;

use super::field_messages::FieldMessage;
use crate::domain::intake::{DOCUMENT_TYPES, FormField};
use crate::services::issuing::drafts::{
    EMAIL_AGAIN_FIELD, FormState, MRZ_FIELD, PHONE_AGAIN_FIELD,
};
use crate::web::page::Page;

const EMAIL_ATTRIBUTES: &str = r#"inputmode="email" autocapitalize="none""#;
const PHONE_ATTRIBUTES: &str = r#"inputmode="tel""#;
/// Marks an optional field. Autofocus and the script's Enter key skip it even if it is empty.
const OPTIONAL_ATTRIBUTE: &str = "data-optional";

pub(crate) struct Section {
    /// The catalogue key of the section's title.
    pub(crate) title: &'static str,
    pub(crate) fields: Vec<Field>,
}

/// Builds the form's fields. Call its methods in page order, because the first empty required field
/// that is built gets the focus.
pub(crate) struct FieldBuilder<'a> {
    page: &'a Page,
    form_state: &'a FormState,
    errors: &'a [FieldMessage],
    is_focus_given: Cell<bool>,
}

impl<'a> FieldBuilder<'a> {
    pub(crate) fn new(
        page: &'a Page,
        form_state: &'a FormState,
        errors: &'a [FieldMessage],
    ) -> Self {
        Self {
            page,
            form_state,
            errors,
            is_focus_given: Cell::new(!errors.is_empty()),
        }
    }

    pub(crate) fn card(&self) -> Vec<Field> {
        let kinds = self.choices("identification", &["TS", "CF", "AIRE", "ANPR"]);
        let kind = self.form_state.draft.get(FormField::IdentificationType);
        let card_field = |form_field, class| {
            if ["AIRE", "ANPR"].contains(&kind) {
                self.item_field(form_field, class)
            } else {
                self.required_field(form_field, class)
            }
        };
        vec![
            self.required_field(FormField::FiscalNumber, "w3 code upper")
                .hint(self.page.t("identify.code_hint")),
            self.item_field(FormField::IdentificationType, "w3")
                .options(kinds),
            card_field(FormField::Serial, "w4 code").hint(self.page.t("identify.serial_hint")),
            self.with_date_format(card_field(FormField::CardExpiry, "w2")),
        ]
    }

    pub(crate) fn mrz_field(&self) -> Field {
        self.named_field(MRZ_FIELD, &self.form_state.zone, "w6 code zone")
            .kind("textarea")
            .hint(self.page.t("identify.zone_hint"))
    }

    pub(crate) fn sections(&self) -> [Section; 4] {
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
            self.required_field(FormField::FamilyName, "w6"),
            self.required_field(FormField::Name, "w6"),
            self.required_field(FormField::Gender, "w3").options(sexes),
            self.with_date_format(self.required_field(FormField::DateOfBirth, "w3")),
            self.required_field(FormField::PlaceOfBirth, "w6")
                .with(r#"data-places="birth""#),
        ]
    }

    fn document(&self) -> Vec<Field> {
        vec![
            self.item_field(FormField::DocumentType, "w3")
                .options(self.choices("document", &DOCUMENT_TYPES.map(|(name, ..)| name))),
            self.required_field(FormField::DocumentNumber, "w2 code upper"),
            self.required_field(FormField::DocumentIssuer, "w3")
                .hint(self.page.t("identify.issuer_hint"))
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
            self.required_field(FormField::Street, "w3")
                .hint(self.page.t("identify.street_hint")),
            self.required_field(FormField::StreetNumber, "w2"),
            self.required_field(FormField::PostalCode, "w2"),
            self.required_field(FormField::Municipality, "w3")
                .with(r#"data-places="residence" list="own-comune""#),
        ]
    }

    fn contacts(&self) -> Vec<Field> {
        let confirmation_field = |name, value: &str, class| {
            self.focused_if(
                value.trim().is_empty(),
                self.named_field(name, value, class),
            )
        };
        // If no field is empty, as in a repeated request, focus the email address: it is the field
        // most likely to need a correction.
        let is_email_next = self.form_state.draft.is_blank(FormField::Email)
            || [
                &self.form_state.email_again,
                self.form_state.draft.get(FormField::PhoneNumber),
                &self.form_state.phone_again,
            ]
            .iter()
            .all(|each| !each.is_empty());
        vec![
            self.focused_if(is_email_next, self.item_field(FormField::Email, "w6"))
                .with(EMAIL_ATTRIBUTES),
            confirmation_field(EMAIL_AGAIN_FIELD, &self.form_state.email_again, "w6")
                .with(EMAIL_ATTRIBUTES),
            self.required_field(FormField::PhoneNumber, "w3")
                .hint(self.page.t("identify.phone_hint"))
                .with(PHONE_ATTRIBUTES),
            confirmation_field(PHONE_AGAIN_FIELD, &self.form_state.phone_again, "w3")
                .with(PHONE_ATTRIBUTES),
            self.item_field(FormField::DigitalAddress, "w6")
                .with(EMAIL_ATTRIBUTES)
                .with(OPTIONAL_ATTRIBUTE),
        ]
    }

    fn required_field(&self, form_field: FormField, class: &'static str) -> Field {
        self.focused_if(
            self.form_state.draft.is_blank(form_field),
            self.item_field(form_field, class),
        )
    }

    fn focused_if(&self, is_wanted: bool, field: Field) -> Field {
        if is_wanted && !self.is_focus_given.replace(true) {
            field.with("autofocus")
        } else {
            field
        }
    }

    /// Builds the field for an item. If ANPR has a different value, the hint shows that value.
    fn item_field(&self, form_field: FormField, class: &'static str) -> Field {
        let typed = self.form_state.draft.get(form_field);
        let field = self.named_field(form_field.name(), typed, class);
        let anpr_value = self
            .form_state
            .answer()
            .and_then(|answer| answer.registry_data())
            .map(|known| known.get(form_field));
        match anpr_value.filter(|anpr_value| {
            !anpr_value.is_empty() && search_key(anpr_value) != search_key(typed)
        }) {
            Some(anpr_value) => field.hint(self.page.with("identify.in_anpr", anpr_value)),
            None => field,
        }
    }

    fn named_field(&self, name: &str, value: &str, class: &'static str) -> Field {
        let own = self.errors.iter().filter(|error| error.field == name);
        let messages: Vec<_> = own.map(|error| error.message.as_str()).collect();
        let field = Field::new(name, &self.page.name_of("field", name))
            .value(value)
            .class(class);
        field.error((!messages.is_empty()).then(|| messages.join(" ")))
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

// SPDX-License-Identifier: Apache-2.0
//! Translates an identification's errors and warnings, and sorts them in the order of the form.

use crate::domain::intake::{FormField, Problem};
use crate::services::issuing::form_state::{EMAIL_AGAIN_FIELD, PHONE_AGAIN_FIELD};
use crate::web::page::Page;

/// The names of the form's fields in page order. Messages for any other name are sorted first.
const FIELD_ORDER: &str = "fiscalNumber identificationType identificationSerialCode identificationExpirationDate mrz \
    familyName name gender dateOfBirth placeOfBirth idCardDocNumber idCardType idCardIssuer idCardIssueDate \
    idCardExpirationDate addressType addressName addressNumber postalCode municipality email phoneNumber digitalAddress";

/// A translated error or warning, with the form field that it links to.
pub(crate) struct FieldMessage {
    pub(crate) field: String,
    pub(crate) label: String,
    pub(crate) message: String,
}

impl FieldMessage {
    pub(crate) fn from_problems(page: &Page, problems: &[Problem]) -> Vec<Self> {
        let mut field_messages: Vec<_> = problems
            .iter()
            .map(|problem| Self::from_problem(page, problem))
            .collect();
        field_messages.sort_by_key(|field_message| {
            FIELD_ORDER
                .split(' ')
                .position(|name| name == field_message.field)
        });
        field_messages
    }

    pub(crate) fn from_problem(page: &Page, problem: &Problem) -> Self {
        Self::new(page, form_field_name(problem), problem.message(page))
    }

    pub(crate) fn new(page: &Page, field: &str, message: String) -> Self {
        Self {
            field: field.to_owned(),
            label: page.name_of("field", field),
            message,
        }
    }
}

/// Returns the form field at which a problem is shown. Counties, nations, calling codes and second
/// copies have no field of their own, so they use the related field.
fn form_field_name(problem: &Problem) -> &str {
    match problem.item() {
        Some(FormField::CountyOfBirth | FormField::NationOfBirth) => FormField::PlaceOfBirth.name(),
        Some(FormField::County | FormField::Nation) => FormField::Municipality.name(),
        Some(FormField::CallingCode) => FormField::PhoneNumber.name(),
        Some(item) => item.name(),
        None if problem.field() == EMAIL_AGAIN_FIELD => FormField::Email.name(),
        None if problem.field() == PHONE_AGAIN_FIELD => FormField::PhoneNumber.name(),
        None => problem.field(),
    }
}

// SPDX-License-Identifier: Apache-2.0
//! The checks that the counter applies to a form, in addition to those that the `issue` command
//! applies to a file.

use anyhow::Result;
use rao_service::clock::{self, DAY};

use super::form_state::{EMAIL_AGAIN_FIELD, FormState, MRZ_FIELD, PHONE_AGAIN_FIELD};
use super::validation::validate_identification;
use crate::db::{operators, requests};
use crate::domain::intake::{self, Contact, FormField, Problem, Source, Validation};
use crate::domain::operator::Operator;
use crate::services::anpr::AnprAnswer;
use crate::services::office::Office;

/// The subject of the warning with which the operator confirms that the citizen has read the contacts.
pub(crate) const CONTACTS: &str = "contacts";

const SHARED_CONTACT_WINDOW_SECONDS: i64 = 30 * DAY;
/// The cadastral code of Rome, used as a placeholder for any Italian comune.
const PLACEHOLDER_COMUNE: &str = "H501";

pub(crate) async fn validate_at_counter(
    office: &Office,
    me: &Operator,
    form_state: &FormState,
) -> Result<Validation> {
    let draft = form_state.to_validate();
    let mut checked =
        validate_identification(office, &draft, form_state.answer(), me.username()).await?;
    checked.warnings.extend(
        form_state
            .answer()
            .and_then(AnprAnswer::unrelated_file_notice),
    );
    compare_with_mrz(office, form_state, &mut checked);
    check_postal_code_without_place(office, form_state, &mut checked);
    suggest_places(office, form_state, &mut checked);
    let accounts = operators::all(office.store()).await?;
    for (item, contact) in [
        (
            FormField::Email,
            Contact::email(form_state.draft.get(FormField::Email)),
        ),
        (
            FormField::PhoneNumber,
            Contact::mobile(form_state.draft.get(FormField::PhoneNumber)),
        ),
    ] {
        if let Some(contact) = contact.filter(|_| !checked.has_error_at(item)) {
            checked.warnings.extend(
                shared_contact_warning(office, &accounts, form_state, &contact)
                    .await?
                    .map(|key| Problem::new(item, key, &[])),
            );
        }
    }
    let address = checked
        .citizen
        .as_ref()
        .map(|citizen| &citizen.person().address);
    checked
        .warnings
        .extend(address.and_then(intake::check_postal_code));
    if form_state.provenance.source_of(FormField::Street).is_none() && draft.has_two_house_numbers()
    {
        checked.warnings.push(Problem::new(
            FormField::Street,
            "problem.two_house_numbers",
            &[],
        ));
    }
    if form_state.origin.is_some() {
        checked
            .warnings
            .insert(0, Problem::at("repeat", "problem.seen_again", &[]));
    }
    if let Some(username) = &form_state.started_by {
        let account = accounts
            .iter()
            .find(|account| account.username() == username);
        let name = account.map_or(username, |account| &account.profile.name);
        checked.warnings.insert(
            0,
            Problem::at("operator", "problem.started_by_colleague", &[name]),
        );
    }
    confirm_contacts(form_state, &mut checked);
    Ok(checked)
}

/// Requires a check of the contacts. Either the citizen reads them on the review page, or they were
/// typed twice.
fn confirm_contacts(form_state: &FormState, checked: &mut Validation) {
    let (is_same_email, is_same_phone) = form_state.compare_second_copies();
    let mut is_typed_twice = true;
    for (field, again, is_same) in [
        (EMAIL_AGAIN_FIELD, &form_state.email_again, is_same_email),
        (PHONE_AGAIN_FIELD, &form_state.phone_again, is_same_phone),
    ] {
        if again.trim().is_empty() {
            is_typed_twice = false;
        } else if !is_same {
            checked.add_error(Problem::at(field, "problem.not_the_same", &[]));
        }
    }
    if !is_typed_twice && checked.errors.is_empty() {
        checked
            .warnings
            .insert(0, Problem::at(CONTACTS, "problem.contacts_read_back", &[]));
    }
}

fn compare_with_mrz(office: &Office, form_state: &FormState, checked: &mut Validation) {
    let mrz = match form_state.mrz() {
        Some(Ok(mrz)) => mrz,
        Some(Err(key)) => return checked.add_error(Problem::at(MRZ_FIELD, key, &[])),
        None => return,
    };
    let sources = form_state.sources(&office.places());
    let differing = |item| sources.disagreement(Source::Document, &form_state.draft, item);
    // The check digit has confirmed the number, which may be a foreign document's.
    let is_as_read = |item| !mrz.draft.is_blank(item) && differing(item).is_none();
    if is_as_read(FormField::DocumentNumber) && is_as_read(FormField::DocumentType) {
        checked
            .warnings
            .retain(|warning| warning.code() != "unusual-document-number");
    }
    for item in FormField::ALL
        .into_iter()
        .filter(|&item| item != FormField::DocumentType)
    {
        if let Some(read) = differing(item) {
            checked
                .warnings
                .push(Problem::new(item, "problem.differs_from_zone", &[read]));
        }
    }
    let is_read = |item| form_state.provenance.source_of(item) == Some(Source::Document);
    if is_read(FormField::FamilyName) || is_read(FormField::Name) {
        checked.warnings.push(Problem::new(
            FormField::FamilyName,
            "problem.names_from_zone",
            &[],
        ));
    }
}

/// Checks the postal code as an Italian one when the municipality has an error.
///
/// Intake cannot fully check a postal code without its place. The address is most likely in Italy,
/// and the operator should see all errors at once.
fn check_postal_code_without_place(
    office: &Office,
    form_state: &FormState,
    checked: &mut Validation,
) {
    if !checked.has_error_at(FormField::Municipality)
        || form_state.draft.get(FormField::IdentificationType) == "AIRE"
    {
        return;
    }
    let mut in_italy = form_state.draft.clone();
    in_italy.set(FormField::Municipality, PLACEHOLDER_COMUNE);
    let errors = intake::validate(&in_italy, &office.places(), clock::today()).errors;
    let error = errors
        .into_iter()
        .find(|error| error.item() == Some(FormField::PostalCode));
    if let Some(error) = error.filter(|_| !checked.has_error_at(FormField::PostalCode)) {
        checked.add_error(error);
    }
}

fn suggest_places(office: &Office, form_state: &FormState, checked: &mut Validation) {
    let places = office.places();
    for error in checked
        .errors
        .iter_mut()
        .filter(|error| error.code() == "unknown-place")
    {
        let Some(item) = error.item() else { continue };
        let typed = form_state.draft.get(item);
        let near = places.near(typed.split('(').next().unwrap_or_default());
        let mut labels: Vec<_> = near
            .iter()
            .filter(|place| item != FormField::Municipality || place.until.is_none())
            .map(|place| place.label())
            .collect();
        labels.dedup();
        labels.truncate(3);
        if !labels.is_empty() {
            *error = Problem::new(
                item,
                "problem.unknown_place_near",
                &[typed, &labels.join(", ")],
            );
        }
    }
}

/// Returns the catalogue key of a warning if the contact belongs to the office, to an operator or
/// to another recent citizen. Anyone else who receives the email and the SMS could take the
/// identity.
async fn shared_contact_warning(
    office: &Office,
    accounts: &[Operator],
    form_state: &FormState,
    contact: &Contact,
) -> Result<Option<&'static str>> {
    if office.settings.own_contacts().any(|own| own == *contact) {
        return Ok(Some("problem.contact_of_office"));
    }
    let person = form_state.draft.fiscal_code();
    let owns_contact = |each: &Operator| {
        person.as_ref() != Some(&each.profile.fiscal_code)
            && each.profile.contacts().any(|own| own == *contact)
    };
    if accounts.iter().any(owns_contact) {
        return Ok(Some("problem.contact_of_operator"));
    }
    let Some(person) = person else {
        return Ok(None);
    };
    let since = clock::now() - SHARED_CONTACT_WINDOW_SECONDS;
    Ok(
        requests::is_contact_used_by_another(office.store(), contact, &person, since)
            .await?
            .then_some("problem.contact_shared"),
    )
}

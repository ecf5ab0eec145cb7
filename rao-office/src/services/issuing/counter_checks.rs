//! The checks that the counter applies to a form, in addition to those that the `issue` command
//! applies to a file.

use anyhow::Result;
use rao_places::search_key;
use rao_service::clock::{self, DAY};

use super::drafts::{EMAIL_AGAIN_FIELD, FormState, MRZ_FIELD, PHONE_AGAIN_FIELD};
use super::validation::validate_identification;
use crate::db::{operators, requests};
use crate::domain::intake::{self, Contact, FormField, Problem, Validation};
use crate::domain::operator::Operator;
use crate::services::office::Office;

const SHARED_CONTACT_WINDOW_SECONDS: i64 = 30 * DAY;
/// The cadastral code of Rome, used as a placeholder for any Italian comune.
const PLACEHOLDER_COMUNE: &str = "H501";

pub(crate) async fn validate_at_counter(
    office: &Office,
    me: &Operator,
    form_state: &FormState,
) -> Result<Validation> {
    let mut checked = validate_identification(
        office,
        &form_state.draft,
        form_state.answer(),
        me.username(),
    )
    .await?;
    check_repeated_contacts(form_state, &mut checked);
    compare_with_mrz(form_state, &mut checked);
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
    if form_state.draft.has_two_house_numbers() {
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
    Ok(checked)
}

fn check_repeated_contacts(form_state: &FormState, checked: &mut Validation) {
    let (email, phone) = (
        form_state.draft.get(FormField::Email),
        form_state.draft.get(FormField::PhoneNumber),
    );
    let address =
        |typed: &str| intake::parse_email(typed).unwrap_or_else(|| typed.trim().to_owned());
    for (field, again, is_same) in [
        (
            EMAIL_AGAIN_FIELD,
            &form_state.email_again,
            address(&form_state.email_again) == address(email),
        ),
        (
            PHONE_AGAIN_FIELD,
            &form_state.phone_again,
            intake::is_same_mobile(&form_state.phone_again, phone),
        ),
    ] {
        if again.trim().is_empty() {
            checked.add_error(Problem::at(field, "problem.required", &[]));
        } else if !is_same {
            checked.add_error(Problem::at(field, "problem.not_the_same", &[]));
        }
    }
}

fn compare_with_mrz(form_state: &FormState, checked: &mut Validation) {
    let mrz = match form_state.mrz() {
        Some(Ok(mrz)) => mrz,
        Some(Err(key)) => return checked.add_error(Problem::at(MRZ_FIELD, key, &[])),
        None => return,
    };
    // An MRZ has two-digit years, so ignore the century.
    let day = |typed: &str| {
        intake::parse_date(typed)
            .ok()
            .map(|day| (day.year() % 100, day.month(), day.day()))
    };
    for item in [
        FormField::Gender,
        FormField::DateOfBirth,
        FormField::DocumentNumber,
        FormField::DocumentExpiry,
    ] {
        let [read, typed] = [&mrz.draft, &form_state.draft].map(|draft| draft.get(item));
        let is_same = search_key(read) == search_key(typed)
            || day(read).is_some_and(|read| Some(read) == day(typed));
        if !read.is_empty() && !is_same {
            checked
                .warnings
                .push(Problem::new(item, "problem.differs_from_zone", &[read]));
        }
    }
    for item in [FormField::FamilyName, FormField::Name]
        .into_iter()
        .filter(|&item| !mrz.matches_name(item, form_state.draft.get(item)))
    {
        checked.warnings.push(Problem::new(
            item,
            "problem.differs_from_zone",
            &[mrz.draft.get(item)],
        ));
    }
    if mrz.is_source_of_names(&form_state.draft)
        && form_state.answer().is_none_or(|answer| !answer.has_names())
    {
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

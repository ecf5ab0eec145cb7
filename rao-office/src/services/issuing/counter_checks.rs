//! The checks that the counter applies to a form, in addition to those that the `issue` command
//! applies to a file.

use anyhow::Result;
use rao_places::search_key;
use rao_service::clock::{self, DAY};

use super::drafts::{EMAIL_AGAIN_FIELD, FormState, MRZ_FIELD, PHONE_AGAIN_FIELD};
use super::validation::validate_identification;
use crate::db::{operators, requests};
use crate::domain::intake::{self, Contact, Item, Problem, Validation};
use crate::domain::operator::Operator;
use crate::services::office::Office;

const SHARED_CONTACT_WINDOW_SECONDS: i64 = 30 * DAY;
/// The cadastral code of Rome, used as a placeholder for any Italian comune.
const PLACEHOLDER_COMUNE: &str = "H501";

pub(crate) async fn validate_at_counter(
    office: &Office,
    me: &Operator,
    work: &FormState,
) -> Result<Validation> {
    let mut checked =
        validate_identification(office, &work.draft, work.answer(), me.username()).await?;
    check_repeated_contacts(work, &mut checked);
    compare_with_mrz(work, &mut checked);
    check_postal_code_without_place(office, work, &mut checked);
    suggest_places(office, work, &mut checked);
    let accounts = operators::all(office.store()).await?;
    for (item, contact) in [
        (Item::Email, Contact::email(work.draft.get(Item::Email))),
        (
            Item::PhoneNumber,
            Contact::mobile(work.draft.get(Item::PhoneNumber)),
        ),
    ] {
        if let Some(contact) = contact.filter(|_| !checked.has_error_at(item)) {
            checked.warnings.extend(
                shared_contact_warning(office, &accounts, work, &contact)
                    .await?
                    .map(|key| Problem::new(item, key, &[])),
            );
        }
    }
    if work.draft.has_two_house_numbers() {
        checked
            .warnings
            .push(Problem::new(Item::Street, "problem.two_house_numbers", &[]));
    }
    if work.origin.is_some() {
        checked
            .warnings
            .insert(0, Problem::at("repeat", "problem.seen_again", &[]));
    }
    Ok(checked)
}

fn check_repeated_contacts(work: &FormState, checked: &mut Validation) {
    let (email, phone) = (
        work.draft.get(Item::Email),
        work.draft.get(Item::PhoneNumber),
    );
    let address =
        |typed: &str| intake::parse_email(typed).unwrap_or_else(|| typed.trim().to_owned());
    for (field, again, is_same) in [
        (
            EMAIL_AGAIN_FIELD,
            &work.email_again,
            address(&work.email_again) == address(email),
        ),
        (
            PHONE_AGAIN_FIELD,
            &work.phone_again,
            intake::is_same_mobile(&work.phone_again, phone),
        ),
    ] {
        if again.trim().is_empty() {
            checked.add_error(Problem::at(field, "problem.required", &[]));
        } else if !is_same {
            checked.add_error(Problem::at(field, "problem.not_the_same", &[]));
        }
    }
}

fn compare_with_mrz(work: &FormState, checked: &mut Validation) {
    let mrz = match work.mrz() {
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
        Item::Gender,
        Item::DateOfBirth,
        Item::DocumentNumber,
        Item::DocumentExpiry,
    ] {
        let [read, typed] = [&mrz.draft, &work.draft].map(|draft| draft.get(item));
        let is_same = search_key(read) == search_key(typed)
            || day(read).is_some_and(|read| Some(read) == day(typed));
        if !read.is_empty() && !is_same {
            checked
                .warnings
                .push(Problem::new(item, "problem.differs_from_zone", &[read]));
        }
    }
    for item in [Item::FamilyName, Item::Name]
        .into_iter()
        .filter(|&item| !mrz.matches_name(item, work.draft.get(item)))
    {
        checked.warnings.push(Problem::new(
            item,
            "problem.differs_from_zone",
            &[mrz.draft.get(item)],
        ));
    }
    if mrz.is_source_of_names(&work.draft) && work.answer().is_none_or(|answer| !answer.has_names())
    {
        checked.warnings.push(Problem::new(
            Item::FamilyName,
            "problem.names_from_zone",
            &[],
        ));
    }
}

/// Checks the postal code as an Italian one when the municipality has an error.
///
/// Intake cannot fully check a postal code without its place. The address is most likely in Italy,
/// and the operator should see all errors at once.
fn check_postal_code_without_place(office: &Office, work: &FormState, checked: &mut Validation) {
    if !checked.has_error_at(Item::Municipality)
        || work.draft.get(Item::IdentificationType) == "AIRE"
    {
        return;
    }
    let mut in_italy = work.draft.clone();
    in_italy.set(Item::Municipality, PLACEHOLDER_COMUNE);
    let errors = intake::validate(&in_italy, &office.places(), clock::today()).errors;
    let error = errors
        .into_iter()
        .find(|error| error.item() == Some(Item::PostalCode));
    if let Some(error) = error.filter(|_| !checked.has_error_at(Item::PostalCode)) {
        checked.add_error(error);
    }
}

fn suggest_places(office: &Office, work: &FormState, checked: &mut Validation) {
    let places = office.places();
    for error in checked
        .errors
        .iter_mut()
        .filter(|error| error.code() == "unknown-place")
    {
        let Some(item) = error.item() else { continue };
        let typed = work.draft.get(item);
        let near = places.near(typed.split('(').next().unwrap_or_default());
        let mut labels: Vec<_> = near
            .iter()
            .filter(|place| item != Item::Municipality || place.until.is_none())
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
    work: &FormState,
    contact: &Contact,
) -> Result<Option<&'static str>> {
    if office.settings.own_contacts().any(|own| own == *contact) {
        return Ok(Some("problem.contact_of_office"));
    }
    let person = work.draft.fiscal_code();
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

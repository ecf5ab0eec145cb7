//! The checks that the counter applies to a form, in addition to those that the `issue` command
//! applies to a file.

use anyhow::Result;
use rao_places::search_key;
use rao_service::clock::{self, DAY};

use super::drafts::{EMAIL_AGAIN, PHONE_AGAIN, Work, ZONE};
use super::vetting::vet;
use crate::intake::{self, Checked, Contact, Item, Problem};
use crate::life::operator::Operator;
use crate::office::Office;
use crate::records::{operators, requests};

const SHARED_WITHIN_SECONDS: i64 = 30 * DAY;
/// The cadastral code of Rome, used as a placeholder for any Italian comune.
const ANY_COMUNE: &str = "H501";

pub(crate) async fn scrutinise(office: &Office, me: &Operator, work: &Work) -> Result<Checked> {
    let mut checked = vet(office, &work.draft, work.answer(), me.username()).await?;
    demand_contacts_twice(work, &mut checked);
    compare_with_zone(work, &mut checked);
    foresee_postal_code(office, work, &mut checked);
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
                doubt_about(office, &accounts, work, &contact)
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

fn demand_contacts_twice(work: &Work, checked: &mut Checked) {
    let (email, phone) = (
        work.draft.get(Item::Email),
        work.draft.get(Item::PhoneNumber),
    );
    let address =
        |typed: &str| intake::read_email(typed).unwrap_or_else(|| typed.trim().to_owned());
    for (field, again, is_same) in [
        (
            EMAIL_AGAIN,
            &work.email_again,
            address(&work.email_again) == address(email),
        ),
        (
            PHONE_AGAIN,
            &work.phone_again,
            intake::same_mobile(&work.phone_again, phone),
        ),
    ] {
        if again.trim().is_empty() {
            checked.refuse(Problem::at(field, "problem.required", &[]));
        } else if !is_same {
            checked.refuse(Problem::at(field, "problem.not_the_same", &[]));
        }
    }
}

fn compare_with_zone(work: &Work, checked: &mut Checked) {
    let zone = match work.zone() {
        Some(Ok(zone)) => zone,
        Some(Err(key)) => return checked.refuse(Problem::at(ZONE, key, &[])),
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
        let [read, typed] = [&zone.draft, &work.draft].map(|draft| draft.get(item));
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
        .filter(|&item| !zone.agrees_with_name(item, work.draft.get(item)))
    {
        checked.warnings.push(Problem::new(
            item,
            "problem.differs_from_zone",
            &[zone.draft.get(item)],
        ));
    }
    if zone.gave_names(&work.draft) && work.answer().is_none_or(|answer| !answer.has_names()) {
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
fn foresee_postal_code(office: &Office, work: &Work, checked: &mut Checked) {
    if !checked.has_error_at(Item::Municipality)
        || work.draft.get(Item::IdentificationType) == "AIRE"
    {
        return;
    }
    let mut in_italy = work.draft.clone();
    in_italy.set(Item::Municipality, ANY_COMUNE);
    let errors = intake::check(&in_italy, &office.places(), clock::today()).errors;
    let error = errors
        .into_iter()
        .find(|error| error.item() == Some(Item::PostalCode));
    if let Some(error) = error.filter(|_| !checked.has_error_at(Item::PostalCode)) {
        checked.refuse(error);
    }
}

fn suggest_places(office: &Office, work: &Work, checked: &mut Checked) {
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
async fn doubt_about(
    office: &Office,
    accounts: &[Operator],
    work: &Work,
    contact: &Contact,
) -> Result<Option<&'static str>> {
    if office.settings.own_contacts().any(|own| own == *contact) {
        return Ok(Some("problem.contact_of_office"));
    }
    let person = work.draft.fiscal_code();
    let has_it = |each: &Operator| {
        person.as_ref() != Some(&each.profile.fiscal_code)
            && each.profile.contacts().any(|own| own == *contact)
    };
    if accounts.iter().any(has_it) {
        return Ok(Some("problem.contact_of_operator"));
    }
    let Some(person) = person else {
        return Ok(None);
    };
    let since = clock::now() - SHARED_WITHIN_SECONDS;
    Ok(
        requests::is_given_by_another(office.store(), contact, &person, since)
            .await?
            .then_some("problem.contact_shared"),
    )
}

//! What the counter asks of a form beyond what `issue` asks of a file.

use anyhow::Result;
use rao_service::clock::{self, DAY};

use super::drafts::{EMAIL_AGAIN, PHONE_AGAIN, Work};
use super::vetting::vet;
use crate::intake::{self, Checked, Contact, Item, Problem};
use crate::life::operator::Operator;
use crate::office::Office;
use crate::records::{operators, requests};

const SHARED_WITHIN_SECONDS: i64 = 30 * DAY;

pub(crate) async fn scrutinise(office: &Office, me: &Operator, work: &Work) -> Result<Checked> {
    let mut checked = vet(office, &work.draft, work.answer(), me.username()).await?;
    demand_contacts_twice(work, &mut checked);
    for (item, contact) in [
        (Item::Email, Contact::email(work.draft.get(Item::Email))),
        (Item::PhoneNumber, Contact::mobile(work.draft.get(Item::PhoneNumber))),
    ] {
        if let Some(contact) = contact.filter(|_| !checked.has_error_at(item)) {
            checked.warnings.extend(doubt_about(office, work, &contact).await?.map(|key| Problem::new(item, key, &[])));
        }
    }
    if work.origin.is_some() {
        checked.warnings.insert(0, Problem::at("repeat", "problem.seen_again", &[]));
    }
    Ok(checked)
}

fn demand_contacts_twice(work: &Work, checked: &mut Checked) {
    let (email, phone) = (work.draft.get(Item::Email), work.draft.get(Item::PhoneNumber));
    let address = |typed: &str| intake::read_email(typed).unwrap_or_else(|| typed.trim().to_owned());
    for (field, again, is_same) in [
        (EMAIL_AGAIN, &work.email_again, address(&work.email_again) == address(email)),
        (PHONE_AGAIN, &work.phone_again, intake::same_mobile(&work.phone_again, phone)),
    ] {
        if again.trim().is_empty() {
            checked.refuse(Problem::at(field, "problem.required", &[]));
        } else if !is_same {
            checked.refuse(Problem::at(field, "problem.not_the_same", &[]));
        }
    }
}

/// Whoever else gets the mail and the SMS can take the identity. The answer is a key of the catalogue.
async fn doubt_about(office: &Office, work: &Work, contact: &Contact) -> Result<Option<&'static str>> {
    if office.settings.own_contacts().any(|own| own == *contact) {
        return Ok(Some("problem.contact_of_office"));
    }
    let person = work.draft.fiscal_code();
    let has_it = |each: &Operator| {
        person.as_ref() != Some(&each.profile.fiscal_code) && each.profile.contacts().any(|own| own == *contact)
    };
    if operators::all(office.store()).await?.iter().any(has_it) {
        return Ok(Some("problem.contact_of_operator"));
    }
    let Some(person) = person else { return Ok(None) };
    let since = clock::now() - SHARED_WITHIN_SECONDS;
    Ok(requests::is_given_by_another(office.store(), contact, &person, since)
        .await?
        .then_some("problem.contact_shared"))
}

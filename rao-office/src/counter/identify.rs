//! Filling in an identification.

use axum::extract::Path;
use rao_service::clock;
use rao_web::{Failure, Form, Reply, go_to};
use uuid::Uuid;

use super::Page;
use super::drafts::Work;
use super::form::show_work;
use crate::anpr::{Answer, MAX_ANSWER_BYTES};
use crate::intake::{self, Item, Problem};

/// Room for an answer well over its limit, so that the clerk gets a message and keeps what was typed.
pub(super) type TypedForm = Form<{ 8 * MAX_ANSWER_BYTES }>;

/// Each identification has its own address from the start, so going back always finds what became of it.
pub(super) async fn start() -> Reply {
    go_to(&format!("/identify/{}", Uuid::new_v4()))
}

pub(super) async fn show_form(page: Page, Path(id): Path<String>) -> Reply {
    match Work::load(&page, parse_id(&id)?).await? {
        Ok(Some(work)) => {
            let errors = work.vet(&page).await?.errors;
            show_work(page, &work, &errors)
        }
        Ok(None) => show_work(page, &Work::default(), &[]),
        Err(issued) => issued,
    }
}

pub(super) async fn submit(page: Page, Path(id): Path<String>, form: TypedForm) -> Reply {
    let id = parse_id(&id)?;
    let mut work = match Work::load(&page, id).await? {
        Ok(work) => work.unwrap_or_default(),
        Err(issued) => return issued,
    };
    work.take_typed(&form);
    let only_asking = form.get("action") == "anpr";
    if only_asking {
        work.draft.set(Item::IdentificationType, "ANPR");
        work.answer = None;
    }
    let anpr_problem =
        if work.draft.uses_anpr() { take_answer(&page, id, &mut work, &form).await?.err() } else { None };
    if let Ok(suggested) =
        intake::suggested_by_code(work.draft.get(Item::FiscalNumber), &page.office().places(), clock::today())
    {
        work.draft.fill_from(&suggested);
    }
    work.save(&page, id).await?;

    if only_asking || anpr_problem.is_some() {
        return show_work(page, &work, anpr_problem.as_slice());
    }
    let is_ready = work.vet(&page).await?.citizen.is_some();
    go_to(&format!("/identify/{id}{}", if is_ready { "/review" } else { "" }))
}

/// Saves what was typed while the session had run out, and returns the address at which the work goes on.
pub(super) async fn resume(page: &Page, id: Uuid, typed: Option<Form>) -> Result<String, Failure> {
    let (id, mut work) = match Work::load(page, id).await {
        Ok(Ok(work)) => (id, work.unwrap_or_default()),
        // A colleague has logged in at this desk.
        Err(Failure::NOT_FOUND) => (Uuid::new_v4(), Work::default()),
        Ok(Err(_issued)) => return Ok(format!("/requests/{id}")),
        Err(failure) => return Err(failure),
    };
    if let Some(form) = typed {
        work.take_typed(&form);
        work.save(page, id).await?;
    }
    Ok(format!("/identify/{id}/review"))
}

/// Asks the registry, unless this draft has a fresh answer. An office without one attaches a file.
async fn take_answer(page: &Page, id: Uuid, work: &mut Work, form: &TypedForm) -> Result<Result<(), Problem>, Failure> {
    let person = intake::valid_fiscal_code(work.draft.get(Item::FiscalNumber));
    let Some(registry) = &page.office().registry else {
        if let Some(file) = &form.upload {
            return Ok(Answer::from_file(&file.name, &file.bytes, person.ok()).map(|answer| work.answer = Some(answer)));
        }
        work.answer.iter_mut().for_each(|answer| answer.claim_for(person.clone().ok()));
        return Ok(Ok(()));
    };
    let person = match person {
        Ok(_) if work.answer.as_ref().is_some_and(|answer| answer.serves(&work.draft)) => return Ok(Ok(())),
        Ok(person) => person,
        Err(problem) => return Ok(Err(problem)),
    };
    let asked = page.office().ask_anpr(registry, &person, page.me()?.username(), &id.to_string()).await?;
    work.answer = asked.as_ref().ok().cloned();
    Ok(asked.map(|answer| answer.fill(&mut work.draft)).map_err(|error| error.problem()))
}

pub(super) fn parse_id(text: &str) -> Result<Uuid, Failure> {
    text.parse().map_err(|_| Failure::NOT_FOUND)
}

//! Filling in an identification.

use axum::extract::Path;
use rao_web::{Failure, Form, Reply, Routed, go_to};
use uuid::Uuid;

use super::form::show_work;
use super::page::{Page, parse_id};
use crate::anpr::{AnswerError, Asker, MAX_ANSWER_BYTES};
use crate::intake::{Item, Problem};
use crate::issuing::drafts::{AttachedFile, DraftError, EMAIL_AGAIN, PHONE_AGAIN, Work};

/// Room for an answer well over its limit, so that the clerk gets a message and keeps what was typed.
pub(super) type TypedForm = Form<{ 8 * MAX_ANSWER_BYTES }>;

/// Each identification has its own address from the start, so going back always finds what became of it.
pub(super) async fn start() -> Reply {
    go_to(&format!("/identify/{}", Uuid::new_v4()))
}

pub(super) async fn show_form(page: Page, Path(id): Path<String>) -> Routed {
    let Some(work) = Work::load(page.office(), page.me()?, parse_id(&id)?).await? else {
        return Ok(show_work(page, &Work::default(), &[])?);
    };
    let errors = work.vet(page.office(), page.me()?).await?.errors;
    Ok(show_work(page, &work, &errors)?)
}

pub(super) async fn submit(page: Page, Path(id): Path<String>, form: TypedForm) -> Routed {
    let id = parse_id(&id)?;
    let mut work = Work::load(page.office(), page.me()?, id).await?.unwrap_or_default();
    take_typed(&mut work, &form);
    let only_asking = form.get("action") == "anpr";
    if only_asking {
        work.turn_to_anpr();
    }
    let anpr_problem = take_answer(&page, id, &mut work, &form).await?;
    work.complete(page.office());
    work.save(page.office(), page.me()?, id).await?;

    if only_asking || anpr_problem.is_some() {
        return Ok(show_work(page, &work, anpr_problem.as_slice())?);
    }
    let is_ready = work.vet(page.office(), page.me()?).await?.citizen.is_some();
    Ok(go_to(&format!("/identify/{id}{}", if is_ready { "/review" } else { "" }))?)
}

/// Saves what was typed while the session had run out, and returns the address at which the work goes on.
pub(super) async fn resume(page: &Page, mut id: Uuid, typed: Option<Form>) -> Result<String, Failure> {
    let mut work = match Work::load(page.office(), page.me()?, id).await {
        Ok(work) => work.unwrap_or_default(),
        // A colleague has logged in at this desk.
        Err(DraftError::NotYours) => {
            id = Uuid::new_v4();
            Work::default()
        }
        Err(DraftError::Sealed(id)) => return Ok(format!("/requests/{id}")),
        Err(DraftError::Failed(error)) => return Err(error.into()),
    };
    if let Some(form) = typed {
        take_typed(&mut work, &form);
        work.save(page.office(), page.me()?, id).await?;
    }
    Ok(format!("/identify/{id}/review"))
}

/// More than intake allows is kept, so that a value that is too long is refused and not cut.
fn take_typed<const LIMIT: usize>(work: &mut Work, form: &Form<LIMIT>) {
    let typed = |name| form.get(name).chars().take(1000).collect::<String>();
    for item in Item::ALL {
        work.draft.set(item, typed(item.name()));
    }
    work.email_again = typed(EMAIL_AGAIN);
    work.phone_again = typed(PHONE_AGAIN);
}

/// Gets ANPR's answer where one is wanted, and returns what stood in the way.
async fn take_answer(page: &Page, id: Uuid, work: &mut Work, form: &TypedForm) -> Result<Option<Problem>, Failure> {
    let asker = Asker { operator: page.me()?.username(), request: &id.to_string() };
    let taken = match &page.counter.registry {
        _ if !work.draft.uses_anpr() => Ok(()),
        Some(registry) => work.ask(page.office(), registry, &asker).await,
        None => work.attach(form.upload.as_ref().map(|file| AttachedFile { name: &file.name, bytes: &file.bytes })),
    };
    match taken {
        Ok(()) => Ok(None),
        Err(AnswerError::Refused(problem)) => Ok(Some(problem)),
        Err(AnswerError::Failed(error)) => Err(error.into()),
    }
}

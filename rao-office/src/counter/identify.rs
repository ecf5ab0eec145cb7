//! Handles the identification form: submitting, autosaving, discarding and resuming a draft.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Failure, Form, MaybeStale, Reply, Routed, go_to};
use uuid::Uuid;

use super::form::{Shown, show_work};
use super::page::{Notice, Page, parse_id};
use crate::anpr::{AnswerError, Asker, AttachedFile, MAX_ANSWER_BYTES};
use crate::intake::{Checked, Item, Problem};
use crate::issuing::drafts::{self, DraftError, EMAIL_AGAIN, PHONE_AGAIN, Work, ZONE};
use crate::issuing::{self, scrutinise};

/// The size limit of the form. It is far above the limit of an attached ANPR answer, so that a file
/// that is too large gives an error message and the typed data is not lost.
pub(super) const FORM_BYTES: usize = 8 * MAX_ANSWER_BYTES;

/// Redirects to a new draft URL. Each identification has its own URL from the start, so the Back
/// button always leads to its current state.
pub(super) async fn start() -> Reply {
    go_to(&format!("/identify/{}", Uuid::new_v4()))
}

pub(super) async fn show_form(page: Page, Path(id): Path<String>) -> Routed {
    let id = parse_id(&id)?;
    let work = Work::load(page.office(), page.me()?, id).await?;
    let shown = match &work {
        Some(work) if !work.is_unsent => {
            Shown::from(scrutinise(page.office(), page.me()?, work).await?)
        }
        _ => Shown::default(),
    };
    Ok(show_work(page, id, &work.unwrap_or_default(), shown).await?)
}

pub(super) async fn submit(
    page: Page,
    Path(id): Path<String>,
    form: MaybeStale<FORM_BYTES>,
) -> Routed {
    let id = parse_id(&id)?;
    let form = match form {
        MaybeStale::Fresh(form) => form,
        MaybeStale::Stale(form) => return Ok(offer_again(page, id, &form).await?),
    };
    let mut work = match Work::load(page.office(), page.me()?, id).await {
        Err(DraftError::Sealed(_)) => return Ok(go_to(&after_the_seal(&page, id, &form).await?)?),
        loaded => loaded?.unwrap_or_default(),
    };
    take_typed(&mut work, &form);
    let only_asking = form.get("action") == "anpr";
    if only_asking {
        work.turn_to_anpr();
    }
    let anpr_problem = take_answer(&page, id, &mut work, &form).await?;
    work.complete(page.office());
    work.is_unsent = only_asking;
    work.save(page.office(), page.me()?, id).await?;

    let checked = if only_asking {
        Checked::default()
    } else {
        scrutinise(page.office(), page.me()?, &work).await?
    };
    let Some(problem) = anpr_problem else {
        return Ok(go_to(&format!(
            "/identify/{id}{}",
            if checked.citizen.is_some() {
                "/review"
            } else {
                ""
            }
        ))?);
    };
    let mut shown = Shown::from(checked);
    // Replace the validation errors of this field: the ANPR error explains better why there is no
    // answer.
    shown.errors.retain(|error| error.item() != problem.item());
    shown.errors.push(problem);
    Ok(show_work(page, id, &work, shown).await?)
}

/// Saves the changed fields that the page's script sends while the clerk types.
pub(super) async fn keep(page: Page, Path(id): Path<String>, form: Form<{ 128 * 1024 }>) -> Routed {
    let take = |work: &mut Work| {
        take_some(work, &form, |name| {
            form.get("changed").split(' ').any(|each| each == name)
        })
    };
    drafts::keep_typing(
        page.office(),
        page.me()?,
        parse_id(&id)?,
        edit_of(&form),
        take,
    )
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// Swaps the name and the family name, but only if the fiscal code shows that they are swapped. A
/// second click therefore does not undo the first.
pub(super) async fn swap_names(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    let id = parse_id(&id)?;
    let mut work = Work::load(page.office(), page.me()?, id)
        .await?
        .unwrap_or_default();
    if scrutinise(page.office(), page.me()?, &work)
        .await?
        .warnings
        .iter()
        .any(Problem::is_names_swapped)
    {
        work.swap_names();
        work.save(page.office(), page.me()?, id).await?;
    }
    Ok(go_to(&format!("/identify/{id}/review"))?)
}

pub(super) async fn discard(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    drafts::discard(page.office(), page.me()?, parse_id(&id)?).await?;
    Ok(go_to("/identify")?)
}

/// Saves what was submitted after the session had expired, and returns the URL at which the
/// identification continues.
pub(super) async fn resume(
    page: &Page,
    mut id: Uuid,
    typed: Option<Form>,
) -> Result<String, Failure> {
    let mut work = match (Work::load(page.office(), page.me()?, id).await, &typed) {
        (Ok(work), _) => work.unwrap_or_default(),
        // A different operator has logged in at this browser, so start a new draft.
        (Err(DraftError::NotYours), _) => {
            id = Uuid::new_v4();
            Work::default()
        }
        (Err(DraftError::Sealed(_)), Some(form)) => return after_the_seal(page, id, form).await,
        (Err(DraftError::Sealed(_)), None) => return Ok(format!("/requests/{id}")),
        (Err(DraftError::Failed(error)), _) => return Err(error.into()),
    };
    if let Some(form) = typed {
        take_typed(&mut work, &form);
        work.complete(page.office());
        work.is_unsent = false;
        work.save(page.office(), page.me()?, id).await?;
    }
    Ok(format!(
        "/identify/{id}{}",
        if work.is_unsent { "" } else { "/review" }
    ))
}

/// Shows a form with a stale CSRF token again without saving it, because nothing proves that the
/// clerk sent it. This happens after a login in another tab.
async fn offer_again(page: Page, id: Uuid, form: &Form<FORM_BYTES>) -> Reply {
    let (id, mut work) = match Work::load(page.office(), page.me()?, id).await {
        Ok(work) => (id, work.unwrap_or_default()),
        Err(DraftError::NotYours) => (Uuid::new_v4(), Work::default()),
        Err(DraftError::Sealed(_)) => (id, Work::default()),
        Err(DraftError::Failed(error)) => return Err(error.into()),
    };
    take_typed(&mut work, form);
    let shown = Shown {
        notice: Some(Notice::care(page.t("identify.stale"))),
        ..Shown::default()
    };
    Ok((
        StatusCode::FORBIDDEN,
        show_work(page, id, &work, shown).await?,
    )
        .into_response())
}

/// Handles a form that was submitted after its request was sealed. Returns the URL of the request
/// if the data is unchanged. Otherwise creates a draft with the correction and returns its URL.
async fn after_the_seal<const LIMIT: usize>(
    page: &Page,
    id: Uuid,
    form: &Form<LIMIT>,
) -> Result<String, Failure> {
    let mut work = Work::default();
    take_typed(&mut work, form);
    let request = super::request::find(page, &id.to_string()).await?;
    Ok(
        match issuing::correct(page.office(), page.me()?, &request, work).await? {
            Some(draft) => format!("/identify/{draft}"),
            None => format!("/requests/{id}"),
        },
    )
}

fn take_typed<const LIMIT: usize>(work: &mut Work, form: &Form<LIMIT>) {
    take_some(work, form, |_| true);
}

/// Copies the fields that `is_wanted` selects into the draft. It keeps up to 1000 characters of
/// each, which is more than validation allows, so a value that is too long is rejected instead of
/// silently truncated.
fn take_some<const LIMIT: usize>(
    work: &mut Work,
    form: &Form<LIMIT>,
    is_wanted: impl Fn(&str) -> bool,
) {
    let typed =
        |name| is_wanted(name).then(|| form.get(name).chars().take(1000).collect::<String>());
    for (item, value) in Item::ALL
        .into_iter()
        .filter_map(|item| Some((item, typed(item.name())?)))
    {
        work.draft.set(item, value);
    }
    for (name, kept) in [
        (EMAIL_AGAIN, &mut work.email_again),
        (PHONE_AGAIN, &mut work.phone_again),
        (ZONE, &mut work.zone),
    ] {
        *kept = typed(name).unwrap_or_else(|| kept.clone());
    }
    work.edit = work.edit.max(edit_of(form));
}

fn edit_of<const LIMIT: usize>(form: &Form<LIMIT>) -> u64 {
    form.get("edit").parse().unwrap_or(0)
}

/// Gets ANPR's answer, by a query or from the attached file, if the draft uses ANPR. Returns the
/// problem to show if that fails.
async fn take_answer(
    page: &Page,
    id: Uuid,
    work: &mut Work,
    form: &Form<FORM_BYTES>,
) -> Result<Option<Problem>, Failure> {
    let asker = Asker {
        operator: page.me()?.username(),
        request: &id.to_string(),
    };
    let taken = match &page.counter.registry {
        _ if !work.draft.uses_anpr() => Ok(()),
        Some(registry) => work.ask(page.office(), registry, &asker).await,
        None => {
            let file = form.upload.as_ref().map(|file| AttachedFile {
                name: &file.name,
                bytes: &file.bytes,
            });
            work.attach(page.office(), file, &asker).await
        }
    };
    match taken {
        Ok(()) => Ok(None),
        Err(AnswerError::Refused(problem)) => Ok(Some(problem)),
        Err(AnswerError::Failed(error)) => Err(error.into()),
    }
}

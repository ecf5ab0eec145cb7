//! Handles the identification form: submitting, autosaving, discarding and resuming a draft.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use rao_web::{Failure, Form, MaybeStale, Reply, Routed, go_to};
use uuid::Uuid;

use super::form::{FormMessages, render_form};
use crate::domain::intake::{FormField, Problem, Validation};
use crate::domain::operator::Operator;
use crate::services::anpr::{AnswerError, AttachedFile, MAX_ANSWER_BYTES, Requester};
use crate::services::issuing::drafts::{
    self, AUTHOR_FIELD, DraftError, EMAIL_AGAIN_FIELD, FormState, MRZ_FIELD, PHONE_AGAIN_FIELD,
};
use crate::services::issuing::{self, validate_at_counter};
use crate::web::page::{Notice, Page, parse_id};

/// The size limit of the form. It is far above the limit of an attached ANPR answer, so that a file
/// that is too large gives an error message and the typed data is not lost.
pub(crate) const MAX_FORM_BYTES: usize = 8 * MAX_ANSWER_BYTES;

/// Redirects to a new draft URL. Each identification has its own URL from the start, so the Back
/// button always leads to its current state.
pub(crate) async fn start() -> Reply {
    go_to(&format!("/identify/{}", Uuid::new_v4()))
}

pub(crate) async fn show_form(page: Page, Path(id): Path<String>) -> Routed {
    let id = parse_id(&id)?;
    let form_state = FormState::load(page.office(), page.current_operator()?, id).await?;
    let messages = match &form_state {
        Some(form_state) if !form_state.is_unsent => FormMessages::from(
            validate_at_counter(page.office(), page.current_operator()?, form_state).await?,
        ),
        _ => FormMessages::default(),
    };
    Ok(render_form(page, id, &form_state.unwrap_or_default(), messages).await?)
}

pub(crate) async fn submit(
    page: Page,
    Path(id): Path<String>,
    form: MaybeStale<MAX_FORM_BYTES>,
) -> Routed {
    let mut id = parse_id(&id)?;
    let form = match form {
        MaybeStale::Fresh(form) => form,
        MaybeStale::Stale(form) => return Ok(show_stale_form(page, id, &form).await?),
    };
    let mut form_state = match FormState::load(page.office(), page.current_operator()?, id).await {
        Err(DraftError::Sealed(_)) => {
            return Ok(go_to(&handle_late_submission(&page, id, &form).await?)?);
        }
        // A colleague has logged in, in another tab of the browser that shows the owner's form.
        Err(DraftError::NotYours(draft)) if !form.get(AUTHOR_FIELD).is_empty() => {
            id = Uuid::new_v4();
            FormState::taken_over_from(draft)
        }
        loaded => loaded?.unwrap_or_default(),
    };
    apply_form(&mut form_state, &form, page.current_operator()?);
    let is_anpr_query = form.get("action") == "anpr";
    if is_anpr_query {
        form_state.switch_to_anpr();
    }
    let anpr_problem = fetch_anpr_answer(&page, id, &mut form_state, &form).await?;
    form_state.autofill(page.office());
    form_state.is_unsent = is_anpr_query;
    form_state
        .save(page.office(), page.current_operator()?, id)
        .await?;

    let checked = if is_anpr_query {
        Validation::default()
    } else {
        validate_at_counter(page.office(), page.current_operator()?, &form_state).await?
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
    let mut messages = FormMessages::from(checked);
    // Replace the validation errors of this field: the ANPR error explains better why there is no
    // answer.
    messages
        .errors
        .retain(|error| error.item() != problem.item());
    messages.errors.push(problem);
    Ok(render_form(page, id, &form_state, messages).await?)
}

/// Saves the changed fields that the page's script sends while the clerk types.
pub(crate) async fn autosave(
    page: Page,
    Path(id): Path<String>,
    form: Form<{ 128 * 1024 }>,
) -> Routed {
    let me = page.current_operator()?;
    let apply_changes = |form_state: &mut FormState| {
        apply_fields(form_state, &form, me, |name| {
            form.get("changed").split(' ').any(|each| each == name)
        })
    };
    drafts::autosave(
        page.office(),
        me,
        parse_id(&id)?,
        edit_number(&form),
        apply_changes,
    )
    .await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// Swaps the name and the family name, but only if the fiscal code shows that they are swapped. A
/// second click therefore does not undo the first.
pub(crate) async fn swap_names(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    let id = parse_id(&id)?;
    let mut form_state = FormState::load(page.office(), page.current_operator()?, id)
        .await?
        .unwrap_or_default();
    if validate_at_counter(page.office(), page.current_operator()?, &form_state)
        .await?
        .warnings
        .iter()
        .any(Problem::is_names_swapped)
    {
        form_state.swap_names();
        form_state
            .save(page.office(), page.current_operator()?, id)
            .await?;
    }
    Ok(go_to(&format!("/identify/{id}/review"))?)
}

pub(crate) async fn discard(page: Page, Path(id): Path<String>, _: Form) -> Routed {
    drafts::discard(page.office(), page.current_operator()?, parse_id(&id)?).await?;
    Ok(go_to("/identify")?)
}

/// Saves what was submitted after the session had expired, and returns the URL at which the
/// identification continues.
pub(crate) async fn resume(
    page: &Page,
    mut id: Uuid,
    typed: Option<Form>,
) -> Result<String, Failure> {
    let mut form_state = match (
        FormState::load(page.office(), page.current_operator()?, id).await,
        &typed,
    ) {
        (Ok(form_state), _) => form_state.unwrap_or_default(),
        // A different operator has logged in at this browser, so start a new draft.
        (Err(DraftError::NotYours(draft)), Some(_)) => {
            id = Uuid::new_v4();
            FormState::taken_over_from(draft)
        }
        (Err(DraftError::NotYours(_)), None) => return Ok("/identify".to_owned()),
        (Err(DraftError::Sealed(_)), Some(form)) => {
            return handle_late_submission(page, id, form).await;
        }
        (Err(DraftError::Sealed(_)), None) => return Ok(format!("/requests/{id}")),
        (Err(DraftError::Failed(error)), _) => return Err(error.into()),
    };
    if let Some(form) = typed {
        apply_form(&mut form_state, &form, page.current_operator()?);
        form_state.autofill(page.office());
        form_state.is_unsent = false;
        form_state
            .save(page.office(), page.current_operator()?, id)
            .await?;
    }
    Ok(format!(
        "/identify/{id}{}",
        if form_state.is_unsent { "" } else { "/review" }
    ))
}

/// Shows a form with a stale CSRF token again without saving it, because nothing proves that the
/// clerk sent it. This happens after a login in another tab.
async fn show_stale_form(page: Page, id: Uuid, form: &Form<MAX_FORM_BYTES>) -> Reply {
    let mut form_state = match FormState::load(page.office(), page.current_operator()?, id).await {
        Ok(form_state) => form_state.unwrap_or_default(),
        // The form keeps the colleague's id, so that the next submission finds the draft's origin.
        Err(DraftError::NotYours(draft)) => FormState::taken_over_from(draft),
        Err(DraftError::Sealed(_)) => FormState::default(),
        Err(DraftError::Failed(error)) => return Err(error.into()),
    };
    apply_form(&mut form_state, form, page.current_operator()?);
    let messages = FormMessages {
        notice: Some(Notice::warning(page.t("identify.stale"))),
        ..FormMessages::default()
    };
    Ok((
        StatusCode::FORBIDDEN,
        render_form(page, id, &form_state, messages).await?,
    )
        .into_response())
}

/// Handles a form that was submitted after its request was sealed. Returns the URL of the request
/// if the data is unchanged. Otherwise creates a draft with the correction and returns its URL.
async fn handle_late_submission<const LIMIT: usize>(
    page: &Page,
    id: Uuid,
    form: &Form<LIMIT>,
) -> Result<String, Failure> {
    let mut form_state = FormState::default();
    apply_form(&mut form_state, form, page.current_operator()?);
    let request = crate::web::requests::lookup::find_unaudited(page, &id.to_string()).await?;
    Ok(
        match issuing::correct(
            page.office(),
            page.current_operator()?,
            &request,
            form_state,
        )
        .await?
        {
            Some(draft) => format!("/identify/{draft}"),
            None => format!("/requests/{id}"),
        },
    )
}

fn apply_form<const LIMIT: usize>(form_state: &mut FormState, form: &Form<LIMIT>, me: &Operator) {
    apply_fields(form_state, form, me, |_| true);
}

/// Copies the fields that `is_wanted` selects into the draft. It keeps up to 1000 characters of
/// each, which is more than validation allows, so a value that is too long is rejected instead of
/// silently truncated.
fn apply_fields<const LIMIT: usize>(
    form_state: &mut FormState,
    form: &Form<LIMIT>,
    me: &Operator,
    is_wanted: impl Fn(&str) -> bool,
) {
    let author = form.get(AUTHOR_FIELD);
    if !author.is_empty() && author != me.username() {
        form_state.started_by = Some(author.chars().take(40).collect());
    }
    let typed =
        |name| is_wanted(name).then(|| form.get(name).chars().take(1000).collect::<String>());
    for (item, value) in FormField::ALL
        .into_iter()
        .filter_map(|item| Some((item, typed(item.name())?)))
    {
        form_state.draft.set(item, value);
    }
    for (name, kept) in [
        (EMAIL_AGAIN_FIELD, &mut form_state.email_again),
        (PHONE_AGAIN_FIELD, &mut form_state.phone_again),
        (MRZ_FIELD, &mut form_state.zone),
    ] {
        *kept = typed(name).unwrap_or_else(|| kept.clone());
    }
    form_state.edit = form_state.edit.max(edit_number(form));
}

fn edit_number<const LIMIT: usize>(form: &Form<LIMIT>) -> u64 {
    form.get("edit").parse().unwrap_or(0)
}

/// Gets ANPR's answer, by a query or from the attached file, if the draft uses ANPR. Returns the
/// problem to show if that fails.
async fn fetch_anpr_answer(
    page: &Page,
    id: Uuid,
    form_state: &mut FormState,
    form: &Form<MAX_FORM_BYTES>,
) -> Result<Option<Problem>, Failure> {
    let asker = Requester {
        author: &page.current_operator()?.author(),
        request: &id.to_string(),
    };
    let result = match &page.counter.anpr_client {
        _ if !form_state.draft.uses_anpr() => Ok(()),
        Some(anpr_client) => {
            form_state
                .query_anpr(page.office(), anpr_client, &asker)
                .await
        }
        None => {
            let file = form.upload.as_ref().map(|file| AttachedFile {
                name: &file.name,
                bytes: &file.bytes,
            });
            form_state
                .attach_anpr_file(page.office(), file, &asker)
                .await
        }
    };
    match result {
        Ok(()) => Ok(None),
        Err(AnswerError::Refused(problem)) => Ok(Some(problem)),
        Err(AnswerError::Failed(error)) => Err(error.into()),
    }
}

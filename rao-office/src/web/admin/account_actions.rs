// SPDX-License-Identifier: Apache-2.0
//! Handles an administrator's actions on operator accounts. Every action except a suspension
//! requires the administrator's PIN.

use askama::Template;
use axum::extract::Query;
use rao_web::{Failure, Field, Form, Reply, go_to, show};
use serde::Deserialize;

use super::accounts::{detail_fields, parse_details, redirect_with_result};
use crate::domain::intake::FieldError;
use crate::domain::operator::{Operator, Profile, parse_fiscal_code};
use crate::services::operators::accounts::{self, AccountAction, AccountError, Administrator};
use crate::web::auth::invitation;
use crate::web::form_result::FormResult;
use crate::web::page::{Page, auth_error_key, encode_query};
use crate::web::secret_fields;

/// The actions that have a confirmation page.
const CONFIRMED_ACTIONS: [&str; 5] = ["reinstate", "reinvite", "reset", "close", "edit"];
const ACCOUNT_FIELDS: [&str; 6] = ["name", "username", "fiscal_code", "email", "mobile", "role"];

#[derive(Template)]
#[template(path = "confirm_action.html")]
struct ConfirmActionPage {
    page: Page,
    account: Operator,
    action: String,
    fields: Vec<Field>,
    error: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct ActionParams {
    account: String,
    action: String,
}

pub(crate) async fn submit_action(page: Page, form: Form) -> Reply {
    let links = invitation::invitation_url_prefix(&page.site);
    let has_mail = page.counter.mailer.is_some();
    let administrator = Administrator {
        store: page.store(),
        settings: &page.office().settings,
        me: page.current_operator()?,
        pin: form.get("pin"),
        link_prefix: &links,
        has_mail,
    };
    if form.get("action") == "invite" {
        invite(&page, &administrator, &form).await
    } else {
        change_account(&page, &administrator, &form).await
    }
}

async fn invite(page: &Page, administrator: &Administrator<'_>, form: &Form) -> Reply {
    let errors = match Profile::new(
        form.get("username"),
        form.get("fiscal_code"),
        parse_details(form),
    ) {
        Ok(profile) => match administrator
            .invite(profile, form.get("role") == "administrator")
            .await
        {
            Ok(link) => return redirect_with_result(page, link),
            Err(error) => vec![to_field_error(error)?],
        },
        Err(errors) => errors,
    };
    FormResult::of_errors(page, &errors)
        .keeping(form, ACCOUNT_FIELDS)
        .redirect(page, &page.path)
}

async fn change_account(page: &Page, administrator: &Administrator<'_>, form: &Form) -> Reply {
    let action = match form.get("action") {
        "suspend" => AccountAction::Suspend,
        name if CONFIRMED_ACTIONS.contains(&name) && form.get("pin").is_empty() => {
            return ask_for_confirmation(page, form, &[]);
        }
        "reinstate" => AccountAction::Reinstate,
        "reinvite" => AccountAction::Reinvite,
        "reset" => AccountAction::Reset,
        "close" => AccountAction::Close,
        "edit" => match parse_edit(form) {
            Ok(edit) => edit,
            Err(errors) => return ask_for_confirmation(page, form, &errors),
        },
        _ => return Err(Failure::BAD_REQUEST),
    };
    let revision = Some(form.get("revision")).filter(|shown| !shown.is_empty());
    match administrator
        .apply(form.get("account"), revision, action)
        .await
    {
        Ok(link) => redirect_with_result(page, link),
        Err(AccountError::Changed | AccountError::Closed) => go_to("/admin/operators?done=stale"),
        Err(error) => ask_for_confirmation(page, form, &[to_field_error(error)?]),
    }
}

/// Reads the form that edits an account. A missing fiscal code leaves the stored one.
fn parse_edit(form: &Form) -> Result<AccountAction, Vec<FieldError>> {
    let typed = Some(form.get("fiscal_code")).filter(|typed| !typed.trim().is_empty());
    match (
        parse_details(form),
        typed.map(parse_fiscal_code).transpose(),
    ) {
        (Ok(details), Ok(fiscal_code)) => Ok(AccountAction::Edit {
            details,
            is_admin: form.get("role") == "administrator",
            fiscal_code,
        }),
        (details, code) => Err(details
            .err()
            .into_iter()
            .flatten()
            .chain(code.err())
            .collect()),
    }
}

/// Redirects to the confirmation page of the form's action.
fn ask_for_confirmation(page: &Page, form: &Form, errors: &[FieldError]) -> Reply {
    let [account, action] =
        ["account", "action"].map(|name| form.get(name).chars().take(40).collect());
    let query = encode_query(&[("account", &account), ("action", &action)]);
    FormResult::of_errors(page, errors)
        .keeping(form, ACCOUNT_FIELDS)
        .redirect(page, &format!("/admin/operators/confirm?{query}"))
}

/// Shows the confirmation page, which describes the action and asks for the PIN.
pub(crate) async fn show_confirmation(page: Page, Query(params): Query<ActionParams>) -> Reply {
    let account = accounts::find(page.store(), &params.account)
        .await?
        .filter(|_| CONFIRMED_ACTIONS.contains(&params.action.as_str()))
        .ok_or(Failure::NOT_FOUND)?;
    let is_edit = params.action == "edit";
    let value = |name: &str| match name {
        _ if !page.result.typed("role").is_empty() => page.result.typed(name).to_owned(),
        "name" => account.profile.name.clone(),
        "fiscal_code" => account.profile.fiscal_code.as_str().to_owned(),
        "email" => account.profile.email.clone().unwrap_or_default(),
        "mobile" => account.profile.mobile.clone().unwrap_or_default(),
        _ => account.role().to_owned(),
    };
    let mut fields = if is_edit {
        detail_fields(&page, value)
    } else {
        Vec::new()
    };
    if is_edit && account.id == page.current_operator()?.id {
        fields.pop();
        fields.push(
            Field::new("role", page.t("operators.role"))
                .options([("administrator", page.t("operators.administrator"))]),
        );
    }
    let pin_focus = if is_edit {
        page.result.focus("pin")
    } else {
        "autofocus"
    };
    fields.push(secret_fields::pin(&page).with(pin_focus));
    show(&ConfirmActionPage {
        error: page
            .result
            .error("email")
            .filter(|_| !is_edit)
            .map(str::to_owned),
        page,
        account,
        action: params.action,
        fields,
    })
}

fn to_field_error(error: AccountError) -> Result<FieldError, Failure> {
    let (field, key) = match error {
        AccountError::UsernameTaken => ("username", "operators.username_taken"),
        AccountError::EmailTaken => ("email", "operators.address_taken"),
        AccountError::EmailOfOffice => ("email", "operators.address_of_office"),
        AccountError::OwnFiscalCode => ("fiscal_code", "operators.own_fiscal_code"),
        AccountError::FiscalCodeTaken => ("fiscal_code", "operators.fiscal_code_taken"),
        AccountError::NoEmail => ("email", "operators.no_address"),
        AccountError::Pin(error) => ("pin", auth_error_key(error, "review.wrong_pin")?),
        AccountError::Unknown => return Err(Failure::NOT_FOUND),
        AccountError::NotAllowed | AccountError::Changed | AccountError::Closed => {
            return Err(Failure::FORBIDDEN);
        }
        AccountError::Failed(error) => return Err(error.into()),
    };
    Ok(FieldError { field, key })
}

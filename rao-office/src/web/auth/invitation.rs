// SPDX-License-Identifier: Apache-2.0
//! Handles the one-time invitation link with which an operator sets up an account.

use askama::Template;
use axum::extract::{Path, RawQuery};
use qrcode::QrCode;
use rao_service::Secret;
use rao_web::{Failure, Field, Form, Reply, Site, go_to, show};

use super::first_pin;
use crate::domain::intake::FieldError;
use crate::domain::operator::Operator;
use crate::services::operators::enrolment::Invitation;
use crate::services::operators::secrets;
use crate::web::form_result::FormResult;
use crate::web::page::{Page, auth_error_key};
use crate::web::qr;
use crate::web::secret_fields::{self, new_password, new_pin, read_secrets};

/// The cookie that holds the random seed of the TOTP key between the GET and the POST. Each GET
/// makes a new seed, so somebody who opened the link earlier does not learn the key.
const TOTP_SEED_COOKIE: &str = "welcome";
/// The query of the page that follows an error. It keeps the seed.
const RETRY: &str = "retry";

#[derive(Template)]
#[template(path = "invitation.html")]
struct InvitationPage {
    page: Page,
    invited: Operator,
    qr_code: String,
    key: String,
    secrets: Vec<Field>,
    code: Field,
}

#[derive(Template)]
#[template(path = "sso_invitation.html")]
struct SsoInvitationPage {
    page: Page,
}

/// Returns the URL prefix of invitation links.
pub(crate) fn invitation_url_prefix(site: &Site) -> String {
    site.url("/welcome/")
}

pub(crate) async fn show_form(
    page: Page,
    Path(link): Path<String>,
    RawQuery(query): RawQuery,
) -> Reply {
    let invitation = find_invitation(&page, &link).await?;
    if page.allows_password_login() {
        // After an error the key stays the same, because it is already in the operator's app.
        let kept_seed = totp_seed(&page).filter(|_| query.as_deref() == Some(RETRY));
        return invitation_page(
            page,
            &invitation,
            &kept_seed.unwrap_or_else(Secret::generate),
        );
    }
    match invitation.identified_by_command_line() {
        Some(vouched) => first_pin::render_form(page, &vouched),
        None => show(&SsoInvitationPage { page }),
    }
}

pub(crate) async fn enrol(page: Page, Path(link): Path<String>, form: Form) -> Reply {
    let invitation = find_invitation(&page, &link).await?;
    if !page.allows_password_login() {
        return match invitation.identified_by_command_line() {
            Some(vouched) => first_pin::enrol_with_pin(page, &vouched, &form).await,
            None => go_to(&page.path),
        };
    }
    let totp_seed = totp_seed(&page).unwrap_or_else(Secret::generate);
    let secrets = match read_secrets(&form).check_both(&invitation.with_offered_totp(&totp_seed)) {
        Ok(secrets) => secrets,
        Err(errors) => return ask_again(&page, &errors),
    };
    match invitation
        .enrol(page.store(), &totp_seed, secrets, form.get("code"))
        .await
    {
        Ok(session) => {
            let mut response = page.redirect_with_session(&session, "/")?;
            page.site
                .set_cookie(&mut response, TOTP_SEED_COOKIE, "used");
            Ok(response)
        }
        Err(error) => {
            let error = FieldError {
                field: "code",
                key: auth_error_key(error, "welcome.wrong_code")?,
            };
            ask_again(&page, &[error])
        }
    }
}

fn ask_again(page: &Page, errors: &[FieldError]) -> Reply {
    FormResult::of_errors(page, errors).redirect(page, &format!("{}?{RETRY}", page.path))
}

fn totp_seed(page: &Page) -> Option<Secret> {
    Secret::parse(page.cookie(TOTP_SEED_COOKIE)?)
}

async fn find_invitation(page: &Page, link: &str) -> Result<Invitation, Failure> {
    let link = Secret::parse(link).ok_or(Failure::LINK_ENDED)?;
    Invitation::open(page.store(), link)
        .await?
        .ok_or(Failure::LINK_ENDED)
}

fn invitation_page(page: Page, invitation: &Invitation, totp_seed: &Secret) -> Reply {
    let invited = invitation.with_offered_totp(totp_seed);
    let authenticator = secrets::totp_generator(&invited, &page.office().settings.name)?;
    let qr_code = QrCode::new(authenticator.to_url().map_err(anyhow::Error::from)?)
        .map_err(anyhow::Error::from)?;
    let letters: Vec<_> = authenticator.secret().to_base32().chars().collect();
    let secrets = [new_password(&page), new_pin(&page)].concat();
    let mut response = show(&InvitationPage {
        qr_code: qr::svg(&qr_code),
        key: letters
            .chunks(4)
            .map(String::from_iter)
            .collect::<Vec<_>>()
            .join(" "),
        secrets: secrets
            .into_iter()
            .map(|field| field.with("required"))
            .collect(),
        code: secret_fields::totp_code(&page),

        invited,
        page: page.clone(),
    })?;
    page.site
        .set_cookie(&mut response, TOTP_SEED_COOKIE, totp_seed.expose());
    Ok(response)
}

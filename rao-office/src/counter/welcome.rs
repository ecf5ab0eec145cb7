//! Handles the one-time invitation link with which an operator sets up an account.

use askama::Template;
use axum::extract::Path;
use qrcode::QrCode;
use rao_web::{Failure, Field, Form, Reply, Secret, Site, show};

use super::page::{Page, key_of};
use super::secret_fields::{self, new_password, new_pin, typed_in};
use super::{first_pin, qr};
use crate::intake::FieldError;
use crate::life::operator::Operator;
use crate::operators::enrolment::Invitation;
use crate::operators::secrets;

/// The cookie that holds the random seed of the TOTP key between the GET and the POST. Each GET
/// makes a new seed, so somebody who opened the link earlier does not learn the key.
const LOOK_COOKIE: &str = "welcome";

#[derive(Template)]
#[template(path = "welcome.html")]
struct Welcome {
    page: Page,
    invited: Operator,
    qr_code: String,
    key: String,
    secrets: Vec<Field>,
    code: Field,
    has_errors: bool,
}

#[derive(Template)]
#[template(path = "invited.html")]
struct WithoutPasswords {
    page: Page,
}

/// Returns the URL prefix of invitation links.
pub(crate) fn links(site: &Site) -> String {
    site.url("/welcome/")
}

pub(super) async fn show_form(page: Page, Path(link): Path<String>) -> Reply {
    let invitation = open(&page, &link).await?;
    if page.takes_passwords() {
        return welcome_page(page, &invitation, &Secret::generate(), &[]);
    }
    match invitation.of_command_line() {
        Some(vouched) => first_pin::ask(page, &vouched, &[]),
        None => show(&WithoutPasswords { page }),
    }
}

pub(super) async fn enrol(page: Page, Path(link): Path<String>, form: Form) -> Reply {
    let invitation = open(&page, &link).await?;
    if !page.takes_passwords() {
        return match invitation.of_command_line() {
            Some(vouched) => first_pin::take(page, &vouched, &form).await,
            None => show(&WithoutPasswords { page }),
        };
    }
    let look = page
        .cookie(LOOK_COOKIE)
        .and_then(Secret::parse)
        .unwrap_or_else(Secret::generate);
    let secrets = match typed_in(&form).check_both(&invitation.as_offered(&look)) {
        Ok(secrets) => secrets,
        Err(errors) => return welcome_page(page, &invitation, &look, &errors),
    };
    match invitation
        .enrol(page.store(), &look, secrets, form.get("code"))
        .await
    {
        Ok(session) => {
            let mut response = page.enter(&session, "/")?;
            page.site.set_cookie(&mut response, LOOK_COOKIE, "used");
            Ok(response)
        }
        Err(denial) => {
            let error = FieldError {
                field: "code",
                key: key_of(denial, "welcome.wrong_code")?,
            };
            welcome_page(page, &invitation, &look, &[error])
        }
    }
}

async fn open(page: &Page, link: &str) -> Result<Invitation, Failure> {
    let link = Secret::parse(link).ok_or(Failure::LINK_ENDED)?;
    Invitation::open(page.store(), link)
        .await?
        .ok_or(Failure::LINK_ENDED)
}

fn welcome_page(
    page: Page,
    invitation: &Invitation,
    look: &Secret,
    errors: &[FieldError],
) -> Reply {
    let invited = invitation.as_offered(look);
    let authenticator = secrets::authenticator(&invited, &page.office().settings.name)?;
    let qr_code = QrCode::new(authenticator.to_url().map_err(anyhow::Error::from)?)
        .map_err(anyhow::Error::from)?;
    let letters: Vec<_> = authenticator.secret().to_base32().chars().collect();
    let secrets = [new_password(&page, errors), new_pin(&page, errors)].concat();
    let mut response = show(&Welcome {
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
        code: secret_fields::code(&page, errors),
        has_errors: !errors.is_empty(),
        invited,
        page: page.clone(),
    })?;
    page.site
        .set_cookie(&mut response, LOOK_COOKIE, look.expose());
    Ok(response)
}

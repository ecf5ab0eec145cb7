// SPDX-License-Identifier: Apache-2.0
//! Handles the setup of an account that has no password. Its holder chooses only a PIN.

use askama::Template;
use rao_web::{Failure, Field, Form, Reply, go_to, show};

use crate::domain::operator::Operator;
use crate::services::operators::enrolment::IdentifiedInvitee;
use crate::web::page::Page;
use crate::web::secret_fields::{new_pin, read_secrets};

#[derive(Template)]
#[template(path = "first_pin.html")]
struct FirstPinPage {
    page: Page,
    invited: Operator,
    pin: [Field; 2],
}

pub(crate) async fn show_form(page: Page) -> Reply {
    match IdentifiedInvitee::find(page.store(), &page.secret).await? {
        Some(vouched) => render_form(page, &vouched),
        None => go_to("/login"),
    }
}

pub(crate) async fn submit(page: Page, form: Form) -> Reply {
    match IdentifiedInvitee::find(page.store(), &page.secret).await? {
        Some(vouched) => enrol_with_pin(page, &vouched, &form).await,
        None => go_to("/login"),
    }
}

pub(crate) fn render_form(page: Page, vouched: &IdentifiedInvitee) -> Reply {
    let [first, again] = new_pin(&page).map(|field| field.with("required"));
    show(&FirstPinPage {
        invited: vouched.account.clone(),
        pin: [first.with("autofocus"), again],
        page,
    })
}

pub(crate) async fn enrol_with_pin(page: Page, vouched: &IdentifiedInvitee, form: &Form) -> Reply {
    match read_secrets(form).check_pin(&vouched.account) {
        Ok(pin) => page.redirect_with_session(
            &vouched
                .enrol(page.store(), pin)
                .await?
                .ok_or(Failure::LINK_ENDED)?,
            "/",
        ),
        Err(errors) => page.send_back(&errors),
    }
}

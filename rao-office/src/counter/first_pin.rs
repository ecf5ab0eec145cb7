//! Handles the setup of an account that has no password. Its holder chooses only a PIN.

use askama::Template;
use rao_web::{Failure, Field, Form, Reply, go_to, show};

use super::page::Page;
use super::secret_fields::{new_pin, typed_in};
use crate::intake::FieldError;
use crate::life::operator::Operator;
use crate::operators::enrolment::Vouched;

#[derive(Template)]
#[template(path = "first_pin.html")]
struct FirstPin {
    page: Page,
    invited: Operator,
    pin: [Field; 2],
}

pub(super) async fn show_form(page: Page) -> Reply {
    match Vouched::find(page.store(), &page.secret).await? {
        Some(vouched) => ask(page, &vouched, &[]),
        None => go_to("/login"),
    }
}

pub(super) async fn choose(page: Page, form: Form) -> Reply {
    match Vouched::find(page.store(), &page.secret).await? {
        Some(vouched) => take(page, &vouched, &form).await,
        None => go_to("/login"),
    }
}

pub(super) fn ask(page: Page, vouched: &Vouched, errors: &[FieldError]) -> Reply {
    let [first, again] = new_pin(&page, errors).map(|field| field.with("required"));
    show(&FirstPin {
        invited: vouched.account.clone(),
        pin: [first.with("autofocus"), again],
        page,
    })
}

pub(super) async fn take(page: Page, vouched: &Vouched, form: &Form) -> Reply {
    match typed_in(form).check_pin(&vouched.account) {
        Ok(pin) => page.enter(
            &vouched
                .enrol(page.store(), pin)
                .await?
                .ok_or(Failure::LINK_ENDED)?,
            "/",
        ),
        Err(errors) => ask(page, vouched, &errors),
    }
}

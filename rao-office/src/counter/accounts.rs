//! Administrators invite, suspend and reset operators.

use askama::Template;
use rao_web::{Failure, Field, Form, Reply, go_to, show};

use super::{Page, error_of};
use crate::operators::{self, Operator, Profile};

#[derive(Template)]
#[template(path = "accounts.html")]
struct Accounts {
    page: Page,
    /// Each with whether it is the administrator's own.
    accounts: Vec<(Operator, bool)>,
    fields: [Field; 5],
    /// A person's name and their new one-time link, which is shown only now.
    link: Option<(String, String)>,
}

pub(super) async fn show_accounts(page: Page) -> Reply {
    accounts_page(page, &Form::default(), &[], None).await
}

pub(super) async fn act(page: Page, form: Form) -> Reply {
    let (store, me) = (page.store(), page.me()?);
    if form.get("action") == "invite" {
        return invite(page, form).await;
    }
    let operator =
        operators::find(store, operators::id_of(store, form.get("account"))).await?.ok_or(Failure::NOT_FOUND)?;
    // So the last administrator cannot be shut out by a slip.
    if operator.id == me.id {
        return Err(Failure::FORBIDDEN);
    }
    match form.get("action") {
        action @ ("suspend" | "reinstate") => {
            operators::set_suspended(store, &operator, action == "suspend", me.username()).await?;
            go_to("/admin/operators")
        }
        "reset" => {
            let link =
                (operator.profile.name.clone(), operators::reset(store, &page.site, operator, me.username()).await?);
            accounts_page(page, &Form::default(), &[], Some(link)).await
        }
        _ => Err(Failure::BAD_REQUEST),
    }
}

async fn invite(page: Page, form: Form) -> Reply {
    let profile = match Profile::new(form.get("username"), form.get("name"), form.get("fiscal_code"), form.get("email"))
    {
        Ok(profile) => profile,
        Err(errors) => return accounts_page(page, &form, &errors, None).await,
    };
    let name = profile.name.clone();
    match operators::invite(
        page.store(),
        &page.site,
        profile,
        form.get("role") == "administrator",
        page.me()?.username(),
    )
    .await?
    {
        Some(link) => accounts_page(page, &Form::default(), &[], Some((name, link))).await,
        None => accounts_page(page, &form, &[("username", "operators.username_taken")], None).await,
    }
}

async fn accounts_page(page: Page, form: &Form, errors: &[(&str, &str)], link: Option<(String, String)>) -> Reply {
    let field = |name, label| {
        let focus = if errors.first().is_some_and(|(first, _)| *first == name) { "autofocus" } else { "" };
        Field::new(name, page.t(label)).value(form.get(name)).error(error_of(&page, errors, name)).with(focus)
    };
    let fields = [
        field("name", "operators.name"),
        field("username", "account.username").with(r#"autocapitalize="none""#),
        field("fiscal_code", "person.fiscal_number").class("code upper"),
        field("email", "operators.email").hint(page.t("operators.email_hint")),
        field("role", "operators.role")
            .options(["operator", "administrator"].map(|role| (role, page.name_of("operators", role)))),
    ];
    let me = page.me()?.id;
    let accounts = operators::all(page.store())
        .await?
        .into_iter()
        .map(|operator| (operator.id == me, operator))
        .map(|(is_me, operator)| (operator, is_me));
    show(&Accounts { accounts: accounts.collect(), fields, link, page })
}

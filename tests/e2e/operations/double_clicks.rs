// SPDX-License-Identifier: Apache-2.0
//! Tests that a double click on any form of either site counts as one click, and that every form is
//! answered with a redirect.

use std::collections::BTreeSet;

use rao_demo::client::{Login, Page};
use rao_tests::clerk::find_link;
use rao_tests::double_click::{Click, double_click};
use rao_tests::sso::{log_in, log_in_at_provider};

use crate::idp::citizen_pages::MOBILE;
use crate::prelude::*;

/// Only scripts post to these routes. They have no button and no page.
const SCRIPT_ROUTES: [&str; 6] = [
    "/identify/{id}/anpr",
    "/identify/{id}/typing",
    "/lookup/document",
    "/lookup/fiscal-code",
    "/lookup/places",
    "/lookup/street",
];

/// Double-clicks forms, and keeps the routes that it has tried.
#[derive(Default)]
struct Clicker(BTreeSet<String>);

impl Clicker {
    async fn click(
        &mut self,
        session: &mut Session,
        path: &str,
        fields: &[(&str, &str)],
    ) -> Result<Page> {
        let pattern = path.split('/').map(|part| match part.len() {
            36 => "{id}",
            64 => "{link}",
            _ if part == "federation" => "{gate}",
            _ => part,
        });
        self.0.insert(Vec::from_iter(pattern).join("/"));
        double_click(session, &Click::form(session, path, fields)).await
    }
}

pub(super) fn count(entries: &[Value], kind: &str) -> usize {
    entry_kinds(entries)
        .into_iter()
        .filter(|each| *each == kind)
        .count()
}

#[tokio::test]
async fn every_form_of_the_counter_is_handled_once() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    world.offer_cie()?;
    let _office = world.office.serve().await?;
    world.register_with_cie().await?;
    let (mut admin, mut clicker) = (Clerk::administrator(&world).await?, Clicker::default());

    serve_a_citizen(&world, &mut admin, &mut clicker).await?;
    manage_the_office(&world, &mut admin, &mut clicker).await?;
    set_up_and_use_an_account(&world, &mut clicker).await?;
    set_up_an_account_with_cie(&world, &mut admin, &mut clicker).await?;

    let forms: BTreeSet<_> = rao_office::test_support::counter_routes()
        .into_iter()
        .filter(|(method, path)| method == "POST" && !SCRIPT_ROUTES.contains(path))
        .map(|(_, path)| path.to_owned())
        .collect();
    assert_eq!(clicker.0, forms);
    let entries = register_entries(&world.office).await?;
    assert_eq!(
        count(&entries, "mail-requeued"),
        2,
        "one for the request, and one for the queue"
    );
    for kind in [
        "anpr-queried",
        "operator-secret-wrong",
        "token-issued",
        "request-repeated",
        "request-cancelled",
        "requests-searched",
        "receipt-reopened",
        "receipt-handed-over",
        "test-mail",
        "logged-out",
        "password-recovered",
        "operator-secrets-changed",
    ] {
        assert_eq!(
            count(&entries, kind),
            1,
            "{kind} in {:?}",
            entry_kinds(&entries)
        );
    }
    Ok(())
}

async fn serve_a_citizen(world: &World, clerk: &mut Clerk, clicker: &mut Clicker) -> Result<()> {
    let (citizen, form) = (Citizen::numbered(1), clerk.start_identification().await?);
    let (session, pin) = (&mut clerk.session, clerk.login.pin.clone());
    world.anpr.register(&citizen);
    let asking = [
        ("fiscalNumber", citizen.fiscal_code.as_str()),
        ("action", "anpr"),
    ];
    assert_contains(
        &clicker.click(session, &form, &asking).await?.text,
        "ANPR ha risposto",
    );
    let values = citizen.form();
    let swapped = [
        ("name", citizen.family_name.as_str()),
        ("familyName", &citizen.name),
    ];
    let fields = Vec::from_iter(
        swapped
            .into_iter()
            .chain(values.iter().map(|(name, value)| (*name, value.as_str()))),
    );
    clicker.click(session, &form, &fields).await?;
    let review = clicker.click(session, &format!("{form}/swap"), &[]).await?;

    let revision = ("revision", review.value("revision").context("no review")?);
    let sealing = |pin| [revision, ("way", "email"), ("pin", pin)];
    let refused = clicker
        .click(session, &review.path, &sealing("000000"))
        .await?;
    assert_contains(&refused.text, "Il PIN non è corretto");
    session.get(&refused.path).await?;
    let request = clicker
        .click(session, &review.path, &sealing(&pin))
        .await?
        .path;
    assert!(request.starts_with("/requests/"), "{request}");

    world.mailbox.wait_for(&citizen.email, 1).await?;
    clerk.log_in_again(0).await?;
    let session = &mut clerk.session;
    let receipt = clicker
        .click(session, &format!("{request}/receipt"), &[("pin", &pin)])
        .await?;
    assert_contains(&receipt.text, "id=\"half\"");
    for action in ["mail", "handed-over"] {
        clicker
            .click(session, &format!("{request}/{action}"), &[])
            .await?;
    }
    let repeat = clicker
        .click(session, &format!("{request}/repeat"), &[])
        .await?;
    clicker
        .click(session, &format!("{}/discard", repeat.path), &[])
        .await?;
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM drafts").await?,
        0
    );
    clicker
        .click(session, &format!("{request}/cancel"), &[])
        .await?;
    let found = clicker
        .click(
            session,
            "/requests",
            &[("fiscal_code", &citizen.fiscal_code)],
        )
        .await?;
    assert_contains(&found.text, &request);
    Ok(())
}

async fn manage_the_office(world: &World, admin: &mut Clerk, clicker: &mut Clicker) -> Result<()> {
    let (session, person) = (&mut admin.session, Citizen::numbered(9));
    for path in ["/admin/mail", "/admin/register"] {
        clicker.click(session, path, &[]).await?;
    }
    let evidence = clicker
        .click(session, "/admin/evidence", &[("hash", "not a hash")])
        .await?;
    assert_eq!(evidence.value("hash"), Some("not a hash"));
    let order = [("fiscal_code", &*person.fiscal_code), ("reason", "Prot. 1")];
    assert_contains(
        &clicker.click(session, "/admin/person", &order).await?.text,
        "Scarica il PDF",
    );
    clicker
        .click(session, "/admin/settings", &[("to", "test@example.it")])
        .await?;
    assert_eq!(world.mailbox.messages_to("test@example.it").len(), 1);

    let invitation = [
        ("action", "invite"),
        ("username", "carla"),
        ("name", "Carla"),
        ("fiscal_code", &person.fiscal_code),
        ("email", &person.email),
        ("pin", &admin.login.pin),
    ];
    let invited = clicker
        .click(session, "/admin/operators", &invitation)
        .await?;
    assert_eq!(invited.path, "/admin/operators?done=mailed");
    let question = clicker
        .click(
            session,
            "/admin/operators",
            &[("action", "reset"), ("account", "carla")],
        )
        .await?;
    assert_eq!(
        session.get(&question.path).await?.value("action"),
        Some("reset")
    );
    Ok(())
}

async fn set_up_and_use_an_account(world: &World, clicker: &mut Clicker) -> Result<()> {
    let (email, origin) = (Citizen::numbered(9).email, world.office.url("web"));
    let link_in_mail = async |number| {
        anyhow::Ok(
            find_link(&world.mailbox.wait_for(&email, number).await?.text)?.replace(&origin, ""),
        )
    };
    let (session, link) = (&mut Session::new(origin.clone()), link_in_mail(1).await?);
    let key_on = |page: Page| {
        page.between("id=\"totp-key\">", "<")
            .map(str::to_owned)
            .context("no key")
    };
    let key = key_on(session.get(&link).await?)?;
    let refused = clicker.click(session, &link, &[("pin", "1")]).await?;
    assert_eq!(
        key_on(session.get(&refused.path).await?)?,
        key,
        "a reload keeps the key"
    );
    let login = Login::generate("carla", &key);
    let secrets = [
        ("password", &*login.password),
        ("password_again", &login.password),
        ("pin", &login.pin),
        ("pin_again", &login.pin),
    ];
    // Each code works once, so the test makes the account forget the last one.
    let with_code = async |clicker: &mut Clicker, session: &mut Session, path: &str| {
        execute_sql(&world.office, "UPDATE operators SET totp_step = 0").await?;
        let more = [("username", "carla"), ("code", &login.code(0)?)];
        let page = clicker
            .click(session, path, &[&secrets[..], &more].concat())
            .await?;
        assert!(
            page.path.starts_with("/identify/"),
            "{path} led to {}",
            page.path
        );
        anyhow::Ok(())
    };
    with_code(clicker, session, &link).await?;
    assert_eq!(clicker.click(session, "/logout", &[]).await?.path, "/login");
    let refused = clicker
        .click(
            session,
            "/login",
            &[("username", "carla"), ("password", "wrong")],
        )
        .await?;
    assert_eq!(
        (refused.status, refused.value("username")),
        (403, Some("carla"))
    );
    with_code(clicker, session, "/login").await?;

    let visitor = &mut Session::new(origin.clone());
    visitor.get("/password").await?;
    clicker
        .click(visitor, "/password", &[("username", "carla")])
        .await?;
    let link = link_in_mail(2).await?;
    visitor.get(&link).await?;
    with_code(clicker, visitor, &link).await?;
    let new_password = "una frase più lunga";
    let change = [
        ("current", &*login.password),
        ("password", new_password),
        ("password_again", new_password),
    ];
    assert_eq!(
        clicker.click(visitor, "/account", &change).await?.path,
        "/account?changed"
    );
    Ok(())
}

async fn set_up_an_account_with_cie(
    world: &World,
    admin: &mut Clerk,
    clicker: &mut Clicker,
) -> Result<()> {
    let (person, origin) = (Citizen::numbered(8), world.office.url("web"));
    admin.send_invitation("dario", &person, &[]).await?;
    let (mut session, _) = log_in(origin.clone(), "federation", &person.fiscal_code).await?;
    let pins = [("pin", "739155"), ("pin_again", "739155")];
    assert!(
        clicker
            .click(&mut session, "/welcome", &pins)
            .await?
            .path
            .starts_with("/identify/")
    );

    let session = &mut Session::new(origin);
    session.get("/login").await?;
    let onward = clicker.click(session, "/login/federation", &[]).await?;
    let address = onward.headers["refresh"].to_str()?.replace("0; url=", "");
    let callback = log_in_at_provider(&address, &person.fiscal_code).await?;
    assert!(
        session
            .get(&callback[url::Position::BeforePath..])
            .await?
            .path
            .starts_with("/identify/")
    );
    Ok(())
}

#[tokio::test]
async fn every_form_of_the_citizens_site_is_handled_once() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    // The test makes three look-ups, and its repeats must use up no more.
    world.idp.set("pages.lookups_per_hour", 3);
    let (_idp, mut clicker) = (world.idp.serve().await?, Clicker::default());
    let (session, token) = (
        &mut Session::new(world.idp.url("web")),
        world.mint()?.model_b(1, 0).seal(),
    );
    session.get("/upload").await?;

    let upload = Click::file(session, "/upload", token.as_bytes());
    assert_eq!(double_click(session, &upload).await?.path, "/passphrase");
    clicker.0.insert("/upload".to_owned());
    let code = Citizen::numbered(1).fiscal_code;
    clicker
        .click(session, "/fiscal-code", &[("fiscal_code", &code)])
        .await?;
    session.get("/paste").await?;
    assert_eq!(
        clicker
            .click(session, "/paste", &[("text", &token)])
            .await?
            .path,
        "/passphrase"
    );

    let halves = |email| [("paper", &PASSPHRASE[..6]), ("email", email)];
    assert_contains(
        &clicker
            .click(session, "/passphrase", &halves("4$tw9z"))
            .await?
            .text,
        "Hai ancora 4 ",
    );
    assert_eq!(
        clicker
            .click(session, "/passphrase", &halves(&PASSPHRASE[6..]))
            .await?
            .path,
        "/phone"
    );
    let sms = world.mailbox.wait_for(MOBILE, 1).await?.text;
    assert_eq!(
        clicker
            .click(session, "/phone", &[("code", &sms[..6])])
            .await?
            .path,
        "/summary"
    );
    assert_eq!(world.mailbox.messages_to(MOBILE).len(), 1);
    let onward: url::Url = clicker
        .click(session, "/summary", &[])
        .await?
        .path
        .parse()?;
    let (_, code) = onward.query_pairs().next().context("no code")?;
    let handover = json!({ "code": code }).to_string();
    assert_eq!(
        world
            .api
            .call(Method::POST, "/v1/handovers", handover)
            .await?
            .0,
        200
    );

    let routes = include_str!("../../../idp-raoic/src/web/mod.rs");
    assert_eq!(clicker.0.len(), routes.matches(".post(").count());
    Ok(())
}

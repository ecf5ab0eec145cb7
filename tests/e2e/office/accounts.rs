// SPDX-License-Identifier: Apache-2.0
//! Tests who can create, change and close an operator's account, and who is notified.

use rao_tests::clerk::find_link;

use crate::prelude::*;

on_both_databases!(
    administrators_cannot_remove_each_other,
    account_can_be_edited_reset_and_closed
);

async fn account_states(world: &World) -> Result<Vec<String>> {
    let accounts = world.office.run_ok(&["operators", "list"]).await?;
    let mut states: Vec<_> = accounts
        .as_array()
        .into_iter()
        .flatten()
        .map(|each| {
            format!(
                "{} {} {}",
                text(&each["username"]),
                text(&each["role"]),
                text(&each["state"])
            )
        })
        .collect();
    states.sort();
    Ok(states)
}

#[tokio::test]
async fn account_changes_require_pin_and_apply_once() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    assert_contains(
        &admin
            .send_invitation("ghost", &person, &[("pin", "000000")])
            .await?
            .text,
        "Il PIN non è corretto",
    );
    assert_contains(
        &admin
            .send_invitation("ghost", &person, &[("email", "")])
            .await?
            .text,
        "id=\"email-error\"",
    );
    admin.invite(&world, "carla", &person).await?;
    assert_contains(
        &admin.send_invitation("ghost", &person, &[]).await?.text,
        "già di un altro account",
    );
    let details = [
        ("name", "Carla"),
        ("email", "admin@example.it"),
        ("role", "administrator"),
    ];
    for action in ["reset", "edit", "close"] {
        let asked = admin
            .manage_account("carla", action, &[&[("pin", "")], &details[..]].concat())
            .await?;
        assert_eq!(asked.value("action"), Some(action));
        assert_contains(
            &admin
                .manage_account(
                    "carla",
                    action,
                    &[&[("pin", "000000")], &details[..]].concat(),
                )
                .await?
                .text,
            "Il PIN non è corretto",
        );
    }
    assert_eq!(
        account_states(&world).await?,
        ["admin administrator active", "carla operator active"]
    );

    let asked = admin
        .manage_account("carla", "reset", &[("pin", "")])
        .await?;
    let revision = [("revision", asked.value("revision").context("no revision")?)];
    let done = admin.manage_account("carla", "reset", &revision).await?;
    assert!(done.path.ends_with("done=mailed") && !done.text.contains("/welcome/"));
    assert_contains(
        &admin
            .manage_account("carla", "reset", &revision)
            .await?
            .text,
        "già stato eseguito",
    );
    assert_contains(
        &world.mailbox.wait_for(&person.email, 2).await?.text,
        "admin ha reimpostato il tuo accesso",
    );
    assert_eq!(
        entry_kinds(&register_entries(&world.office).await?)
            .iter()
            .filter(|kind| **kind == "operator-reset")
            .count(),
        1
    );
    Ok(())
}

#[tokio::test]
async fn reinstating_requires_pin() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    admin.invite(&world, "carla", &Citizen::numbered(9)).await?;
    admin
        .manage_account("carla", "suspend", &[("pin", "")])
        .await?;
    for pin in ["", "000000"] {
        admin
            .manage_account("carla", "reinstate", &[("pin", pin)])
            .await?;
        assert_eq!(account_states(&world).await?[1], "carla operator suspended");
    }
    Ok(())
}

async fn administrators_cannot_remove_each_other(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut first = Clerk::administrator(&world).await?;
    first
        .send_invitation("second", &person, &[("role", "administrator")])
        .await?;
    let mut second = Clerk::enrol(
        &world,
        "second",
        &find_link(&world.mailbox.wait_for(&person.email, 1).await?.text)?,
    )
    .await?;
    let demotion = [
        ("name", "A"),
        ("email", "a@example.it"),
        ("role", "operator"),
    ];
    for action in ["suspend", "reset", "close", "edit"] {
        assert_eq!(
            first
                .manage_account("admin", action, &demotion)
                .await?
                .status,
            403,
            "{action}"
        );
    }
    // Checking a PIN is slow, so both requests pass authorisation before either takes the write
    // lock.
    tokio::try_join!(
        first.manage_account("second", "close", &[]),
        second.manage_account("admin", "edit", &demotion)
    )?;
    assert_eq!(
        account_states(&world)
            .await?
            .iter()
            .filter(|each| each.ends_with("administrator active"))
            .count(),
        1
    );
    Ok(())
}

async fn account_can_be_edited_reset_and_closed(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    let mut carla = admin.invite(&world, "carla", &person).await?;
    admin
        .manage_account(
            "carla",
            "edit",
            &[
                ("name", "Carla Nuova"),
                ("email", "new@example.it"),
                ("role", "administrator"),
            ],
        )
        .await?;
    assert_contains(&carla.session.get("/admin").await?.text, "Carla Nuova");
    assert_contains(
        &world.mailbox.wait_for(&person.email, 2).await?.text,
        "admin ha cambiato l'indirizzo",
    );

    admin.manage_account("carla", "suspend", &[]).await?;
    let file = world.office.folder.join("citizen.json");
    fs::write(file, Citizen::numbered(1).file().to_string())?;
    let (status, refusal) = world
        .office
        .json(&["issue", "citizen.json", "--operator", " Carla"])
        .await?;
    assert_eq!(
        (status, text(&refusal["errors"][0]["code"])),
        (1, "operator-suspended")
    );
    admin.manage_account("carla", "reset", &[]).await?;
    assert_eq!(
        account_states(&world).await?[1],
        "carla administrator suspended"
    );
    for (address, number) in [(person.email.as_str(), 3), ("new@example.it", 1)] {
        let notice = world.mailbox.wait_for(address, number).await?.text;
        assert!(
            notice.contains("admin ha reimpostato") && find_link(&notice).is_err(),
            "{address}"
        );
    }
    admin.manage_account("carla", "reinstate", &[]).await?;
    let link = find_link(&world.mailbox.wait_for("new@example.it", 2).await?.text)?;
    let request = Clerk::enrol(&world, "carla", &link)
        .await?
        .serve_citizen(&Citizen::numbered(1), "email")
        .await?;
    assert_contains(&request.text, "credenziali rilasciate da admin");
    let entries = register_entries(&world.office).await?;
    let credentials = &entries
        .iter()
        .find(|entry| entry["kind"] == "token-issued")
        .context("no entry")?["details"]["credentials"];
    let grant = entries
        .iter()
        .find(|entry| entry["seq"] == credentials["entry"])
        .context("no such entry")?;
    assert_eq!(
        [
            &credentials["issuedBy"],
            &credentials["mailedTo"],
            &grant["kind"]
        ],
        ["admin", "new@example.it", "operator-reinstated"]
    );

    admin.manage_account("carla", "close", &[]).await?;
    admin.manage_account("carla", "reinstate", &[]).await?;
    assert_contains(
        &admin.send_invitation("carla", &person, &[]).await?.text,
        "esiste già",
    );
    assert_eq!(
        world
            .office
            .run(&["operators", "admin", "carla"])
            .await?
            .status,
        1
    );
    assert_eq!(
        account_states(&world).await?[1],
        "carla administrator closed"
    );
    Ok(())
}

#[tokio::test]
async fn correcting_email_invalidates_old_invitation() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut admin = Clerk::administrator(&world).await?;
    let nowhere = format!("carla@{}", rao_demo::smtp::UNKNOWN_DOMAIN);
    admin
        .send_invitation("carla", &person, &[("email", &nowhere)])
        .await?;
    admin
        .wait_for_text("/admin/operators", "no such mailbox")
        .await?;
    let mut links = Vec::new();
    for address in ["stranger@example.it", &person.email] {
        admin
            .manage_account("carla", "edit", &[("name", "Carla"), ("email", address)])
            .await?;
        links.push(find_link(&world.mailbox.wait_for(address, 1).await?.text)?);
    }
    assert!(Clerk::enrol(&world, "carla", &links[0]).await.is_err());
    Clerk::enrol(&world, "carla", &links[1]).await.map(drop)
}

#[tokio::test]
async fn shown_invitation_link_does_not_leak_totp_key() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    truncate_settings_at(&world.office, "[mail]")?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let shown = admin
        .send_invitation("carla", &Citizen::numbered(9), &[])
        .await?;
    let link = shown.between("id=\"link\">", "<").context("no link")?;
    let path = link.replace(&world.office.url("web"), "");
    assert!(!shown.path.contains(&path[9..]));

    // Each view of the link shows a different TOTP key, even in the same session.
    let mut keys = Vec::new();
    for _ in 0..2 {
        keys.push(
            admin
                .session
                .get(&path)
                .await?
                .between("id=\"totp-key\">", "<")
                .context("no key")?
                .replace(' ', ""),
        );
    }
    keys.push(Clerk::enrol(&world, "carla", link).await?.login.totp_key);
    assert_eq!(
        keys.iter().collect::<std::collections::HashSet<_>>().len(),
        3
    );
    Ok(())
}

#[tokio::test]
async fn changing_pin_requires_current_pin() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "carla", &person)
        .await?;
    let old = clerk.login.clone();
    for (present, answer) in [
        ("", "serve quello attuale"),
        ("000000", "serve quello attuale"),
        (&old.pin, "è stata salvata"),
    ] {
        let change = [
            ("current", old.password.as_str()),
            ("current_pin", present),
            ("pin", "739155"),
            ("pin_again", "739155"),
        ];
        assert_contains(&clerk.session.post("/account", &change).await?.text, answer);
    }
    assert_contains(
        &world.mailbox.wait_for(&person.email, 2).await?.text,
        "è stato cambiato",
    );
    assert!(
        clerk
            .serve_citizen(&Citizen::numbered(1), "email")
            .await
            .is_err()
    );
    clerk.login.pin = "739155".to_owned();
    clerk.serve_citizen(&Citizen::numbered(1), "email").await?;
    assert_eq!(
        clerk.log_in_again(0).await?.status,
        200,
        "the password stays"
    );
    Ok(())
}

#[tokio::test]
async fn password_reset_requires_totp_and_pin() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, person) = (world.office.serve().await?, Citizen::numbered(9));
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "carla", &person)
        .await?;
    let mut visitor = Session::new(world.office.url("web"));
    visitor.get("/password").await?;
    let unknown = visitor.post("/password", &[("username", "nobody")]).await?;
    assert_eq!(
        visitor
            .post("/password", &[("username", "carla")])
            .await?
            .text,
        unknown.text
    );
    let path = find_link(&world.mailbox.wait_for(&person.email, 2).await?.text)?
        .replace(&visitor.origin, "");
    assert_eq!(
        visitor
            .get(&path.replace("password", "welcome"))
            .await?
            .status,
        404
    );

    let (code, new) = (clerk.login.code(0)?, "una frase più lunga");
    for (pin, code, is_taken) in [
        ("000000", code.as_str(), false),
        (&clerk.login.pin, "0", false),
        (&clerk.login.pin, &code, true),
    ] {
        let page = visitor
            .post(
                &path,
                &[
                    ("password", new),
                    ("password_again", new),
                    ("pin", pin),
                    ("code", code),
                ],
            )
            .await?;
        assert_eq!(page.path != path, is_taken);
    }
    assert_eq!(
        (
            visitor.get(&path).await?.status,
            clerk.session.get("/requests").await?.path.as_str()
        ),
        (404, "/login")
    );
    clerk.login.password = new.to_owned();
    assert_eq!(clerk.log_in_again(1).await?.status, 200);
    Ok(())
}

// SPDX-License-Identifier: Apache-2.0
//! Tests that the register names who made an identification, and who saw a citizen's data.

use rao_tests::world::exported_entries;

use crate::prelude::*;

on_both_databases!(every_view_of_a_citizen_is_in_their_extract);

/// The ways in which a form that one clerk filled in can be submitted by another.
#[derive(Debug, Clone, Copy)]
enum Takeover {
    LogInOverUnsavedForm,
    LogInOverSavedDraft,
    LogInInAnotherTab,
    AutosaveAfterLogIn,
}

#[tokio::test]
async fn colleagues_form_is_sealed_only_after_a_question() -> Result<()> {
    use Takeover::*;
    let world = new_world(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut admin = Clerk::administrator(&world).await?;
    let mut dario = admin.invite(&world, "dario", &Citizen::numbered(9)).await?;
    let ways = [
        LogInOverUnsavedForm,
        LogInOverSavedDraft,
        LogInInAnotherTab,
        AutosaveAfterLogIn,
    ];
    for (step, way) in (0..).zip(ways) {
        let (citizen, form) = (
            Citizen::numbered(step + 1),
            admin.session.get("/identify").await?,
        );
        let author = [("author", form.value("author").context("no author")?)];
        if matches!(way, LogInOverSavedDraft | LogInInAnotherTab) {
            admin.submit_form(&form.path, &citizen, &author).await?;
        }
        let review = match way {
            LogInOverUnsavedForm | LogInOverSavedDraft => {
                dario.session = Session::new(world.office.url("web"));
                dario.session.get("/login").await?;
                let asking = dario.submit_form(&form.path, &citizen, &author).await?;
                let typed = asking
                    .value("typed")
                    .context("no log-in")?
                    .replace("&#38;", "&");
                let fields = [
                    ("username", "dario"),
                    ("password", &dario.login.password),
                    ("code", &dario.login.code(step.into())?),
                    ("draft", asking.value("draft").context("no draft")?),
                    ("typed", &typed),
                ];
                dario.session.post("/login", &fields).await?
            }
            LogInInAnotherTab => dario.submit_form(&form.path, &citizen, &author).await?,
            AutosaveAfterLogIn => {
                let typing = [author[0], ("edit", "1"), ("changed", "name"), ("name", "R")];
                dario
                    .session
                    .post(&format!("{}/typing", form.path), &typing)
                    .await?;
                dario
                    .submit_form(&form.path, &citizen, &[("author", "dario")])
                    .await?
            }
        };
        assert_contains(&review.text, "un collega, Operatrice Demo");
        assert!(
            dario
                .seal(&review, "email", &[])
                .await?
                .path
                .ends_with("/review"),
            "{way:?}"
        );
        let request = dario.seal(&review, "email", &[("accept-0", "on")]).await?;
        assert!(request.path.starts_with("/requests/"), "{way:?}");
    }
    Ok(())
}

/// Returns the entries of one person's extract.
async fn extract(world: &World, fiscal_code: &str) -> Result<Vec<Value>> {
    let file = format!("{}.jsonl", uuid::Uuid::new_v4());
    world
        .office
        .run_ok(&["register", "export", &file, "--fiscal-number", fiscal_code])
        .await?;
    exported_entries(&fs::read_to_string(world.office.folder.join(file))?)
}

#[tokio::test]
async fn extract_names_the_operator_as_they_were() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [citizen, person]) = (world.office.serve().await?, [1, 9].map(Citizen::numbered));
    let mut admin = Clerk::administrator(&world).await?;
    let mut clerk = admin.invite(&world, "carla", &person).await?;
    let request = clerk.serve_citizen(&citizen, "email").await?;
    admin
        .manage_account(
            "carla",
            "edit",
            &[("name", "Carla Nuova"), ("email", &person.email)],
        )
        .await?;
    clerk.press(&request, "cancel").await?;
    let entries = extract(&world, &citizen.fiscal_code).await?;
    let identities: Vec<_> = entries
        .iter()
        .filter_map(|entry| entry["details"].get("operatorIdentity").cloned())
        .collect();
    assert_eq!(
        identities,
        [person.name.as_str(), "Carla Nuova"]
            .map(|name| json!({ "name": name, "fiscalNumber": person.fiscal_code }))
    );
    Ok(())
}

#[tokio::test]
async fn issue_asks_anpr_nothing_for_a_suspended_operator() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut admin = Clerk::administrator(&world).await?;
    admin
        .invite(&world, "op-0042", &Citizen::numbered(9))
        .await?;
    admin.manage_account("op-0042", "suspend", &[]).await?;
    world.anpr.register(&citizen);
    let mut file = citizen.file();
    file["electronicIdentification"] = json!({ "identificationType": "ANPR" });
    let (status, refusal) = world.issue(&file, &[]).await?;
    assert_eq!(
        (status, text(&refusal["errors"][0]["code"])),
        (1, "operator-suspended")
    );
    assert_eq!(
        extract(&world, &citizen.fiscal_code).await?,
        [Value::Null; 0]
    );
    Ok(())
}

/// Returns who is named in a citizen's extract as having seen the data, and where.
async fn accesses(world: &World, citizen: &Citizen) -> Result<Vec<String>> {
    let entries = extract(world, &citizen.fiscal_code).await?;
    let shown = entries
        .iter()
        .filter(|entry| entry["kind"] == "data-shown")
        .map(|entry| &entry["details"]);
    Ok(shown
        .map(|details| format!("{} {}", text(&details["operator"]), text(&details["place"])))
        .collect())
}

async fn every_view_of_a_citizen_is_in_their_extract(storage: Storage) -> Result<()> {
    let world = new_world(storage).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut admin = Clerk::administrator(&world).await?;
    let mut dario = admin.invite(&world, "dario", &Citizen::numbered(9)).await?;
    let id = world.issue(&citizen.file(), &[]).await?.1["id"].take();
    dario
        .session
        .post("/requests", &[("fiscal_code", &text(&id)[..8])])
        .await?;
    dario.review(&citizen, &[]).await?;
    for path in ["/requests", "/admin/register", "/requests.csv"].repeat(2) {
        assert_contains(&admin.session.get(path).await?.text, &citizen.fiscal_code);
    }
    assert_eq!(
        accesses(&world, &citizen).await?,
        [
            "dario list",
            "dario review",
            "admin list",
            "admin register",
            "admin csv",
            "admin csv"
        ]
    );
    Ok(())
}

#[tokio::test]
async fn own_request_is_recorded_unless_just_sealed_at_the_counter() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [old, new]) = (world.office.serve().await?, [1, 2].map(Citizen::numbered));
    let mut clerk = Clerk::administrator(&world)
        .await?
        .invite(&world, "op-0042", &Citizen::numbered(9))
        .await?;
    let id = world.issue(&old.file(), &[]).await?.1["id"].take();
    clerk.serve_citizen(&new, "email").await?;
    clerk
        .session
        .get(&format!("/requests/{}", text(&id)))
        .await?;
    assert_eq!(accesses(&world, &old).await?, ["op-0042 request"]);
    assert_eq!(accesses(&world, &new).await?, [""; 0]);
    Ok(())
}

#[tokio::test]
async fn extract_lists_the_earlier_exports_that_covered_the_person() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let [citizen, other] = [1, 2].map(Citizen::numbered);
    world.issue(&other.file(), &[]).await?;
    world
        .office
        .run_ok(&["register", "export", "before.jsonl"])
        .await?;
    world.issue(&citizen.file(), &[]).await?;
    extract(&world, &other.fiscal_code).await?;
    world
        .office
        .run_ok(&["register", "export", "old.jsonl", "--until", "2020-01-01"])
        .await?;
    world
        .office
        .run_ok(&["register", "export", "all.jsonl"])
        .await?;
    assert_eq!(
        entry_kinds(&extract(&world, &citizen.fiscal_code).await?),
        ["token-issued", "register-exported"]
    );
    Ok(())
}

#[tokio::test]
async fn searching_for_a_mistyped_code_does_not_make_it_exportable() -> Result<()> {
    const MISTYPED: &str = "MLDRNT80H57L885X";
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let mut admin = Clerk::administrator(&world).await?;
    let search = [("fiscal_code", MISTYPED)];
    assert_contains(
        &admin.session.post("/admin/register", &search).await?.text,
        "la lettera di controllo non torna",
    );
    admin.session.post("/requests", &search).await?;
    admin.session.get("/admin/register").await?;
    for (method, path) in [
        (Method::GET, "people/{}"),
        (Method::DELETE, "people/{}/token"),
        (Method::GET, "identities/{}/evidence"),
        (Method::DELETE, "identities/{}"),
    ] {
        world
            .api
            .call(method, &format!("/v1/{}", path.replace("{}", MISTYPED)), "")
            .await?;
    }
    for installation in [&world.office, &world.idp] {
        let export = [
            "register",
            "export",
            "typo.jsonl",
            "--fiscal-number",
            MISTYPED,
        ];
        assert_contains(&installation.run(&export).await?.stderr, "mistyped");
    }
    Ok(())
}

#[tokio::test]
async fn taken_over_correction_still_cancels_and_names_the_mistaken_request() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [mistaken, citizen]) =
        (world.office.serve().await?, [1, 2].map(Citizen::numbered));
    let mut admin = Clerk::administrator(&world).await?;
    let mut dario = admin.invite(&world, "dario", &Citizen::numbered(9)).await?;
    let first = admin.serve_citizen(&mistaken, "email").await?;
    let form = admin.press(&first, "repeat").await?;
    // The first submission has the CSRF token from before the colleague's log-in.
    let author = ("author", "admin");
    let stale = dario
        .submit_form(&form.path, &citizen, &[author, ("csrf", "stale")])
        .await?;
    assert_eq!(stale.status, 403);
    let id = stale
        .between("action=\"/identify/", "\"")
        .context("no form")?;
    let review = dario
        .submit_form(&format!("/identify/{id}"), &citizen, &[author])
        .await?;
    dario
        .seal(
            &review,
            "email",
            &[("accept-0", "on"), ("accept-1", "on"), ("origin", "same")],
        )
        .await?;
    assert_contains(&admin.session.get(&first.path).await?.text, "Annullata:");
    let entries = extract(&world, &citizen.fiscal_code).await?;
    assert_eq!(
        entries[0]["details"]["corrects"],
        first.path["/requests/".len()..]
    );
    Ok(())
}

#[tokio::test]
async fn correction_cancels_no_request_that_the_review_did_not_show() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_office, [owner, citizen]) = (world.office.serve().await?, [1, 2].map(Citizen::numbered));
    let mut clerk = Clerk::administrator(&world).await?;
    let first = clerk.serve_citizen(&owner, "email").await?;
    let form = clerk.press(&first, "repeat").await?;
    let review = clerk.submit_form(&form.path, &citizen, &[]).await?;
    let owners = clerk.serve_citizen(&owner, "email").await?;
    let answers = [("accept-0", "on"), ("accept-1", "on"), ("origin", "same")];
    let answer = clerk.seal(&review, "email", &answers).await?;
    assert!(answer.path.ends_with("/review"));
    assert_ne!(answer.value("revision"), review.value("revision"));
    assert!(
        !clerk
            .session
            .get(&owners.path)
            .await?
            .text
            .contains("Annullata:")
    );
    Ok(())
}

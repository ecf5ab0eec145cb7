// SPDX-License-Identifier: Apache-2.0
//! Tests what becomes of a back office's draft at the counter.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::anpr::subject;
use rao_demo::client::Page;
use rao_tests::world::files_under;

use crate::prelude::*;

on_both_databases!(
    clerk_seals_a_draft_and_the_back_office_learns_no_secret,
    unopened_draft_is_erased_after_two_hours
);

pub(super) async fn world_with_back_office(storage: Storage) -> Result<World> {
    let world = new_world(storage).await?;
    world.offer_back_office().map(|()| world)
}

/// A draft that the back office has posted.
pub(super) struct Posted {
    pub(super) id: String,
    /// The path of its address at the counter.
    pub(super) path: String,
}

impl Posted {
    pub(super) async fn new(world: &World, body: Value) -> Result<Self> {
        let (status, reply) = world
            .back_office
            .call(Method::POST, "/v1/drafts", body.to_string())
            .await?;
        assert_eq!(status, 201, "{reply}");
        let path = text(&reply["url"])
            .strip_prefix(&world.office.url("web"))
            .context("not at the counter")?;
        Ok(Self {
            id: text(&reply["id"]).to_owned(),
            path: path.to_owned(),
        })
    }

    pub(super) async fn of_citizen(world: &World, number: u32) -> Result<Self> {
        Self::new(
            world,
            json!({ "citizen": Citizen::numbered(number).file() }),
        )
        .await
    }

    async fn status(&self, world: &World) -> Result<Value> {
        let path = format!("/v1/drafts/{}", self.id);
        Ok(world.back_office.call(Method::GET, &path, "").await?.1)
    }

    /// Opens the form, and seals it as it is.
    pub(super) async fn seal(&self, clerk: &mut Clerk) -> Result<Page> {
        let form = clerk.session.get(&self.path).await?;
        let review = clerk.session.get(&format!("{}/review", form.path)).await?;
        clerk
            .seal(&review, "email", &[("accept-0", "contacts")])
            .await
    }
}

async fn clerk_seals_a_draft_and_the_back_office_learns_no_secret(storage: Storage) -> Result<()> {
    let world = world_with_back_office(storage).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let mut clerk = Clerk::administrator(&world).await?;
    let draft = Posted::of_citizen(&world, 1).await?;
    for (_, bytes) in files_under(&world.office.folder)? {
        let stored = String::from_utf8_lossy(&bytes);
        assert!(!stored.contains(&citizen.fiscal_code) && !stored.contains(&citizen.email));
    }
    let waiting = draft.status(&world).await?;
    assert_eq!(
        (text(&waiting["state"]), &waiting["opened"]),
        ("waiting", &json!(false))
    );

    let form = clerk.session.get(&draft.path).await?;
    assert_eq!(form.value("email"), Some(&*citizen.email));
    assert_contains(&form.text, "Dati inviati dal gestionale (anagrafe)");
    assert_eq!(draft.status(&world).await?["opened"], true);
    let request = draft.seal(&mut clerk).await?;
    assert_contains(&request.text, "Bozza ricevuta dal gestionale");
    let expected = json!({
        "id": draft.id,
        "url": world.office.url("web") + &draft.path,
        "state": "sealed",
        "request": { "id": draft.id, "outcome": "by_mail", "fiscalNumberChanged": false },
    });
    assert_eq!(draft.status(&world).await?, expected);
    assert_eq!(clerk.session.get(&draft.path).await?.path, request.path);

    let mut entries = register_entries(&world.office).await?;
    entries.retain(|entry| entry["fiscalNumber"] == citizen.fiscal_code);
    assert_eq!(
        entry_kinds(&entries)[..3],
        ["draft-received", "draft-opened", "token-issued"]
    );
    assert_eq!(
        [
            &entries[1]["details"]["caller"],
            &entries[1]["details"]["operator"]
        ],
        ["anagrafe", "admin"]
    );

    clerk.press(&request, "cancel").await?;
    assert_eq!(draft.status(&world).await?["state"], "cancelled");
    Ok(())
}

async fn unopened_draft_is_erased_after_two_hours(storage: Storage) -> Result<()> {
    let world = world_with_back_office(storage).await?;
    let _office = world.office.serve().await?;
    let (mut clerk, draft) = (
        Clerk::administrator(&world).await?,
        Posted::of_citizen(&world, 1).await?,
    );
    let age = async |seconds: i64| {
        let update = format!("UPDATE back_office_drafts SET expires_at = expires_at - {seconds}");
        execute_sql(&world.office, &update).await?;
        world.office.run_ok(&["cleanup"]).await?;
        draft.status(&world).await
    };
    assert_eq!(age(7200 - 120).await?["state"], "waiting");
    assert_eq!(age(120).await?["state"], "expired");
    let page = clerk.session.get(&draft.path).await?;
    assert_eq!((page.status, page.text.contains("È scaduto")), (410, true));
    let forms = "SELECT COUNT(*) FROM back_office_drafts WHERE form IS NOT NULL";
    assert_eq!(query_number(&world.office, forms).await?, 0);
    assert!(entry_kinds(&register_entries(&world.office).await?).contains(&"draft-expired"));
    assert_eq!(age(30 * 86_400 - 120).await?["state"], "expired");
    assert_eq!(age(120).await?["status"], 404);
    Ok(())
}

#[tokio::test]
async fn visitor_sees_the_draft_only_after_logging_in() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let (_office, citizen) = (world.office.serve().await?, Citizen::numbered(1));
    let (login, draft) = (
        Clerk::administrator(&world).await?.login,
        Posted::of_citizen(&world, 1).await?,
    );
    let mut browser = Session::new(world.office.url("web"));
    let page = browser.get(&draft.path).await?;
    assert!(page.path == "/login" && !page.text.contains(&citizen.fiscal_code));
    assert_eq!(draft.status(&world).await?["opened"], false);
    let typed = [
        ("username", &*login.username),
        ("password", &login.password),
        ("code", &login.code(0)?),
        ("page", page.value("page").unwrap_or_default()),
    ];
    let form = browser.post("/login", &typed).await?;
    assert_eq!(form.value("fiscalNumber"), Some(&*citizen.fiscal_code));
    Ok(())
}

#[tokio::test]
async fn draft_goes_to_one_of_two_clerks_who_open_it_together() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut first = Clerk::administrator(&world).await?;
    let mut second = first.invite(&world, "carla", &Citizen::numbered(9)).await?;
    let draft = Posted::of_citizen(&world, 1).await?;
    let mut pages: [Page; 2] = tokio::try_join!(
        first.session.get(&draft.path),
        second.session.get(&draft.path)
    )?
    .into();
    pages.sort_by_key(|page| page.status);
    assert_eq!([pages[0].status, pages[1].status], [200, 409]);
    assert_contains(&pages[1].text, "Lo ha già aperto un collega");
    assert!(!pages[1].text.contains(&Citizen::numbered(1).fiscal_code));
    Ok(())
}

#[tokio::test]
async fn draft_follows_the_colleague_who_takes_the_form_over() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut first = Clerk::administrator(&world).await?;
    let mut second = first.invite(&world, "carla", &Citizen::numbered(9)).await?;
    let draft = Posted::of_citizen(&world, 1).await?;
    let form = first.session.get(&draft.path).await?.path;
    let review = second
        .submit_form(&form, &Citizen::numbered(2), &[("author", "admin")])
        .await?;
    first.session.post(&format!("{form}/discard"), &[]).await?;
    assert_eq!(draft.status(&world).await?["state"], "waiting");

    let request = second.seal(&review, "email", &[("accept-0", "on")]).await?;
    let reported = &draft.status(&world).await?["request"];
    assert_eq!(format!("/requests/{}", text(&reported["id"])), request.path);
    assert_eq!(reported["fiscalNumberChanged"], true);
    Ok(())
}

#[tokio::test]
async fn discarded_form_is_cancelled_and_abandoned_form_expires() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let (discarded, abandoned) = (
        Posted::of_citizen(&world, 1).await?,
        Posted::of_citizen(&world, 2).await?,
    );
    let form = clerk.session.get(&discarded.path).await?.path;
    clerk.session.post(&format!("{form}/discard"), &[]).await?;
    clerk.session.get(&abandoned.path).await?;
    execute_sql(
        &world.office,
        "UPDATE drafts SET expires_at = expires_at - 7200",
    )
    .await?;
    for (draft, state) in [(discarded, "cancelled"), (abandoned, "expired")] {
        assert_eq!(draft.status(&world).await?["state"], state);
        assert_eq!(clerk.session.get(&draft.path).await?.status, 410);
    }
    Ok(())
}

#[tokio::test]
async fn form_that_is_sent_after_its_discarding_is_waiting_again() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let (mut clerk, draft) = (
        Clerk::administrator(&world).await?,
        Posted::of_citizen(&world, 1).await?,
    );
    let form = clerk.session.get(&draft.path).await?.path;
    clerk.session.post(&format!("{form}/discard"), &[]).await?;
    clerk.submit_form(&form, &Citizen::numbered(1), &[]).await?;
    assert_eq!(draft.status(&world).await?["state"], "waiting");
    assert_contains(
        &clerk.session.get(&form).await?.text,
        "Dati inviati dal gestionale",
    );
    Ok(())
}

#[tokio::test]
async fn correction_of_the_fiscal_code_is_reported() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let malformed = json!({ "spidAttributes": { "mandatoryAttributes": { "fiscalNumber": "CBBBBB80H57L885" } } });
    let draft = Posted::new(&world, json!({ "citizen": malformed })).await?;
    let form = clerk.session.get(&draft.path).await?.path;
    let review = clerk.submit_form(&form, &Citizen::numbered(1), &[]).await?;
    clerk.seal(&review, "email", &[]).await?;
    assert_eq!(
        draft.status(&world).await?["request"]["fiscalNumberChanged"],
        true
    );

    let correction = clerk
        .submit_form(&form, &Citizen::numbered(2), &[])
        .await?
        .path;
    let review = clerk
        .submit_form(&correction, &Citizen::numbered(2), &[])
        .await?;
    let request = clerk
        .seal(
            &review,
            "email",
            &[("origin", "same"), ("accept-0", "on"), ("accept-1", "on")],
        )
        .await?;
    let status = draft.status(&world).await?;
    assert_eq!(status["state"], "cancelled");
    assert_eq!(
        format!("/requests/{}", text(&status["request"]["replacedBy"])),
        request.path
    );
    Ok(())
}

fn anpr_response(citizen: &Citizen) -> String {
    let reply =
        json!({ "idOperazioneANPR": "1", "listaSoggetti": { "datiSoggetto": [subject(citizen)] } });
    STANDARD.encode(reply.to_string())
}

#[tokio::test]
async fn anpr_response_fills_the_form_of_one_request() -> Result<()> {
    let (world, citizen) = (
        world_with_back_office(Storage::Sqlite).await?,
        Citizen::numbered(1),
    );
    remove_anpr_client(&world)?;
    let _office = world.office.serve().await?;
    let mut clerk = Clerk::administrator(&world).await?;
    let draft = Posted::new(
        &world,
        json!({ "citizen": {}, "anprResponse": anpr_response(&citizen) }),
    )
    .await?;
    let form = clerk.session.get(&draft.path).await?;
    assert_eq!(form.value("fiscalNumber"), Some(&*citizen.fiscal_code));
    assert_eq!(
        form.value("familyName").map(str::to_uppercase),
        Some(citizen.family_name.to_uppercase())
    );
    let review = clerk
        .submit_form(&form.path, &citizen, &[("identificationType", "ANPR")])
        .await?;
    clerk.seal(&review, "email", &[]).await?;
    assert_eq!(draft.status(&world).await?["state"], "sealed");
    let again = json!({ "citizen": {}, "anprResponse": anpr_response(&citizen) }).to_string();
    let (_, refusal) = world
        .back_office
        .call(Method::POST, "/v1/drafts", again)
        .await?;
    assert_eq!(refusal["errors"][0]["code"], "answer-reused");
    Ok(())
}

#[tokio::test]
async fn anpr_response_that_cannot_serve_is_refused() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let error = async |kind: &str, person| {
        let mut citizen = Citizen::numbered(1).file();
        citizen["electronicIdentification"] = json!({ "identificationType": kind });
        let body = json!({ "citizen": citizen, "anprResponse": anpr_response(&Citizen::numbered(person)) });
        let (_, reply) = world
            .back_office
            .call(Method::POST, "/v1/drafts", body.to_string())
            .await?;
        anyhow::Ok(reply["errors"][0]["code"].clone())
    };
    let mut office = world.office.serve().await?;
    assert_eq!(error("ANPR", 1).await?, "answer-own-client");
    office.kill().await?;
    remove_anpr_client(&world)?;
    let _office = world.office.serve().await?;
    assert_eq!(error("TS", 1).await?, "answer-unwanted");
    assert_eq!(error("ANPR", 2).await?, "answer-other-person");
    assert_eq!(
        query_number(&world.office, "SELECT COUNT(*) FROM back_office_drafts").await?,
        0
    );
    Ok(())
}

/// Removes `[anpr]` from the settings, and keeps the API's key.
fn remove_anpr_client(world: &World) -> Result<()> {
    truncate_settings_at(&world.office, "[anpr]")?;
    append_settings(&world.office, "[api.keys]\nanagrafe = 'anagrafe.key'")
}

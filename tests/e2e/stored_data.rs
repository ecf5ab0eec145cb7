//! Data that a released version stored must open in every later one. `rao-trials fixture` writes a new set.

use std::path::Path;

use rao_demo::client::Login;
use rao_tests::world::files_under;

use crate::prelude::*;

#[tokio::test]
async fn every_released_fixture_opens_whole() -> Result<()> {
    let fixtures: Vec<_> = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures"))?.collect::<Result<_, _>>()?;
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        open(&fixture.path()).await.with_context(|| format!("{:?}", fixture.file_name()))?;
    }
    Ok(())
}

async fn open(fixture: &Path) -> Result<()> {
    let mut world = World::uninitialised(carrier(), Storage::Sqlite).await?;
    for (name, bytes) in files_under(fixture)? {
        rao_service::files::create(&world.folder.path().join(name), &bytes)?;
    }
    let expected: Value = serde_json::from_slice(&fs::read(fixture.join("expected.json"))?)?;
    let town = &mut *world;
    for installation in [&mut town.office, &mut town.idp] {
        installation.set("trust.roots", json!(["../pki/root.cer", "../old-pki/root.cer"]));
        installation.set(
            "trust.intermediates",
            json!(["../pki/public-ca.cer", "../pki/idp-ca.cer", "../old-pki/public-ca.cer", "../old-pki/idp-ca.cer"]),
        );
        assert_eq!(
            installation.done(&["register", "verify", "--checkpoint", "checkpoint.jwt"]).await?["entries"],
            expected["entries"][installation.program]
        );
        installation.done(&["register", "verify", "--export", "export.jsonl"]).await?;
        // A rotation has to decrypt every stored value.
        installation.done(&["keyring", "rotate"]).await?;
    }
    assert_eq!(
        world.office.done(&["evidence", "show", text(&expected["evidence"]["hash"])]).await?["document"],
        expected["evidence"]["document"]
    );
    assert_eq!(world.office.done(&["places", "find", "M999"]).await?[0]["name"], "Borgo di Prova");

    // Time is turned back for the mail, and for the token as far as its row goes: its own `exp` cannot be.
    execute(&world.office, "UPDATE outbox SET state = 'queued', next_attempt_at = 0, expires_at = 99999999999").await?;
    execute(&world.idp, "UPDATE tokens SET review_at = 99999999999, expires_at = 99999999999").await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let [username, password, pin, totp_key] =
        ["username", "password", "pin", "totpKey"].map(|name| text(&expected["login"][name]).to_owned());
    let mut clerk =
        Clerk { login: Login { username, password, pin, totp_key }, session: Session::new(world.office.url("web")) };
    clerk.session.get("/login").await?;
    clerk
        .session
        .post(
            "/login",
            &[
                ("username", &clerk.login.username),
                ("password", &clerk.login.password),
                ("code", &clerk.login.code(0)?),
            ],
        )
        .await?;
    for (person, request) in (1..).zip(expected["requests"].as_array().context("no requests")?) {
        let citizen = Citizen::numbered(person);
        assert_has(
            &clerk.session.post("/requests", &[("fiscal_code", &citizen.fiscal_code)]).await?.text,
            text(request),
        );
        assert_has(&clerk.session.get(text(request)).await?.text, &citizen.email);
        assert_eq!(
            world.mailbox.wait_for(&citizen.email, 1).await?.second_half(),
            expected["secondHalves"][person as usize - 1].as_str()
        );
    }
    clerk.serve(&Citizen::numbered(9), "email").await?;

    // The old CA's CRL is not kept, so the live token opens as far as check 3.
    for (person, code, check) in [(1, 100, 3), (3, 2, 9), (4, 6, 9)] {
        let (_, reply) = world.api.redeem(&Citizen::numbered(person).fiscal_code, PASSPHRASE).await?;
        assert_eq!([&reply["responseCode"], &reply["failedCheck"]], [code, check]);
    }
    assert_eq!(world.raoic(&world.idp)?.send(world.mint()?.direct(1).seal()).await?, 5);
    Ok(())
}

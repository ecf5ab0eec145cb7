// SPDX-License-Identifier: Apache-2.0
//! Checks the routes and the real replies of the back-end API against `openapi.json`.

use super::citizen_pages::{MOBILE, confirm_summary, submit_passphrase, upload_in_new_session};
use crate::openapi::Checker;
use crate::prelude::*;

#[tokio::test]
async fn replies_match_the_description() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let mut checker = Checker::new(&world.api).await?;
    for route in [
        "GET /healthz",
        "GET /readyz",
        "GET /metrics",
        "GET /openapi.json",
    ] {
        checker.call(route, "", "").await?;
    }
    onboard_through_the_api(&world, &mut checker).await?;
    onboard_through_the_pages(&world, &mut checker).await?;

    checker
        .call("POST /v1/redemptions", "", "x".repeat(300_000))
        .await?;
    checker
        .call("GET /v1/people/{fiscalNumber}", "%FF", "")
        .await?;
    execute_sql(&world.idp, "UPDATE store_head SET is_moved = 1").await?;
    checker.call("GET /readyz", "", "").await?;
    checker
        .call("GET /v1/people/{fiscalNumber}", "MLDRNT80H57L885T", "")
        .await?;
    checker.api.key = "wrong".to_owned();
    checker.call("GET /openapi.json", "", "").await?;
    assert_eq!(checker.unseen(), [""; 0]);
    Ok(())
}

async fn onboard_through_the_api(world: &World, checker: &mut Checker) -> Result<()> {
    let (mint, person) = (world.mint()?, &Citizen::numbered(1).fiscal_code);
    let redeem = |passphrase| json!({ "fiscalNumber": person, "passphrase": passphrase });
    let (identity, status) = (
        "/v1/identities/{fiscalNumber}",
        "GET /v1/people/{fiscalNumber}",
    );
    let (evidence, of_person) = (
        format!("GET {identity}/evidence"),
        format!("{person}/evidence"),
    );
    checker.call(status, person, "").await?;
    checker.call(&evidence, &of_person, "").await?;
    checker
        .call("POST /v1/redemptions", "", redeem(PASSPHRASE))
        .await?;
    let untrusted = Mint::new(&world.credential("unfit/revoked")?)?.model_b(1, 0);
    for file in [
        "junk".to_owned(),
        untrusted.seal(),
        mint.model_b(1, 31 * 86_400).seal(),
    ] {
        checker.call("POST /v1/uploads", "", file).await?;
    }
    let pec = json!({ "digitalAddress": "one@pec.example.it" });
    for token in [
        mint.model_b(1, 60),
        mint.model_b(1, 0)
            .with_data("spidAttributes.optionalAttributes", pec),
    ] {
        checker.call("POST /v1/uploads", "", token.seal()).await?;
        for passphrase in ["wrong", PASSPHRASE] {
            checker
                .call("POST /v1/redemptions", "", redeem(passphrase))
                .await?;
        }
    }
    for query in ["?redemption=another", "?basis=x", ""] {
        checker
            .call(&format!("PUT {identity}"), &format!("{person}{query}"), "")
            .await?;
    }
    let found = checker.call(&evidence, &of_person, "").await?;
    assert!(found["others"][0].is_object());
    let block = format!("{person}/token?issuedBefore={}", rao_tests::mint::now());
    checker
        .call("DELETE /v1/people/{fiscalNumber}/token", &block, "")
        .await?;
    for code in [person, "MLDRNT80H57L885A"] {
        checker
            .call(&format!("{status}/events"), &format!("{code}/events"), "")
            .await?;
        checker.call(status, code, "").await?;
    }
    Ok(())
}

/// This person has the same contacts as the one who was onboarded through the API.
async fn onboard_through_the_pages(world: &World, checker: &mut Checker) -> Result<()> {
    let first = Citizen::numbered(1);
    let token = world
        .mint()?
        .model_b(2, 0)
        .with_data("person.email", first.email);
    let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
    submit_passphrase(&mut session).await?;
    let sms = world.mailbox.wait_for(MOBILE, 1).await?;
    session.post("/phone", &[("code", &sms.text[..6])]).await?;
    let code = confirm_summary(&mut session).await?;
    assert_eq!(
        checker.call("POST /v1/handovers", "", &code).await?["warnings"],
        json!([{ "code": "phone-shared" }, { "code": "email-shared" }])
    );
    checker.call("POST /v1/handovers", "", &code).await?;
    let end = "DELETE /v1/identities/{fiscalNumber}";
    checker.call(end, &first.fiscal_code, "").await.map(drop)
}

#[tokio::test]
async fn openapi_routes_exist_and_enforce_api_key() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let (_, description) = world.api.call(Method::GET, "/openapi.json", "").await?;
    let stranger = rao_demo::deployment::Api {
        key: "0".repeat(64),
        ..world.api.clone()
    };
    for (path, item) in description["paths"].as_object().context("no paths")? {
        for (method, operation) in item
            .as_object()
            .context("no item")?
            .iter()
            .filter(|(key, _)| *key != "parameters")
        {
            let (method, path) = (
                method.to_uppercase().parse::<Method>()?,
                path.replace("{fiscalNumber}", "MLDRNT80H57L885T"),
            );
            let (status, reply) = world.api.call(method.clone(), &path, "{}").await?;
            assert!(
                operation["responses"].get(status.to_string()).is_some()
                    && reply["error"] != "no-such-route",
                "{method} {path}: {status}"
            );
            assert_eq!(
                stranger.call(method, &path, "{}").await?.0 == 401,
                !["/healthz", "/readyz", "/metrics"].contains(&path.as_str()),
                "{path}"
            );
        }
    }
    Ok(())
}

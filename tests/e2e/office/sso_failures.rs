// SPDX-License-Identifier: Apache-2.0
//! Tests single sign-on with Entra ID's habits, and with providers that are in trouble.

use rao_demo::cie::CLIENT_ID;
use rao_service::clock;
use rao_tests::manual;
use rao_tests::sso::log_in;

use super::sso::{admin_fiscal_code, last_entry_details, world_with_cie, world_with_oidc};
use crate::prelude::*;

#[tokio::test]
async fn entra_example_links_an_account_to_a_members_object_id() -> Result<()> {
    let (mut world, person) = (new_world(Storage::Sqlite).await?, Citizen::numbered(9));
    let issuer = "https://login.microsoftonline.com/TENANT-ID/v2.0";
    let example = manual::example("login.md", "Entra ID", "toml")?;
    assert_contains(&example, issuer);
    append_settings(
        &world.office,
        &example
            .replace(issuer, &world.cie.provider)
            .replace("APPLICATION-ID", CLIENT_ID),
    )?;
    rao_service::files::create(
        &world.office.folder.join("oidc.secret"),
        world.cie.secret.as_bytes(),
    )?;
    let mut office = world.office.serve().await?;
    Clerk::administrator(&world)
        .await?
        .invite(&world, "una", &person)
        .await?;
    let (accepted, refused) = ("Nuova identificazione", "legato a un altro utente");
    for (client, subject, object_id, acct, said) in [
        (
            "",
            "guest",
            json!("g"),
            1,
            "non conferma che questo indirizzo",
        ),
        // Version 0.2.0 stored only the subject.
        ("", "first", Value::Null, 0, accepted),
        ("", "first", json!("own"), 0, accepted),
        ("", "successor", json!("own"), 0, refused),
        ("-again", "successor", json!("other"), 0, refused),
        ("-again", "first", json!("own"), 0, accepted),
    ] {
        office.kill().await?;
        office = world
            .office
            .set("login.oidc.client_id", format!("{CLIENT_ID}{client}"))
            .serve()
            .await?;
        world.cie.set_overrides(&[
            ("id_token/claims/preferred_username", json!(person.email)),
            ("id_token/claims/tid", json!("tenant")),
            ("id_token/claims/oid", object_id),
            ("id_token/claims/acct", json!(acct)),
        ]);
        let (_, page) = log_in(world.office.url("web"), "oidc", subject).await?;
        assert_contains(&page.text, said);
    }
    Ok(())
}

#[tokio::test]
async fn page_and_log_name_the_cause_of_a_failure() -> Result<()> {
    let world = world_with_oidc().await?;
    let _office = world.office.serve().await?;
    Clerk::administrator(&world).await?;
    let error = |code: &str| {
        vec![
            ("callback/error", json!(code)),
            ("callback/error_description", json!("for a@example.it")),
        ]
    };
    let past = json!(clock::now() - 180);
    for (overrides, said, logged) in [
        (error("access_denied"), "annullato", "access_denied"),
        (
            error("temporarily_unavailable"),
            "non risponde",
            "temporarily_unavailable",
        ),
        (error("invalid_scope"), "Non dipende da te", "invalid_scope"),
        (
            vec![
                ("id_token/claims/iat", past.clone()),
                ("id_token/claims/auth_time", past),
            ],
            "avvisa il tecnico",
            "provider's clock",
        ),
        (
            vec![("id_token/claims/auth_time", Value::Null)],
            "Operatori",
            "no auth_time",
        ),
    ] {
        world.cie.set_overrides(&overrides);
        let (_, page) = log_in(world.office.url("web"), "oidc", &admin_fiscal_code()).await?;
        assert_contains(&page.text, said);
        assert_contains(&world.office.log(), logged);
    }
    assert!(!world.office.log().contains("a@example.it"));
    Ok(())
}

#[tokio::test]
async fn doctor_objects_to_a_missing_token_endpoint_and_to_optional_auth_time() -> Result<()> {
    let world = world_with_oidc().await?;
    assert!(
        doctor_says(&world.office, "[login.oidc]")
            .await?
            .starts_with("ok")
    );
    assert!(
        doctor_says(&world.office, "new authentication")
            .await?
            .starts_with("warning")
    );
    let missing = format!("{}/nowhere", world.cie.provider);
    world
        .cie
        .set_overrides(&[("metadata/token_endpoint", json!(missing))]);
    assert_contains(
        &doctor_says(&world.office, "[login.oidc]").await?,
        "failed: the token endpoint",
    );
    Ok(())
}

#[tokio::test]
async fn revocation_that_was_put_off_or_refused_is_not_recorded_as_done() -> Result<()> {
    let (world, _office) = world_with_cie(Storage::Sqlite).await?;
    Clerk::administrator(&world).await?;
    for (error, logged) in [
        ("temporarily_unavailable", "not revoked yet"),
        ("invalid_request", "refused to revoke"),
    ] {
        world
            .cie
            .set_overrides(&[("revocation/error", json!(error))]);
        let (mut session, _) =
            log_in(world.office.url("web"), "federation", &admin_fiscal_code()).await?;
        session.post("/logout", &[]).await?;
        eventually("the provider has answered", async || {
            Ok(world.office.log().contains(logged))
        })
        .await?;
    }
    eventually("the refusal is recorded", async || {
        Ok(last_entry_details(&world, "revocation-refused")
            .await
            .is_ok())
    })
    .await?;
    assert!(last_entry_details(&world, "access-revoked").await.is_err());
    Ok(())
}

// SPDX-License-Identifier: Apache-2.0
//! Tests the keys of the back-end API: their scopes, and changing or ending them.

use rao_demo::deployment::Api;

use crate::prelude::*;

const EVIDENCE: &str = "/v1/identities/MLDRNT80H57L885T/evidence";
const SCOPES: [&str; 3] = ["onboarding", "help-desk", "evidence"];

/// Adds a key for each scope, named after that scope. Returns a client for each.
async fn add_scoped_keys(world: &World) -> Result<Vec<Api>> {
    let mut settings = fs::read_to_string(world.idp.config())? + "\n[api.keys]\n";
    for scope in SCOPES {
        settings += &format!("{scope} = {{ file = '{scope}.key', scopes = ['{scope}'] }}\n");
    }
    fs::write(world.idp.config(), settings)?;
    world.idp.run_ok(&["init"]).await?;
    let client = |scope| {
        let key = fs::read_to_string(world.idp.folder.join(format!("{scope}.key")))?;
        Ok(Api {
            key: key.trim().to_owned(),
            ..world.api.clone()
        })
    };
    SCOPES.into_iter().map(client).collect()
}

#[tokio::test]
async fn key_reaches_only_the_routes_of_its_scopes() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let clients = add_scoped_keys(&world).await?;
    let _idp = world.idp.serve().await?;
    for (method, path, needed) in [
        (Method::POST, "/v1/uploads", "onboarding"),
        (Method::POST, "/v1/redemptions", "onboarding"),
        (Method::POST, "/v1/handovers", "onboarding"),
        (Method::PUT, "/v1/identities/MLDRNT80H57L885T", "onboarding"),
        (
            Method::DELETE,
            "/v1/identities/MLDRNT80H57L885T",
            "onboarding",
        ),
        (Method::GET, "/v1/people/MLDRNT80H57L885T", "help-desk"),
        (
            Method::DELETE,
            "/v1/people/MLDRNT80H57L885T/token",
            "help-desk",
        ),
        (Method::GET, EVIDENCE, "evidence"),
    ] {
        for (scope, client) in SCOPES.iter().zip(&clients) {
            let (status, reply) = client.call(method.clone(), path, "").await?;
            let is_forbidden = status == 403 && reply["error"] == "forbidden";
            assert_eq!(is_forbidden, *scope != needed, "{scope}: {method} {path}");
        }
        assert_ne!(world.api.call(method, path, "").await?.0, 403);
    }
    let entries = register_entries(&world.idp).await?;
    let forbidden = entry_kinds(&entries)
        .into_iter()
        .filter(|&kind| kind == "call-forbidden");
    assert_eq!(forbidden.count(), 16);
    Ok(())
}

#[tokio::test]
async fn reading_evidence_records_who_and_why() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let auditor = add_scoped_keys(&world).await?.remove(2);
    let _idp = world.idp.serve().await?;
    let too_long = format!("?reason={}", "x".repeat(501));
    for (query, expected) in [
        ("", 400),
        ("?reason=+", 400),
        ("?reason=Smith&Sons", 400),
        (&too_long, 400),
        ("?reason=Denuncia+n.+12%2F26", 404),
    ] {
        let path = format!("{EVIDENCE}{query}");
        assert_eq!(auditor.call(Method::GET, &path, "").await?.0, expected);
    }
    let list = [
        "identities",
        "list",
        "--office",
        "c_h501",
        "--reason",
        "Revoca",
    ];
    world.idp.run_ok(&list).await?;

    let mut readings = register_entries(&world.idp).await?;
    readings.retain(|entry| entry["details"]["reason"].is_string());
    assert_eq!(
        entry_kinds(&readings),
        ["evidence-read", "identities-listed"]
    );
    assert_eq!(
        readings[0]["details"],
        json!({ "via": "api", "caller": "evidence", "found": false, "reason": "Denuncia n. 12/26" })
    );
    Ok(())
}

#[tokio::test]
async fn mistake_in_a_key_setting_is_named() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let settings = fs::read_to_string(world.idp.config())?;
    for (key, cause) in [
        ("{ file = 'a.key', scopes = ['helpdesk'] }", "help-desk"),
        ("{ file = 'a.key', scope = ['evidence'] }", "scopes"),
        ("{ file = 'a.key' }", "scopes"),
    ] {
        fs::write(
            world.idp.config(),
            format!("{settings}\n[api.keys]\na = {key}\n"),
        )?;
        assert_contains(&world.idp.run(&["init"]).await?.stderr, cause);
    }
    Ok(())
}

#[tokio::test]
async fn service_starts_after_a_key_file_was_deleted() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let leaked = add_scoped_keys(&world).await?.remove(2);
    fs::remove_file(world.idp.folder.join("evidence.key"))?;
    let _idp = world.idp.serve().await?;
    assert_eq!(leaked.call(Method::GET, EVIDENCE, "").await?.0, 401);
    assert_contains(&world.idp.log(), "the API key evidence does not work");
    assert_eq!(world.idp.run(&["doctor"]).await?.status, 1);
    Ok(())
}

#[tokio::test]
async fn api_keys_reload_and_register_names_caller() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let (settings, key_file) = (
        fs::read_to_string(world.idp.config())?,
        world.idp.folder.join("desk.key"),
    );
    let becomes = async |key: &str, status: u16| {
        let api = Api {
            key: key.to_owned(),
            ..world.api.clone()
        };
        let look_up = async || {
            Ok(api
                .call(Method::GET, "/v1/people/MLDRNT80H57L885T", "")
                .await?
                .0
                == status)
        };
        eventually(&format!("the key gets {status}"), look_up).await
    };
    fs::write(
        world.idp.config(),
        format!("{settings}\n[api.keys]\nhelp-desk = 'desk.key'\n"),
    )?;
    world.idp.run_ok(&["init"]).await?;
    let first = fs::read_to_string(&key_file)?;
    becomes(first.trim(), 200).await?;

    let second = "2".repeat(32);
    fs::write(&key_file, format!("\u{feff}{second}\r\n"))?;
    tokio::try_join!(becomes(&second, 200), becomes(first.trim(), 401))?;
    fs::write(world.idp.config(), settings)?;
    becomes(&second, 401).await?;
    becomes(&world.api.key, 200).await?;

    let mut callers: Vec<_> = register_entries(&world.idp).await?;
    callers.retain(|entry| entry["kind"] == "status-read");
    callers.dedup_by_key(|entry| entry["details"]["caller"].clone());
    assert_eq!(
        callers
            .iter()
            .map(|entry| &entry["details"]["caller"])
            .collect::<Vec<_>>(),
        ["help-desk", "default"]
    );
    Ok(())
}

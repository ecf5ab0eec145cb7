// SPDX-License-Identifier: Apache-2.0
//! Tests the back-office API's description, keys and limits.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rao_demo::deployment::Api;

use super::back_office::{Posted, world_with_back_office};
use crate::openapi::Checker;
use crate::prelude::*;

const CREATE: &str = "POST /v1/drafts";
const READ: &str = "GET /v1/drafts/{id}";

async fn post(api: &Api, body: impl ToString) -> Result<u16> {
    Ok(api
        .call(Method::POST, "/v1/drafts", body.to_string())
        .await?
        .0)
}

#[tokio::test]
async fn back_office_replies_match_the_description() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    let mut checker = Checker::new(&world.back_office).await?;
    for route in ["GET /status", "GET /openapi.json"] {
        checker.call(route, "", "").await?;
    }
    let created = checker
        .call(CREATE, "", json!({ "citizen": { "nickname": "x" } }))
        .await?;
    assert_eq!(created["warnings"][0]["code"], "unknown-field");
    let sealed = Posted::of_citizen(&world, 1).await?;
    sealed
        .seal(&mut Clerk::administrator(&world).await?)
        .await?;
    for id in [text(&created["id"]), &sealed.id, "other", "%FF"] {
        checker.call(READ, id, "").await?;
    }
    let wrong_type =
        json!({ "citizen": { "electronicIdentification": { "identificationType": [] } } });
    for (body, status) in [
        ("{".to_owned(), 400),
        ("{}".to_owned(), 400),
        (json!({ "citizen": {}, "seal": true }).to_string(), 400),
        (
            json!({ "citizen": {}, "anprResponse": "?" }).to_string(),
            400,
        ),
        (
            json!({ "citizen": { "x": "x".repeat(70_000) } }).to_string(),
            413,
        ),
        (wrong_type.to_string(), 422),
    ] {
        assert_eq!(checker.call(CREATE, "", body).await?["status"], status);
    }
    execute_sql(&world.office, "UPDATE rate_limits SET uses = 300").await?;
    checker.call(CREATE, "", json!({ "citizen": {} })).await?;
    execute_sql(
        &world.office,
        "DELETE FROM rate_limits; UPDATE store_head SET is_moved = 1",
    )
    .await?;
    checker.call(CREATE, "", json!({ "citizen": {} })).await?;
    eventually("the status is 503", async || {
        Ok(checker.call("GET /status", "", "").await?["status"] == 503)
    })
    .await?;
    checker.api.key = "wrong".to_owned();
    checker.call(READ, &sealed.id, "").await?;
    // The next test sees the replies that belong to no operation.
    assert_eq!(checker.unseen(), ["/components/responses/Other"]);
    Ok(())
}

#[tokio::test]
async fn every_error_is_a_problem_document() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let (_office, Api { url, key }) = (world.office.serve().await?, &world.back_office);
    for (request, status) in [
        (http().get(format!("{url}/v1/tokens")), 404),
        (
            http().delete(format!("{url}/v1/drafts/1")).bearer_auth(key),
            405,
        ),
        (http().post(format!("{url}/v1/drafts")), 401),
    ] {
        let reply = request.send().await?;
        assert_eq!(reply.headers()["content-type"], "application/problem+json");
        assert_eq!(reply.headers()["cache-control"], "no-store");
        assert_eq!(reply.json::<Value>().await?["status"], status);
    }
    Ok(())
}

#[test]
fn description_follows_agids_rest_rules() -> Result<()> {
    fn check(value: &Value) {
        if value["type"] == "integer" || value["type"] == "number" {
            assert!(value["format"].is_string(), "{value}");
        }
        let members = value
            .as_object()
            .into_iter()
            .flat_map(|members| members.values());
        members
            .chain(value.as_array().into_iter().flatten())
            .for_each(check);
    }
    let description: Value = serde_json::from_str(&fs::read_to_string(in_repository(
        "rao-office/openapi.json",
    ))?)?;
    check(&description);
    let (info, server) = (&description["info"], &description["servers"][0]);
    assert_eq!(
        text(&info["version"])
            .split('.')
            .flat_map(str::parse::<u32>)
            .count(),
        3
    );
    assert!(info["contact"].is_object() && info["x-summary"].is_string());
    assert!(text(&server["url"]).starts_with("https://") && server["description"].is_string());
    assert!(description["paths"]["/status"]["get"]["responses"]["200"]["content"]["application/problem+json"].is_object());
    Ok(())
}

#[tokio::test]
async fn key_reads_only_its_own_drafts_and_ends_with_its_file() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let _office = world.office.serve().await?;
    append_settings(&world.office, "tributi = 'tributi.key'")?;
    assert_contains(
        &doctor_says(&world.office, "API key").await?,
        "tributi does not work",
    );
    world.office.run_ok(&["init"]).await?;
    let file = world.office.folder.join("tributi.key");
    let other = Api {
        key: fs::read_to_string(&file)?.trim().to_owned(),
        ..world.back_office.clone()
    };
    let path = format!("/v1/drafts/{}", Posted::of_citizen(&world, 1).await?.id);
    let gets = async |status| Ok(other.call(Method::GET, &path, "").await?.0 == status);
    eventually("the new key works, but finds no draft", async || {
        gets(404).await
    })
    .await?;
    fs::remove_file(file)?;
    eventually("the key has ended", async || gets(401).await).await
}

#[tokio::test]
async fn back_office_api_serves_https() -> Result<()> {
    let mut world = world_with_back_office(Storage::Sqlite).await?;
    world
        .office
        .set("api.certificate", "../pki/localhost.pem")
        .set("api.key", "../pki/localhost.key");
    let _office = world.office.serve().await?;
    let client =
        rao_service::http::client(Duration::from_secs(60), Some(&world.pki.join("root.cer")))?;
    let status = world
        .back_office
        .url
        .replace("http://127.0.0.1", "https://localhost")
        + "/status";
    assert_eq!(
        client
            .no_proxy()
            .build()?
            .get(status)
            .send()
            .await?
            .status(),
        200
    );
    Ok(())
}

#[tokio::test]
async fn draft_may_have_1536_kib_with_64_kib_of_citizen_and_1_mib_of_answer() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let (_office, api) = (world.office.serve().await?, &world.back_office);
    for (excess, statuses) in [(0, [201, 201, 422]), (1, [413; 3])] {
        let padded = r#"{"citizen":{}}"#.to_owned() + &" ".repeat(1536 * 1024 - 14 + excess);
        let citizen = json!({ "citizen": { "x": "x".repeat(64 * 1024 - 8 + excess) } });
        let answer = json!({ "citizen": {}, "anprResponse": STANDARD.encode("x".repeat(1024 * 1024 + excess)) });
        assert_eq!(
            [
                post(api, padded).await?,
                post(api, citizen).await?,
                post(api, answer).await?
            ],
            statuses
        );
    }
    Ok(())
}

#[tokio::test]
async fn key_posts_300_drafts_an_hour() -> Result<()> {
    let world = world_with_back_office(Storage::Sqlite).await?;
    let (_office, empty) = (world.office.serve().await?, json!({ "citizen": {} }));
    post(&world.back_office, &empty).await?;
    for (change, statuses) in [
        ("uses = 299", [201, 429]),
        ("resets_at = resets_at - 3500", [429, 429]),
        ("resets_at = resets_at - 100", [201, 201]),
    ] {
        execute_sql(&world.office, &format!("UPDATE rate_limits SET {change}")).await?;
        for status in statuses {
            assert_eq!(post(&world.back_office, &empty).await?, status, "{change}");
        }
    }
    Ok(())
}

// SPDX-License-Identifier: Apache-2.0
//! Runs the manual's SMS examples against stand-ins that follow each gateway's documents.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use axum::{Form, Json, Router};
use rao_demo::loopback::{Server, free_port};
use rao_tests::manual;

use super::citizen_pages::{submit_passphrase, upload_in_new_session};
use crate::prelude::*;

const KEY: &str = "Basic dGVzdDp0ZXN0";
const USER: &str = "user-1";

type HasCredit = State<Arc<AtomicBool>>;
type Fields = Form<HashMap<String, String>>;
type Answer = (StatusCode, Json<Value>);

fn has_header(headers: &HeaderMap, name: &str, value: &str) -> bool {
    headers.get(name).is_some_and(|own| own == value)
}

async fn twilio(State(credit): HasCredit, headers: HeaderMap, Form(form): Fields) -> Answer {
    let is_valid = has_header(&headers, "authorization", KEY)
        && form["To"].starts_with("+39")
        && ["From", "Body"].iter().all(|name| form.contains_key(*name));
    if is_valid && credit.load(Ordering::SeqCst) {
        (StatusCode::CREATED, Json(json!({ "status": "queued" })))
    } else {
        (StatusCode::UNAUTHORIZED, Json(json!({ "code": 20003 })))
    }
}

async fn vonage(State(credit): HasCredit, headers: HeaderMap, Form(form): Fields) -> Answer {
    let is_valid = has_header(&headers, "authorization", KEY)
        && form["to"].starts_with("39")
        && ["from", "text"].iter().all(|name| form.contains_key(*name));
    let status = if is_valid && credit.load(Ordering::SeqCst) {
        "0"
    } else {
        "9"
    };
    (
        StatusCode::OK,
        Json(json!({ "message-count": "1", "messages": [{ "status": status }] })),
    )
}

async fn skebby(State(credit): HasCredit, headers: HeaderMap, Json(body): Json<Value>) -> Answer {
    let is_valid = has_header(&headers, "user_key", USER)
        && has_header(&headers, "access_token", KEY)
        && body["recipient"][0].is_string()
        && body["message"].is_string();
    if is_valid && credit.load(Ordering::SeqCst) {
        (StatusCode::CREATED, Json(json!({ "result": "OK" })))
    } else {
        (StatusCode::BAD_REQUEST, Json(json!({})))
    }
}

#[tokio::test]
async fn each_example_tells_a_sent_message_from_a_refused_one() -> Result<()> {
    let credit = Arc::new(AtomicBool::new(true));
    let router = Router::new()
        .route("/2010-04-01/Accounts/{account}/Messages.json", post(twilio))
        .route("/sms/json", post(vonage))
        .route("/API/v1.0/REST/sms", post(skebby));
    let gateway = Server::http(free_port()?, router.with_state(credit.clone())).await?;
    for (name, origin) in [
        ("Twilio", "https://api.twilio.com"),
        ("Vonage", "https://rest.nexmo.com"),
        ("Skebby", "https://api.skebby.it"),
    ] {
        let world = new_world(Storage::Sqlite).await?;
        let example = manual::example("sms-gateways.md", name, "toml")?;
        assert_contains(&example, origin);
        truncate_settings_at(&world.idp, "[sms]")?;
        append_settings(&world.idp, &example.replace(origin, &gateway.url()))?;
        fs::write(world.idp.folder.join("sms.key"), KEY)?;
        fs::write(world.idp.folder.join("sms.user"), USER)?;
        let _idp = world.idp.serve().await?;
        for (number, has_credit, said) in [
            (1, true, "Abbiamo inviato"),
            (2, false, "Non è stato possibile inviare"),
        ] {
            credit.store(has_credit, Ordering::SeqCst);
            let token = world.mint()?.model_b(number, 0);
            let (mut session, _) = upload_in_new_session(world.idp.url("web"), &token).await?;
            assert_contains(&submit_passphrase(&mut session).await?.text, said);
        }
        let entries = register_entries(&world.idp).await?;
        let sent = entry_kinds(&entries)
            .into_iter()
            .filter(|kind| *kind == "sms-sent");
        assert_eq!(sent.count(), 1, "{name}");
    }
    Ok(())
}

#[tokio::test]
async fn doctor_says_whether_the_gateway_answers() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    assert_contains(
        &doctor_says(&world.idp, "SMS gateway").await?,
        "ok: its host answers; no SMS was sent",
    );
    world
        .idp
        .set("sms.url", format!("http://127.0.0.1:{}/sms", free_port()?));
    assert!(
        doctor_says(&world.idp, "SMS gateway")
            .await?
            .starts_with("failed")
    );
    Ok(())
}

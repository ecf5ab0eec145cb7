// SPDX-License-Identifier: Apache-2.0
//! Tests delivery in model a against mocks of third-party IdPs.

use std::sync::atomic::{AtomicBool, Ordering};

use rao_service::clock;
use rao_tests::mock_idp::{MockIdp, ReceivedRequest};

use crate::prelude::*;

/// Returns a handler that answers any token with code 1 and an empty request with code 4. Its
/// replies are sealed with the seal `name`, and `changes` overrides their claims.
fn sealed_reply_handler(
    world: &World,
    name: &str,
    changes: Value,
) -> Result<impl Fn(&ReceivedRequest) -> (u16, String) + use<>> {
    let seal = world.credential(name)?.seal()?;
    Ok(move |call: &ReceivedRequest| {
        let sent = jws_part(&call.body, 1);
        let code = if call.body.is_empty() { 4 } else { 1 };
        let mut claims = json!({
            "iss": ENTITY_ID, "sub": sent["sub"], "aud": sent["iss"], "jti": "1", "iat": clock::now(),
            "responseCode": code, "responseMessage": "",
        });
        changes
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(name, value)| claims[name] = value.clone());
        (
            200,
            seal.sign_jwt(claims.to_string().as_bytes())
                .expect("it signs"),
        )
    })
}

/// Starts a mock IdP and points the office at it. The mock trusts only the root, so the office must
/// send its intermediate certificate too.
fn start_mock_idp(
    world: &mut World,
    name: &str,
    answer: impl Fn(&ReceivedRequest) -> (u16, String) + Send + 'static,
) -> Result<MockIdp> {
    let idp = MockIdp::start(&world.pki, name, Some("ca/root"), answer)?;
    point_office_at(world, &idp);
    Ok(idp)
}

fn point_office_at(world: &mut World, idp: &MockIdp) {
    world.office.set(
        "idp.0.raoic_url",
        format!("https://localhost:{}/raoic", idp.port),
    );
}

async fn deliver(world: &World) -> Result<Value> {
    Ok(world
        .issue(&Citizen::numbered(1).file(), &["--idp", ENTITY_ID])
        .await?
        .1)
}

/// Returns the status, the detail and the advice that `doctor` reports for the IdP.
async fn doctor_report(world: &World) -> Result<String> {
    let checks = world.office.json(&["doctor"]).await?.1["checks"].take();
    let own = checks
        .as_array()
        .into_iter()
        .flatten()
        .find(|each| each["check"] == "IdP IdP di Prova");
    let own = own.context("no check")?;
    Ok(["status", "detail", "advice"]
        .map(|name| own[name].as_str().unwrap_or_default())
        .join(": "))
}

#[tokio::test]
async fn sends_chain_in_tls_and_leaf_in_x5c() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let answer = sealed_reply_handler(&world, "idp", json!({}))?;
    let idp = start_mock_idp(&mut world, "idp", answer)?;
    fs::write(
        world.pki.join("office.pem"),
        world.credential("office")?.certificate.to_pem()?,
    )?;
    world.office.set("idp.0.content_type", "text/plain");
    assert_eq!(deliver(&world).await?["model"], "a");
    let [call] = &idp.take_requests()[..] else {
        anyhow::bail!("not one call")
    };
    assert_eq!(
        (
            call.content_type.as_str(),
            jws_part(&call.body, 0)["x5c"].as_array().map(Vec::len)
        ),
        ("text/plain", Some(1))
    );
    assert_contains(
        &doctor_report(&world).await?,
        "ok: the handshake works both ways",
    );
    Ok(())
}

#[tokio::test]
async fn sends_no_token_to_another_idp() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let answer = sealed_reply_handler(&world, "idp", json!({}))?;
    let another = start_mock_idp(&mut world, "idp", answer)?;
    world.office.set("idp.0.organization_identifier", "VATIT-2");
    assert_eq!(deliver(&world).await?["model"], "b");
    assert!(another.take_requests().is_empty());
    Ok(())
}

#[tokio::test]
async fn web_tls_checks_host_name_and_reply_seal() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let answer = sealed_reply_handler(&world, "idp", json!({}))?;
    let idp = start_mock_idp(&mut world, "localhost", answer)?;
    assert_contains(&doctor_report(&world).await?, "set tls = \"web\"");
    world.office.set("idp.0.tls", "web");
    assert_contains(&doctor_report(&world).await?, "name it in ca_file");
    assert!(idp.take_requests().is_empty());
    world.office.set("idp.0.ca_file", "../pki/root.cer");
    assert_eq!(deliver(&world).await?["model"], "a");

    world.office.set("idp.0.organization_identifier", "VATIT-2");
    assert_contains(
        text(&deliver(&world).await?["delivery"]["error"]),
        "not to VATIT-2",
    );
    assert_contains(
        &doctor_report(&world).await?,
        "Confirm organization_identifier",
    );

    let unnamed = start_mock_idp(&mut world, "idp", |_| (200, String::new()))?;
    assert_contains(&doctor_report(&world).await?, "remove tls = \"web\"");
    assert!(unnamed.take_requests().is_empty());
    Ok(())
}

#[tokio::test]
async fn retries_delivery_only_on_temporary_errors() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    // No case waits for the timeout: every delivery ends with an answer that is not retried.
    world.office.set("delivery_timeout_seconds", 240);
    for (status, is_repeated) in [
        (200, false),
        (302, false),
        (400, false),
        (404, false),
        (429, true),
        (503, true),
    ] {
        let has_answered = AtomicBool::new(false);
        let answer = move |_: &ReceivedRequest| {
            let is_retry = has_answered.swap(true, Ordering::Relaxed);
            (if is_retry { 400 } else { status }, "<html>".to_owned())
        };
        let idp = start_mock_idp(&mut world, "idp", answer)?;
        assert_eq!(
            (
                text(&deliver(&world).await?["model"]),
                idp.take_requests().len()
            ),
            ("b", if is_repeated { 2 } else { 1 }),
            "{status}"
        );
    }
    for (seal, changes, delivery) in [
        (
            "idp",
            json!({ "responseCode": 3, "sub": "", "aud": "" }),
            "\"responseCode\":3",
        ),
        (
            "idp",
            json!({ "responseCode": 100 }),
            "\"responseCode\":100",
        ),
        ("idp", json!({ "sub": "another" }), "reply's sub"),
        ("unfit/revoked-idp", json!({}), "revoked"),
    ] {
        let answer = sealed_reply_handler(&world, seal, changes)?;
        let idp = start_mock_idp(&mut world, "idp", answer)?;
        let issued = deliver(&world).await?;
        assert_contains(&issued["delivery"].to_string(), delivery);
        assert_eq!(
            (
                jws_part(text(&issued["token"]), 1).get("aud"),
                idp.take_requests().len()
            ),
            (None, 1)
        );
    }
    Ok(())
}

#[tokio::test]
async fn stops_retrying_at_the_timeout() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    world.office.set("delivery_timeout_seconds", 1);
    for status in [429, 503] {
        start_mock_idp(&mut world, "idp", move |_| (status, "<html>".to_owned()))?;
        assert_eq!(deliver(&world).await?["model"], "b", "{status}");
    }
    Ok(())
}

#[tokio::test]
async fn doctor_explains_delivery_failures() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (trusted, get, post, finding) in [
        (None, 403, 403, "SSLVerifyClient outside <Location>"),
        (None, 405, 400, "does not ask for the office's seal"),
        (
            Some("unfit/self-signed"),
            400,
            400,
            "ask the IdP to trust AgID's root",
        ),
        (
            Some("ca/root"),
            403,
            403,
            "ask the IdP to trust AgID's root",
        ),
        (Some("ca/root"), 404, 404, "exact address"),
        (Some("ca/root"), 405, 415, "set content_type"),
        (
            Some("ca/root"),
            405,
            400,
            "ok: the handshake works; an empty request",
        ),
    ] {
        let answer = move |call: &ReceivedRequest| {
            (if call.method == "GET" { get } else { post }, String::new())
        };
        let idp = MockIdp::start(&world.pki, "idp", trusted, answer)?;
        point_office_at(&mut world, &idp);
        assert_contains(&doctor_report(&world).await?, finding);
    }
    for (changes, finding) in [
        (json!({ "iat": clock::now() + 900 }), "NTP"),
        (json!({ "iss": "other" }), "entityID"),
    ] {
        let answer = sealed_reply_handler(&world, "idp", changes)?;
        start_mock_idp(&mut world, "idp", answer)?;
        assert_contains(&doctor_report(&world).await?, finding);
    }
    Ok(())
}

#[tokio::test]
async fn idp_presents_full_certificate_chain() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    fs::write(
        world.pki.join("idp.pem"),
        world.credential("idp")?.certificate.to_pem()?,
    )?;
    let _idp = world.idp.serve().await?;
    let mut tls = openssl::ssl::SslConnector::builder(openssl::ssl::SslMethod::tls())?;
    tls.cert_store_mut()
        .add_cert(world.credential("ca/root")?.certificate)?;
    let socket = std::net::TcpStream::connect(("127.0.0.1", world.idp.ports["raoic"]))?;
    let stream = tls
        .build()
        .configure()?
        .verify_hostname(false)
        .connect("localhost", socket)?;
    assert_eq!(
        stream.ssl().peer_cert_chain().map(|chain| chain.len()),
        Some(2)
    );
    Ok(())
}

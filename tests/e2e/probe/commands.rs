// SPDX-License-Identifier: Apache-2.0
//! Tests the probe against our IdP, and tests its reports and its errors.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};

use axum::Router;
use rao_demo::loopback::{Server, free_port};
use rao_tests::browser::{Browser, LAPTOP};
use rao_tests::mock_idp::MockIdp;

use super::reference_idp::ReferenceIdp;
use super::{Probe, ids};
use crate::prelude::*;

/// Returns a world whose IdP also trusts the three files that `init` names. Its own seal is from another PKI.
async fn world_that_trusts(probe: &Probe) -> Result<World> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (setting, own, of_probe) in [
        ("roots", "root.cer", "root.cer"),
        ("intermediates", "idp-ca.cer", "public-ca.cer"),
        ("crls", "idp.crl", "public.crl"),
    ] {
        let files = json!([world.pki.join(own), probe.path("pki").join(of_probe)]);
        world.idp.set(&format!("trust.{setting}"), files);
    }
    Ok(world)
}

#[tokio::test]
async fn our_idp_passes_every_case_twice() -> Result<()> {
    let probe = Probe::new().await?;
    let (world, holder) = (
        world_that_trusts(&probe).await?,
        Citizen::numbered(1).fiscal_code,
    );
    let _idp = world.idp.serve().await?;
    world.register_identity(&holder).await?;
    for _ in 0..2 {
        let cases = probe
            .cases(world.idp.ports["raoic"], &["--existing-user", &holder])
            .await?;
        let others = Vec::from_iter(
            cases
                .iter()
                .filter(|case| case["result"] != "pass")
                .map(|case| format!("{} {}", case["id"], case["got"])),
        );
        assert_eq!(others, [r#""9.8/decrypted-data" "not tried""#]);
        assert_contains(
            &fs::read_to_string(in_repository("docs/probe.md"))?,
            &format!("{} cases", cases.len()),
        );
    }
    Ok(())
}

#[tokio::test]
async fn documented_trust_settings_pass_doctor() -> Result<()> {
    let manual = fs::read_to_string(in_repository("docs/probe.md"))?;
    let example = manual
        .split("```")
        .find_map(|block| block.strip_prefix("toml"));
    let example: BTreeMap<String, BTreeMap<String, Vec<String>>> =
        toml::from_str(example.context("no example")?)?;
    let probe = Probe::new().await?;
    let mut world = new_world(Storage::Sqlite).await?;
    for (setting, files) in &example["trust"] {
        let files = Vec::from_iter(files.iter().map(|file| probe.path(file)));
        world.idp.set(&format!("trust.{setting}"), json!(files));
    }
    world
        .idp
        .set("seal.certificate", probe.path("pki/idp.pem").display())
        .set("seal.key", probe.path("pki/idp.key").display());
    for check in ["seal", "CRLs", "offices' CRL"] {
        let line = doctor_says(&world.idp, check).await?;
        assert!(line.starts_with("ok"), "{check}: {line}");
    }
    Ok(())
}

#[tokio::test]
async fn our_idp_gives_every_file_its_code() -> Result<()> {
    let probe = Probe::new().await?;
    let world = world_that_trusts(&probe).await?;
    let (_idp, files) = (world.idp.serve().await?, probe.files().await?);
    assert_contains(
        &fs::read_to_string(in_repository("docs/probe.md"))?,
        &format!("{} files", files.len()),
    );
    for (entry, token) in files {
        let mut reply = world.api.upload(token).await?.1;
        if reply["responseCode"] == 1 || reply["responseCode"] == 5 {
            let opened = world
                .api
                .redeem(text(&entry["fiscalNumber"]), text(&entry["passphrase"]))
                .await?
                .1;
            if opened["responseCode"] != 1 {
                reply = opened;
            }
        }
        assert_eq!(
            reply["responseCode"], entry["responseCode"],
            "{}: {reply}",
            entry["id"]
        );
    }
    Ok(())
}

#[tokio::test]
async fn files_can_have_the_testers_mobile_number_and_form_of_time() -> Result<()> {
    let probe = Probe::new().await?;
    let world = world_that_trusts(&probe).await?;
    let _idp = world.idp.serve().await?;
    probe
        .command(&[
            "files",
            "pki",
            "out",
            "--mobile",
            "+39 347 000 9999",
            "--times",
            "digits",
        ])
        .await?;
    let (entry, token) = &probe.files().await?[0];
    assert!(jws_part(token, 1)["iat"].is_string());
    world.api.upload(token).await?;
    let opened = world
        .api
        .redeem(text(&entry["fiscalNumber"]), text(&entry["passphrase"]))
        .await?
        .1;
    assert_eq!(opened["claims"]["spid"]["phone_number"], "+393470009999");
    Ok(())
}

/// Runs the probe against an IdP that omits check 3, and that answers a GET with markup.
async fn write_reports(probe: &Probe) -> Result<String> {
    let idp = ReferenceIdp::omitting(3, &probe.path("pki"))?;
    let port = probe.serve(move |request| match request.method.as_str() {
        "GET" => (405, "<script>\u{1b}]]>&".to_owned()),
        _ => idp.answer(request),
    })?;
    let output = probe
        .run(port, &["--junit", "junit.xml", "--html", "report.html"])
        .await?;
    assert_eq!(output.status, 1);
    assert_contains(&output.stderr, "Sending 21 of ");
    Ok(output.stdout)
}

#[tokio::test]
async fn reports_agree_and_keep_the_idps_text_as_text() -> Result<()> {
    let probe = Probe::new().await?;
    let table = write_reports(&probe).await?;
    assert_contains(
        &table,
        "FAIL 9.3/revoked-seal\n  Sent:     A token from a seal that is on the CRL\n  Expected: code 3 (Unauthorized)\n  Got:      code 1 (Ok), HTTP 200",
    );
    assert_contains(&table, "FAIL 7/reply-is-jwt");
    let (junit, page) = (
        fs::read_to_string(probe.path("junit.xml"))?,
        fs::read_to_string(probe.path("report.html"))?,
    );
    let junit = roxmltree::Document::parse(&junit)?;
    let count = |name: &str| {
        junit
            .descendants()
            .filter(|node| node.has_tag_name(name))
            .count()
    };
    for report in [&table, &page] {
        assert_contains(report, &format!("{} cases: ", count("testcase")));
        assert_contains(
            report,
            &format!(
                ", {} fail, {} warn, {} skip.",
                count("failure"),
                count("system-out"),
                count("skipped")
            ),
        );
        assert!(!report.contains('\u{1b}'));
    }
    assert!(
        ["<script", "<link", " src="]
            .iter()
            .all(|markup| !page.contains(markup))
    );
    Ok(())
}

#[tokio::test]
#[ignore = "needs Chromium and axe-core: set RAO_TEST_AXE"]
async fn html_report_is_accessible() -> Result<()> {
    let (probe, browser) = tokio::try_join!(Probe::new(), Browser::start(LAPTOP))?;
    write_reports(&probe).await?;
    browser
        .client
        .goto(&format!("file://{}", probe.path("report.html").display()))
        .await?;
    browser.check_accessibility("probe-report").await?;
    browser.close().await
}

#[tokio::test]
async fn address_without_tls_gives_one_error() -> Result<()> {
    let probe = Probe::new().await?;
    let plain = Server::http(free_port()?, Router::new()).await?;
    let silent = std::net::TcpListener::bind("127.0.0.1:0")?;
    for (port, timeout, cause) in [
        (free_port()?, "60", "cannot connect to"),
        (plain.port, "60", "does not answer in TLS"),
        (silent.local_addr()?.port(), "1", "no answer within 1 s"),
    ] {
        let output = probe.run(port, &["--timeout", timeout]).await?;
        assert_eq!(
            (
                output.status,
                &*output.stdout,
                output.stderr.lines().count()
            ),
            (2, "", 1)
        );
        assert_contains(&output.stderr, cause);
    }
    Ok(())
}

#[tokio::test]
async fn idp_that_does_not_trust_the_pki_gets_one_failure_with_advice() -> Result<()> {
    let (probe, world) = tokio::try_join!(Probe::new(), new_world(Storage::Sqlite))?;
    let _idp = world.idp.serve().await?;
    let output = probe.run(world.idp.ports["raoic"], &[]).await?;
    assert_contains(&output.stdout, " 0 pass, 1 fail, 0 warn");
    assert_contains(&output.stdout, "trusts root.cer, public-ca.cer, public.crl");
    Ok(())
}

#[tokio::test]
async fn run_stops_when_the_endpoint_goes_away() -> Result<()> {
    let probe = Probe::new().await?;
    let (idp, calls) = (
        ReferenceIdp::omitting(0, &probe.path("pki"))?,
        AtomicU32::new(0),
    );
    // The panic ends the server's thread, which closes its port.
    let port = probe.serve(move |request| match calls.fetch_add(1, Ordering::Relaxed) {
        0 => idp.answer(request),
        _ => std::panic::resume_unwind(Box::new(())),
    })?;
    let cases = probe.cases(port, &[]).await?;
    assert!(
        (2..=6).contains(&ids(&cases, "fail").len()),
        "{:?}",
        ids(&cases, "fail")
    );
    assert!(ids(&cases, "skip").contains(&"9.3/revoked-seal"));
    Ok(())
}

#[tokio::test]
async fn probe_reads_a_reply_of_256_kib() -> Result<()> {
    let probe = Probe::new().await?;
    for (size, got) in [
        (256 * 1024, "without a responseCode"),
        (256 * 1024 + 1, "over 256 KiB"),
    ] {
        let port = probe.serve(move |_| (200, "x".repeat(size)))?;
        assert_contains(&probe.run(port, &[]).await?.stdout, got);
    }
    Ok(())
}

#[tokio::test]
async fn wrong_calls_are_refused_before_anything_is_sent_or_overwritten() -> Result<()> {
    let (probe, other) = tokio::try_join!(Probe::new(), Probe::new())?;
    let server = MockIdp::start(&probe.path("pki"), "idp", None, |_| (200, String::new()))?;
    fs::copy(
        probe.path("pki/office.pem"),
        other.path("pki/unfit/revoked.pem"),
    )?;
    let plain_url = [
        "run",
        "pki",
        "--entity-id",
        "x",
        "--url",
        "http://127.0.0.1/raoic",
    ];
    for (output, cause) in [
        (probe.command(&["init", "pki"]).await?, "is not empty"),
        (
            probe.command(&["files", "pki", "pki"]).await?,
            "is not empty",
        ),
        (
            probe.command(&["files", "missing", "out"]).await?,
            "raoic-probe init",
        ),
        (probe.command(&plain_url).await?, "https://"),
        (
            probe
                .run(server.port, &["--html", "missing/report.html"])
                .await?,
            "cannot write",
        ),
        (
            other.run(server.port, &[]).await?,
            "not from its own test CA",
        ),
    ] {
        assert_eq!(output.status, 2);
        assert_contains(&output.stderr, cause);
    }
    assert!(server.take_requests().is_empty());
    Ok(())
}

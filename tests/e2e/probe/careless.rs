// SPDX-License-Identifier: Apache-2.0
//! Tests that the probe passes an IdP that follows the specification, and catches each omission.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering};

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslOptions, SslVersion};
use rao_tests::mock_idp::MockIdp;

use super::reference_idp::ReferenceIdp;
use super::{Probe, ids};
use crate::prelude::*;

fn sections<'a>(ids: impl IntoIterator<Item = &'a str>) -> BTreeSet<String> {
    ids.into_iter()
        .filter_map(|id| Some(id.split_once('/')?.0.to_owned()))
        .collect()
}

/// Returns the sections in which an IdP without this check fails `run`.
async fn failed_in_run(probe: &Probe, check: u8) -> Result<BTreeSet<String>> {
    let idp = ReferenceIdp::omitting(check, &probe.path("pki"))?;
    let cases = probe
        .cases(probe.serve(move |request| idp.answer(request))?, &[])
        .await?;
    Ok(sections(ids(&cases, "fail")))
}

#[tokio::test]
async fn run_catches_each_omitted_check_in_its_own_section() -> Result<()> {
    let probe = Probe::new().await?;
    assert_eq!(failed_in_run(&probe, 0).await?, BTreeSet::new());
    // Checks 5 and 6 hide check 7 on `/raoic`, and check 8 needs the passphrase. The next test has both.
    for check in [1, 2, 3, 4, 5, 6, 9] {
        let mut failed = failed_in_run(&probe, check).await?;
        assert!(failed.remove(&format!("9.{check}")), "{check}: {failed:?}");
        assert_eq!(failed, BTreeSet::new(), "{check}");
    }
    Ok(())
}

#[tokio::test]
async fn files_catch_each_omitted_check_of_model_b_in_its_own_section() -> Result<()> {
    let probe = Probe::new().await?;
    let files = probe.files().await?;
    for check in [0, 1, 2, 3, 6, 7, 8, 9] {
        let idp = ReferenceIdp::omitting(check, &probe.path("pki"))?;
        let failed = files.iter().filter(|(entry, token)| {
            let code = idp.receive(token, Some(text(&entry["passphrase"])));
            entry["responseCode"] != code
                && entry["toleratedCode"] != code
                && entry["doubt"].is_null()
        });
        let expected = BTreeSet::from_iter((check > 0).then(|| format!("9.{check}")));
        assert_eq!(
            sections(failed.map(|(entry, _)| text(&entry["id"]))),
            expected
        );
    }
    Ok(())
}

#[tokio::test]
async fn server_with_lax_tls_fails_each_rule_of_section_6() -> Result<()> {
    let probe = Probe::new().await?;
    let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls())?;
    tls.set_security_level(0);
    tls.clear_options(SslOptions::NO_TLSV1 | SslOptions::NO_TLSV1_1);
    tls.set_min_proto_version(Some(SslVersion::TLS1))?;
    tls.set_max_proto_version(Some(SslVersion::TLS1_2))?;
    tls.set_cipher_list("ALL:aNULL")?;
    tls.set_certificate_chain_file(probe.path("pki/idp.pem"))?;
    tls.set_private_key_file(probe.path("pki/idp.key"), SslFiletype::PEM)?;
    let idp = ReferenceIdp::omitting(0, &probe.path("pki"))?;
    let server = MockIdp::with_tls(tls.build(), move |request| idp.answer(request))?;
    let cases = probe.cases(server.port, &[]).await?;
    let expected = [
        "6/tls-1.1",
        "6/tls-1.0",
        "6/anonymous-ciphers",
        "6/no-client-certificate",
        "6/self-signed-client",
        "6/client-of-false-ca",
        "6/expired-client",
    ];
    assert_eq!(ids(&cases, "fail"), expected);
    assert!(ids(&cases, "skip").contains(&"6/tls-1.3"));
    Ok(())
}

#[tokio::test]
async fn idp_that_refuses_everything_passes_no_check() -> Result<()> {
    let probe = Probe::new().await?;
    let idp = ReferenceIdp::omitting(0, &probe.path("pki"))?;
    let cases = probe
        .cases(probe.serve(move |request| idp.reply(request, 4))?, &[])
        .await?;
    assert_eq!(ids(&cases, "fail"), ["9.1/valid"]);
    assert!(
        ids(&cases, "pass")
            .iter()
            .all(|id| id.starts_with("7/reply-"))
    );
    Ok(())
}

#[tokio::test]
async fn refusals_do_not_count_if_the_idp_begins_to_refuse_everything() -> Result<()> {
    let probe = Probe::new().await?;
    let (idp, calls) = (
        ReferenceIdp::omitting(0, &probe.path("pki"))?,
        AtomicU32::new(0),
    );
    let port = probe.serve(move |request| {
        idp.reply(
            request,
            if calls.fetch_add(1, Ordering::Relaxed) == 0 {
                1
            } else {
                4
            },
        )
    })?;
    let cases = probe.cases(port, &[]).await?;
    let mut passed = ids(&cases, "pass");
    passed.retain(|id| !id.starts_with("7/reply-"));
    assert_eq!(passed, ["9.1/valid"]);
    Ok(())
}

#[tokio::test]
async fn idp_that_takes_only_the_form_of_the_examples_is_warned_and_still_tested() -> Result<()> {
    let probe = Probe::new().await?;
    let idp = ReferenceIdp::omitting(0, &probe.path("pki"))?;
    let port = probe.serve(move |request| {
        match (
            &*request.content_type,
            jws_part(&request.body, 1)["iat"].as_str(),
        ) {
            ("text/plain", Some(time)) if time.parse::<i64>().is_ok() => idp.reply(request, 1),
            _ => (415, String::new()),
        }
    })?;
    let cases = probe.cases(port, &[]).await?;
    assert!(ids(&cases, "warn").contains(&"9.1/valid"));
    assert!(ids(&cases, "pass").contains(&"9.4/own-entity-id"));
    assert!(ids(&cases, "fail").contains(&"9.3/revoked-seal"));
    Ok(())
}

#[tokio::test]
async fn request_is_repeated_after_http_429() -> Result<()> {
    let probe = Probe::new().await?;
    let (idp, calls) = (
        ReferenceIdp::omitting(0, &probe.path("pki"))?,
        AtomicU32::new(0),
    );
    let port = probe.serve(move |request| match calls.fetch_add(1, Ordering::Relaxed) {
        0 | 30 => (429, String::new()),
        _ => idp.answer(request),
    })?;
    let cases = probe.cases(port, &[]).await?;
    assert!(ids(&cases, "fail").is_empty() && ids(&cases, "pass").contains(&"9.1/valid"));
    Ok(())
}

#[tokio::test]
async fn wrong_answer_about_iat_only_warns_if_the_clocks_differ() -> Result<()> {
    let probe = Probe::new().await?;
    let mut idp = ReferenceIdp::omitting(0, &probe.path("pki"))?;
    idp.seconds_ahead = 150;
    let cases = probe
        .cases(probe.serve(move |request| idp.answer(request))?, &[])
        .await?;
    let mut failed = ids(&cases, "fail");
    failed.retain(|id| id.starts_with("9.5/"));
    assert!(failed.is_empty() && ids(&cases, "warn").contains(&"9.5/four-minutes-old"));
    Ok(())
}

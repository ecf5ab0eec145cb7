// SPDX-License-Identifier: Apache-2.0
//! Tests setting up an installation, from an empty folder to the first token, and the reports of
//! `doctor`.

use axum::Router;
use axum::http::Uri;
use rao_demo::installation::Installation;
use rao_demo::loopback::{Server, free_port};

use crate::prelude::*;

/// Serves the PKI's files in place of AgID's site. It also answers requests sent to it as an HTTP
/// proxy.
async fn start_mock_agid(world: &World) -> Result<Server> {
    let pki = world.pki.clone();
    Server::http(
        free_port()?,
        Router::new().fallback(async move |uri: Uri| {
            fs::read(pki.join(uri.path().replace('/', ""))).unwrap_or_default()
        }),
    )
    .await
}

#[tokio::test]
async fn sets_up_office_from_init_to_redemption() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (_idp, agid) = (world.idp.serve().await?, start_mock_agid(&world).await?);
    let mut office = Installation::new(
        test_executable(),
        "rao-office",
        world.folder.path().join("new"),
        &[],
    )?;
    let url = |name| format!("{}/{name}", agid.url());
    office.set("trust.root_urls", json!([url("root.cer")])).set(
        "trust.intermediate_urls",
        json!([url("public-ca.cer"), url("idp-ca.cer")]),
    );
    office.set("trust.crls", json!([url("public.crl"), url("idp.crl")]));
    assert_eq!(office.json(&["places", "find", "Roma"]).await?.0, 2);
    assert_eq!(
        office
            .run_ok(&["init", "--ipa-code", "c_d704", "--name", "Comune di Forlì"])
            .await?["created"]
            .as_array()
            .map(Vec::len),
        Some(3)
    );
    let keyring = fs::read(office.folder.join("keyring"))?;
    assert_eq!(
        (
            office.run_ok(&["init"]).await?["created"].take(),
            fs::read(office.folder.join("keyring"))?
        ),
        (json!([]), keyring)
    );

    let fingerprint = world.credential("ca/root")?.parsed()?.fingerprint();
    for unconfirmed in [
        &["trust", "fetch"][..],
        &["trust", "fetch", "--fingerprint", &"0".repeat(64)],
    ] {
        let shown = office.run(unconfirmed).await?;
        assert!(
            shown.status == 1
                && shown.stderr.contains(&fingerprint)
                && !office.folder.join("root.cer").exists()
        );
    }
    let fetch = [
        "trust",
        "fetch",
        "--fingerprint",
        &fingerprint.to_uppercase(),
    ];
    assert_contains(
        &office
            .clone()
            .set("trust.intermediate_urls", json!([url("office.pem")]))
            .run(&fetch)
            .await?
            .stdout,
        "not a CA under the root",
    );
    office.run_ok(&fetch).await?;

    office
        .run_ok(&[
            "seal",
            "request",
            "--locality",
            "Forlì",
            "--entity-id",
            "https://comune.example.it",
        ])
        .await?;
    let request = fs::read(office.folder.join("seal.csr"))?;
    let described =
        String::from_utf8_lossy(&openssl::x509::X509Req::from_pem(&request)?.to_text()?)
            .into_owned();
    for expected in [
        "C=IT",
        "CN=Comune di Forl",
        "2.5.4.83=https://comune.example.it",
        "organizationIdentifier=PA:IT-c_d704",
        "Policy: 1.3.76.16.4.2.4",
        "Digital Signature, Non Repudiation",
        "3072 bit",
        "sha256WithRSA",
    ] {
        assert_contains(&described.replace("\\/", "/"), expected);
    }
    fs::write(
        office.folder.join("seal.pem"),
        certs_test::sign_request(&world.pki, &request, 365)?,
    )?;
    assert_eq!(
        office.run_ok(&["seal", "check"]).await?["holder"],
        "Comune di Forlì"
    );
    let renewal = office
        .run_ok(&["seal", "request", "--bits", "2048"])
        .await?;
    let subject = |pem: &[u8]| {
        openssl::x509::X509Req::from_pem(pem)?
            .subject_name()
            .to_der()
    };
    assert_eq!(
        subject(&fs::read(text(&renewal["request"]))?)?,
        subject(&request)?
    );
    assert_eq!(
        office.run_ok(&["doctor"]).await?["healthy"],
        true,
        "a renewal leaves the key at work alone"
    );

    let issued = office
        .run_ok(&[
            "issue",
            concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/../rao-office/citizen.example.json"
            ),
            "--operator",
            "a",
        ])
        .await?;
    assert_eq!(world.api.upload(text(&issued["token"])).await?.0, 200);
    assert_eq!(
        world
            .api
            .redeem("MLDRNT80H57L885T", text(&issued["passphrase"]))
            .await?
            .0,
        200
    );
    Ok(())
}

#[tokio::test]
async fn outgoing_http_uses_proxy_from_environment() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let proxy = start_mock_agid(&world).await?;
    // Nothing listens at the CRL's own address, so the CRL can only come through the proxy.
    world.office.set(
        "trust.crls",
        json!([format!("http://127.0.0.1:{}/public.crl", free_port()?)]),
    );
    assert_eq!(world.office.json(&["seal", "check"]).await?.0, 1);
    world.office.environment.extend(
        [
            ("HTTP_PROXY", proxy.url()),
            ("NO_PROXY", String::new()),
            ("no_proxy", String::new()),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
    assert_eq!(world.office.json(&["seal", "check"]).await?.0, 0);
    Ok(())
}

#[tokio::test]
async fn doctor_reports_each_fault_with_advice() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let failures = async |installation: &Installation| {
        let (status, report) = installation.json(&["doctor"]).await?;
        let failed: Vec<_> = report["checks"]
            .as_array()
            .context("no checks")?
            .iter()
            .filter(|check| check["status"] == "failed")
            .collect();
        assert!(
            status == i32::from(!failed.is_empty())
                && failed.iter().all(|check| check["advice"].is_string())
        );
        anyhow::Ok(
            failed
                .iter()
                .map(|check| format!("{}: {}\n", text(&check["check"]), text(&check["detail"])))
                .collect::<String>(),
        )
    };
    assert_eq!(
        [failures(&world.office).await?, failures(&world.idp).await?],
        ["", ""]
    );
    let faults = [
        ("colour", "blue", "settings: in "),
        (
            "keyring",
            "../idp/keyring",
            "database and keyring: the keyring",
        ),
        ("trust.roots", "['none.cer']", "CA certificates: "),
        ("trust.crls", "['none.crl']", "CRL none.crl: cannot read"),
        ("seal.key", "../pki/idp.key", "seal and key: "),
        (
            "mail.password_file",
            "../idp/api.key",
            "mail: the log-in: 535",
        ),
        ("mail.ca_file", "../pki/idp-ca.cer", "mail: "),
        (
            "idp.0.organization_identifier",
            "VATIT-9",
            "belongs to VATIT-00000000001, not to VATIT-9",
        ),
        ("anpr.purpose_id", "none", "ANPR: HTTP 400, 015-0008"),
    ];
    for (setting, value, finding) in faults {
        assert_contains(
            &failures(world.office.clone().set(setting, value)).await?,
            finding,
        );
    }
    fs::set_permissions(
        world.idp.folder.join("api.key"),
        std::os::unix::fs::PermissionsExt::from_mode(0o644),
    )?;
    assert_contains(
        &failures(&world.idp).await?,
        "file permissions: other users can read",
    );
    Ok(())
}

#[tokio::test]
async fn commands_share_exit_codes_and_json_errors() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for program in ["rao-office", "idp-raoic"] {
        let installation =
            Installation::new(test_executable(), program, folder.path().join(program), &[])?;
        installation.run_ok(&["init"]).await?;
        assert_contains(
            &installation.run(&["completions", "bash"]).await?.stdout,
            "register",
        );
        for (arguments, cause) in [
            (&["serve"][..], "set "),
            (&["frobnicate"], "unrecognized subcommand"),
        ] {
            let (status, failure) = installation.json(arguments).await?;
            assert!(
                status == 2 && text(&failure["error"]).starts_with(cause),
                "{failure}"
            );
        }
    }
    Ok(())
}

#[tokio::test]
async fn init_fills_blank_settings_and_keeps_existing() -> Result<()> {
    let world = World::uninitialised(test_executable(), Storage::Sqlite).await?;
    for (installation, flag, key) in [
        (&world.office, "--name", "name"),
        (&world.idp, "--entity-id", "entity_id"),
    ] {
        fs::remove_file(installation.config())?;
        installation.run_ok(&["init"]).await?;
        installation
            .run_ok(&["init", flag, "https://first.example"])
            .await?;
        assert_contains(
            &installation
                .run(&["init", flag, "https://second.example"])
                .await?
                .stderr,
            "is ignored",
        );
        assert_contains(
            &fs::read_to_string(installation.config())?,
            &format!("\n{key} = \"https://first.example\"\n"),
        );
    }
    Ok(())
}

#[tokio::test]
async fn init_advises_restoring_missing_keyring() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    fs::remove_file(world.office.folder.join("keyring"))?;
    let refusal = world.office.run(&["init"]).await?.stderr;
    assert!(
        refusal.contains("restore that from your copy") && !refusal.contains("init"),
        "{refusal}"
    );
    Ok(())
}

#[tokio::test]
async fn seal_request_follows_avviso_29_and_prints_hashes() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let arguments = [
        "seal",
        "request",
        "--locality",
        "Roma",
        "--entity-id",
        "https://comune.example.it",
        "--bits",
        "2048",
    ];
    let made = world
        .office
        .set("seal.key", "new.key")
        .run_ok(&arguments)
        .await?;
    let file = fs::read(text(&made["request"]))?;
    let hashes = [
        hex::encode(openssl::sha::sha1(&file)),
        hex::encode(openssl::sha::sha256(&file)),
    ];
    assert_eq!([&made["sha1"], &made["sha256"]], hashes.each_ref());
    let subject = format!(
        "{:?}",
        openssl::x509::X509Req::from_pem(&file)?.subject_name()
    );
    assert_contains(&subject, "commonName = \"Comune di Prova\"");
    assert_contains(&subject, "2.5.4.83 = \"https://comune.example.it\"");
    let without_scheme = [
        "seal",
        "request",
        "--locality",
        "Roma",
        "--entity-id",
        "www.comune.example.it",
    ];
    assert_contains(
        &world.office.run(&without_scheme).await?.stderr,
        "give the whole address",
    );
    Ok(())
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "only Linux tells who listens")]
async fn doctor_distinguishes_own_listener_from_port_conflict() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let stranger = std::net::TcpListener::bind(("127.0.0.1", world.idp.ports["api"]))?;
    assert_contains(
        &world.idp.run(&["doctor"]).await?.stdout,
        "failed  listen.api",
    );
    drop(stranger);
    let _idp = world.idp.serve().await?;
    assert_contains(
        &world.idp.run(&["doctor"]).await?.stdout,
        "ok      listen.api: this installation",
    );
    Ok(())
}

#[tokio::test]
async fn doctor_finds_two_listeners_on_one_port() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let taken = format!("0.0.0.0:{}", world.idp.ports["raoic"]);
    let report = world
        .idp
        .set("listen.api", taken.as_str())
        .run(&["doctor"])
        .await?
        .stdout;
    assert_contains(
        &report,
        "failed  listen.api: listen.raoic has the same port",
    );
    Ok(())
}

#[tokio::test]
async fn doctor_reports_invalid_public_url() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (url, finding) in [
        ("rao.example.it", "beginning with https://"),
        ("rao.example.it:8443", "beginning with https://"),
        (
            "http://localhost:1",
            "failed  web.public_url: it has port 1,",
        ),
    ] {
        assert_contains(
            &world
                .office
                .set("web.public_url", url)
                .run(&["doctor"])
                .await?
                .stdout,
            finding,
        );
    }
    Ok(())
}

#[tokio::test]
async fn idp_import_reads_json_and_rejects_html() -> Result<()> {
    use base64::Engine;
    let world = new_world(Storage::Sqlite).await?;
    let seal = base64::engine::general_purpose::STANDARD
        .encode(world.credential("idp")?.certificate.to_der()?);
    let list = json!([{ "entity_id": ENTITY_ID, "organization_name": "Uno", "signing_certificate_x509": [seal] }]);
    for (file, finding) in [
        (list.to_string(), "VATIT-00000000001"),
        ("<html></html>".to_owned(), "is a web page"),
    ] {
        fs::write(world.office.folder.join("idps"), file)?;
        assert_contains(
            &world.office.run(&["idp", "import", "idps"]).await?.stdout,
            finding,
        );
    }
    Ok(())
}

#[tokio::test]
async fn man_pages_describe_every_argument() -> Result<()> {
    let folder = tempfile::tempdir()?;
    for program in ["rao-office", "idp-raoic"] {
        Installation::new(test_executable(), program, folder.path().to_owned(), &[])?
            .run_ok(&["manual", "."])
            .await?;
    }
    let pages = rao_tests::world::files_under(folder.path())?;
    assert!(pages.len() > 40);
    for (name, page) in pages {
        for entry in String::from_utf8(page)?.split(".TP\n").skip(1) {
            assert!(
                entry
                    .lines()
                    .nth(1)
                    .is_some_and(|line| line.starts_with(char::is_alphanumeric)),
                "{name:?}: {entry}"
            );
        }
    }
    Ok(())
}

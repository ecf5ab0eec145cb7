// SPDX-License-Identifier: Apache-2.0
//! Tests the HTTPS certificate of the pages, and the certificates in other TLS handshakes.

use certs_test::{Credential, Profile};
use openssl::asn1::{Asn1Object, Asn1OctetString};
use openssl::hash::MessageDigest;
use openssl::x509::extension::KeyUsage;
use openssl::x509::{X509, X509Extension};
use rao_demo::loopback::{self, free_port};

use crate::prelude::*;

/// Gives the office an HTTPS certificate for `localhost` that is valid on these days from now.
fn install(world: &mut World, days: (i64, i64)) -> Result<Credential> {
    let issued = world.credential("ca/root")?.issue(&Profile {
        days,
        ..Profile::localhost()
    })?;
    let (folder, port) = (world.office.folder.clone(), world.office.ports["web"]);
    rao_service::files::replace(&folder.join("https.pem"), &issued.certificate.to_pem()?)?;
    rao_service::files::replace(
        &folder.join("https.key"),
        &issued.key.private_key_to_pem_pkcs8()?,
    )?;
    world
        .office
        .set("web.certificate", "https.pem")
        .set("web.key", "https.key")
        .set("web.public_url", format!("https://localhost:{port}"));
    Ok(issued)
}

#[tokio::test]
async fn doctor_checks_dates_and_host() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    for (days, said) in [
        ((-60, 30), "ok: it is valid for localhost"),
        ((-3, 3), "ok"),
        ((-70, 20), "warning: the HTTPS certificate expires"),
        ((-90, -1), "failed: the HTTPS certificate is valid only"),
    ] {
        install(&mut world, days)?;
        let finding = doctor_says(&world.office, "web.certificate").await?;
        assert!(finding.starts_with(said), "{finding}");
    }
    install(&mut world, (-1, 90))?;
    world
        .office
        .set("web.public_url", "https://spid.example.it");
    assert_contains(
        &doctor_says(&world.office, "web.certificate").await?,
        "failed: the HTTPS certificate is not for spid.example.it",
    );
    Ok(())
}

#[tokio::test]
async fn service_reports_a_certificate_that_ends_soon() -> Result<()> {
    let (mut world, port) = (new_world(Storage::Sqlite).await?, free_port()?);
    let plain = world.office.serve().await?;
    crate::office::alerts::administrator_with_address(&world).await?;
    drop(plain);
    world.office = world.office.replica()?;
    install(&mut world, (-80, 10))?;
    let mut serve = world
        .office
        .set("listen.metrics", format!("127.0.0.1:{port}"))
        .command(&["serve"]);
    let _office = serve.stderr(std::process::Stdio::null()).spawn()?;
    eventually("the metric and the email tell of it", async || {
        let metrics = metrics_at(loopback::url(port)).await.unwrap_or_default();
        let is_mailed = world
            .mailbox
            .messages()
            .iter()
            .any(|mail| mail.text.contains("certificato HTTPS"));
        Ok(is_mailed
            && metrics.contains("rao_https_certificate_expiry_seconds{listener=\"web\"} 8"))
    })
    .await
}

#[tokio::test]
async fn renewed_files_that_failed_to_load_are_tried_again() -> Result<()> {
    let mut world = new_world(Storage::Sqlite).await?;
    let old = install(&mut world, (-1, 90))?;
    let mut serve = world.office.command(&["serve"]);
    let _office = serve.stderr(std::process::Stdio::null()).spawn()?;
    let (root, url) = (
        world.pki.join("root.cer"),
        format!("https://localhost:{}/healthz", world.office.ports["web"]),
    );
    let is_served = async |expected: &Credential| {
        let client = rao_service::http::client(Duration::from_secs(10), Some(&root))?
            .no_proxy()
            .tls_info(true)
            .build()?;
        let reply = client.get(&url).send().await.ok();
        let served = reply.as_ref().and_then(|reply| {
            reply
                .extensions()
                .get::<reqwest::tls::TlsInfo>()?
                .peer_certificate()
        });
        anyhow::Ok(served == Some(&expected.certificate.to_der()?))
    };
    eventually("the first certificate is served", async || {
        is_served(&old).await
    })
    .await?;

    install(&mut world, (-90, -1))?;
    assert!(is_served(&old).await?);

    // The key is first unreadable, and is then mended with no change of its time, as by `chown`.
    let new = install(&mut world, (-1, 91))?;
    let key = world.office.folder.join("https.key");
    let (content, time) = (fs::read(&key)?, fs::metadata(&key)?.modified()?);
    let rewrite = |bytes: &[u8]| {
        fs::write(&key, bytes).and_then(|()| fs::File::open(&key)?.set_modified(time))
    };
    rewrite(b"")?;
    assert!(is_served(&old).await?);
    rewrite(&content)?;
    eventually("the renewed certificate is served", async || {
        is_served(&new).await
    })
    .await
}

#[tokio::test]
async fn seal_with_critical_policies_passes_the_handshake() -> Result<()> {
    // The DER of certificatePolicies with 1.3.76.16.4.2.4.
    const POLICIES: &[u8] = b"\x30\x0a\x30\x08\x06\x06\x2b\x4c\x10\x04\x02\x04";
    let world = new_world(Storage::Sqlite).await?;
    let (seal, issuer) = (
        world.credential("office")?,
        world.credential("ca/public-ca")?,
    );
    let (old, mut new) = (&seal.certificate, X509::builder()?);
    new.set_version(2)?;
    new.set_serial_number(old.serial_number())?;
    new.set_subject_name(old.subject_name())?;
    new.set_issuer_name(old.issuer_name())?;
    new.set_not_before(old.not_before())?;
    new.set_not_after(old.not_after())?;
    new.set_pubkey(&seal.key)?;
    new.append_extension(
        KeyUsage::new()
            .critical()
            .digital_signature()
            .non_repudiation()
            .build()?,
    )?;
    let (name, value) = (
        Asn1Object::from_str("2.5.29.32")?,
        Asn1OctetString::new_from_bytes(POLICIES)?,
    );
    new.append_extension(X509Extension::new_from_der(&name, true, &value)?)?;
    new.sign(&issuer.key, MessageDigest::sha256())?;
    fs::write(world.pki.join("office.pem"), new.build().to_pem()?)?;

    let _idp = world.idp.serve().await?;
    let (_, issued) = world
        .issue(&Citizen::numbered(1).file(), &["--idp", ENTITY_ID])
        .await?;
    assert_eq!(issued["delivery"], json!({ "responseCode": 1 }), "{issued}");
    Ok(())
}

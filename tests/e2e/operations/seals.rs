// SPDX-License-Identifier: Apache-2.0
//! Tests the key formats of a seal, `seal check`, and renewal without a restart.

use certs_test::{KeySpec, Profile};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkcs12::Pkcs12;
use openssl::symm::Cipher;

use crate::prelude::*;

#[tokio::test]
async fn reads_keys_in_pem_der_and_pkcs12() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let (seal, password) = (world.credential("office")?, "però 123");
    let _legacy = openssl::provider::Provider::try_load(None, "legacy", true)?;
    let archive = |old_windows: bool| {
        let mut builder = Pkcs12::builder();
        if old_windows {
            builder
                .cert_algorithm(Nid::PBE_WITHSHA1AND40BITRC2_CBC)
                .key_algorithm(Nid::PBE_WITHSHA1AND3_KEY_TRIPLEDES_CBC)
                .mac_md(MessageDigest::sha1());
        }
        builder
            .pkey(&seal.key)
            .cert(&seal.certificate)
            .build2(password)?
            .to_der()
    };
    let (pem, cipher) = (
        String::from_utf8(seal.key.private_key_to_pem_pkcs8()?)?,
        Cipher::aes_256_cbc(),
    );
    let forms = [
        ("PKCS#1 PEM", seal.key.rsa()?.private_key_to_pem()?),
        (
            "PEM from Notepad",
            format!("\u{feff}{}", pem.replace('\n', "\r\n"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
        ),
        (
            "encrypted PEM",
            seal.key
                .private_key_to_pem_pkcs8_passphrase(cipher, password.as_bytes())?,
        ),
        (
            "older encrypted PEM",
            seal.key
                .rsa()?
                .private_key_to_pem_passphrase(cipher, password.as_bytes())?,
        ),
        ("PKCS#1 DER", seal.key.rsa()?.private_key_to_der()?),
        ("PKCS#8 DER", seal.key.private_key_to_pkcs8()?),
        (
            "encrypted DER",
            seal.key
                .private_key_to_pkcs8_passphrase(cipher, password.as_bytes())?,
        ),
        ("PKCS#12", archive(false)?),
        ("PKCS#12 from older Windows", archive(true)?),
    ];
    let mut office = world.office.clone();
    office
        .set("seal.key", "key")
        .set("seal.key_password_file", "password");
    fs::write(office.folder.join("password"), format!("{password}\r\n"))?;
    for (name, bytes) in forms {
        fs::write(office.folder.join("key"), bytes)?;
        assert_eq!(
            office.json(&["seal", "check"]).await?.1["problems"],
            json!([]),
            "{name}"
        );
    }
    assert_eq!(
        office
            .set("seal.certificate", "key")
            .json(&["seal", "check"])
            .await?
            .0,
        0,
        "the archive holds the certificate too"
    );
    fs::write(office.folder.join("password"), "another")?;
    assert_contains(
        &office.run(&["seal", "check"]).await?.stdout,
        "does not open it",
    );
    Ok(())
}

#[tokio::test]
async fn seal_check_names_each_problem() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let fine = world
        .office
        .run_ok(&["seal", "check", "../pki/idp.pem"])
        .await?;
    assert_eq!(
        [&fine["role"], &fine["organizationIdentifier"]],
        ["idp", "VATIT-00000000001"]
    );
    let unfit = [
        ("expired", "has expired"),
        ("not-yet-valid", "not valid yet"),
        ("revoked", "revoked"),
        ("service-provider", "neither"),
        ("weak-key", "2048"),
        ("wrong-key-usage", "key usage"),
        ("self-signed", "could not be built"),
    ];
    for (name, problem) in unfit {
        let (status, report) = world
            .office
            .json(&["seal", "check", &format!("../pki/unfit/{name}.pem")])
            .await?;
        assert_eq!(
            (status, report["role"].is_null()),
            (1, name == "service-provider")
        );
        assert_contains(text(&report["problems"][0]), problem);
    }
    for (setting, value, problem) in [
        ("seal.key", "../pki/idp.key", "does not belong"),
        ("seal.key", "../pki/office.pem", "not a private key"),
        ("ipa_code", "c_f205", "belongs to PA:IT-c_h501"),
    ] {
        assert_contains(
            text(
                &world
                    .office
                    .clone()
                    .set(setting, value)
                    .json(&["seal", "check"])
                    .await?
                    .1["problems"][0],
            ),
            problem,
        );
    }
    Ok(())
}

#[tokio::test]
async fn reloads_renewed_seal_and_ignores_invalid_one() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _services = tokio::try_join!(world.office.serve(), world.idp.serve())?;
    let (mut clerk, raoic, old) = (
        Clerk::administrator(&world).await?,
        world.raoic_client(&world.idp)?,
        world.credential("idp")?,
    );
    let reply_seal = async || anyhow::Ok(raoic.exchange("junk").await?.0.chain()[0].clone());

    world
        .credential("unfit/revoked")?
        .save(&world.pki, "office")?;
    fs::write(world.pki.join("idp.pem"), "half a file")?;
    clerk.wait_for_text("/admin", "has been revoked").await?;
    eventually("the IdP says so", async || {
        Ok(world.idp.log().contains("the old one stays in use"))
    })
    .await?;
    assert_contains(
        &clerk
            .serve_citizen(&Citizen::numbered(1), ENTITY_ID)
            .await?
            .text,
        "ha ricevuto il pacchetto",
    );
    assert_eq!(reply_seal().await?, old.certificate.to_der()?);

    let office = world.credential("ca/public-ca")?.issue(&Profile {
        key: KeySpec::P256,
        ..Profile::office("c_h501")
    })?;
    let idp = world.credential("ca/idp-ca")?.issue(&Profile {
        key: KeySpec::P521,
        ..Profile::provider("00000000001")
    })?;
    office
        .save(&world.pki, "office")
        .and(idp.save(&world.pki, "idp"))?;
    eventually("the IdP takes it up", async || {
        Ok(reply_seal().await? == idp.certificate.to_der()?)
    })
    .await?;
    eventually("the office takes it up", async || {
        Ok(world.office.log().contains("the renewed seal is in use"))
    })
    .await?;
    assert_contains(
        &clerk
            .serve_citizen(&Citizen::numbered(2), ENTITY_ID)
            .await?
            .text,
        "ha ricevuto il pacchetto",
    );
    let citizen = Citizen::numbered(3);
    clerk.serve_citizen(&citizen, "email").await?;
    let (_, token) = world
        .mailbox
        .wait_for(&citizen.email, 1)
        .await?
        .attachment
        .context("no token")?;
    assert_eq!(
        (
            text(&jws_part(&token, 0)["alg"]),
            world.api.upload(&token).await?.0
        ),
        ("ES256", 200)
    );
    Ok(())
}

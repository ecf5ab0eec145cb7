// SPDX-License-Identifier: Apache-2.0
//! Tests seals whose keys are in an HSM, using SoftHSM.

use std::path::PathBuf;

use rao_demo::installation::Installation;
use tokio::process::Command;

use crate::prelude::*;

const PIN: &str = "135790";

/// A test environment in which one PKCS#11 token holds the keys of both programs.
struct Hsm {
    world: World,
    tokens: PathBuf,
}

impl Hsm {
    async fn new(options: &[&str]) -> Result<Self> {
        let mut world = new_world(Storage::Sqlite).await?;
        let (module, tokens) = (
            std::env::var("RAO_TEST_SOFTHSM")?,
            world.folder.path().join("hsm"),
        );
        let town = &mut *world;
        for (installation, label) in [(&mut town.office, "office"), (&mut town.idp, "idp")] {
            let hsm = format!(
                "pkcs11 = {{ module = '{module}', token = 'rao', key_label = '{label}', \
                 pin_file = 'pin' }}"
            );
            let settings = fs::read_to_string(installation.config())?;
            fs::write(
                installation.config(),
                settings.replace(&format!("key = \"../pki/{label}.key\""), &hsm),
            )?;
            rao_service::files::create(
                &installation.folder.join("pin"),
                format!("{PIN}\n").as_bytes(),
            )?;
            installation.environment.insert(
                "SOFTHSM2_CONF".to_owned(),
                tokens.with_extension("conf").display().to_string(),
            );
        }
        fs::create_dir(&tokens)?;
        let hsm = Self { world, tokens };
        hsm.set_mechanisms("ALL")?;
        hsm.run_pkcs11_tool(&[
            "--slot",
            "0",
            "--init-token",
            "--label",
            "rao",
            "--so-pin",
            "87654321",
        ])
        .await?;
        hsm.set_pin(PIN).await?;
        for name in ["office", "idp"] {
            let file = format!("{name}.key");
            let import = [
                "--login",
                "--pin",
                PIN,
                "--write-object",
                &file,
                "--type",
                "privkey",
                "--usage-sign",
            ];
            hsm.run_pkcs11_tool(
                &[
                    &import[..],
                    &["--token-label", "rao", "--label", name],
                    options,
                ]
                .concat(),
            )
            .await?;
            fs::remove_file(hsm.world.pki.join(file))?;
        }
        Ok(hsm)
    }

    fn set_mechanisms(&self, mechanisms: &str) -> Result<()> {
        let settings = format!(
            "directories.tokendir = {}\nslots.mechanisms = {mechanisms}\n",
            self.tokens.display()
        );
        Ok(fs::write(self.tokens.with_extension("conf"), settings)?)
    }

    async fn set_pin(&self, pin: &str) -> Result<()> {
        let officer = [
            "--token-label",
            "rao",
            "--login",
            "--login-type",
            "so",
            "--so-pin",
            "87654321",
        ];
        self.run_pkcs11_tool(&[&officer[..], &["--init-pin", "--new-pin", pin]].concat())
            .await
    }

    async fn run_pkcs11_tool(&self, arguments: &[&str]) -> Result<()> {
        let mut tool = Command::new("pkcs11-tool");
        tool.args(["--module", &std::env::var("RAO_TEST_SOFTHSM")?])
            .args(arguments);
        let output = tool
            .env("SOFTHSM2_CONF", self.tokens.with_extension("conf"))
            .current_dir(&self.world.pki)
            .output()
            .await?;
        assert!(output.status.success(), "{output:?}");
        Ok(())
    }

    /// Asserts that a delivery succeeds. It needs a JWS signature and a TLS handshake from each
    /// program's key.
    async fn assert_delivers(&self, number: u32) -> Result<()> {
        let (_, issued) = self
            .world
            .issue(&Citizen::numbered(number).file(), &["--idp", ENTITY_ID])
            .await?;
        assert_eq!(issued["delivery"], json!({ "responseCode": 1 }), "{issued}");
        Ok(())
    }
}

async fn seal_check(installation: &Installation) -> Result<String> {
    Ok(installation.run(&["seal", "check"]).await?.stdout)
}

#[tokio::test]
#[ignore = "needs SoftHSM and pkcs11-tool: set RAO_TEST_SOFTHSM to libsofthsm2.so"]
async fn hsm_keys_sign_tokens_and_tls_handshakes() -> Result<()> {
    for (options, mechanisms) in [
        (&[][..], "ALL"),
        (&[], "CKM_RSA_PKCS,CKM_RSA_PKCS_PSS"),
        (&["--always-auth"], "ALL"),
    ] {
        let hsm = Hsm::new(options).await?;
        hsm.set_mechanisms(mechanisms)?;
        let _idp = hsm.world.idp.serve().await?;
        hsm.assert_delivers(1).await?;
        assert_contains(
            &seal_check(
                hsm.world
                    .office
                    .clone()
                    .set("seal.pkcs11.key_label", "none"),
            )
            .await?,
            "0 private keys",
        );
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs SoftHSM and pkcs11-tool: set RAO_TEST_SOFTHSM to libsofthsm2.so"]
async fn detects_hsm_without_tls_signing_mechanism() -> Result<()> {
    let hsm = Hsm::new(&[]).await?;
    hsm.set_mechanisms("CKM_SHA256_RSA_PKCS")?;
    for installation in [&hsm.world.office, &hsm.world.idp] {
        assert_contains(
            &installation.run(&["serve"]).await?.stderr,
            "CKM_RSA_PKCS_PSS",
        );
        assert_contains(
            &installation.run(&["doctor"]).await?.stdout,
            "CKM_RSA_PKCS_PSS",
        );
    }
    truncate_settings_at(&hsm.world.office, "[[idp]]")?;
    hsm.world
        .office
        .serve()
        .await
        .context("model b needs no TLS")
        .map(drop)
}

#[tokio::test]
#[ignore = "needs SoftHSM and pkcs11-tool: set RAO_TEST_SOFTHSM to libsofthsm2.so"]
async fn rejected_hsm_pin_is_not_retried() -> Result<()> {
    let hsm = Hsm::new(&[]).await?;
    let office = &hsm.world.office;
    fs::write(office.folder.join("pin"), "000000")?;
    let mut service = office.serve().await?;
    eventually("the cause is logged", async || {
        Ok(office.log().contains("refuses the PIN"))
    })
    .await?;
    service.kill().await?;
    // Change the token's PIN to the refused one. If the program tried it again, it would succeed.
    hsm.set_pin("000000").await?;
    assert_contains(&seal_check(office).await?, "refuses the PIN");
    fs::remove_file(office.folder.join("refused-pins"))?;
    assert_contains(&seal_check(office).await?, "the configured key matches");

    hsm.set_pin(PIN).await?;
    assert_contains(&seal_check(office).await?, "refuses the PIN");
    fs::write(office.folder.join("pin"), PIN)?;
    assert_contains(&seal_check(office).await?, "the configured key matches");
    Ok(())
}

#[tokio::test]
#[ignore = "needs SoftHSM and pkcs11-tool: set RAO_TEST_SOFTHSM to libsofthsm2.so"]
async fn readiness_fails_during_hsm_outage_then_recovers() -> Result<()> {
    let hsm = Hsm::new(&[]).await?;
    // Start the programs one after the other. SoftHSM rewrites its token at each login, and a
    // process that starts meanwhile does not find it.
    let _idp = hsm.world.idp.serve().await?;
    let _office = hsm.world.office.serve().await?;
    let are_ready = async || {
        let metrics = http()
            .get(format!("{}/metrics", hsm.world.office.url("metrics")))
            .send()
            .await?
            .text()
            .await?;
        anyhow::Ok([
            hsm.world.api.call(Method::GET, "/readyz", "").await?.0 == 200,
            metrics.contains("\nrao_ready 1"),
        ])
    };
    assert_eq!(are_ready().await?, [true; 2]);
    let away = hsm.tokens.with_extension("away");
    fs::rename(&hsm.tokens, &away)?;
    eventually("neither is ready", async || {
        Ok(are_ready().await? == [false; 2])
    })
    .await?;
    fs::rename(&away, &hsm.tokens)?;
    eventually("both are ready again", async || {
        Ok(are_ready().await? == [true; 2])
    })
    .await?;
    hsm.assert_delivers(1).await
}

#[tokio::test]
#[ignore = "needs SoftHSM and pkcs11-tool: set RAO_TEST_SOFTHSM to libsofthsm2.so"]
async fn changed_pin_is_not_taken_for_a_renewed_seal() -> Result<()> {
    let hsm = Hsm::new(&[]).await?;
    let idp = &hsm.world.idp;
    let _running = idp.serve().await?;
    rao_service::files::replace(&idp.folder.join("pin"), b"000000")?;
    eventually("the change is logged", async || {
        Ok(idp.log().contains("run `seal check`"))
    })
    .await?;
    assert!(!idp.log().contains("renewed seal"));
    assert_contains(&seal_check(idp).await?, "refuses the PIN");
    Ok(())
}

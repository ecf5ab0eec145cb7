// SPDX-License-Identifier: Apache-2.0
//! Runs the demo's walk-through. It checks the result of each step before it reports it.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use certs_test::{Credential, Profile};
use rao_demo::deployment::{Deployment, ENTITY_ID, IPA_CODE};
use rao_demo::people::Citizen;
use reqwest::Method;
use serde_json::{Value, json};

pub(crate) async fn run(deployment: &Deployment) -> Result<()> {
    model_a(deployment).await?;
    model_b(deployment).await?;
    revoked_seal(deployment).await?;
    println!("6. Both registers verify");
    for installation in [&deployment.office, &deployment.idp] {
        println!(
            "   {}: {} entries, intact.",
            installation.program,
            installation.run_ok(&["register", "verify"]).await?["entries"]
        );
    }
    Ok(())
}

async fn model_a(deployment: &Deployment) -> Result<()> {
    let citizen = Citizen::named("Mirella", "Castelvetri", "CSTMLL");
    println!(
        "3. Model a: Mirella, who is invented, shows her health card and picks her provider at \
         the counter"
    );
    let (_, issued) = deployment
        .issue(&citizen.file(), &["--idp", ENTITY_ID])
        .await?;
    ensure!(
        issued["model"] == "a",
        "the token was not delivered: {issued:#}"
    );
    println!(
        "   The office sealed her token, sent it over mutual TLS, and verified the sealed reply."
    );
    let (_, wrong) = deployment
        .api
        .redeem(&citizen.fiscal_code, "a wrong guess")
        .await?;
    ensure!(
        wrong["attemptsLeft"] == 4,
        "a wrong passphrase was not counted: {wrong}"
    );
    println!("   A wrong passphrase leaves her 4 attempts.");
    redeem(deployment, &citizen, &issued).await
}

async fn model_b(deployment: &Deployment) -> Result<()> {
    let citizen = Citizen::named("Lidia", "Serravento", "SRRLDI");
    println!(
        "4. Model b: Lidia, also invented, is looked up in the ANPR stand-in and takes her token home"
    );
    deployment.anpr.register(&citizen);
    let mut file = citizen.file();
    file["electronicIdentification"] = json!({ "identificationType": "ANPR" });
    let (_, issued) = deployment.issue(&file, &[]).await?;
    let (_, uploaded) = deployment.api.upload(text(&issued, "token")?).await?;
    ensure!(
        uploaded["responseCode"] == 1,
        "the upload was refused: {uploaded}"
    );
    println!(
        "   She uploads it, and the provider says: {}.",
        text(&uploaded, "responseMessage")?
    );
    redeem(deployment, &citizen, &issued).await
}

async fn redeem(deployment: &Deployment, citizen: &Citizen, issued: &Value) -> Result<()> {
    let passphrase = text(issued, "passphrase")?;
    let (_, redeemed) = deployment
        .api
        .redeem(&citizen.fiscal_code, passphrase)
        .await?;
    ensure!(
        redeemed["claims"]["spid"]["family_name"] == citizen.family_name,
        "the token did not open: {redeemed}"
    );
    let identity = format!(
        "/v1/identities/{}?redemption={}",
        citizen.fiscal_code,
        text(&redeemed, "redemptionId")?
    );
    let (status, _) = deployment.api.call(Method::PUT, &identity, "").await?;
    ensure!(status == 204, "the identity was not recorded");
    let (paper, email) = passphrase.split_at(6);
    println!(
        "   She joins the half for paper, {paper}, and the half for email, {email}: the \
         provider opens her data and issues her identity."
    );
    Ok(())
}

async fn revoked_seal(deployment: &Deployment) -> Result<()> {
    println!("5. A token is sealed with a second seal of the office, which is then revoked");
    Credential::load(&deployment.pki.join("ca"), "public-ca")?
        .issue(&Profile::office(IPA_CODE))?
        .save(&deployment.pki, "stolen")?;
    let (mut office, citizen) = (
        deployment.office.clone(),
        Citizen::named("Nadia", "Corvesani", "CRVNDA"),
    );
    office
        .set("seal.certificate", "../pki/stolen.pem")
        .set("seal.key", "../pki/stolen.key");
    std::fs::write(
        office.folder.join("citizen.json"),
        citizen.file().to_string(),
    )?;
    let issue = ["issue", "citizen.json", "--operator", "op-0042"];
    let issued = office.run_ok(&issue).await?;
    certs_test::revoke(&deployment.pki, &deployment.pki.join("stolen.pem"))?;

    for _ in 0..50 {
        tokio::time::sleep(Duration::from_millis(1200)).await;
        let (_, uploaded) = deployment.api.upload(text(&issued, "token")?).await?;
        if uploaded["responseCode"] == 3 {
            println!(
                "   The provider reads the new CRL and refuses the token: {}.",
                text(&uploaded, "responseMessage")?
            );
            ensure!(
                office.json(&issue).await?.1["errors"][0]["code"] == "unfit-seal",
                "the office still seals with a revoked seal"
            );
            println!("   The office will not seal with it any more.");
            return Ok(());
        }
    }
    bail!("a token under a revoked seal was accepted")
}

fn text<'a>(reply: &'a Value, name: &str) -> Result<&'a str> {
    reply[name]
        .as_str()
        .with_context(|| format!("no {name} in {reply:#}"))
}

// SPDX-License-Identifier: Apache-2.0
//! Runs the demo: the whole protocol on this machine, with each step printed.

mod walkthrough;

use std::fs;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use rao_demo::client::Login;
use rao_demo::deployment::{Deployment, ENTITY_ID, IPA_CODE, VAT_NUMBER};
use rao_demo::installation::run_embedded_program;
use rao_demo::people::Citizen;

/// Runs an office and an identity provider on loopback under a test PKI, and takes invented citizens through both
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Exit after the walk-through, with status 0 only if every step succeeded
    #[arg(long)]
    once: bool,
}

fn main() -> ExitCode {
    run_embedded_program().unwrap_or_else(|| match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("\nThe demo failed: {error:#}");
            ExitCode::FAILURE
        }
    })
}

#[tokio::main]
async fn run(arguments: Arguments) -> Result<()> {
    let (shutdown_signal, folder) = (
        rao_service::termination()?,
        tempfile::Builder::new().prefix("rao-demo-").tempdir()?,
    );
    certs_test::create(&folder.path().join("pki"), IPA_CODE, VAT_NUMBER)?;
    let deployment = Deployment::lay_out(&std::env::current_exe()?, folder.path()).await?;
    deployment.offer_cie()?;
    deployment.offer_back_office()?;
    deployment.offer_oidc()?;
    deployment.initialise().await?;
    let (mut office, mut idp) =
        tokio::try_join!(deployment.office.serve(), deployment.idp.serve())?;
    let operator = Citizen::named("Operatrice", "Demo", "DMEPTR");
    let (login, session) = deployment.administrator("demo", &operator).await?;
    deployment.cie.state().fiscal_code = operator.fiscal_code;
    if !arguments.once {
        print_addresses(&deployment, &login);
    }
    deployment.guide.work_as(login, session);

    println!(
        "1. A test PKI, shaped like AgID's, is in {}",
        folder.path().display()
    );
    println!(
        "2. The office and the identity provider are running, with stand-ins for mail, SMS, \
         ANPR and CIE"
    );
    tokio::try_join!(
        walkthrough::run(&deployment),
        deployment.register_with_cie()
    )?;
    println!("\nAll went well.");

    if !arguments.once {
        print_next_steps(&deployment)?;
        shutdown_signal.await;
    }
    let _ = tokio::join!(office.kill(), idp.kill());
    Ok(())
}

fn print_addresses(
    deployment: &Deployment,
    Login {
        username,
        password,
        pin,
        ..
    }: &Login,
) {
    println!(
        "Start here            {mailbox}/start

The counter           {counter}   \"Entra con CIE\", or user {username}, password {password}, signing PIN {pin}
The mailbox           {mailbox}   emails, text messages, and the code that the log-in asks for
The citizen's pages   {citizen}
",
        counter = deployment.office.url("web"),
        mailbox = deployment.stand_ins.url(),
        citizen = deployment.idp.url("web"),
    );
}

fn print_next_steps(deployment: &Deployment) -> Result<()> {
    let from_file = Citizen::named("Fedra", "Valdoreni", "VLDFDR");
    let file = deployment.office.folder.join("citizen.json");
    fs::write(&file, format!("{:#}\n", from_file.file()))?;
    println!(
        "
In a browser, start at {mailbox}/start

In another terminal:
  export RAO_OFFICE_CONFIG={office} IDP_RAOIC_CONFIG={idp}
  export API={api} KEY={key}
  export ISSUER={issuer} CLIENT_SECRET={client_secret}
  export OFFICE_API={office_api} OFFICE_KEY={office_key}
  cargo run -q --bin rao-office -- issue {file} --operator me --idp {ENTITY_ID}
  curl $API/v1/redemptions -H \"Authorization: Bearer $KEY\" -d '{{\"fiscalNumber\":\"{file_code}\",\"passphrase\":\"BOTH HALVES\"}}'
  cargo run -q --bin rao-office -- doctor
  cargo run -q --bin idp-raoic -- register verify
  cargo run -q --bin certs-test -- revoke {pki} {pki}/office.pem

Ctrl-C stops everything and deletes the folder.",
        mailbox = deployment.stand_ins.url(),
        office = deployment.office.config().display(),
        idp = deployment.idp.config().display(),
        api = deployment.api.url,
        key = deployment.api.key,
        issuer = deployment.idp.url("web"),
        client_secret = deployment.client_secret,
        office_api = deployment.back_office.url,
        office_key = deployment.back_office.key,
        file = file.display(),
        file_code = from_file.fiscal_code,
        pki = deployment.pki.display(),
    );
    Ok(())
}

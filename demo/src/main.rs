//! Runs the demo: the whole protocol on this machine, with each step printed.

mod story;

use std::fs;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use rao_demo::client::Login;
use rao_demo::installation::run_carried_program;
use rao_demo::people::Citizen;
use rao_demo::town::{ENTITY_ID, IPA_CODE, Town, VAT_NUMBER};

/// Runs an office and an identity provider on loopback under a test PKI, and takes invented citizens through both
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Exit after the walk-through, with status 0 only if every step succeeded
    #[arg(long)]
    once: bool,
}

fn main() -> ExitCode {
    run_carried_program().unwrap_or_else(|| match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("\nThe demo failed: {error:#}");
            ExitCode::FAILURE
        }
    })
}

#[tokio::main]
async fn run(arguments: Arguments) -> Result<()> {
    let (told_to_end, folder) = (
        rao_service::termination()?,
        tempfile::Builder::new().prefix("rao-demo-").tempdir()?,
    );
    certs_test::create(&folder.path().join("pki"), IPA_CODE, VAT_NUMBER)?;
    let town = Town::lay_out(&std::env::current_exe()?, folder.path()).await?;
    town.offer_cie()?;
    town.initialise().await?;
    let (mut office, mut idp) = tokio::try_join!(town.office.serve(), town.idp.serve())?;
    let operator = Citizen::named("Operatrice", "Demo", "DMEPTR");
    let (login, session) = town.administrator("demo", &operator).await?;
    town.cie.state().fiscal_code = operator.fiscal_code;
    if !arguments.once {
        print_addresses(&town, &login);
    }
    town.guide.work_as(login, session);

    println!(
        "1. A test PKI, shaped like AgID's, is in {}",
        folder.path().display()
    );
    println!(
        "2. The office and the identity provider are running, with stand-ins for mail, SMS, ANPR and CIE"
    );
    tokio::try_join!(story::tell(&town), town.register_with_cie())?;
    println!("\nAll went well.");

    if !arguments.once {
        suggest(&town)?;
        told_to_end.await;
    }
    let _ = tokio::join!(office.kill(), idp.kill());
    Ok(())
}

fn print_addresses(
    town: &Town,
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
        counter = town.office.url("web"),
        mailbox = town.stand_ins.url(),
        citizen = town.idp.url("web"),
    );
}

fn suggest(town: &Town) -> Result<()> {
    let from_file = Citizen::named("Fedra", "Valdoreni", "VLDFDR");
    let file = town.office.folder.join("citizen.json");
    fs::write(&file, format!("{:#}\n", from_file.file()))?;
    println!(
        "
In a browser, start at {mailbox}/start

In another terminal:
  export RAO_OFFICE_CONFIG={office} IDP_RAOIC_CONFIG={idp}
  export API={api} KEY={key}
  cargo run -q --bin rao-office -- issue {file} --operator me --idp {ENTITY_ID}
  curl $API/v1/redemptions -H \"Authorization: Bearer $KEY\" -d '{{\"fiscalNumber\":\"{file_code}\",\"passphrase\":\"BOTH HALVES\"}}'
  cargo run -q --bin rao-office -- doctor
  cargo run -q --bin idp-raoic -- register verify
  cargo run -q --bin certs-test -- revoke {pki} {pki}/office.pem

Ctrl-C stops everything and deletes the folder.",
        mailbox = town.stand_ins.url(),
office = town.office.config().display(),
        idp = town.idp.config().display(),
        api = town.api.url,
        key = town.api.key,
        file = file.display(),
        file_code = from_file.fiscal_code,
        pki = town.pki.display(),
    );
    Ok(())
}

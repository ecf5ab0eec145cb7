// SPDX-License-Identifier: Apache-2.0
//! Runs the `certs-test` command, which creates a test PKI and signs and revokes its certificates.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Parser;

/// Create a test PKI that imitates AgID's, for trying the programs. Never use it for real citizens.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Write a root CA, two sub-CAs, their CRLs, seals for an office and an IdP, and invalid seals
    Init {
        /// The folder to write the PKI to
        folder: PathBuf,
        /// The IPA code in the office's seal
        #[arg(long, default_value = "c_h501")]
        ipa_code: String,
        /// The VAT number in the IdP's seal
        #[arg(long, default_value = "00000000001")]
        vat_number: String,
    },
    /// Sign a certificate request from `seal request`, as AgID would
    Sign {
        /// The PKI's folder
        folder: PathBuf,
        /// The file that `seal request` wrote
        request: PathBuf,
        /// The file to write the certificate to
        #[arg(long)]
        out: PathBuf,
        /// The number of days for which the certificate is valid
        #[arg(long, default_value_t = 3650, value_parser = 1..=7000)]
        days: i64,
    },
    /// Add a certificate to its issuer's CRL
    Revoke {
        /// The PKI's folder
        folder: PathBuf,
        /// The certificate file of the seal to revoke
        certificate: PathBuf,
    },
}

fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(report) => println!("{report}"),
        Err(error) => {
            eprintln!("error: {error:#}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}

fn run(command: Command) -> Result<String> {
    Ok(match command {
        Command::Init {
            folder,
            ipa_code,
            vat_number,
        } => {
            certs_test::create(&folder, &ipa_code, &vat_number)?;
            format!(
                "Wrote a test PKI in {}:\n  \
                 root.cer public-ca.cer idp-ca.cer   the CAs (their keys are in ca/)\n  \
                 root.crl public.crl idp.crl         their CRLs\n  \
                 office.pem office.key               the seal of PA:IT-{ipa_code}\n  \
                 idp.pem idp.key                     the seal of VATIT-{vat_number}\n  \
                 localhost.pem localhost.key         an HTTPS certificate for localhost\n  \
                 unfit/                              seals that must be refused",
                folder.display()
            )
        }
        Command::Sign {
            folder,
            request,
            out,
            days,
        } => {
            let request =
                fs::read(&request).with_context(|| format!("cannot read {}", request.display()))?;
            fs::write(&out, certs_test::sign_request(&folder, &request, days)?)
                .with_context(|| format!("cannot write {}", out.display()))?;
            format!("Wrote {}.", out.display())
        }
        Command::Revoke {
            folder,
            certificate,
        } => {
            format!(
                "Revoked: see {}.",
                folder
                    .join(certs_test::revoke(&folder, &certificate)?)
                    .display()
            )
        }
    })
}

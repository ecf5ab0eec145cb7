// SPDX-License-Identifier: Apache-2.0
//! The `verify` command, which runs checks 1 to 8 on a token file without using the database.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use rao_service::cli::Report;
use rao_service::trust::TrustKeeper;
use rao_service::{clock, files};
use rao_token::{OpenError, Outcome, Passphrase, Rejection, Route, UnverifiedToken};
use serde_json::json;

use crate::services::provider::ProviderConfig;
use crate::services::receiving::{MAX_UPLOAD_BYTES, find_token};

#[derive(Debug, Args)]
pub(super) struct VerifyArgs {
    /// The token file, in any form that a citizen can upload
    file: PathBuf,
    /// a: as if sent by an office; b: as if uploaded
    #[arg(long)]
    model: Model,
    /// Run the checks as if it were this time
    #[arg(long, value_name = "UNIX_SECONDS", value_parser = 0..=99_999_999_999)]
    at: Option<i64>,
    /// Also decrypt, and run check 8
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Model {
    A,
    B,
}

const CHECKS: [&str; 8] = [
    "form",
    "algorithm",
    "seal",
    "audience",
    "freshness",
    "lifetime",
    "expiry",
    "content",
];

impl VerifyArgs {
    pub(super) async fn run(
        self,
        ProviderConfig {
            installation,
            settings,
        }: ProviderConfig,
    ) -> Result<Report> {
        let file = files::read_start(&self.file, MAX_UPLOAD_BYTES)?;
        let passphrase = self
            .passphrase_file
            .map(|file| files::read_secret(&file))
            .transpose()?
            .map(|text| Passphrase::new(text.as_str()));
        let keeper = TrustKeeper::load(&installation.settings)?;
        keeper.refresh_if_due().await;
        let route = if self.model == Model::A {
            Route::Direct {
                entity_id: &settings.entity_id,
            }
        } else {
            Route::Upload
        };

        let run_checks = || {
            let token = UnverifiedToken::parse(find_token(&file)?.as_bytes(), route)?;
            let token = token.verify(keeper.trust(), self.at.unwrap_or_else(clock::now))?;
            settings.suspended_offices.check(token.issuer())?;
            passphrase
                .as_ref()
                .map(|passphrase| token.open(passphrase))
                .transpose()
                .map_err(|error| match error {
                    OpenError::Rejected(rejection) => rejection,
                    wrong_passphrase => Rejection::new(8, Outcome::BadRequest, wrong_passphrase),
                })
        };
        let (data, rejection) =
            run_checks().map_or_else(|rejection| (None, Some(rejection)), |data| (data, None));
        let outcome = rejection
            .as_ref()
            .map_or(Outcome::Ok, |rejection| rejection.outcome);

        let mut text = String::new();
        for (number, name) in (1..).zip(CHECKS) {
            let verdict = match &rejection {
                Some(rejection) if rejection.check == number => {
                    format!("FAILED: {}", rejection.reason)
                }
                Some(rejection) if rejection.check < number => "not reached".to_owned(),
                _ if number == 4 && self.model == Model::B => {
                    "does not apply in model b".to_owned()
                }
                _ if number == 8 && passphrase.is_none() => "needs --passphrase-file".to_owned(),
                _ => "ok".to_owned(),
            };
            text += &format!("check {number} {name:9}  {verdict}\n");
        }
        text += &format!("\n{} {}\n", outcome.code(), outcome.message());
        if let Some(data) = &data {
            text += &format!("\n{:#}", json!(data));
        }
        let (check, reason) = rejection
            .map(|rejection| (rejection.check, rejection.reason))
            .unzip();
        let json = json!({
            "responseCode": outcome.code(),
            "responseMessage": outcome.message(),
            "failedCheck": check,
            "reason": reason,
            "data": data,
        });
        Ok(Report::verdict(check.is_none(), json, text))
    }
}

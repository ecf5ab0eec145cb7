// SPDX-License-Identifier: Apache-2.0
//! Implements the `operators`, `evidence` and `places` commands, which need the database but not
//! the seal.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Subcommand;
use rao_places::Places;
use rao_service::cli::{self, Report};
use rao_service::commands::Installation;
use rao_service::i18n::Language;
use rao_service::store::Store;
use rao_service::{clock, files, text};
use serde_json::json;

use crate::db::operators;
use crate::domain::catalogue::translator;
use crate::domain::events::Author;
use crate::domain::intake::FieldError;
use crate::domain::operator::{COMMAND_LINE, OperatorDetails, Profile};
use crate::services::office::OfficeConfig;
use crate::services::operators::accounts::{self, AccountError};
use crate::services::operators::link_status::LinkStatus;
use crate::services::{evidence, places};
use crate::web;

const MAX_ARCHIVE_BYTES: usize = 32 * 1024 * 1024;

#[derive(Debug, Subcommand)]
pub(super) enum OperatorsCommand {
    /// Create an administrator, or reset an existing account as one, and print its one-time link
    #[command(
        after_help = "Example:\n  rao-office operators admin admin --name \"NAME SURNAME\" \
             --fiscal-code CODE --email ADDRESS"
    )]
    Admin {
        /// 2 to 40 letters, digits, dots and hyphens
        username: String,
        /// The full name; required for a new account
        #[arg(long)]
        name: Option<String>,
        /// The fiscal code, which prevents operators from identifying themselves; required for a
        /// new account
        #[arg(long)]
        fiscal_code: Option<String>,
        /// The account's email address; `serve` also emails the link there
        #[arg(long)]
        email: Option<String>,
    },
    /// List the accounts
    List,
}

#[derive(Debug, Subcommand)]
pub(super) enum EvidenceCommand {
    /// Print the document that has this hash, and its operator; the register records the look-up
    Show {
        /// The token's identificationSerialCode
        hash: String,
    },
}

#[derive(Debug, Subcommand)]
pub(super) enum PlacesCommand {
    /// Import the official ANPR_archivio_comuni.csv, which takes precedence over the built-in table
    Import {
        /// The CSV file, as it was downloaded
        file: PathBuf,
    },
    /// List places and their periods of validity, by cadastral code or by part of the name
    Find {
        /// A cadastral code such as H501, or part of a name
        text: String,
    },
}

impl OperatorsCommand {
    pub(super) async fn run(
        self,
        OfficeConfig {
            installation,
            settings,
        }: OfficeConfig,
    ) -> Result<Report> {
        let store = open_store(&installation).await?;
        let Self::Admin {
            username,
            name,
            fiscal_code,
            email,
        } = self
        else {
            return Ok(list_operators(&LinkStatus::list(&store).await?));
        };
        let links = web::invitation_url_prefix(&web::site(&settings, &installation.settings)?);
        let old = accounts::find(&store, &username)
            .await?
            .map(|account| account.profile);
        let name = name.or(old.as_ref().map(|old| old.name.clone()));
        let fiscal_code =
            fiscal_code.or(old.as_ref().map(|old| old.fiscal_code.as_str().to_owned()));
        let (name, fiscal_code) = name
            .zip(fiscal_code)
            .context("a new account needs --name and --fiscal-code")?;
        let email = email
            .or(old.as_ref().and_then(|old| old.email.clone()))
            .unwrap_or_default();
        let details = OperatorDetails::new(
            &name,
            &email,
            &old.and_then(|old| old.mobile).unwrap_or_default(),
        );
        let profile = Profile::new(&username, &fiscal_code, details).map_err(validation_error)?;
        for Profile { username, .. } in operators::all(&store)
            .await?
            .into_iter()
            .map(|account| account.profile)
            .filter(|other| {
                other.fiscal_code == profile.fiscal_code
                    && other.username != profile.username
                    && !other.is_closed
            })
        {
            eprintln!(
                "The account {username} has the same fiscal code: close one of the two under Operatori."
            );
        }
        let link = match accounts::make_administrator(
            &store,
            &settings,
            &links,
            &command_line_actor(),
            profile,
        )
        .await
        {
            Err(error @ AccountError::Closed) => {
                return Ok(Report::refused(format!(
                    "{error}: choose another user name"
                )));
            }
            Err(error @ (AccountError::EmailTaken | AccountError::EmailOfOffice)) => {
                return Ok(Report::refused(format!(
                    "{error}: give one that only this person reads"
                )));
            }
            made => made?,
        };
        let text = format!(
            "With `serve` running, open this link within two days to set up the account. It works once.\n\n{link}"
        );
        Ok(Report::done(
            json!({ "username": username, "link": link }),
            text,
        ).unrepeatable("The account was set up, but its link was not shown. Run the command again for a new link.".to_owned()))
    }
}

pub(super) fn validation_error(errors: Vec<FieldError>) -> anyhow::Error {
    let describe = |error: &FieldError| {
        format!(
            "{}: {}",
            error.field,
            translator(Language::English).t(error.key)
        )
    };
    anyhow!(errors.iter().map(describe).collect::<Vec<_>>().join(" "))
}

fn list_operators(accounts: &[LinkStatus]) -> Report {
    let json = accounts.iter().map(|status| {
        let account = &status.account;
        json!({
            "username": account.username(),
            "name": account.profile.name,
            "fiscalNumber": account.profile.fiscal_code,
            "role": account.role(),
            "state": account.state.name(),
            "invitationExpired": status.is_invitation_expired(),
        })
    });
    let text = accounts.iter().map(|status| {
        let account = &status.account;
        format!(
            "{:20} {:14} {:10} {} ({}){}\n",
            account.username(),
            account.role(),
            account.state.name(),
            account.profile.name,
            account.profile.fiscal_code.as_str(),
            if status.is_invitation_expired() {
                ": the invitation has expired"
            } else {
                ""
            }
        )
    });
    Report::done(json.collect(), text.collect::<String>())
}

impl EvidenceCommand {
    pub(super) async fn run(self, installation: &Installation) -> Result<Report> {
        let Self::Show { hash } = self;
        let Some(hash) = evidence::parse_hash(&hash) else {
            return Ok(Report::refused("a hash has 40 hexadecimal digits"));
        };
        let Some(found) = evidence::look_up(
            &open_store(installation).await?,
            hash,
            &Author::without_account(&command_line_actor()),
        )
        .await?
        else {
            return Ok(Report::refused("no evidence has this hash"));
        };
        let request = &found.request;
        let operator = &found.request.record.operator;
        let json = json!({
            "hash": found.hash,
            "document": found.document,
            "operator": operator,
            "request": request.id,
            "issuedAt": request.created_at(),
            "fiscalNumber": request.fiscal_code(),
        });
        Ok(Report::done(
            json,
            format!(
                "Request   {}\nIssued    {}\nOperator  {operator}\n\n{}",
                request.id,
                clock::day_and_time(request.created_at()),
                found.document
            ),
        ))
    }
}

impl PlacesCommand {
    pub(super) async fn run(self, installation: &Installation) -> Result<Report> {
        let store = open_store(installation).await?;
        match self {
            Self::Import { file } => {
                let bytes = files::read(&file, MAX_ARCHIVE_BYTES)?;
                if let Some(kind) = files::kind_of(&bytes) {
                    return Ok(Report::refused(format!(
                        "the file is {kind}, not ANPR_archivio_comuni.csv"
                    )));
                }
                let periods = match text::decode(&bytes)
                    .map_err(anyhow::Error::from)
                    .and_then(|text| Ok(rao_places::read_archive(&text)?))
                {
                    Ok(periods) => periods,
                    Err(error) if !bytes.ends_with(b"\n") => {
                        return Ok(Report::refused(format!(
                            "{error:#}. The file has no last line end: if it was cut short, download it again"
                        )));
                    }
                    Err(error) => return Ok(Report::refused(error)),
                };
                if let Some(lost) = Places::built_in().find_lost_period(&periods) {
                    return Ok(Report::refused(format!(
                        "the file is not complete: it lacks the period of {} that began on {}. \
                         Download it again. Nothing was imported",
                        lost.label(),
                        lost.from
                    )));
                }
                let before = places::current(&store).await?;
                places::import(&store, &periods).await?;
                let ended = places::list_ended(&before, &*places::current(&store).await?);
                let mut text = format!(
                    "Loaded {} periods. A running counter starts to use them within a minute.",
                    periods.len()
                );
                if !ended.is_empty() {
                    text += &format!(
                        "\nBy this file, these comuni no longer exist: {}. If one was only renamed, the file lacks \
                         its end: download it again, and import that.",
                        ended.join(", ")
                    );
                }
                Ok(Report::done(
                    json!({ "periods": periods.len(), "ended": ended }),
                    text,
                ))
            }
            Self::Find { text } => {
                let places = places::current(&store).await?;
                let found = places.search(&text);
                let json = found.iter().map(|place| {
                    json!({
                        "code": place.code,
                        "name": place.name,
                        "county": place.county,
                        "from": place.from,
                        "until": place.until,
                    })
                });
                let until = |place: &rao_places::Place| {
                    place
                        .until
                        .map_or("today".to_owned(), |day| day.to_string())
                };
                let lines: String = found
                    .iter()
                    .map(|place| {
                        format!(
                            "{}  {} to {:10}  {}\n",
                            place.code,
                            place.from,
                            until(place),
                            place.label()
                        )
                    })
                    .collect();
                Ok(Report::done(
                    json.collect(),
                    if found.is_empty() {
                        "No place was found.".to_owned()
                    } else {
                        lines
                    },
                ))
            }
        }
    }
}

async fn open_store(installation: &Installation) -> Result<Store> {
    Store::open(installation.program, &installation.settings).await
}

/// Returns the actor that the register records for a command: the command line, with the system
/// user's name if it is known.
pub(super) fn command_line_actor() -> String {
    let user = cli::user();
    user.map_or(COMMAND_LINE.to_owned(), |user| {
        format!("{COMMAND_LINE} ({user})")
    })
}

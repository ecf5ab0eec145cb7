// SPDX-License-Identifier: Apache-2.0
//! Implements the `issue` command, which seals one citizen's token from a file.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use rao_service::cli::Report;
use rao_service::files;
use rao_service::i18n::Language;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::domain::catalogue::translator;
use crate::domain::delivery::{DeliveryState, RequestOutcome};
use crate::domain::events::Author;
use crate::domain::intake::{self, CitizenFile, Draft, FormField, MAX_FILE_BYTES, Problem};
use crate::services::anpr::{
    self, AnprAnswer, AnprClient, AnswerError, AttachedFile, MAX_ANSWER_BYTES, Requester,
};
use crate::services::issuing::delivery::DeliveryReport;
use crate::services::issuing::{self, IssueError, IssueOrder, Issued, PassphraseHandout};
use crate::services::office::Office;
use crate::services::operators::accounts;

#[derive(Debug, Args)]
pub(super) struct IssueArgs {
    /// The citizen's data: an ICRequestData without `info`; values may be written as at the counter
    file: PathBuf,
    /// The operator who identified the citizen; this is recorded as evidence
    #[arg(long, value_name = "ID")]
    operator: String,
    /// Deliver the token to this IdP (model a); without this option, the citizen uploads it (model
    /// b)
    #[arg(long, value_name = "ENTITY_ID")]
    idp: Option<String>,
    /// The file with the back office's answer, for an ANPR identification when [anpr] is not set
    #[arg(long, value_name = "FILE")]
    anpr_response: Option<PathBuf>,
    /// Seal even if there are warnings, and record that they were accepted
    #[arg(long)]
    accept_warnings: bool,
    /// The language of errors and warnings
    #[arg(long, default_value = "it", value_parser = ["it", "en"])]
    lang: String,
}

impl IssueArgs {
    pub(super) async fn run(self, office: &Office) -> Result<Report> {
        let anpr_client = AnprClient::from_settings(&office.settings, &office.service.settings)?;
        let operator = self.operator.trim();
        let id = Uuid::new_v4();
        let language = Language::from_tag(&self.lang).unwrap_or_default();
        ensure!(
            (1..=200).contains(&operator.chars().count()) && !operator.contains(char::is_control),
            "--operator must be one line of 1 to 200 characters"
        );
        let provider = self
            .idp
            .as_ref()
            .map(|id| {
                office
                    .settings
                    .find_idp(id)
                    .with_context(|| format!("no [[idp]] has the entity_id {id}"))
            })
            .transpose()?;
        // This comes first, so that ANPR is never asked in a suspended operator's name.
        let account = accounts::find(office.store(), operator).await?;
        let author = match issuing::author_if_allowed(operator, account.as_ref()) {
            Ok(author) => author,
            Err(problem) => return Ok(refusal_report(&[problem], &[], language)),
        };
        let CitizenFile {
            mut draft,
            mut warnings,
        } = match CitizenFile::read(&files::read_start(&self.file, MAX_FILE_BYTES)?) {
            Ok(read) => read,
            Err(errors) => return Ok(refusal_report(&errors, &[], language)),
        };
        let answer = match self
            .fetch_anpr_answer(office, anpr_client.as_ref(), &draft, id, &author)
            .await
        {
            Ok(answer) => answer,
            Err(AnswerError::Refused(problem)) => {
                return Ok(refusal_report(&[problem], &warnings, language));
            }
            Err(AnswerError::Failed(error)) => return Err(error),
        };
        answer.iter().for_each(|answer| answer.prefill(&mut draft));
        let checked =
            issuing::validate_identification(office, &draft, answer.as_ref(), operator).await?;
        warnings.extend(checked.warnings);
        let Some(citizen) = checked
            .citizen
            .filter(|_| warnings.is_empty() || self.accept_warnings)
        else {
            return Ok(refusal_report(&checked.errors, &warnings, language));
        };

        office.service.trust.refresh_if_due().await;
        office.service.warn_about_seal();
        let unread_file = answer.as_ref().and_then(AnprAnswer::unrelated_file_notice);
        let order = IssueOrder {
            id,
            citizen,
            operator: operator.to_owned(),
            provider: provider.cloned(),
            answer,
            accepted: warnings.clone(),
            corrects: None,
            handout: PassphraseHandout::Caller,
        };
        match issuing::issue(office, order).await {
            Ok(issued) => {
                let mut notices = issuing::notices_for(office, &issued).await;
                notices.extend(unread_file);
                Ok(issuance_report(&issued, &warnings, &notices, language))
            }
            Err(IssueError::Refused(problem)) => {
                Ok(refusal_report(&[problem], &warnings, language))
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn fetch_anpr_answer(
        &self,
        office: &Office,
        anpr_client: Option<&AnprClient>,
        draft: &Draft,
        id: Uuid,
        author: &Author,
    ) -> Result<Option<AnprAnswer>, AnswerError> {
        let asker = Requester {
            author,
            request: &id.to_string(),
        };
        match (&self.anpr_response, anpr_client) {
            (Some(_), Some(_)) => Err(anyhow!(
                "with [anpr] set the registry is queried for every request: leave out \
                     --anpr-response"
            )
            .into()),
            (Some(file), None) => {
                let name = file.file_name().unwrap_or_default().to_string_lossy();
                let file = AttachedFile {
                    name: &name,
                    bytes: &files::read_start(file, MAX_ANSWER_BYTES)?,
                };
                anpr::attach(office, &file, draft.fiscal_code(), &asker)
                    .await
                    .map(Some)
            }
            (None, Some(anpr_client)) if draft.uses_anpr() => {
                let person = intake::validate_fiscal_code(draft.get(FormField::FiscalNumber))?;
                anpr::query_person(office, anpr_client, &person, &asker)
                    .await
                    .map(Some)
            }
            (None, _) => Ok(None),
        }
    }
}

fn issuance_report(
    issued: &Issued,
    warnings: &[Problem],
    notices: &[Problem],
    language: Language,
) -> Report {
    let id = &issued.request.id;
    let Some(token) = &issued.token else {
        return no_code_report(issued, warnings, notices, language);
    };
    let model = if issued.outcome == RequestOutcome::Delivered {
        "a"
    } else {
        "b"
    };
    let mut json = json!({
        "id": id,
        "model": model,
        "token": token,
        "passphrase": issued.passphrase.expose(),
        "usableUntil": issued.request.record.usable_until,
        "warnings": problems_to_json(warnings, language),
        "notices": problems_to_json(notices, language),
    });
    let mut text = problems_to_text("accepted", warnings, language)
        + &problems_to_text("notice", notices, language);
    if let Some(delivery) = &issued.delivery {
        add_delivery(&mut json, delivery);
        text += &format!("Delivery    {}\n", delivery.result.describe());
    }
    let (paper, email) = issued.passphrase.halves();
    text += &format!("Request     {id}\nOn paper    {paper}\nBy email    {email}\n");
    text += &match issued.outcome {
        RequestOutcome::Delivered => "Model a: the IdP holds the token.".to_owned(),
        RequestOutcome::FellBack => {
            let is_unknown = issued
                .delivery
                .as_ref()
                .is_some_and(|delivery| delivery.state == DeliveryState::Unknown);
            let cause = if is_unknown {
                "It is not known whether the IdP holds the token"
            } else {
                "The IdP did not accept the token"
            };
            format!(
                "{cause}, so the request continues in model b. Attach this to the email:\n\n{token}"
            )
        }
        _ => format!("Model b: attach this token to the email.\n\n{token}"),
    };
    Report::done(json, text).unrepeatable(format!(
        "A token was issued as request {id}, but its passphrase was not shown and is stored nowhere. \
         Run the same command again with --accept-warnings, and give the citizen only the new code."
    ))
}

/// Reports a request that was sealed and recorded, but ended without a token for the citizen.
fn no_code_report(
    issued: &Issued,
    warnings: &[Problem],
    notices: &[Problem],
    language: Language,
) -> Report {
    let key = if issued.outcome == RequestOutcome::UserExists {
        "problem.user_exists"
    } else {
        "problem.not_delivered"
    };
    let (id, errors) = (
        &issued.request.id,
        [Problem::new(FormField::FiscalNumber, key, &[])],
    );
    let (mut json, mut text) = describe_problems(&errors, warnings, language);
    json["id"] = json!(id);
    json["notices"] = problems_to_json(notices, language);
    if let Some(delivery) = &issued.delivery {
        add_delivery(&mut json, delivery);
    }
    text += &problems_to_text("notice", notices, language);
    let conclusion =
        format!("Request {id} was recorded, but there is no code to give to the citizen.");
    Report::verdict(false, json, format!("{text}{conclusion}")).unrepeatable(conclusion)
}

fn refusal_report(errors: &[Problem], warnings: &[Problem], language: Language) -> Report {
    let (json, text) = describe_problems(errors, warnings, language);
    let advice = if errors.is_empty() {
        " If the data is right as it is, add --accept-warnings."
    } else {
        ""
    };
    Report::verdict(false, json, format!("{text}No token was issued.{advice}"))
}

fn describe_problems(
    errors: &[Problem],
    warnings: &[Problem],
    language: Language,
) -> (Value, String) {
    let json = json!({
        "errors": problems_to_json(errors, language),
        "warnings": problems_to_json(warnings, language),
    });
    (
        json,
        problems_to_text("error", errors, language)
            + &problems_to_text("warning", warnings, language),
    )
}

fn add_delivery(json: &mut Value, delivery: &DeliveryReport) {
    json["delivery"] = json!(delivery.result);
    json["deliveryState"] = json!(delivery.state);
}

fn problems_to_json(problems: &[Problem], language: Language) -> Value {
    problems
        .iter()
        .map(|problem| problem.to_json(&translator(language)))
        .collect()
}

fn problems_to_text(kind: &str, problems: &[Problem], language: Language) -> String {
    problems
        .iter()
        .map(|problem| {
            format!(
                "{kind}: {}: {}\n",
                problem.field(),
                problem.message(&translator(language))
            )
        })
        .collect()
}

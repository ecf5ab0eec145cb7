use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rao_service::cli::Report;
use rao_service::files;
use rao_web::{Language, Words};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::anpr::{Answer, MAX_ANSWER_BYTES};
use crate::delivery::Delivery;
use crate::intake::{self, Draft, Item, MAX_FILE_BYTES, Problem};
use crate::issuing::{Handout, Issued, Order, Refusal};
use crate::office::Office;
use crate::requests::RequestOutcome;
use crate::words::words;

#[derive(Debug, Args)]
pub(super) struct Issue {
    /// The citizen's data: an ICRequestData without `info`, written as people write it
    file: PathBuf,
    /// Who identified the citizen, recorded as evidence
    #[arg(long, value_name = "ID")]
    operator: String,
    /// Deliver to this IdP (model a); without it the token is for the citizen to upload (model b)
    #[arg(long, value_name = "ENTITY_ID")]
    idp: Option<String>,
    /// The back office's answer, for an ANPR identification without [anpr]
    #[arg(long, value_name = "FILE")]
    anpr_response: Option<PathBuf>,
    /// Seal in spite of warnings, and record that they were accepted
    #[arg(long)]
    accept_warnings: bool,
    /// The language of errors and warnings
    #[arg(long, default_value = "it", value_parser = ["it", "en"])]
    lang: String,
}

impl Issue {
    pub(super) async fn run(self, office: &Office) -> Result<Report> {
        let (operator, id, words) =
            (self.operator.trim(), Uuid::new_v4(), words(Language::from_tag(&self.lang).unwrap_or_default()));
        ensure!(
            (1..=200).contains(&operator.chars().count()) && !operator.contains(char::is_control),
            "--operator must be one line of 1 to 200 characters"
        );
        let provider = self
            .idp
            .as_ref()
            .map(|id| office.settings.provider(id).with_context(|| format!("no [[idp]] has the entity_id {id}")))
            .transpose()?;
        let (mut draft, mut warnings) = match Draft::from_file(&files::read_start(&self.file, MAX_FILE_BYTES)?) {
            Ok(read) => read,
            Err(errors) => return Ok(refusal(&errors, &[], None, &words)),
        };
        let answer = match self.answer(office, &draft, id).await? {
            Ok(answer) => answer,
            Err(problem) => return Ok(refusal(&[problem], &warnings, None, &words)),
        };
        answer.iter().for_each(|answer| answer.fill(&mut draft));
        let checked = office.vet(&draft, answer.as_ref(), operator).await?;
        warnings.extend(checked.warnings);
        let Some(citizen) = checked.citizen.filter(|_| warnings.is_empty() || self.accept_warnings) else {
            return Ok(refusal(&checked.errors, &warnings, None, &words));
        };

        office.service.trust.refresh_if_due().await;
        office.service.warn_about_seal();
        let order = Order {
            id,
            citizen,
            operator: operator.to_owned(),
            provider: provider.cloned(),
            answer,
            accepted: warnings.clone(),
            handout: Handout::Caller,
        };
        Ok(match office.issue(order).await? {
            Ok(issued) => report(id, &issued, &warnings, &words),
            Err(Refusal::Problem(problem)) => refusal(&[problem], &warnings, None, &words),
            Err(Refusal::AlreadyIssued) => anyhow::bail!("a new request's id was taken already"),
        })
    }

    async fn answer(&self, office: &Office, draft: &Draft, id: Uuid) -> Result<Result<Option<Answer>, Problem>> {
        if let Some(file) = &self.anpr_response {
            ensure!(
                office.registry.is_none(),
                "with [anpr] set the registry is queried for every request: leave out --anpr-response"
            );
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            return Ok(
                Answer::from_file(&name, &files::read_start(file, MAX_ANSWER_BYTES)?, draft.fiscal_code()).map(Some)
            );
        }
        let Some(registry) = office.registry.as_ref().filter(|_| draft.uses_anpr()) else { return Ok(Ok(None)) };
        Ok(match intake::valid_fiscal_code(draft.get(Item::FiscalNumber)) {
            Ok(person) => office
                .ask_anpr(registry, &person, self.operator.trim(), &id.to_string())
                .await?
                .map(Some)
                .map_err(|error| error.problem()),
            Err(problem) => Err(problem),
        })
    }
}

fn report(id: Uuid, issued: &Issued, warnings: &[Problem], words: &Words) -> Report {
    let Some(token) = &issued.token else {
        let key =
            if issued.outcome == RequestOutcome::UserExists { "problem.user_exists" } else { "problem.not_delivered" };
        return refusal(&[Problem::new(Item::FiscalNumber, key, &[])], warnings, issued.delivery.as_ref(), words);
    };
    let model = if issued.outcome == RequestOutcome::Delivered { "a" } else { "b" };
    let mut json = json!({ "id": id, "model": model, "token": token, "passphrase": issued.passphrase.expose(), "warnings": list(warnings, words) });
    let mut text = lines("accepted", warnings, words);
    if let Some(delivery) = &issued.delivery {
        json["delivery"] = json!(delivery);
        text += &format!("Delivery    {}\n", delivery.describe());
    }
    let (paper, email) = issued.passphrase.halves();
    text += &format!("Request     {id}\nOn paper    {paper}\nBy email    {email}\n");
    text += &match issued.outcome {
        RequestOutcome::Delivered => "Model a: the IdP holds the token.".to_owned(),
        RequestOutcome::FellBack => {
            format!("The IdP did not take the token, so it goes on in model b. Attach this to the email:\n\n{token}")
        }
        _ => format!("Model b: attach this token to the email.\n\n{token}"),
    };
    Report::done(json, text)
}

fn refusal(errors: &[Problem], warnings: &[Problem], delivery: Option<&Delivery>, words: &Words) -> Report {
    let mut json = json!({ "errors": list(errors, words), "warnings": list(warnings, words) });
    if let Some(delivery) = delivery {
        json["delivery"] = json!(delivery);
    }
    let advice = if errors.is_empty() { " If the data is right as it is, add --accept-warnings." } else { "" };
    Report::verdict(
        false,
        json,
        format!("{}{}No token was issued.{advice}", lines("error", errors, words), lines("warning", warnings, words)),
    )
}

fn list(problems: &[Problem], words: &Words) -> Value {
    problems.iter().map(|problem| problem.to_json(words)).collect()
}

fn lines(kind: &str, problems: &[Problem], words: &Words) -> String {
    problems.iter().map(|problem| format!("{kind}: {}: {}\n", problem.field(), problem.message(words))).collect()
}

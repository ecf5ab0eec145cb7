// SPDX-License-Identifier: Apache-2.0
//! Writes one person's file in Italian, as HTML or PDF. The command line and the pages share it.
//!
//! It leaves out the reasons for earlier files, because one may concern an investigation.

use anyhow::Result;
use askama::Template;
use rao_service::clock;
use rao_service::i18n::{Language, Translator};
use rao_service::register::Recorded;
use rao_web::describe_request;

use super::identification_summary::{accepted_warning_facts, identification_fact};
use super::requests::history::{HistoryItem, author_label};
use crate::domain::catalogue::translator;
use crate::domain::delivery::RequestOutcome;
use crate::domain::document::{Block, Document, DocumentFormat};
use crate::domain::events::OfficeEvent;
use crate::domain::operator::Operator;
use crate::domain::request::Request;
use crate::services::office::Office;
use crate::services::pdf;
use crate::services::person_file::{FiledRequest, PersonFile};

const MAX_ANSWER_CHARACTERS: usize = 20_000;

#[derive(Template)]
#[template(path = "document.html")]
struct HtmlDocument {
    document: Document,
}

pub(crate) async fn render(
    office: &Office,
    file: &PersonFile,
    format: DocumentFormat,
) -> Result<Vec<u8>> {
    let document = compose(office, file, &translator(Language::Italian));
    match format {
        DocumentFormat::Html => Ok(HtmlDocument { document }.render()?.into_bytes()),
        DocumentFormat::Pdf => {
            tokio::task::spawn_blocking(move || pdf::document::to_pdf(&document)).await?
        }
    }
}

fn compose(office: &Office, file: &PersonFile, words: &Translator) -> Document {
    let (made_at, made_by) = (
        clock::day_and_time(file.made_at),
        author_label(&file.made_by, words),
    );
    let paragraph = |key| Block::Paragraph(words.t(key).to_owned());
    let heading = |key| Block::Heading(words.t(key).to_owned());
    let mut blocks = vec![facts([
        (
            words.t("settings.office"),
            format!("{} ({})", office.settings.name, office.settings.ipa_code),
        ),
        (
            words.t("person.fiscal_number"),
            file.order.person.as_str().to_owned(),
        ),
        (words.t("dossier.made_at"), made_at.clone()),
        (words.t("dossier.made_by"), made_by.clone()),
        (words.t("dossier.reason"), file.order.reason.clone()),
        (words.t("dossier.requests"), file.requests.len().to_string()),
    ])];
    if file.unreadable > 0 {
        blocks.push(Block::Paragraph(
            words.with("dossier.unreadable", file.unreadable),
        ));
    } else if file.requests.is_empty() {
        blocks.push(paragraph("dossier.no_requests"));
    }
    for FiledRequest {
        request,
        anpr_answer,
    } in &file.requests
    {
        blocks.push(Block::Heading(words.with(
            "dossier.request_of",
            clock::day_and_time(request.created_at()),
        )));
        blocks.push(facts(request_facts(office, request, &file.entries, words)));
        if let Some(answer) = anpr_answer {
            let shown: String = answer.chars().take(MAX_ANSWER_CHARACTERS).collect();
            let key = if shown.len() < answer.len() {
                "dossier.anpr_answer_start"
            } else {
                "dossier.anpr_answer"
            };
            blocks.extend([paragraph(key), Block::Preformatted(shown)]);
        }
    }
    for account in &file.accounts {
        blocks.extend([
            heading("dossier.account"),
            facts(account_facts(account, words)),
        ]);
    }
    let history = file.entries.iter().map(|entry| entry_fact(entry, words));
    blocks.extend([
        heading("dossier.history"),
        Block::Facts(history.collect()),
        heading("dossier.notes"),
    ]);
    blocks.push(Block::Paragraph(
        match office.service.settings.register.retention_months {
            Some(months) => words.with("dossier.retention", months),
            None => words.t("dossier.no_retention").to_owned(),
        },
    ));
    blocks.extend(
        [
            "dossier.views",
            "dossier.not_known",
            "dossier.left_out",
            "dossier.not_sealed",
        ]
        .map(paragraph),
    );
    Document {
        title: words.t("dossier.title").to_owned(),
        language: words.locale().tag(),
        footer: words.fill(
            "dossier.footer",
            &[file.order.person.as_str(), &made_by, &made_at],
        ),
        blocks,
    }
}

fn request_facts(
    office: &Office,
    request: &Request,
    entries: &[Recorded],
    words: &Translator,
) -> Vec<(&'static str, String)> {
    let record = &request.record;
    let issuance = entries
        .iter()
        .find(|entry| entry.seq == request.seq)
        .map(OfficeEvent::of);
    let operator = match issuance {
        Some(OfficeEvent::TokenIssued(issuance)) => author_label(&issuance.by, words),
        _ => record.operator.clone(),
    };
    let mut facts = describe_request(&record.data, &office.places(), words);
    facts.push(identification_fact(
        words,
        &record.data.electronic_identification,
    ));
    facts.extend(accepted_warning_facts(words, record));
    let named = |section, name: Option<&str>| name.map(|name| words.name_of(section, name));
    // The `issue` command hands the token to its caller, and sends no email.
    let outcome = match request.outcome {
        RequestOutcome::ByMail | RequestOutcome::FellBack if request.mail.is_none() => {
            words.t("dossier.given_to_caller").to_owned()
        }
        outcome => words.name_of("outcome", outcome.name()),
    };
    let outcome = [
        ("list.operator", Some(operator)),
        (
            "dossier.operator_code",
            Some(record.data.info.issuer.issuer_internal_reference.clone()),
        ),
        ("list.outcome", Some(outcome)),
        (
            "list.void",
            named("outcome", request.is_void().then(|| request.status())),
        ),
        (
            "list.provider",
            record.provider.as_ref().map(|idp| idp.name.clone()),
        ),
        (
            "list.delivery_state",
            named(
                "delivery_state",
                request.delivery_state().map(|state| state.name()),
            ),
        ),
        (
            "dossier.mail",
            named(
                "mail_state",
                request.mail.map(|mail| mail.overall_status().name()),
            ),
        ),
        (
            "request.receipt",
            named("sheet", Some(request.receipt_status.name())),
        ),
        ("review.language", Some(record.language.name().to_owned())),
        (
            "request.expires",
            request
                .outcome
                .has_token()
                .then(|| clock::day_and_time(record.usable_until)),
        ),
        ("receipt.request", Some(request.id.clone())),
    ];
    facts.extend(
        outcome
            .into_iter()
            .filter_map(|(key, value)| Some((words.t(key), value?))),
    );
    facts
}

fn account_facts(account: &Operator, words: &Translator) -> [(&'static str, String); 5] {
    let profile = &account.profile;
    [
        (words.t("account.username"), profile.username.clone()),
        (words.t("receipt.citizen"), profile.name.clone()),
        (
            words.t("person.email"),
            profile.email.clone().unwrap_or_default(),
        ),
        (
            words.t("person.mobile"),
            profile.mobile.clone().unwrap_or_default(),
        ),
        (
            words.t("operators.state"),
            words.name_of("operators", account.state.name()),
        ),
    ]
}

fn entry_fact(entry: &Recorded, words: &Translator) -> (String, String) {
    let item = HistoryItem::from_entry(entry, words);
    let mut text = format!("{}. {}", item.name, item.explanation)
        .trim_end()
        .to_owned();
    if !item.operator.is_empty() {
        text += &format!("\n{}: {}", words.t("list.operator"), item.operator);
    }
    (
        words.fill("dossier.entry", &[item.when, entry.seq.to_string()]),
        text,
    )
}

/// Makes a table of the facts that have a value.
fn facts(facts: impl IntoIterator<Item = (&'static str, String)>) -> Block {
    let given = facts.into_iter().filter(|(_, value)| !value.is_empty());
    Block::Facts(
        given
            .map(|(label, value)| (label.to_owned(), value))
            .collect(),
    )
}

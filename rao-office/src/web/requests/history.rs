//! Describes register entries in the operator's language.

use rao_service::clock;
use rao_service::i18n::Translator;
use rao_service::register::Recorded;

use crate::domain::operator::COMMAND_LINE;

/// Every kind of entry that the office writes.
pub(crate) const ENTRY_KINDS: &str = "access-revoked anpr-file-read anpr-queried checkpoint-exported entries-omitted \
    evidence-looked-up federation-keys-changed identification-imported key-rotated operator-identified \
    locked-out log-in-refused logged-in logged-out mail-not-sent mail-requeued mail-sent \
    mail-withdrawn operator-closed operator-edited operator-enrolled operator-invited \
    operator-reinstated operator-reset operator-secret-wrong operator-secrets-changed \
    operator-suspended password-link-sent password-recovered places-imported \
    receipt-handed-over receipt-reopened register-exported register-pruned register-read \
    request-cancelled request-opened request-repeated requests-deleted requests-exported \
    requests-searched restored test-mail token-delivered token-erased token-issued \
    token-not-delivered token-resealed";

pub(crate) struct HistoryItem {
    pub(crate) when: String,
    pub(crate) name: String,
    pub(crate) operator: String,
    pub(crate) explanation: String,
    /// The message from another system, shown unchanged for technicians.
    pub(crate) raw: Option<String>,
}

impl HistoryItem {
    pub(crate) fn from_entry(entry: &Recorded, words: &Translator) -> Self {
        let text = |name: &str| entry.details[name].as_str().map(str::to_owned);
        Self {
            when: clock::day_and_time(entry.at),
            name: words.name_of("history", &entry.kind),
            operator: actor_label(&text("operator").unwrap_or_default(), words),
            explanation: explain(entry, words).unwrap_or_default(),
            raw: text("detail").filter(|_| entry.kind != "token-delivered"),
        }
    }
}

fn actor_label(name: &str, words: &Translator) -> String {
    name.replacen(COMMAND_LINE, words.t("request.command_line"), 1)
}

fn explain(entry: &Recorded, words: &Translator) -> Option<String> {
    let details = &entry.details;
    let key = match entry.kind.as_str() {
        "token-issued" => {
            return Some(words.with(
                "request.credentials",
                actor_label(details["credentials"]["issuedBy"].as_str()?, words),
            ));
        }
        "logged-in" | "log-in-refused" | "operator-identified" => {
            return Some(words.name_of("method", details["method"].as_str()?));
        }
        "identification-imported" => {
            return Some(words.with(
                "cause.imported",
                clock::day_and_time(details["identifiedAt"].as_i64()?),
            ));
        }
        "token-not-delivered" => match details["responseCode"].as_i64() {
            None if details["isVoid"] == true => "cause.void",
            None => "cause.no_answer",
            Some(2) => "cause.has_identity",
            Some(3) => "cause.seal_refused",
            Some(100) => "cause.provider_undecided",
            Some(_) => "cause.package_refused",
        },
        "mail-not-sent" if details["isRefused"].as_bool()? => "cause.address_refused",
        "mail-not-sent" => "cause.server_away",
        "anpr-queried" | "anpr-file-read" if details["detail"].is_string() => "cause.anpr_unusable",
        _ => return None,
    };
    Some(words.t(key).to_owned())
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use rao_service::i18n::Language;

    use super::*;

    #[test]
    fn every_entry_kind_is_listed_and_translated() {
        let mut paths = vec![PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/src"))];
        let mut sources = String::new();
        while let Some(path) = paths.pop() {
            match path.read_dir() {
                Ok(entries) => paths.extend(entries.flatten().map(|entry| entry.path())),
                Err(_) => sources += &std::fs::read_to_string(path).unwrap(),
            }
        }
        let written = ["entry(\"", "Entry::new(\""]
            .into_iter()
            .flat_map(|start| sources.split(start).skip(1));
        for kind in written
            .filter_map(|rest| rest.split('"').next())
            .chain(ENTRY_KINDS.split(' '))
        {
            assert!(ENTRY_KINDS.split(' ').any(|known| known == kind), "{kind}");
            assert_ne!(
                crate::domain::catalogue::translator(Language::Italian).name_of("history", kind),
                kind
            );
        }
    }
}

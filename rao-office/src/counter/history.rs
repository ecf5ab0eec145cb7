//! An entry of the register in plain words.

use rao_service::clock;
use rao_service::register::Recorded;
use rao_web::Words;

pub(super) struct Event {
    pub(super) when: String,
    pub(super) name: String,
    pub(super) operator: String,
    pub(super) explanation: String,
    /// What another system said, for the technician.
    pub(super) raw: Option<String>,
}

impl Event {
    pub(super) fn of(entry: &Recorded, words: &Words) -> Self {
        let text = |name: &str| entry.details[name].as_str().map(str::to_owned);
        Self {
            when: clock::day_and_time(entry.at),
            name: words.name_of("history", &entry.kind),
            operator: text("operator").unwrap_or_default(),
            explanation: explain(entry, words).unwrap_or_default(),
            raw: text("detail").filter(|_| entry.kind != "token-delivered"),
        }
    }
}

fn explain(entry: &Recorded, words: &Words) -> Option<String> {
    let details = &entry.details;
    let key = match entry.kind.as_str() {
        "token-issued" => return Some(words.with("request.credentials", details["credentials"]["issuedBy"].as_str()?)),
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
        "anpr-queried" if details["detail"].is_string() => "cause.anpr_unusable",
        _ => return None,
    };
    Some(words.t(key).to_owned())
}

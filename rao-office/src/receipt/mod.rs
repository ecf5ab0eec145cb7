//! The sheet that the citizen takes home, with the first half of the passphrase.

mod custody;
mod pdf;

use anyhow::{Context, Result};
use rao_service::clock;
use rao_web::Words;

pub(crate) use self::custody::{Access, Keys, access, hand_over, keep, reopen};
use crate::life::request::{Choice, Request};
use crate::words::words;

/// What a receipt says, the same on the page and in the PDF.
pub(crate) struct Receipt {
    pub(crate) words: Words,
    pub(crate) office: String,
    pub(crate) facts: Vec<(&'static str, String)>,
    pub(crate) characters: Vec<(char, String)>,
    pub(crate) deadline: String,
    pub(crate) steps: Vec<String>,
}

impl Receipt {
    pub(crate) fn of(request: &Request, half: &str, office: &str) -> Result<Self> {
        let words = words(request.record.language);
        let person = request.record.data.person();
        let facts = vec![
            (words.t("receipt.citizen"), person.full_name()),
            (words.t("person.fiscal_number"), request.fiscal_code().context("no fiscal code")?.as_str().to_owned()),
            (words.t("receipt.identified"), clock::day_and_time(request.created_at())),
            (words.t("receipt.request"), request.id.clone()),
        ];
        let mail = words.with(
            if request.holder().is_some() { "receipt.open_mail" } else { "receipt.open_mail_and_save" },
            &person.email,
        );
        let steps = [vec![mail], steps_at_provider(&words, request.holder())].concat();
        let characters = spelt_out(half, &words);
        Ok(Self {
            words,
            office: office.to_owned(),
            facts,
            characters,
            deadline: deadline(&words, request.record.usable_until),
            steps,
        })
    }
}

/// Each character with its name, as one would say it over the telephone.
pub(crate) fn spelt_out(half: &str, words: &Words) -> Vec<(char, String)> {
    let spell = |c: char| {
        let name = words.name_of("spelling", c.to_ascii_lowercase().to_string());
        let key = match c {
            'A'..='Z' => "receipt.capital",
            'a'..='z' => "receipt.small",
            '0'..='9' => "receipt.digit",
            _ => return (c, name),
        };
        (c, words.fill(key, &[c.to_string(), name]))
    };
    half.chars().map(spell).collect()
}

pub(crate) fn deadline(words: &Words, expires_at: i64) -> String {
    let time = clock::in_italy(expires_at);
    words.fill("receipt.deadline", &["%d/%m/%Y", "%H:%M"].map(|format| time.strftime(format).to_string()))
}

/// What to do after opening the mail. `holder` is the IdP that has the token already.
pub(crate) fn steps_at_provider(words: &Words, holder: Option<&Choice>) -> Vec<String> {
    let (go, give) = match holder {
        Some(Choice { name, activation_url: Some(url), .. }) => {
            (words.fill("receipt.go_to_address", &[name, url]), "receipt.give_code")
        }
        Some(Choice { name, .. }) => (words.with("receipt.go_to_chosen", name), "receipt.give_code"),
        None => (words.t("receipt.go_to_any").to_owned(), "receipt.give_file"),
    };
    [go].into_iter().chain([give, "receipt.give_passphrase"].map(|key| words.t(key).to_owned())).collect()
}

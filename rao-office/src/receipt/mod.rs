//! Builds the receipt that the citizen takes home, which has the first half of the passphrase.

mod custody;
mod letterhead;
mod pdf;
#[cfg(test)]
mod samples;
mod sheet;
mod typeface;
mod way;

use std::sync::Arc;

use anyhow::{Context, Result};
use qrcode::QrCode;
use rao_service::clock;
use rao_web::Words;

pub(crate) use self::custody::{Access, Keys, access, hand_over, keep, reopen};
pub(crate) use self::letterhead::Letterhead;
pub(crate) use self::way::{Link, SPID_PAGE, Way};
use crate::life::request::{Request, Route};
use crate::words::CATALOGUE;

/// The content of a receipt, shared by the web page and the PDF.
pub(crate) struct Receipt {
    pub(crate) words: Words,
    pub(crate) letterhead: Arc<Letterhead>,
    pub(crate) facts: Vec<(&'static str, String)>,
    pub(crate) characters: Vec<(char, String)>,
    /// `None` if the URL does not fit in a QR code.
    pub(crate) qr: Option<Qr>,
    pub(crate) fall_back: Option<String>,
    pub(crate) steps: Vec<String>,
    pub(crate) deadline: String,
}

pub(crate) struct Qr {
    pub(crate) code: QrCode,
    pub(crate) caption: &'static str,
    /// The alternative text, for screen readers.
    pub(crate) description: String,
}

impl Receipt {
    pub(crate) fn of(request: &Request, half: &str, letterhead: &Arc<Letterhead>) -> Result<Self> {
        let words = CATALOGUE.in_locale(request.record.language);
        let person = request.record.data.person();
        let fiscal_code = request.fiscal_code().context("no fiscal code")?;
        let way = Way {
            letterhead,
            route: request.route(),
            words,
        };
        let open = if matches!(way.route, Route::Held(_)) {
            "receipt.open_mail"
        } else {
            "receipt.open_mail_and_save"
        };
        Ok(Self {
            words,
            letterhead: letterhead.clone(),
            facts: vec![
                (words.t("receipt.citizen"), person.full_name()),
                (
                    words.t("person.fiscal_number"),
                    fiscal_code.as_str().to_owned(),
                ),
                (
                    words.t("receipt.identified"),
                    clock::day_and_time(request.created_at()),
                ),
                (words.t("receipt.request"), request.id.clone()),
            ],
            characters: spelt_out(half, &words),
            qr: Qr::of(&way.scan(&fiscal_code, half), &words),
            fall_back: way.fall_back(),
            steps: [vec![words.with(open, &person.email)], way.steps_on_paper()].concat(),
            deadline: deadline(&words, request.record.usable_until),
        })
    }
}

impl Qr {
    fn of(scan: &way::Scan, words: &Words) -> Option<Self> {
        Some(Self {
            code: QrCode::new(&scan.url).ok()?,
            caption: words.t(if scan.is_prefilled {
                "receipt.scan_filled"
            } else {
                "receipt.scan"
            }),
            description: words.with("receipt.qr", &scan.name),
        })
    }
}

/// Returns each character with its name, as it would be spelled over the telephone.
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
    words.fill(
        "receipt.deadline",
        &["%d/%m/%Y", "%H:%M"].map(|format| time.strftime(format).to_string()),
    )
}

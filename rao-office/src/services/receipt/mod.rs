// SPDX-License-Identifier: Apache-2.0
//! Builds the receipt that the citizen takes home, which has the first half of the passphrase.

mod access;
mod activation_links;
mod letterhead;
mod pdf;
#[cfg(test)]
pub(crate) mod samples;

use std::sync::Arc;

use anyhow::{Context, Result};
use qrcode::QrCode;
use rao_service::clock;
use rao_service::i18n::Translator;
use rao_token::MobilePhone;

pub(crate) use self::access::{
    Handover, ReceiptAccess, ReceiptKeys, check_access, mark_handed_over, reopen, store_half,
};
pub(crate) use self::activation_links::{ActivationGuide, IdpLink, SPID_PAGE};
pub(crate) use self::letterhead::Letterhead;
use crate::domain::catalogue::CATALOGUE;
use crate::domain::request::{Request, TokenRoute};

/// The content of a receipt, shared by the web page and the PDF.
pub(crate) struct Receipt {
    pub(crate) words: Translator,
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
    pub(crate) fn new(request: &Request, half: &str, letterhead: &Arc<Letterhead>) -> Result<Self> {
        let words = CATALOGUE.in_locale(request.record.language);
        let person = request.record.data.person();
        let fiscal_code = request.fiscal_code().context("no fiscal code")?;
        let guide = ActivationGuide {
            letterhead,
            route: request.route(),
            words,
        };
        let open = if matches!(guide.route, TokenRoute::Delivered(_)) {
            "receipt.open_mail"
        } else {
            "receipt.open_mail_and_save"
        };
        let target = guide.qr_target(&fiscal_code, half);
        let qr = Qr::new(&target, &words);
        let mut steps = guide.steps_on_paper(qr.as_ref().map(|_| &target));
        steps.insert(0, words.with(open, &person.email));
        steps.push(words.t("receipt.sms").to_owned());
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
                    words.t("person.mobile"),
                    grouped_number(&person.mobile_phone),
                ),
                (
                    words.t("receipt.identified"),
                    clock::day_and_time(request.created_at()),
                ),
                (words.t("receipt.request"), request.id.clone()),
            ],
            characters: spell_out(half, &words),
            qr,
            fall_back: guide.fallback_note(),
            steps,
            deadline: format_deadline(&words, request.record.usable_until),
        })
    }
}

impl Qr {
    fn new(scan: &activation_links::QrTarget, words: &Translator) -> Option<Self> {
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

/// Writes a number in groups, as `+39 347 000 1234`, so that it is easy to check.
fn grouped_number(mobile: &MobilePhone) -> String {
    let (mut text, length) = (
        mobile.country_calling_code.clone(),
        mobile.phone_number.len(),
    );
    for (index, digit) in mobile.phone_number.chars().enumerate() {
        if index % 3 == 0 && index + 1 < length {
            text.push(' ');
        }
        text.push(digit);
    }
    text
}

/// Returns each character with its name, as it would be spelled over the telephone.
pub(crate) fn spell_out(half: &str, words: &Translator) -> Vec<(char, String)> {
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

pub(crate) fn format_deadline(words: &Translator, expires_at: i64) -> String {
    let time = clock::in_italy(expires_at);
    words.fill(
        "receipt.deadline",
        &["%d/%m/%Y", "%H:%M"].map(|format| time.strftime(format).to_string()),
    )
}

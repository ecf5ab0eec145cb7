// SPDX-License-Identifier: Apache-2.0
//! Validates the card that proves the fiscal code, and the identity document.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use rao_places::{ISSUER_PARTICLES, chief_town, search_key};
use rao_service::text::shape;
use rao_token::{FiscalCode, IdCard, Identification, IdentificationType};

use super::dates::parse_date;
use super::{Draft, FormField, Intake, text};

/// The eight document types of the SPID attribute table, each with its aliases and the usual
/// patterns of its number.
pub(crate) const DOCUMENT_TYPES: [(&str, &[&str], &[&str]); 8] = [
    (
        "cartaIdentita",
        &[
            "cartadidentita",
            "cartadiidentita",
            "cartadidentitaelettronica",
            "cie",
            "ci",
        ],
        &["AA99999AA", "AA9999999", "9999999AA"],
    ),
    ("passaporto", &[], &["AA9999999"]),
    (
        "patenteGuida",
        &["patente", "patentediguida"],
        &["AA9999999A", "U1????????"],
    ),
    ("patenteNautica", &[], &[]),
    ("librettoPensione", &["librettodipensione"], &[]),
    (
        "patentinoImpTermici",
        &["patentinoimpiantitermici", "patentinoperimpiantitermici"],
        &[],
    ),
    ("portoArmi", &["portodarmi"], &[]),
    ("tesseraRiconoscimento", &["tesseradiriconoscimento"], &[]),
];

/// From this day a paper identity card is invalid, whatever its printed expiry date.
const END_OF_PAPER_CARDS: Date = date(2026, 8, 3);
/// From this day, an identity card issued to a person aged 70 or more never expires.
const START_OF_UNLIMITED_CARDS: Date = date(2026, 7, 30);
/// The expiry date that ANPR uses for a document that never expires.
pub(super) const NO_EXPIRY_DATE: Date = date(9999, 1, 1);
const NO_EXPIRY_WORDS: [&str; 9] = [
    "illimitata",
    "illimitato",
    "validitaillimitata",
    "senzascadenza",
    "nessuna",
    "unlimited",
    "unbegrenzt",
    "unbefristet",
    "illimitee",
];

impl Intake<'_> {
    /// Reads how the fiscal code was verified. For ANPR the serial is a placeholder, which is
    /// replaced with the hash of the evidence when the token is sealed.
    pub(super) fn identification(&mut self) -> Option<Identification> {
        let identification_type = self.identification_type()?;
        let none = || Some(Identification::NONE.to_owned());
        let has_no_expiry = self.draft.is_blank(FormField::CardExpiry)
            || search_key(self.draft.get(FormField::CardExpiry)) == Identification::NONE;
        let (serial, expiry) = match identification_type {
            IdentificationType::Anpr | IdentificationType::Aire => (none(), none()),
            IdentificationType::Cf if has_no_expiry => (self.serial(identification_type), none()),
            _ => (
                self.serial(identification_type),
                self.expiry_date(FormField::CardExpiry, None)
                    .map(|day| day.to_string()),
            ),
        };
        Some(Identification {
            identification_type,
            identification_serial_code: serial?,
            identification_expiration_date: expiry?,
        })
    }

    pub(super) fn identification_type(&mut self) -> Option<IdentificationType> {
        let typed = self.required(FormField::IdentificationType)?;
        match search_key(&typed).as_str() {
            "ts" | "tesserasanitaria" => Some(IdentificationType::Ts),
            "cf" => Some(IdentificationType::Cf),
            "anpr" => Some(IdentificationType::Anpr),
            "aire" => Some(IdentificationType::Aire),
            _ => self.error(
                FormField::IdentificationType,
                "problem.not_one_of",
                &["TS, CF, ANPR, AIRE"],
            ),
        }
    }

    /// Returns the name of the document's type, and the usual patterns of its number.
    pub(super) fn document_type(&mut self) -> Option<(&'static str, &'static [&'static str])> {
        let key = search_key(&self.required(FormField::DocumentType)?);
        let kind = DOCUMENT_TYPES
            .into_iter()
            .find(|(name, others, _)| search_key(name) == key || others.contains(&key.as_str()));
        kind.map(|(name, _, shapes)| (name, shapes)).or_else(|| {
            let names = DOCUMENT_TYPES.map(|(name, ..)| name).join(", ");
            self.error(FormField::DocumentType, "problem.not_one_of", &[&names])
        })
    }

    fn serial(&mut self, card: IdentificationType) -> Option<String> {
        let serial = self
            .required(FormField::Serial)?
            .replace([' ', '-', '.'], "")
            .to_ascii_uppercase();
        if FiscalCode::parse(&serial).is_some() {
            return self.error(FormField::Serial, "problem.code_in_serial", &[]);
        }
        if card == IdentificationType::Cf {
            let is_valid = (1..=40).contains(&serial.len())
                && serial.bytes().all(|byte| byte.is_ascii_alphanumeric())
                && serial != "NULL";
            return if is_valid {
                Some(serial)
            } else {
                self.error(FormField::Serial, "problem.bad_number", &[])
            };
        }
        if shape(&serial) != "9".repeat(20) {
            return self.error(FormField::Serial, "problem.bad_health_card", &[]);
        }
        if !serial.starts_with("80380") || !passes_luhn(&serial) {
            self.warn(FormField::Serial, "problem.unusual_health_card", &[]);
        }
        Some(serial)
    }

    pub(super) fn id_card(&mut self, born: Option<Date>) -> Option<IdCard> {
        let kind = self.document_type();
        let number = self.document_number(kind.map_or(&[], |(.., shapes)| shapes));
        let issuer = self.issuer();
        let issued = self
            .date(FormField::DocumentIssueDate)
            .and_then(|issued| match born {
                _ if issued > self.today => {
                    self.error(FormField::DocumentIssueDate, "problem.future_date", &[])
                }
                Some(born) if issued < born => {
                    self.error(FormField::DocumentIssueDate, "problem.before_birth", &[])
                }
                _ => Some(issued),
            });
        let is_card = kind.is_some_and(|(name, ..)| name == "cartaIdentita");
        let is_paper = is_card
            && number
                .as_ref()
                .is_some_and(|number| shape(number) == "AA9999999");
        if is_paper && type_of_document(self.draft) == Some("passaporto") {
            self.warn(FormField::DocumentType, "problem.looks_like_passport", &[]);
        }
        if is_paper && self.today >= END_OF_PAPER_CARDS {
            self.warn(FormField::DocumentNumber, "problem.paper_card", &[]);
        }
        let may_never_expire = |(born, issued): (Date, Date)| {
            issued >= START_OF_UNLIMITED_CARDS && born.saturating_add(70.years()) <= issued
        };
        let expiry = self.document_expiry(
            issued,
            is_card && born.zip(issued).is_some_and(may_never_expire),
        );
        Some(IdCard {
            id_card_type: kind?.0.to_owned(),
            id_card_doc_number: number?,
            id_card_issuer: issuer?,
            id_card_issue_date: issued?.to_string(),
            id_card_expiration_date: expiry?.to_string(),
        })
    }

    fn document_expiry(&mut self, issued: Option<Date>, may_never_expire: bool) -> Option<Date> {
        let typed = self.draft.get(FormField::DocumentExpiry);
        let in_words = NO_EXPIRY_WORDS
            .contains(&search_key(typed).as_str())
            .then_some(NO_EXPIRY_DATE);
        let Some(never) = in_words.or(parse_date(typed.trim())
            .ok()
            .filter(|&day| day >= NO_EXPIRY_DATE))
        else {
            return self.expiry_date(FormField::DocumentExpiry, issued);
        };
        if !may_never_expire {
            self.warn(FormField::DocumentExpiry, "problem.never_expires", &[]);
        }
        Some(never)
    }

    fn document_number(&mut self, usual_shapes: &[&str]) -> Option<String> {
        let number = self
            .required(FormField::DocumentNumber)?
            .replace(' ', "")
            .to_ascii_uppercase();
        let shape = shape(&number);
        if number.len() > 30
            || !shape.starts_with(['A', '9'])
            || !shape.chars().all(|c| "A9-/.".contains(c))
        {
            return self.error(FormField::DocumentNumber, "problem.bad_number", &[]);
        }
        if !usual_shapes.is_empty() && !has_one_of_shapes(&number, usual_shapes) {
            self.warn(
                FormField::DocumentNumber,
                "problem.unusual_document_number",
                &[],
            );
        }
        Some(number)
    }

    /// Reads the issuer and converts it to camel case: `Comune di Vignola` becomes `comuneVignola`.
    /// A single word that is already in camel case, or is an IPA code, is not changed.
    fn issuer(&mut self) -> Option<String> {
        let typed = self.required(FormField::DocumentIssuer)?;
        let joined = to_camel_case(expand_licence_issuer(&typed).as_ref().unwrap_or(&typed));
        if let Some(stray) = [&typed, &joined]
            .iter()
            .find_map(|name| text::find_invalid_character(name, "0123456789 '-.,/()_"))
        {
            self.error(
                FormField::DocumentIssuer,
                "problem.stray_character",
                &[&stray],
            )
        } else if joined.chars().filter(|c| c.is_alphanumeric()).count() < 2 {
            self.error(FormField::DocumentIssuer, "problem.required", &[])
        } else {
            Some(joined)
        }
    }
}

/// Returns the type of document that follows from the number and the issuer, if only one does.
pub(super) fn type_of_document(draft: &Draft) -> Option<&'static str> {
    let number = draft
        .get(FormField::DocumentNumber)
        .replace(' ', "")
        .to_ascii_uppercase();
    let mut fitting = DOCUMENT_TYPES
        .into_iter()
        .filter(|(.., shapes)| has_one_of_shapes(&number, shapes));
    let (first, ..) = fitting.next()?;
    if fitting.next().is_none() {
        return Some(first);
    }
    // A paper identity card and a passport have numbers of the same shape. Only passports have a
    // series that starts with Y, and only a comune issues a paper card.
    let issuer = search_key(draft.get(FormField::DocumentIssuer));
    let is_passport_office = issuer.starts_with("questura") || issuer.contains("esteri");
    if number.starts_with('Y') || is_passport_office {
        Some("passaporto")
    } else {
        issuer.starts_with("comune").then_some("cartaIdentita")
    }
}

fn has_one_of_shapes(number: &str, shapes: &[&str]) -> bool {
    let shape = shape(number);
    shapes.iter().any(|usual| {
        usual.len() == shape.len()
            && (*usual == shape
                || (usual.ends_with('?') && number.starts_with(usual.trim_end_matches('?'))))
    })
}

/// Expands the issuer's abbreviation on a driving licence to the name that IdPs already know.
fn expand_licence_issuer(typed: &str) -> Option<String> {
    let key = search_key(typed).to_ascii_uppercase();
    if ["MITUCO", "MIMSUCO", "UCO", "MIT"].contains(&key.as_str()) {
        return Some("Ministero dei Trasporti".to_owned());
    }
    let offices = ["MCTC", "UMC", "MC"];
    let by_province = offices
        .iter()
        .find_map(|office| chief_town(key.strip_prefix(office)?));
    let by_name = || {
        let (office, town) = typed.split_once(' ')?;
        offices
            .contains(&search_key(office).to_ascii_uppercase().as_str())
            .then_some(town)
    };
    let town = by_province.or_else(by_name)?;
    Some(format!("Motorizzazione di {town}"))
}

fn to_camel_case(typed: &str) -> String {
    let is_part = |c: char| !" '-,/()".contains(c);
    let is_in_capitals = typed.starts_with(char::is_uppercase)
        && !typed
            .chars()
            .any(|c| c.is_lowercase() || c.is_numeric() || c == '_');
    if !is_in_capitals && typed.chars().all(|c| is_part(c) && c != '.') {
        return typed.to_owned();
    }
    // Sielte's software keeps an apostrophe in a name that it has joined.
    if typed.starts_with(char::is_lowercase)
        && typed.contains(char::is_uppercase)
        && typed.chars().all(|c| c.is_alphanumeric() || c == '\'')
    {
        return typed.to_owned();
    }
    let lower = text::to_lowercase(typed).replace('.', "");
    let mut words: Vec<_> = lower
        .split(|c| !is_part(c))
        .filter(|word| !word.is_empty())
        .collect();
    // Always keep the last word. It is a place, even if it looks like a particle: Dello is a
    // comune.
    let last = words.pop();
    let mut words = words
        .into_iter()
        .filter(|word| !ISSUER_PARTICLES.contains(word))
        .chain(last);
    words
        .next()
        .map(str::to_owned)
        .into_iter()
        .chain(words.map(text::capitalise_first))
        .collect()
}

fn passes_luhn(digits: &str) -> bool {
    let weigh = |(index, byte): (usize, u8)| u32::from(byte - b'0') * (1 + index as u32 % 2);
    digits
        .bytes()
        .rev()
        .enumerate()
        .map(weigh)
        .map(|product| product / 10 + product % 10)
        .sum::<u32>()
        % 10
        == 0
}

#[cfg(test)]
mod tests {
    use rao_places::{Places, issuer_name};

    use super::*;

    #[test]
    fn issuer_reads_as_typed_for_comuni_with_an_article() {
        let places = Places::built_in();
        let has_article = |name: &str| {
            ["La ", "Le ", "L'", "Il "]
                .iter()
                .any(|article| name.starts_with(article))
        };
        let comuni = places
            .periods()
            .iter()
            .filter(|place| place.until.is_none() && !place.is_state());
        let mut changed = Vec::new();
        for place in comuni.filter(|place| has_article(&place.name)) {
            let typed = format!("Comune di {}", place.name);
            if issuer_name(&to_camel_case(&typed), &places) != typed {
                changed.push(place.name.as_str());
            }
        }
        // Without its article, La Salle is another comune.
        assert_eq!(changed, ["La Salle"]);
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Parses the machine-readable zone (MRZ, ICAO 9303) of an identity card or a passport, as typed by
//! a document reader that acts as a keyboard.

use jiff::civil::Date;
use rao_places::search_key;

use super::dates::format_italian_date;
use super::documents::NO_EXPIRY_DATE;
use super::{Draft, FormField, text};

const CARD_ROW_LENGTH: usize = 30;
const TWO_ROW_CARD_ROW_LENGTH: usize = 36;
const PASSPORT_ROW_LENGTH: usize = 44;
const MISREAD: &str = "problem.zone_misread";
const OTHER_DOCUMENT: &str = "problem.zone_other_document";
/// What issuers write for the expiry date of a card that never expires. ICAO 9303 has no rule.
const NO_EXPIRY: [&str; 5] = ["<<<<<<", "000000", "999999", "990101", "991231"];

/// The data in an MRZ. Of these fields, the names and the sex have no check digit.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Mrz {
    pub(crate) draft: Draft,
    pub(crate) lacks_a_row: bool,
}

impl Mrz {
    /// Parses an MRZ. The error is a catalogue key.
    pub(crate) fn parse(typed: &str, today: Date) -> Result<Self, &'static str> {
        // A reader set up for a US keyboard layout types `;` instead of `<` under an Italian
        // layout.
        let all: String = rao_token::normalise_typed(typed)
            .split_whitespace()
            .collect::<String>()
            .to_ascii_uppercase()
            .replace(';', "<");
        if !all
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'<')
        {
            return Err(MISREAD);
        }
        let (width, whole) = match all.len() {
            30 | 60 | 90 => (CARD_ROW_LENGTH, 3),
            36 | 72 => (TWO_ROW_CARD_ROW_LENGTH, 2),
            44 | 88 => (PASSPORT_ROW_LENGTH, 2),
            _ => return Err(MISREAD),
        };
        let rows: Vec<_> = (0..all.len())
            .step_by(width)
            .map(|start| &all[start..start + width])
            .collect();
        let mut zone = Self {
            draft: Draft::default(),
            lacks_a_row: rows.len() < whole,
        };
        match width {
            CARD_ROW_LENGTH => zone.read_card(&rows, today)?,
            TWO_ROW_CARD_ROW_LENGTH => zone.read_two_row_card(&rows, today)?,
            _ => zone.read_passport(&rows, today)?,
        }
        Ok(zone)
    }

    /// Returns whether `typed` can be the name in the MRZ. An MRZ spells Ü as UE and may truncate
    /// names, so only the consonants are compared, as prefixes.
    pub(crate) fn matches_name(&self, item: FormField, typed: &str) -> bool {
        let consonants = |name| search_key(name).replace(['a', 'e', 'i', 'o', 'u'], "");
        let [read, typed] = [self.draft.get(item), typed].map(consonants);
        read.starts_with(&typed) || typed.starts_with(&read)
    }

    fn read_card(&mut self, rows: &[&str], today: Date) -> Result<(), &'static str> {
        let [first, second, names] = assign_rows(rows, |row| match row.as_bytes()[0] {
            _ if !has_digit(row) => 2,
            byte if byte.is_ascii_alphabetic() => 0,
            _ => 1,
        })?;
        if let Some(row) = first {
            check_is_identity_card(row)?;
            let number = card_number(&row[5..15], &row[15..]);
            self.read_document("cartaIdentita", &number)?;
        }
        if let Some(row) = second {
            self.read_dates(&row[..15], true, today)?;
        }
        if let Some((first, second)) = first.zip(second) {
            verify_check_digit(
                &[&first[5..], &second[..7], &second[8..15], &second[18..]].concat(),
            )?;
        }
        names.into_iter().for_each(|row| self.read_names(row));
        Ok(())
    }

    /// Reads the TD2 layout, which Romania's identity card has.
    fn read_two_row_card(&mut self, rows: &[&str], today: Date) -> Result<(), &'static str> {
        // The French card of before 2021 has rows of this length in a layout of its own.
        if rows[0].starts_with("IDFRA") {
            return Err(OTHER_DOCUMENT);
        }
        let [first, second] = assign_rows(rows, |row| usize::from(has_digit(row)))?;
        if let Some(row) = first {
            check_is_identity_card(row)?;
            self.read_names(&row[5..]);
        }
        if let Some(row) = second {
            verify_check_digit(&[&row[..10], &row[13..20], &row[21..]].concat())?;
            // Only the first row tells a card from a residence permit.
            let kind = first.map_or("", |_| "cartaIdentita");
            self.read_document(kind, &card_number(&row[..10], &row[28..35]))?;
            self.read_dates(&row[13..28], true, today)?;
        }
        Ok(())
    }

    fn read_passport(&mut self, rows: &[&str], today: Date) -> Result<(), &'static str> {
        let [first, second] = assign_rows(rows, |row| usize::from(has_digit(row)))?;
        if let Some(row) = first {
            if !row.starts_with('P') {
                return Err(OTHER_DOCUMENT);
            }
            self.read_names(&row[5..]);
        }
        if let Some(row) = second {
            verify_check_digit(&[&row[..10], &row[13..20], &row[21..]].concat())?;
            self.read_document("passaporto", &row[..10])?;
            self.read_dates(&row[13..28], false, today)?;
        }
        Ok(())
    }

    fn read_document(&mut self, kind: &str, number: &str) -> Result<(), &'static str> {
        self.draft.set(
            FormField::DocumentNumber,
            verify_check_digit(number)?.replace('<', ""),
        );
        self.draft.set(FormField::DocumentType, kind);
        Ok(())
    }

    /// Reads the date of birth, the sex and the expiry date. If the day or month of birth is
    /// unknown, the MRZ has filler characters, and the date is left blank.
    fn read_dates(&mut self, part: &str, is_card: bool, today: Date) -> Result<(), &'static str> {
        let in_century = |century: i16, digits: &str| {
            Date::new(
                century + digits[..2].parse::<i16>().ok()?,
                digits[2..4].parse().ok()?,
                digits[4..].parse().ok()?,
            )
            .ok()
        };
        let birth = verify_check_digit(&part[..7])?;
        let birth = [2000, 1900]
            .into_iter()
            .filter_map(|century| in_century(century, birth))
            .find(|&day| day <= today);
        self.draft.set(
            FormField::DateOfBirth,
            birth.map(format_italian_date).unwrap_or_default(),
        );
        self.draft.set(
            FormField::Gender,
            part[7..8].replace(|sex| !"FM".contains(sex), ""),
        );
        let expiry = match &part[8..] {
            "<<<<<<<" if is_card => NO_EXPIRY_DATE,
            field => match verify_check_digit(field)? {
                digits if is_card && NO_EXPIRY.contains(&digits) => NO_EXPIRY_DATE,
                digits => [2000, 1900]
                    .into_iter()
                    .filter_map(|century| in_century(century, digits))
                    .find(|day| day.year() <= today.year() + 50)
                    .ok_or(MISREAD)?,
            },
        };
        self.draft
            .set(FormField::DocumentExpiry, format_italian_date(expiry));
        Ok(())
    }

    fn read_names(&mut self, part: &str) {
        let (family_name, name) = part.split_once("<<").unwrap_or((part, ""));
        for (item, words) in [
            (FormField::FamilyName, family_name),
            (FormField::Name, name),
        ] {
            self.draft
                .set(item, text::to_title_case(words.replace('<', " ").trim()));
        }
    }
}

/// Rejects a residence permit or a visa, which has the layout of an identity card.
fn check_is_identity_card(first_row: &str) -> Result<(), &'static str> {
    ["C<", "CI", "I<", "ID"]
        .contains(&&first_row[..2])
        .then_some(())
        .ok_or(OTHER_DOCUMENT)
}

/// Returns a card's number with its check digit. A number of more than nine characters continues in
/// the optional data field.
fn card_number(field: &str, optional: &str) -> String {
    match field.strip_suffix('<') {
        Some(start) => [start, optional.split('<').next().unwrap_or_default()].concat(),
        None => field.to_owned(),
    }
}

/// Puts each row in the position that its content indicates, because a row may be missing.
fn assign_rows<'a, const ROWS: usize>(
    rows: &[&'a str],
    place_of: impl Fn(&str) -> usize,
) -> Result<[Option<&'a str>; ROWS], &'static str> {
    let mut places = [None; ROWS];
    for row in rows {
        if places[place_of(row)].replace(*row).is_some() {
            return Err(MISREAD);
        }
    }
    Ok(places)
}

fn has_digit(row: &str) -> bool {
    row.bytes().any(|byte| byte.is_ascii_digit())
}

/// Verifies the check digit at the end of `field`, and returns the field without it.
fn verify_check_digit(field: &str) -> Result<&str, &'static str> {
    let (value, digit) = field.split_at(field.len() - 1);
    let sum: u32 = value
        .chars()
        .zip([7, 3, 1].into_iter().cycle())
        .map(|(c, weight)| c.to_digit(36).unwrap_or(0) * weight)
        .sum();
    if digit.parse() == Ok(sum % 10) {
        Ok(value)
    } else {
        Err(MISREAD)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use proptest::prelude::*;

    use super::FormField::*;
    use super::*;

    /// The public specimens of the CIE, with a later expiry, and of ICAO 9303.
    const CARD: [&str; 3] = [
        "C<ITACA00000AA4<<<<<<<<<<<<<<<",
        "6412308F3412307ITA<<<<<<<<<<<8",
        "ROSSI<<BIANCA<<<<<<<<<<<<<<<<<",
    ];
    const PASSPORT: [&str; 2] = [
        "P<UTOERIKSSON<<ANNA<MARIA<<<<<<<<<<<<<<<<<<<",
        "L898902C36UTO7408122F1204159ZE184226B<<<<<10",
    ];

    fn read(typed: &str) -> Result<[String; 7], &'static str> {
        let items = [
            DocumentType,
            DocumentNumber,
            DocumentExpiry,
            DateOfBirth,
            Gender,
            FamilyName,
            Name,
        ];
        Mrz::parse(typed, date(2026, 6, 17))
            .map(|zone| items.map(|item| zone.draft.get(item).to_owned()))
    }

    #[test]
    fn parses_card_and_passport_in_any_reader_format() {
        let card = [
            "cartaIdentita",
            "CA00000AA",
            "30/12/2034",
            "30/12/1964",
            "F",
            "Rossi",
            "Bianca",
        ];
        let passport = [
            "passaporto",
            "L898902C3",
            "15/04/2012",
            "12/08/1974",
            "F",
            "Eriksson",
            "Anna Maria",
        ];
        for (rows, expected) in [(&CARD[..], card), (&PASSPORT, passport)] {
            for typed in [
                rows.join("\r\n"),
                rows.join("\t"),
                rows.concat().replace('<', ";"),
                rows.concat().to_lowercase(),
            ] {
                assert_eq!(read(&typed).unwrap(), expected, "{typed}");
            }
        }
    }

    #[test]
    fn parses_two_rows_of_36() {
        let specimen = "I<UTOERIKSSON<<ANNA<MARIA<<<<<<<<<<<\nD231458907UTO7408122F1204159<<<<<<<6";
        assert_eq!(
            read(specimen).unwrap(),
            [
                "cartaIdentita",
                "D23145890",
                "15/04/2012",
                "12/08/1974",
                "F",
                "Eriksson",
                "Anna Maria"
            ]
        );
        assert_eq!(read(&specimen.replace("D231", "D232")), Err(MISREAD));
        assert_eq!(read(&specimen[37..]).unwrap()[..2], ["", "D23145890"]);
        for other in ["V<UTO", "IDFRA"] {
            assert_eq!(read(&specimen.replace("I<UTO", other)), Err(OTHER_DOCUMENT));
        }
    }

    #[test]
    fn reads_a_card_that_never_expires() {
        for expiry in ["<<<<<<0", "<<<<<<<", "0000000", "9999998", "9901018"] {
            let row = format!("{:<<30}", format!("5412301F{expiry}ITA"));
            assert_eq!(read(&row).unwrap()[2], "01/01/9999", "{expiry}");
        }
    }

    #[test]
    fn missing_row_omits_only_its_fields() {
        assert_eq!(
            read(&CARD[1..].concat()).unwrap(),
            ["", "", "30/12/2034", "30/12/1964", "F", "Rossi", "Bianca"]
        );
        assert_eq!(
            read(&[CARD[0], CARD[2]].concat()).unwrap(),
            ["cartaIdentita", "CA00000AA", "", "", "", "Rossi", "Bianca"]
        );
        assert_eq!(read(PASSPORT[1]).unwrap()[5..], ["", ""]);
    }

    #[test]
    fn rejects_misreads_and_residence_permits() {
        let card = CARD.concat();
        for typed in [
            card.replace("CA000", "CA100"),
            card.replace("3412307", "3512307"),
            card.replace("<8R", "<9R"),
            card[1..].to_owned(),
        ] {
            assert_eq!(read(&typed), Err(MISREAD), "{typed}");
        }
        assert_eq!(
            read(&card.replace("C<ITA", "IRITA")),
            Err("problem.zone_other_document")
        );
    }

    #[test]
    fn name_match_ignores_accents_and_truncation() {
        let zone = Mrz::parse(
            &format!("{:<<30}", "MUELLER<D<ANGELO<<ANNA<MAR"),
            date(2026, 6, 17),
        )
        .unwrap();
        let typed = [
            (FamilyName, "Müller D'Angelo"),
            (Name, "Anna Maria"),
            (FamilyName, "Verdi"),
            (Name, "Bianca"),
        ];
        assert_eq!(
            typed.map(|(item, name)| zone.matches_name(item, name)),
            [true, true, false, false]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(9303), ..ProptestConfig::default() })]
        #[test]
        fn one_misread_character_never_changes_a_date(place in 0..90_usize, other in "[0-9<è]") {
            let mut card = CARD.concat();
            card.replace_range(place..=place, &other);
            if let Ok(values) = read(&card) {
                prop_assert!(values[2] == "30/12/2034" && ["30/12/1964", ""].contains(&&*values[3]));
            }
        }
    }
}

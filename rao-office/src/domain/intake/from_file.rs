// SPDX-License-Identifier: Apache-2.0
//! Converts the values of a citizen file, which may be incomplete or wrong, into form values.
//!
//! The form has no field for a county, a nation or a calling code, so each is merged into a field that the
//! operator can see. Nothing that is sealed may be hidden from them.

use jiff::civil::Date;
use rao_places::{Places, search_key};
use rao_token::Identification;

use super::birth::gender_letter;
use super::contacts::format_mobile;
use super::fiscal_code::DecodedFiscalCode;
use super::location::{PlaceQuery, is_italy};
use super::{CitizenFile, Draft, FormField, Intake, Problem, format_italian_date, parse_date};

/// Returns the form's values. The warnings name each value that could not be converted. Fails if a value
/// is too long or garbled, or is not a choice of its list.
pub(crate) fn to_form_values(
    file: CitizenFile,
    places: &Places,
    today: Date,
) -> Result<CitizenFile, Vec<Problem>> {
    use FormField::*;
    let mut intake = Intake::new(&file.draft, places, today);
    let mut form = Draft::default();
    for item in FormField::ALL {
        form.set(item, intake.optional(item).unwrap_or_default());
    }
    if !intake.errors.is_empty() {
        return Err(intake.errors);
    }

    if let Some(code) = form.fiscal_code() {
        form.set(FiscalNumber, code.as_str());
    }
    for item in [Serial, CardExpiry] {
        if search_key(form.get(item)) == Identification::NONE {
            form.set(item, "");
        }
    }
    for item in [CardExpiry, DateOfBirth, DocumentIssueDate, DocumentExpiry] {
        if let Ok(day) = parse_date(form.get(item)) {
            form.set(item, format_italian_date(day));
        }
    }
    let is_about_given_value =
        |problem: &Problem| problem.item().is_none_or(|item| !file.draft.is_blank(item));
    // A list can show only its own choices. With another value, the form would show a choice that nobody made.
    for (item, choice) in [
        (
            IdentificationType,
            intake.identification_type().map(|kind| kind.name()),
        ),
        (Gender, intake.gender(None).map(gender_letter)),
        (DocumentType, intake.document_type().map(|(name, _)| name)),
    ] {
        form.set(item, choice.unwrap_or_default());
    }
    intake.errors.retain(is_about_given_value);
    if !intake.errors.is_empty() {
        return Err(intake.errors);
    }
    intake.merge_places(&mut form);
    let phone = intake.mobile_phone().map(|phone| format_mobile(&phone));
    merge(
        &mut form,
        &[CallingCode, PhoneNumber],
        PhoneNumber,
        phone,
        " ",
    );

    let found = intake
        .errors
        .into_iter()
        .chain(intake.warnings)
        .filter(is_about_given_value);
    Ok(CitizenFile {
        warnings: file.warnings.iter().cloned().chain(found).collect(),
        draft: form,
    })
}

impl Intake<'_> {
    fn merge_places(&mut self, form: &mut Draft) {
        use FormField::*;
        let code = DecodedFiscalCode::parse(form.get(FiscalNumber)).ok();
        let born = parse_date(form.get(DateOfBirth)).ok();
        let birth = PlaceQuery {
            items: [PlaceOfBirth, CountyOfBirth, NationOfBirth],
            day: born.or_else(|| code.as_ref()?.latest_birth_date(self.today)),
            from_code: code.as_ref().map(|code| code.place.as_str()),
        };
        let residence = PlaceQuery {
            items: [Municipality, County, Nation],
            day: Some(self.today),
            from_code: None,
        };
        for query in [birth, residence] {
            let items = query.items;
            if items.iter().all(|&item| form.is_blank(item)) {
                continue;
            }
            // A place with a warning is kept as it was written, so that the operator is asked about it too.
            let known_warnings = self.warnings.len();
            let found = self
                .locate(&query)
                .filter(|_| self.warnings.len() == known_warnings);
            let label = found.map(|found| found.period.map_or(found.code, |place| place.label()));
            if is_italy(form.get(items[2])) {
                form.set(items[2], "");
            }
            merge(form, &items, items[0], label, ", ");
        }
    }
}

/// Replaces `items` with one value in `shown`. Without a `value`, they are joined as they were written, so
/// that the operator sees them all and can correct them.
fn merge(
    form: &mut Draft,
    items: &[FormField],
    shown: FormField,
    value: Option<String>,
    separator: &str,
) {
    let written = items
        .iter()
        .map(|&item| form.get(item))
        .filter(|text| !text.is_empty());
    let written = Vec::from_iter(written).join(separator);
    let value = value.or((!form.is_blank(shown)).then_some(written));
    for &item in items {
        form.set(item, "");
    }
    form.set(shown, value.unwrap_or_default());
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::FormField::*;
    use super::*;

    fn convert(values: &[(FormField, &str)]) -> Result<CitizenFile, Vec<Problem>> {
        let mut draft = Draft::default();
        for &(item, value) in values {
            draft.set(item, value);
        }
        let file = CitizenFile {
            draft,
            warnings: Vec::new(),
        };
        to_form_values(file, &Places::built_in(), date(2026, 9, 24))
    }

    /// Returns the form's only value, and the codes of the warnings.
    fn shown(values: &[(FormField, &str)]) -> (String, String) {
        let file = convert(values).unwrap();
        (
            FormField::ALL.map(|item| file.draft.get(item)).concat(),
            file.warnings.iter().map(Problem::code).collect(),
        )
    }

    #[test]
    fn values_are_shown_as_an_operator_would_type_them() {
        let cases: &[(&[(FormField, &str)], &str)] = &[
            (&[], ""),
            (
                &[(FiscalNumber, "TINIT-MLDRNT80H57L885T")],
                "MLDRNT80H57L885T",
            ),
            (
                &[(IdentificationType, "tessera sanitaria"), (Serial, "null")],
                "TS",
            ),
            (&[(Gender, "femmina")], "F"),
            (&[(DocumentType, "Carta d'identità")], "cartaIdentita"),
            (&[(DateOfBirth, "1980-06-17")], "17/06/1980"),
            (
                &[(Municipality, "H501"), (County, "RM"), (Nation, "Z000")],
                "Roma (RM)",
            ),
            (&[(Municipality, "Livo"), (County, "TN")], "Livo (TN)"),
            (&[(Nation, "Brasile")], "Brasile"),
            (
                &[(County, "RM"), (Nation, "Italia"), (CallingCode, "+39")],
                "",
            ),
            (
                &[(CallingCode, "+39"), (PhoneNumber, "347 000 1234")],
                "3470001234",
            ),
            (
                &[(CallingCode, "33"), (PhoneNumber, "612345678")],
                "+33612345678",
            ),
            (&[(Name, " Anna\nMaria ")], "Anna Maria"),
        ];
        for (values, expected) in cases {
            assert_eq!(shown(values).0, *expected, "{values:?}");
        }
    }

    #[test]
    fn place_that_is_not_found_is_shown_with_all_its_parts() {
        let (value, warning) = shown(&[(Municipality, "San Paolo"), (Nation, "Atlantide")]);
        assert_eq!(
            (&*value, &*warning),
            ("San Paolo, Atlantide", "unknown-place")
        );
    }

    #[test]
    fn place_with_a_warning_is_shown_as_it_was_written() {
        let foreign_town = shown(&[(Municipality, "Berlin"), (Nation, "Germania")]);
        let other_county = shown(&[(Municipality, "Roma"), (County, "MI"), (Nation, "Z000")]);
        assert_eq!(
            [foreign_town.0, other_county.0],
            ["Berlin, Germania", "Roma, MI"]
        );
    }

    #[test]
    fn unknown_choice_is_refused() {
        for item in [IdentificationType, Gender, DocumentType] {
            let errors = convert(&[(item, "altro")]).err().unwrap();
            assert_eq!(
                Vec::from_iter(errors.iter().map(Problem::item)),
                [Some(item)]
            );
        }
    }

    #[test]
    fn value_over_254_characters_is_refused() {
        assert!(convert(&[(Street, &"x".repeat(254))]).is_ok());
        let errors = convert(&[(Street, &"x".repeat(255))]).err().unwrap();
        assert_eq!(errors[0].code(), "too-long");
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Tests the validation and normalisation of a citizen's data.

use jiff::civil::date;
use proptest::prelude::*;
use serde_json::Value;

use super::FormField::*;
use super::*;

const TODAY: Date = date(2026, 6, 17);

fn draft(changes: &[(FormField, &str)]) -> Draft {
    let mut draft = CitizenFile::read(include_bytes!("../../../citizen.example.json"))
        .unwrap()
        .draft;
    changes
        .iter()
        .for_each(|&(item, value)| draft.set(item, value));
    draft
}

fn run(changes: &[(FormField, &str)]) -> Validation {
    validate(&draft(changes), &Places::built_in(), TODAY)
}

fn sealed(checked: &Validation, item: FormField) -> Value {
    let citizen = serde_json::to_value(
        checked
            .citizen
            .as_ref()
            .unwrap_or_else(|| panic!("{:?}", checked.errors)),
    )
    .unwrap();
    item.path()
        .split('.')
        .fold(&citizen, |value, name| &value[name])
        .clone()
}

fn codes(problems: &[Problem]) -> Vec<(Option<FormField>, String)> {
    problems
        .iter()
        .map(|problem| (problem.item(), problem.code()))
        .collect()
}

/// Appends the check letter to the first fifteen characters of a fiscal code.
fn code(start: &str) -> String {
    format!(
        "{start}{}",
        FiscalCode::parse(&format!("{start}A"))
            .unwrap()
            .expected_check_letter()
    )
}

#[test]
fn normalises_typed_values() {
    let cases = [
        (Name, "  RENATA ", "Renata"),
        (Gender, "femmina", "F"),
        (Gender, "", "F"),
        (DateOfBirth, "", "1980-06-17"),
        (DateOfBirth, "17061980", "1980-06-17"),
        (DateOfBirth, "19800617", "1980-06-17"),
        (DateOfBirth, "17 giu 1980", "1980-06-17"),
        (DateOfBirth, "1980-06-17T00:00:00", "1980-06-17"),
        (PlaceOfBirth, "VIGNOLA (MO)", "L885"),
        (CountyOfBirth, "Modena", "MO"),
        (NationOfBirth, "Italia", "Z000"),
        (DocumentType, "Carta d’identità", "cartaIdentita"),
        (DocumentIssuer, "MINISTERO DELL'INTERNO", "ministeroInterno"),
        (DocumentIssuer, "c_h501", "c_h501"),
        (DocumentIssuer, "MCTC Roma", "motorizzazioneRoma"),
        (DocumentIssuer, "MC-LE", "motorizzazioneLecce"),
        (DocumentIssuer, "M.C.T.C. RE", "motorizzazioneReggioEmilia"),
        (DocumentIssuer, "MIT-UCO", "ministeroTrasporti"),
        (StreetType, "P.ZZA", "Piazza"),
        (StreetType, "c.so", "Corso"),
        (StreetType, "LOCALITA'", "Località"),
        (Street, "V. Veneto", "V. Veneto"),
        (PhoneNumber, "+225 07 00 00 12 34", "0700001234"),
        (PhoneNumber, "+242 (0)6 123 4567", "061234567"),
        (PhoneNumber, "+226 07 12 34 56", "07123456"),
        (
            PhoneNumber,
            "\u{2068}+39 347 000 1234\u{2069}",
            "3470001234",
        ),
        (PhoneNumber, "٣٤٧٠٠٠١٢٣٤", "3470001234"),
        (PhoneNumber, "+229 01 97 00 12 34", "0197001234"),
        (PhoneNumber, "+33 06 12 34 56 78", "612345678"),
        (StreetNumber, "km 12+500", "km 12+500"),
        (Municipality, "Reggio Emilia", "H223"),
        (Municipality, "Cameri NO", "B473"),
        (DocumentExpiry, "17/6/2026", "2026-06-17"),
        (Email, " Renata@Example.IT", "renata@example.it"),
        (PhoneNumber, "0039 393.000.1234", "3930001234"),
        (PhoneNumber, "+44 (0)7400 123456", "7400123456"),
        (Street, "via Liberta\u{300}", "Libertà"),
        (Municipality, "Livo TN", "E624"),
    ];
    for (item, typed, expected) in cases {
        let checked = run(&[(item, typed)]);
        assert_eq!(
            (sealed(&checked, item), codes(&checked.warnings)),
            (expected.into(), vec![]),
            "{typed}"
        );
    }
}

#[test]
fn capitalises_names_and_keeps_accents() {
    for (typed, expected) in [
        ("D'AMICO", "D'Amico"),
        ("de luca-rossi", "De Luca-Rossi"),
        ("McDonald", "McDonald"),
        ("ĆURČINOVIĆ", "Ćurčinović"),
        ("İPEK ÇELİK", "İpek Çelik"),
        ("NICOLO’", "Nicolo'"),
        ("GROß", "Groß"),
        ("nguyễn", "Nguyễn"),
        ("GIO:BATTA", "Gio:Batta"),
        ("ORNELLA,CATERINA", "Ornella,Caterina"),
    ] {
        assert_eq!(sealed(&run(&[(FamilyName, typed)]), FamilyName), expected);
    }
}

#[test]
fn accepts_all_eight_document_types() {
    for (kind, ..) in DOCUMENT_TYPES {
        assert_eq!(sealed(&run(&[(DocumentType, kind)]), DocumentType), kind);
    }
}

#[test]
fn impossible_value_is_error_on_its_field() {
    let (impossible_day, long_name) = (code("MLDRNT80B70L885"), "a".repeat(101));
    let cases = [
        (FiscalNumber, "MLDRNT80H57L885A", "wrong-check-letter"),
        (FiscalNumber, "12345678903", "provisional-code"),
        (FiscalNumber, &impossible_day, "impossible-code"),
        (Name, "", "required"),
        (Name, "Rеnata", "stray-character"),
        (Name, &long_name, "too-long"),
        (Street, "LibertÃ\u{a0}", "garbled"),
        (DateOfBirth, "17/06/80", "short-year"),
        (DateOfBirth, "06/17/1980", "bad-date"),
        (DateOfBirth, "1980", "partial-date"),
        (DateOfBirth, "18/06/2008", "minor"),
        (PlaceOfBirth, "Atlantide", "unknown-place"),
        (CardExpiry, "16/06/2026", "expired"),
        (Serial, "8038000080012345678", "bad-health-card"),
        (DocumentIssueDate, "18/06/2026", "future-date"),
        (DocumentIssueDate, "01/01/1970", "before-birth"),
        (Email, "a@example.it\r\nBcc: b@example.it", "bad-email"),
        (PhoneNumber, "393470001234", "bad-mobile"),
        (PhoneNumber, "+44 20 7946 0000", "landline"),
        (PostalCode, "129", "bad-postal-code"),
        (Municipality, "Livo", "ambiguous-place"),
        (Municipality, "Contarina", "place-has-ceased"),
        (Nation, "Atlantide", "unknown-place"),
    ];
    for (item, typed, expected) in cases {
        let checked = run(&[(item, typed)]);
        assert_eq!(
            (codes(&checked.errors), checked.citizen),
            (vec![(Some(item), expected.to_owned())], None),
            "{typed}"
        );
    }
}

#[test]
fn suspicious_value_is_a_warning() {
    let cases = [
        (Gender, "M", "differs-from-code"),
        (DateOfBirth, "17/06/2008", "differs-from-code"),
        (PlaceOfBirth, "Modena", "differs-from-code"),
        (CountyOfBirth, "BO", "other-county"),
        (FamilyName, "Rossi", "name-differs-from-code"),
        (Serial, "80380000800123456785", "unusual-health-card"),
        (DocumentNumber, "CB4821ZK", "unusual-document-number"),
        (DocumentExpiry, "17/06/2309", "long-validity"),
        (Street, "Piazza Dante", "two-street-types"),
        (Email, "renata@gmail.con", "mistyped-domain"),
        (Email, "renata@studiorossi.itt", "unknown-ending"),
        (Email, "renata@pec.it", "certified-mailbox"),
        (Name, "Re(nata)", "rare-in-names"),
        (DocumentExpiry, "illimitata", "never-expires"),
    ];
    for (item, typed, expected) in cases {
        let checked = run(&[(item, typed)]);
        assert_eq!(
            (codes(&checked.warnings), checked.citizen.is_some()),
            (vec![(Some(item), expected.to_owned())], true),
            "{typed}"
        );
    }
}

#[test]
fn warns_about_missing_street_type_unless_german() {
    for (name, kind, warnings) in [
        ("v.le Europa", "Viale", 0),
        ("Rue de Tillier", "Rue", 0),
        ("Erfundenstraße", "", 0),
        ("Dr.-Erfunden-Weg", "", 0),
        ("Am Graben", "", 0),
        ("Pratolungo", "", 1),
    ] {
        let checked = run(&[(StreetType, ""), (Street, name)]);
        assert_eq!(
            (sealed(&checked, StreetType), checked.warnings.len()),
            (kind.into(), warnings),
            "{name}"
        );
    }
}

#[test]
fn keeps_foreign_postal_code_unchanged() {
    for code in ["35.300-000", "GX11 1AA", ""] {
        let changes = [
            (Municipality, ""),
            (County, ""),
            (Nation, "CL"),
            (PostalCode, code),
        ];
        assert_eq!(
            [PostalCode, Nation].map(|item| sealed(&run(&changes), item)),
            [code, "Z603"]
        );
    }
}

#[test]
fn warns_about_paper_card_after_cutoff() {
    let on = |day| {
        codes(
            &validate(
                &draft(&[(DocumentNumber, "AY4418203")]),
                &Places::built_in(),
                day,
            )
            .warnings,
        )
    };
    assert_eq!(
        [on(date(2026, 8, 2)), on(date(2026, 8, 3))],
        [vec![], vec![(Some(DocumentNumber), "paper-card".into())]]
    );
}

#[test]
fn accepts_unlimited_card_issued_at_seventy() {
    let elder = code("MLDRNT56M47L885");
    for (issued, expiry, warnings) in [
        ("07/08/2026", "01.01.9999", 0),
        ("07/08/2026", "01019999", 0),
        ("07/08/2026", "ILLIMITATA", 0),
        ("06/08/2026", "illimitata", 1),
    ] {
        let changes = [
            (FiscalNumber, &*elder),
            (DateOfBirth, ""),
            (DocumentIssueDate, issued),
            (DocumentExpiry, expiry),
        ];
        let checked = validate(&draft(&changes), &Places::built_in(), date(2026, 9, 1));
        assert_eq!(
            (sealed(&checked, DocumentExpiry), checked.warnings.len()),
            ("9999-01-01".into(), warnings)
        );
    }
}

#[test]
fn birth_state_code_follows_fiscal_code() {
    for state in ["Z143", "Z259"] {
        let checked = run(&[
            (FiscalNumber, &code(&format!("MLDRNT80H57{state}"))),
            (PlaceOfBirth, "Uzbekistan"),
        ]);
        assert_eq!(
            (sealed(&checked, PlaceOfBirth), checked.warnings),
            (state.into(), vec![])
        );
    }
}

#[test]
fn child_is_not_mistaken_for_centenarian() {
    let child = code("MLDRNT20H57L885");
    assert_eq!(
        run(&[(FiscalNumber, &child), (DateOfBirth, "")]).errors[0].code(),
        "minor"
    );
    assert_eq!(
        sealed(
            &run(&[(FiscalNumber, &child), (DateOfBirth, "17/06/1920")]),
            DateOfBirth
        ),
        "1920-06-17"
    );
}

#[test]
fn foreign_place_uses_the_state_code() {
    let changes = [
        (FiscalNumber, &code("MLDRNT80H57Z135")[..]),
        (PlaceOfBirth, "URSS"),
        (Municipality, ""),
        (Nation, "DE"),
        (StreetType, ""),
        (PostalCode, "10115"),
    ];
    let checked = run(&changes);
    let found = [
        PlaceOfBirth,
        CountyOfBirth,
        NationOfBirth,
        Municipality,
        County,
        Nation,
    ]
    .map(|item| sealed(&checked, item));
    assert_eq!(
        (found, checked.warnings),
        (
            ["Z135", "EE", "Z135", "Z112", "EE", "Z112"].map(Value::from),
            vec![]
        )
    );
}

#[test]
fn distinguishes_foreign_town_from_italian_namesake() {
    let born = |town, state: &str, nation| {
        run(&[
            (FiscalNumber, &code(&format!("MLDRNT80H57{state}"))),
            (PlaceOfBirth, town),
            (NationOfBirth, nation),
        ])
    };
    for (town, state, nation, warnings) in [
        ("San Paolo", "Z602", "Brasile", 0),
        ("Monaco", "Z112", "Germania", 0),
        ("Pola", "Z118", "", 1),
    ] {
        let checked = born(town, state, nation);
        assert_eq!(
            (sealed(&checked, PlaceOfBirth), checked.warnings.len()),
            (state.into(), warnings),
            "{town}"
        );
    }
    assert_eq!(
        run(&[(Municipality, "H501"), (Nation, "Germania")]).errors[0].code(),
        "other-nation"
    );
}

#[test]
fn every_place_label_resolves_to_its_place() {
    let (places, mut draft) = (Places::built_in(), Draft::default());
    for place in places.periods() {
        draft.set(PlaceOfBirth, place.label());
        let mut intake = Intake {
            draft: &draft,
            places: &places,
            today: TODAY,
            errors: Vec::new(),
            warnings: Vec::new(),
        };
        let wanted = location::PlaceQuery {
            items: [PlaceOfBirth, CountyOfBirth, NationOfBirth],
            day: Some(place.from),
            from_code: None,
        };
        match intake.locate(&wanted) {
            Some(found) => assert_eq!(found.code, place.code, "{}", place.label()),
            None => assert!(
                intake.errors[0].code() == "ambiguous-place"
                    && (place.until.is_some() || place.from.year() < 1950),
                "{}",
                place.label()
            ),
        }
    }
}

#[test]
fn sealed_data_round_trips_through_form() {
    let abroad = [
        (IdentificationType, "AIRE"),
        (Municipality, "Germania"),
        (County, ""),
        (Nation, ""),
        (CallingCode, ""),
        (PhoneNumber, "+49 1512 3456789"),
    ];
    let other_card = [
        (IdentificationType, "CF"),
        (Serial, "AB123"),
        (CardExpiry, ""),
        (DigitalAddress, "a@pec.example.it"),
    ];
    for changes in [
        &[][..],
        &abroad,
        &other_card,
        &[(Street, "Borgo Palazzo"), (DocumentIssuer, "MC-LE")],
    ] {
        let citizen = run(changes).citizen.unwrap();
        let mut data = serde_json::to_value(&citizen).unwrap();
        data["info"] = serde_json::json!({
            "id": "1",
            "issueInstant": 0,
            "issuer": { "issuerCode": "c_h501", "issuerInternalReference": "" },
        });
        let again = Draft::from_sealed(&serde_json::from_value(data).unwrap(), &Places::built_in());
        assert_eq!(
            validate(&again, &Places::built_in(), TODAY).citizen,
            Some(citizen)
        );
    }
}

#[test]
fn reports_citizen_file_problems() {
    let fault = |file: &[u8]| {
        CitizenFile::read(file)
            .map_or_else(|errors| errors[0].code(), |read| read.warnings[0].code())
    };
    assert_eq!(fault(br#"{"a": 1, "a": 2}"#), "file-not-json");
    assert_eq!(fault(b"[]"), "file-not-one-citizen");
    assert_eq!(
        fault(
            br#"{"electronicIdentification": {"identificationSerialCode": 80380000800123456784}}"#
        ),
        "not-text"
    );
    assert_eq!(
        fault(br#"{"spidAttributes": {"optionalAttributes": {"digitalAdress": "a@example.it"}}}"#),
        "unknown-field"
    );
    assert_eq!(fault(&vec![b' '; MAX_FILE_BYTES + 1]), "file-too-large");
}

#[test]
fn refuses_citizen_file_over_64_kib() {
    let errors = |length| {
        let mut file = include_bytes!("../../../citizen.example.json").to_vec();
        file.resize(length, b' ');
        CitizenFile::read(&file).err().map(|errors| codes(&errors))
    };
    assert_eq!(errors(64 * 1024), None);
    assert_eq!(
        errors(64 * 1024 + 1),
        Some(vec![(None, "file-too-large".to_owned())])
    );
}

fn is_too_long(item: FormField, length: usize) -> bool {
    let errors = run(&[(item, &"è".repeat(length))]).errors;
    codes(&errors).contains(&(Some(item), "too-long".to_owned()))
}

#[test]
fn refuses_name_over_100_characters() {
    for item in [Name, FamilyName] {
        assert_eq!(
            [100, 101].map(|length| is_too_long(item, length)),
            [false, true]
        );
    }
}

#[test]
fn refuses_other_value_over_254_characters() {
    for item in [Street, Municipality] {
        assert_eq!(
            [254, 255].map(|length| is_too_long(item, length)),
            [false, true]
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 600, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn validation_is_idempotent_and_explains_failures(item in proptest::sample::select(FormField::ALL.to_vec()), typed in "[ a-zA-Z0-9àÈćİß'’.+/@-]{0,14}|[a-zA-Zàİ' -]{1,12}|\\PC{0,6}") {
        let first = run(&[(item, &typed)]);
        prop_assert_eq!(first.citizen.is_some(), first.errors.is_empty());
        if let Some(citizen) = first.citizen {
            let again = CitizenFile::read(&serde_json::to_vec(&citizen).unwrap()).unwrap().draft;
            prop_assert_eq!(validate(&again, &Places::built_in(), TODAY).citizen, Some(citizen));
        }
    }
}

#[test]
fn accepts_the_example_mobile_of_every_numbering_plan() {
    for plan in phonenumber::metadata::DATABASE
        .iter()
        .filter(|plan| plan.id() != "001")
    {
        let example = plan
            .descriptors()
            .mobile()
            .and_then(|mobile| mobile.example());
        let Some(number) = example.filter(|number| number.len() >= 6) else {
            continue;
        };
        let code = format!("+{}", plan.country_code());
        let checked = run(&[(CallingCode, &code), (PhoneNumber, number)]);
        assert_eq!(sealed(&checked, PhoneNumber), number, "{code}");
        assert_eq!(codes(&checked.warnings), [], "{code} {number}");
    }
}

#[test]
fn keeps_a_joined_issuer_that_has_an_apostrophe() {
    let issuer = "questuraReggioNell'emilia";
    assert_eq!(
        sealed(&run(&[(DocumentIssuer, issuer)]), DocumentIssuer),
        issuer
    );
}

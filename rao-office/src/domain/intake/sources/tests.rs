// SPDX-License-Identifier: Apache-2.0
//! Tests how the form is filled in from its sources.

use super::FormField::*;
use super::*;

fn draft(values: &[(FormField, &str)]) -> Draft {
    let mut draft = Draft::default();
    for &(item, value) in values {
        draft.set(item, value);
    }
    draft
}

fn anpr(values: &[(FormField, &str)]) -> Sources {
    Sources {
        anpr: Some(draft(values)),
        ..Sources::default()
    }
}

fn document(values: &[(FormField, &str)]) -> Sources {
    Sources {
        document: Some(Mrz {
            draft: draft(values),
            lacks_a_row: false,
        }),
        ..Sources::default()
    }
}

/// Types values, and then fills in the rest from an answer that has just arrived.
fn fill(typed: &[(FormField, &str)], sources: &Sources) -> (Draft, Provenance) {
    let (mut draft, mut provenance) = (draft(typed), Provenance::default());
    provenance.expect_new_address(&draft);
    provenance.refill(&mut draft, sources);
    (draft, provenance)
}

const ADDRESS: [(FormField, &str); 4] = [
    (StreetType, "VIA"),
    (Street, "NUOVA"),
    (StreetNumber, "15"),
    (PostalCode, "00129"),
];

fn address(draft: &Draft) -> [&str; 4] {
    ADDRESS.map(|(item, _)| draft.get(item))
}

#[test]
fn typed_value_stays_and_the_source_disagrees() {
    let sources = anpr(&[(Name, "RENATA"), (FamilyName, "MALDOVINI")]);
    let (draft, provenance) = fill(&[(Name, "Rita")], &sources);
    assert_eq!(
        [Name, FamilyName].map(|item| draft.get(item)),
        ["Rita", "MALDOVINI"]
    );
    assert_eq!(
        [Name, FamilyName].map(|item| provenance.source_of(item)),
        [None, Some(Source::Anpr)]
    );
    assert_eq!(
        sources.disagreements(&draft, Name),
        [(Source::Anpr, "RENATA")]
    );
}

#[test]
fn values_go_with_their_source() {
    let (mut draft, mut provenance) = fill(&[], &anpr(&[(Name, "RENATA"), (Street, "NUOVA")]));
    provenance.refill(&mut draft, &anpr(&[(Name, "ULDERICO")]));
    assert_eq!([Name, Street].map(|item| draft.get(item)), ["ULDERICO", ""]);
}

#[test]
fn value_typed_over_the_same_filled_value_stays() {
    let (mut draft, mut provenance) = fill(&[], &anpr(&[(Name, "RENATA")]));
    provenance.set_typed(&mut draft, Name, "RENATA");
    provenance.refill(&mut draft, &Sources::default());
    assert_eq!(draft.get(Name), "RENATA");
}

#[test]
fn typed_address_gets_no_part_of_anprs() {
    let (draft, _) = fill(&[(Street, "Vecchia")], &anpr(&ADDRESS));
    assert_eq!(address(&draft), ["", "Vecchia", "", ""]);
    let (draft, _) = fill(&[(StreetType, "via Vecchia 8")], &anpr(&ADDRESS));
    assert_eq!(address(&draft), ["via Vecchia 8", "", "", ""]);
}

#[test]
fn deleted_part_of_anprs_address_stays_blank() {
    let (mut draft, mut provenance) = fill(&[], &anpr(&ADDRESS));
    provenance.set_typed(&mut draft, StreetType, "");
    provenance.refill(&mut draft, &anpr(&ADDRESS));
    assert_eq!(address(&draft), ["", "NUOVA", "15", "00129"]);
}

#[test]
fn street_in_one_line_replaces_anprs_type_and_number() {
    let (mut draft, mut provenance) = fill(&[], &anpr(&ADDRESS));
    provenance.set_typed(&mut draft, Street, "piazza Alta 3");
    provenance.refill(&mut draft, &anpr(&ADDRESS));
    assert_eq!(address(&draft), ["", "piazza Alta 3", "", "00129"]);
}

#[test]
fn document_with_another_number_fills_nothing() {
    let sources = document(&[
        (DocumentNumber, "CA00000AA"),
        (DocumentExpiry, "30/12/2034"),
    ]);
    let (draft, _) = fill(&[(DocumentNumber, "CB48213ZK")], &sources);
    assert_eq!(draft.get(DocumentExpiry), "");
}

#[test]
fn only_anpr_disagrees_about_a_century() {
    let born = [(DateOfBirth, "17/06/2020")];
    let sources = Sources {
        fiscal_code: Some(draft(&born)),
        ..anpr(&born)
    };
    let typed = draft(&[(DateOfBirth, "17.6.1920")]);
    assert_eq!(
        sources.disagreements(&typed, DateOfBirth),
        [(Source::Anpr, "17/06/2020")]
    );
}

#[test]
fn document_type_follows_only_from_an_unambiguous_number() {
    for (number, issuer, kind) in [
        ("cb48213zk", "", "cartaIdentita"),
        ("YB4410273", "", "passaporto"),
        ("AA4410273", "Questura di Roma", "passaporto"),
        ("AX4410273", "Comune di Roma", "cartaIdentita"),
        ("AX4410273", "", ""),
        ("MO5123456X", "", "patenteGuida"),
        ("U1A234567B", "", "patenteGuida"),
        ("C4J7KP2X9", "", ""),
    ] {
        let (draft, _) = fill(
            &[(DocumentNumber, number), (DocumentIssuer, issuer)],
            &Sources::default(),
        );
        assert_eq!(draft.get(DocumentType), kind, "{number}");
    }
}

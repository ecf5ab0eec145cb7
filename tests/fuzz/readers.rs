// SPDX-License-Identifier: Apache-2.0
//! Fuzzes the project's own parsers of untrusted input. `RAO_FUZZ` selects the parser.

#![no_main]

use std::sync::LazyLock;

use rao_token::{Addressee, Certificate, Crl, Policies, Route, Trust, UnverifiedToken};

static READER: LazyLock<String> =
    LazyLock::new(|| std::env::var("RAO_FUZZ").expect("RAO_FUZZ is set"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match READER.as_str() {
    "token" => fuzz_token(bytes),
    "upload" => drop(idp_raoic::fuzzing::upload(bytes)),
    "citizen" => fuzz_citizen_file(bytes),
    "csv" => fuzz_csv(bytes),
    other => panic!("no reader is called {other}"),
});

/// Checks that no input verifies as a token when no root certificate is trusted. It also runs the
/// addressee, certificate, CRL and JSON parsers on the input.
fn fuzz_token(bytes: &[u8]) {
    let trust = Trust::new(Vec::new(), Vec::new(), Policies::default());
    assert!(
        UnverifiedToken::parse(bytes, Route::Upload)
            .and_then(|token| token.verify(&trust, 1_800_000_000))
            .is_err()
    );
    drop((
        Addressee::salvage(bytes),
        Certificate::from_file(bytes),
        Crl::parse(bytes),
        rao_token::parse_json(bytes),
    ));
}

/// Checks that parsing a citizen file is idempotent: the data that would be sealed must parse again
/// to the same bytes.
fn fuzz_citizen_file(bytes: &[u8]) {
    if let Some(sealed) = rao_office::test_support::normalise_citizen_file(bytes) {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        assert_eq!(
            rao_office::test_support::normalise_citizen_file(&sealed)
                .as_deref()
                .map(text),
            Some(text(&sealed))
        );
    }
}

fn fuzz_csv(bytes: &[u8]) {
    idp_raoic::fuzzing::identity_list(bytes);
    drop(rao_service::text::decode(bytes).map(|text| rao_places::read_archive(&text)));
}

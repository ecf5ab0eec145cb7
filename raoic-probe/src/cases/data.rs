// SPDX-License-Identifier: Apache-2.0
//! The cases of check 8: the decrypted data agrees with the token's claims. The IdP needs the passphrase for
//! that, so they exist only as files.

use serde_json::{Value, json};

use super::{Case, Model};
use crate::expectation::BAD_REQUEST;
use crate::specimen::DAY;

pub(super) fn cases() -> Vec<Case> {
    let differing = |id, sent, path: &'static str, value: Value| {
        Case::answered(BAD_REQUEST, id, sent, move |token| {
            token.data(path, value.clone()).seal()
        })
    };
    let other_person = format!("TINIT-{}", certs_test::Person::numbered(0).fiscal_code);
    let cases = [
        Case::accepted("9.8/matching-data", "A valid token, with a digital address", |token| {
            token.data("spidAttributes.optionalAttributes", json!({ "digitalAddress": "pec@example.org" })).seal()
        }),
        Case::accepted("9.8/accented-street", "A valid token whose street is Via dell'Università", |token| {
            token.data("person.address.addressName", "dell'Università").seal()
        }),
        differing("9.8/other-id", "A token whose data has another id than sub", "info.id", "another-request".into()),
        Case::answered(BAD_REQUEST, "9.8/other-issue-instant", "A token whose issueInstant is a day before iat", |token| {
            let earlier = token.issued_at() - DAY;
            token.data("info.issueInstant", earlier).seal()
        }),
        differing("9.8/other-issuer", "A token whose data names another office than iss", "info.issuer.issuerCode", "c_z999".into())
            .in_doubt("§9 compares issuer with aud, but §3 builds iss from it."),
        differing("9.8/other-person", "A token whose data has another fiscal code than fiscalNumber", "person.fiscalNumber", other_person.into())
            .in_doubt("§9 does not compare the two fiscal codes. Without that, check 9 looks at the wrong person."),
        differing("9.8/no-attributes", "A token whose data has no mandatory attributes", "spidAttributes", json!({}))
            .in_doubt("§2 requires them, but §9 does not say that the IdP validates the data."),
    ];
    cases.map(|case| case.only_in(Model::B)).into()
}

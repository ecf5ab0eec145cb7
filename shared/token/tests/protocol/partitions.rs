// SPDX-License-Identifier: Apache-2.0
//! Tests partitioned CRLs, which cover only some of their CA's certificates.

use anyhow::Result;
use certs_test::Credential;
use openssl::asn1::Asn1Type;
use openssl::x509::X509Name;
use rao_mint::partitions::{TestCrl, directory_point, reissue_seal, url_point, wrap_der};
use rao_mint::{PKI_FIXTURE, now, trust_without_crls};
use rao_token::{Crl, Role};

const UTF8: u8 = 12;
const PRINTABLE: u8 = 19;

/// Offers the CRLs to a new trust store, and returns the response code that `seal` then gets.
fn response_code(seal: &Credential, lists: &[TestCrl]) -> Result<i64> {
    let trust = trust_without_crls(&PKI_FIXTURE.pki)?;
    for list in lists {
        let _refused_or_held =
            Crl::parse(&list.to_der()?).and_then(|crl| trust.offer_crl(crl, now()));
    }
    let verdict = trust.verify(&[seal.certificate.to_der()?], Role::Office, now());
    Ok(verdict.map_or_else(|error| error.outcome().code(), |_| 1))
}

#[test]
fn crl_applies_only_within_its_scope() -> Result<()> {
    let seal = reissue_seal(7, Some(&url_point("http://a.invalid/One.crl")))?;
    for (name, list, expected) in [
        (
            "its own partition",
            TestCrl::with_scope(url_point("http://a.invalid/One.crl")),
            1,
        ),
        (
            "the same in capitals and over HTTPS",
            TestCrl::with_scope(url_point("HTTPS://A.invalid/One.crl")),
            1,
        ),
        (
            "another partition",
            TestCrl::with_scope(url_point("http://b.invalid/One.crl")),
            100,
        ),
        (
            "a path in another case",
            TestCrl::with_scope(url_point("http://a.invalid/one.crl")),
            100,
        ),
        (
            "a partition with a directory name",
            TestCrl::with_scope(directory_point(UTF8, "CRL1")),
            100,
        ),
        (
            "a partition with a relative name",
            TestCrl::with_scope(wrap_der(
                &[0x30, 0xa0, 0xa1, 0x30],
                &[6, 3, 85, 4, 3, 12, 1, 65],
            )),
            100,
        ),
        (
            "a scope that cannot be read",
            TestCrl::with_scope(vec![4, 0]),
            100,
        ),
        (
            "only seals",
            TestCrl::with_scope(wrap_der(&[0x30, 0x81], &[0xff])),
            1,
        ),
        (
            "only CAs",
            TestCrl::with_scope(wrap_der(&[0x30, 0x82], &[0xff])),
            100,
        ),
        (
            "only some reasons",
            TestCrl::with_scope(wrap_der(&[0x30, 0x83], &[6, 0x40])),
            100,
        ),
        (
            "an indirect list",
            TestCrl::with_scope(wrap_der(&[0x30, 0x84], &[0xff])),
            100,
        ),
        (
            "a delta",
            TestCrl {
                extensions: vec![("2.5.29.27", wrap_der(&[2], &[1]))],
                ..TestCrl::unscoped()
            },
            100,
        ),
    ] {
        assert_eq!(response_code(&seal, &[list])?, expected, "{name}");
    }
    Ok(())
}

#[test]
fn stores_partitions_in_any_order() -> Result<()> {
    let [first, second] = ["CRL1", "CRL2"].map(|name| directory_point(UTF8, name));
    let mut lists = [
        TestCrl::with_scope(first.clone()),
        TestCrl {
            number: 9,
            ..TestCrl::with_scope(second.clone())
        },
    ];
    for _ in 0..2 {
        assert_eq!(
            [
                response_code(&reissue_seal(7, Some(&first))?, &lists)?,
                response_code(&reissue_seal(8, Some(&second))?, &lists)?
            ],
            [1, 1]
        );
        lists.reverse();
    }
    Ok(())
}

#[test]
fn seal_listed_in_any_partition_is_revoked() -> Result<()> {
    let own = directory_point(UTF8, "CRL1");
    let other = TestCrl {
        revoked: vec![7],
        ..TestCrl::with_scope(directory_point(UTF8, "CRL2"))
    };
    assert_eq!(
        response_code(
            &reissue_seal(7, Some(&own))?,
            &[
                other,
                TestCrl {
                    number: 2,
                    ..TestCrl::with_scope(own)
                }
            ]
        )?,
        3
    );
    Ok(())
}

#[test]
fn partition_excludes_seal_without_distribution_point() -> Result<()> {
    assert_eq!(
        response_code(
            &reissue_seal(7, None)?,
            &[TestCrl::with_scope(url_point("http://a.invalid"))]
        )?,
        100
    );
    Ok(())
}

#[test]
fn current_partition_does_not_replace_stale_one() -> Result<()> {
    let own = url_point("http://a.invalid");
    let lists = [
        TestCrl {
            days: -1,
            ..TestCrl::with_scope(own.clone())
        },
        TestCrl::with_scope(url_point("http://b.invalid")),
    ];
    assert_eq!(response_code(&reissue_seal(7, Some(&own))?, &lists)?, 100);
    Ok(())
}

#[test]
fn partition_names_are_normalized_for_comparison() -> Result<()> {
    let seal = reissue_seal(7, Some(&directory_point(PRINTABLE, "Lista uno")))?;
    assert_eq!(
        response_code(
            &seal,
            &[TestCrl::with_scope(directory_point(UTF8, " LISTA  UNO"))]
        )?,
        1
    );
    Ok(())
}

#[test]
fn crl_issuer_names_are_normalized_for_comparison() -> Result<()> {
    let mut name = X509Name::builder()?;
    for (attribute, value) in [
        ("C", "it"),
        ("O", "TEST SPID -  ENTI PUBBLICI"),
        ("CN", "test spid - enti pubblici "),
    ] {
        name.append_entry_by_text_with_type(attribute, value, Asn1Type::PRINTABLESTRING)?;
    }
    assert_eq!(
        response_code(
            &reissue_seal(7, None)?,
            &[TestCrl {
                issuer: Some(name.build().to_der()?),
                ..TestCrl::unscoped()
            }]
        )?,
        1
    );
    Ok(())
}

#[test]
fn serials_are_compared_with_their_sign() -> Result<()> {
    // -128 is encoded as the byte 0x80, and 128 as 0x00 0x80.
    for (serial, listed, expected) in [
        (128, -128, 1),
        (-128, 128, 1),
        (128, 128, 3),
        (-128, -128, 3),
    ] {
        assert_eq!(
            response_code(
                &reissue_seal(serial, None)?,
                &[TestCrl {
                    revoked: vec![listed],
                    ..TestCrl::unscoped()
                }]
            )?,
            expected
        );
    }
    Ok(())
}

#[test]
fn formats_serial_like_openssl() -> Result<()> {
    assert_eq!(
        [
            reissue_seal(128, None)?.parsed()?.serial(),
            reissue_seal(-255, None)?.parsed()?.serial()
        ],
        ["80", "-FF"]
    );
    Ok(())
}

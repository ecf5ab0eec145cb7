//! Tests partitioned CRLs, which cover only some of their CA's certificates.

use anyhow::Result;
use certs_test::Credential;
use openssl::asn1::Asn1Type;
use openssl::x509::X509Name;
use rao_mint::partitions::{List, directory_point, seal_at, url_point, wrap};
use rao_mint::{SETTING, now, trust_without_crls};
use rao_token::{Crl, Role};

const UTF8: u8 = 12;
const PRINTABLE: u8 = 19;

/// Offers the CRLs to a new trust store, and returns the response code that `seal` then gets.
fn code(seal: &Credential, lists: &[List]) -> Result<i64> {
    let trust = trust_without_crls(&SETTING.pki)?;
    for list in lists {
        let _refused_or_held = Crl::parse(&list.der()?).and_then(|crl| trust.offer_crl(crl, now()));
    }
    let verdict = trust.verify(&[seal.certificate.to_der()?], Role::Office, now());
    Ok(verdict.map_or_else(|error| error.outcome().code(), |_| 1))
}

#[test]
fn a_crl_vouches_only_within_its_scope() -> Result<()> {
    let seal = seal_at(7, Some(&url_point("http://a.invalid/One.crl")))?;
    for (name, list, expected) in [
        (
            "its own partition",
            List::of(url_point("http://a.invalid/One.crl")),
            1,
        ),
        (
            "the same in capitals and over HTTPS",
            List::of(url_point("HTTPS://A.invalid/One.crl")),
            1,
        ),
        (
            "another partition",
            List::of(url_point("http://b.invalid/One.crl")),
            100,
        ),
        (
            "a path in another case",
            List::of(url_point("http://a.invalid/one.crl")),
            100,
        ),
        (
            "a partition with a directory name",
            List::of(directory_point(UTF8, "CRL1")),
            100,
        ),
        (
            "a partition with a relative name",
            List::of(wrap(
                &[0x30, 0xa0, 0xa1, 0x30],
                &[6, 3, 85, 4, 3, 12, 1, 65],
            )),
            100,
        ),
        ("a scope that cannot be read", List::of(vec![4, 0]), 100),
        ("only seals", List::of(wrap(&[0x30, 0x81], &[0xff])), 1),
        ("only CAs", List::of(wrap(&[0x30, 0x82], &[0xff])), 100),
        (
            "only some reasons",
            List::of(wrap(&[0x30, 0x83], &[6, 0x40])),
            100,
        ),
        (
            "an indirect list",
            List::of(wrap(&[0x30, 0x84], &[0xff])),
            100,
        ),
        (
            "a delta",
            List {
                extensions: vec![("2.5.29.27", wrap(&[2], &[1]))],
                ..List::whole()
            },
            100,
        ),
    ] {
        assert_eq!(code(&seal, &[list])?, expected, "{name}");
    }
    Ok(())
}

#[test]
fn every_partition_is_held_in_whichever_order_they_come() -> Result<()> {
    let [first, second] = ["CRL1", "CRL2"].map(|name| directory_point(UTF8, name));
    let mut lists = [
        List::of(first.clone()),
        List {
            number: 9,
            ..List::of(second.clone())
        },
    ];
    for _ in 0..2 {
        assert_eq!(
            [
                code(&seal_at(7, Some(&first))?, &lists)?,
                code(&seal_at(8, Some(&second))?, &lists)?
            ],
            [1, 1]
        );
        lists.reverse();
    }
    Ok(())
}

#[test]
fn a_seal_that_any_partition_lists_is_revoked() -> Result<()> {
    let own = directory_point(UTF8, "CRL1");
    let other = List {
        revoked: vec![7],
        ..List::of(directory_point(UTF8, "CRL2"))
    };
    assert_eq!(
        code(
            &seal_at(7, Some(&own))?,
            &[
                other,
                List {
                    number: 2,
                    ..List::of(own)
                }
            ]
        )?,
        3
    );
    Ok(())
}

#[test]
fn no_partition_vouches_for_a_seal_that_names_none() -> Result<()> {
    assert_eq!(
        code(
            &seal_at(7, None)?,
            &[List::of(url_point("http://a.invalid"))]
        )?,
        100
    );
    Ok(())
}

#[test]
fn a_current_partition_does_not_stand_in_for_a_stale_one() -> Result<()> {
    let own = url_point("http://a.invalid");
    let lists = [
        List {
            days: -1,
            ..List::of(own.clone())
        },
        List::of(url_point("http://b.invalid")),
    ];
    assert_eq!(code(&seal_at(7, Some(&own))?, &lists)?, 100);
    Ok(())
}

#[test]
fn a_partition_s_name_is_compared_without_regard_to_string_type_case_or_spacing() -> Result<()> {
    let seal = seal_at(7, Some(&directory_point(PRINTABLE, "Lista uno")))?;
    assert_eq!(
        code(&seal, &[List::of(directory_point(UTF8, " LISTA  UNO"))])?,
        1
    );
    Ok(())
}

#[test]
fn so_is_the_name_of_a_crl_s_issuer() -> Result<()> {
    let mut name = X509Name::builder()?;
    for (attribute, value) in [
        ("C", "it"),
        ("O", "TEST SPID -  ENTI PUBBLICI"),
        ("CN", "test spid - enti pubblici "),
    ] {
        name.append_entry_by_text_with_type(attribute, value, Asn1Type::PRINTABLESTRING)?;
    }
    assert_eq!(
        code(
            &seal_at(7, None)?,
            &[List {
                issuer: Some(name.build().to_der()?),
                ..List::whole()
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
            code(
                &seal_at(serial, None)?,
                &[List {
                    revoked: vec![listed],
                    ..List::whole()
                }]
            )?,
            expected
        );
    }
    Ok(())
}

#[test]
fn a_serial_is_written_as_openssl_writes_it() -> Result<()> {
    assert_eq!(
        [
            seal_at(128, None)?.parsed()?.serial(),
            seal_at(-255, None)?.parsed()?.serial()
        ],
        ["80", "-FF"]
    );
    Ok(())
}

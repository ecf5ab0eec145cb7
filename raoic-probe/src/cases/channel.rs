// SPDX-License-Identifier: Apache-2.0
//! The cases of §6, the TLS channel, and of §7, the method.

use certs_test::Credential;
use hyper::Method;
use openssl::ssl::SslVersion;

use super::{Case, Model};
use crate::expectation::{BAD_REQUEST, Wanted};
use crate::pki::Seals;
use crate::specimen::Specimen;
use crate::transport::TlsOffer;

pub(super) fn cases() -> Vec<Case> {
    let version = |name: &str, version, wanted| Case {
        offer: TlsOffer::Only(version),
        ..Case::new(
            &format!("6/tls-{name}"),
            &format!("A valid token over TLS {name}"),
            wanted,
            Specimen::seal,
        )
    };
    let cases = [
        version("1.3", SslVersion::TLS1_3, Wanted::AcceptanceIfOffered),
        version("1.2", SslVersion::TLS1_2, Wanted::AcceptanceIfOffered),
        version("1.1", SslVersion::TLS1_1, Wanted::NoHandshake),
        version("1.0", SslVersion::TLS1, Wanted::NoHandshake),
        Case {
            offer: TlsOffer::AnonymousCiphers,
            ..Case::new("6/anonymous-ciphers", "A handshake with only anonymous cipher suites", Wanted::NoHandshake, Specimen::seal)
        },
        from_client("other-seal-as-client", "another valid seal of the office", Wanted::Acceptance, |seals| {
            vec![&seals.second, &seals.authority]
        }).in_doubt("§3 says that the two seals may be the same, and not that they may differ."),
        from_client("client-without-chain", "its seal alone, without the sub-CA", Wanted::Acceptance, |seals| vec![&seals.office])
            .in_doubt("§6 does not say whether an office must send its chain in TLS."),
        from_client("no-client-certificate", "no certificate", Wanted::AnyRefusal, |_| Vec::new()),
        from_client("self-signed-client", "a self-signed seal", Wanted::AnyRefusal, |seals| vec![&seals.self_signed]),
        from_client("client-of-false-ca", "a seal from a false CA that has the real CA's name", Wanted::AnyRefusal, |seals| {
            vec![&seals.of_false_authority, &seals.false_authority]
        }),
        from_client("expired-client", "an expired seal", Wanted::AnyRefusal, |seals| vec![&seals.expired, &seals.authority]),
        from_client("revoked-client", "a revoked seal", Wanted::AnyRefusal, |seals| vec![&seals.revoked, &seals.authority])
            .in_doubt("The specification names the CRL only for the token's seal."),
        from_client("service-provider-client", "the seal of a public body that is no R.A.O.", Wanted::AnyRefusal, |seals| {
            vec![&seals.service_provider, &seals.authority]
        })
        .in_doubt("§6 admits only a R.A.O., but does not say how its seal differs from another public body's."),
        Case {
            method: Method::GET,
            ..Case::answered(BAD_REQUEST, "7/get", "A GET without a body", |_| Ok(String::new()))
        },
        Case {
            method: Method::PUT,
            ..Case::answered(BAD_REQUEST, "7/put", "A valid token in a PUT", Specimen::seal)
        },
        Case {
            method: Method::PATCH,
            ..Case::answered(BAD_REQUEST, "7/patch", "A valid token in a PATCH", Specimen::seal)
        },
        Case {
            method: Method::DELETE,
            ..Case::answered(BAD_REQUEST, "7/delete", "A DELETE without a body", |_| Ok(String::new()))
        },
    ];
    cases.map(|case| case.only_in(Model::A)).into()
}

fn from_client(
    name: &str,
    certificate: &str,
    wanted: Wanted,
    client: fn(&Seals) -> Vec<&Credential>,
) -> Case {
    let sent = format!("A valid token, from a TLS client with {certificate}");
    Case {
        client,
        ..Case::new(&format!("6/{name}"), &sent, wanted, Specimen::seal)
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Tests the limits on the certificate chain that an office presents in TLS.

use openssl::asn1::{Asn1Object, Asn1OctetString};
use openssl::hash::MessageDigest;
use openssl::x509::{X509, X509Extension};
use rao_tests::raoic::RaoicClient;
use reqwest::{Certificate, Client, Identity};

use crate::prelude::*;

/// Posts a token to `/raoic`, and presents the office's seal followed by `others` in TLS. Returns
/// the `responseCode`.
async fn send_with_chain(world: &World, others: &[X509]) -> Result<i64> {
    let seal = world.credential("office")?;
    let mut identity = seal.key.private_key_to_pem_pkcs8()?;
    for certificate in [&seal.certificate].into_iter().chain(others) {
        identity.extend(certificate.to_pem()?);
    }
    let client = Client::builder()
        .no_proxy()
        .tls_certs_only([Certificate::from_der(&fs::read(
            world.pki.join("idp-ca.cer"),
        )?)?])
        .tls_danger_accept_invalid_hostnames(true)
        .identity(Identity::from_pem(&identity)?)
        .build()?;
    let raoic = RaoicClient {
        client,
        ..world.raoic_client(&world.idp)?
    };
    raoic.send(world.mint()?.model_a(1).seal()).await
}

/// Returns a certificate whose DER form has exactly this length.
fn certificate_of(world: &World, length: usize) -> Result<X509> {
    let ca = world.credential("ca/public-ca")?;
    let with_padding = |padding: usize| {
        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_pubkey(&ca.key)?;
        builder.set_not_before(ca.certificate.not_before())?;
        builder.set_not_after(ca.certificate.not_after())?;
        let name = Asn1Object::from_str("1.2.3")?;
        let value = Asn1OctetString::new_from_bytes(&vec![0; padding])?;
        builder.append_extension(X509Extension::new_from_der(&name, false, &value)?)?;
        builder.sign(&ca.key, MessageDigest::sha256())?;
        anyhow::Ok(builder.build())
    };
    let overhead = with_padding(1000)?.to_der()?.len() - 1000;
    with_padding(length - overhead)
}

async fn wait_for_log(world: &World, complaint: &str) -> Result<()> {
    eventually(complaint, async || Ok(world.idp.log().contains(complaint))).await
}

#[tokio::test]
async fn refuses_tls_chain_over_6_certificates() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let others = vec![world.credential("ca/public-ca")?.certificate; 6];
    assert_eq!(send_with_chain(&world, &others[..5]).await?, 1);
    assert!(send_with_chain(&world, &others).await.is_err());
    wait_for_log(&world, "more than 6 certificates").await
}

#[tokio::test]
async fn refuses_tls_certificate_over_16_kib() -> Result<()> {
    let world = new_world(Storage::Sqlite).await?;
    let _idp = world.idp.serve().await?;
    let fitting = certificate_of(&world, 16 * 1024)?;
    assert_eq!(send_with_chain(&world, &[fitting]).await?, 1);
    let over = certificate_of(&world, 16 * 1024 + 1)?;
    assert!(send_with_chain(&world, &[over]).await.is_err());
    wait_for_log(&world, "at most 16 KiB").await
}

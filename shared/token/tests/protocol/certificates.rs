// SPDX-License-Identifier: Apache-2.0
//! Tests the size limits for certificates and their keys.

use anyhow::Result;
use rao_mint::PKI_FIXTURE;

#[test]
fn enforces_key_and_certificate_size_limits() -> Result<()> {
    use openssl::bn::BigNum;
    let ca = &PKI_FIXTURE.pki.public_ca;
    // Only a public key is needed, so its modulus can be any odd number.
    let certificate = |bits: i32, padding: usize| {
        let mut modulus = BigNum::from_u32(1)?;
        modulus.set_bit(bits - 1)?;
        let key = openssl::pkey::PKey::from_rsa(openssl::rsa::Rsa::from_public_components(
            modulus,
            BigNum::from_u32(65537)?,
        )?)?;
        let mut builder = openssl::x509::X509::builder()?;
        builder.set_version(2).and(builder.set_pubkey(&key))?;
        builder
            .set_not_before(ca.certificate.not_before())
            .and(builder.set_not_after(ca.certificate.not_after()))?;
        builder.append_extension(
            openssl::x509::extension::KeyUsage::new()
                .digital_signature()
                .build()?,
        )?;
        let (name, value) = (
            openssl::asn1::Asn1Object::from_str("1.2.3")?,
            openssl::asn1::Asn1OctetString::new_from_bytes(&vec![0; padding + 1])?,
        );
        builder.append_extension(openssl::x509::X509Extension::new_from_der(
            &name, false, &value,
        )?)?;
        builder.sign(&ca.key, openssl::hash::MessageDigest::sha256())?;
        anyhow::Ok(builder.build().to_der()?)
    };
    for (bits, is_fit) in [(2047, false), (2048, true), (8192, true), (8193, false)] {
        assert_eq!(
            rao_token::Certificate::from_der(&certificate(bits, 0)?)?
                .check_key()
                .is_ok(),
            is_fit,
            "{bits}"
        );
    }
    let overhead = certificate(2048, 1000)?.len() - 1000;
    for (length, is_read) in [(16 * 1024, true), (16 * 1024 + 1, false)] {
        let der = certificate(2048, length - overhead)?;
        assert_eq!(
            (der.len(), rao_token::Certificate::from_der(&der).is_ok()),
            (length, is_read)
        );
    }
    Ok(())
}

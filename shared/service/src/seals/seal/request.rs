// SPDX-License-Identifier: Apache-2.0
//! Generates a private key and a certificate signing request (CSR) in AgID's profile.

use anyhow::{Context, Result};
use openssl::asn1::{Asn1Object, Asn1OctetString};
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use openssl::stack::Stack;
use openssl::x509::extension::{BasicConstraints, KeyUsage};
use openssl::x509::{X509Extension, X509Name, X509Req};
use yasna::models::ObjectIdentifier;
use zeroize::Zeroizing;

/// The organisation that requests a seal.
#[derive(Debug, Clone, Default)]
pub struct Applicant {
    pub organization: Option<String>,
    pub organization_identifier: Option<String>,
    pub entity_id: Option<String>,
}

pub(crate) struct Subject<'a> {
    pub(crate) organization: &'a str,
    pub(crate) organization_identifier: &'a str,
    pub(crate) entity_id: Option<&'a str>,
    pub(crate) locality: &'a str,
}

/// Generates an RSA key and its request, and returns both as PEM.
pub(crate) fn generate(
    subject: &Subject<'_>,
    policy: &str,
    bits: u32,
) -> Result<(Zeroizing<Vec<u8>>, Vec<u8>)> {
    // AgID's Avviso 29 v3 puts the organisation's name in the common name, and the entityID in
    // `uri`. X.509 limits the common name to 64 characters.
    let common_name: String = subject.organization.chars().take(64).collect();
    let attributes = [
        ("countryName", Some("IT")),
        (LOCALITY, Some(subject.locality)),
        ("organizationName", Some(subject.organization)),
        ("commonName", Some(&common_name)),
        (
            "organizationIdentifier",
            Some(subject.organization_identifier),
        ),
        (URI, subject.entity_id),
    ];
    let mut name = X509Name::builder()?;
    for (attribute, value) in attributes {
        if let Some(value) = value {
            name.append_entry_by_text(attribute, value)
                .ok()
                .with_context(|| format!("{attribute} is empty or too long for a certificate"))?;
        }
    }

    let mut extensions = Stack::new()?;
    extensions.push(BasicConstraints::new().build()?)?;
    extensions.push(
        KeyUsage::new()
            .critical()
            .digital_signature()
            .non_repudiation()
            .build()?,
    )?;
    extensions.push(policies_extension(&[AGID_GUIDELINES, policy])?)?;

    let key = PKey::from_rsa(Rsa::generate(bits)?)?;
    let mut request = X509Req::builder()?;
    request.set_subject_name(&name.build())?;
    request.set_pubkey(&key)?;
    request.add_extensions(&extensions)?;
    request.sign(&key, MessageDigest::sha256())?;
    Ok((
        Zeroizing::new(key.private_key_to_pem_pkcs8()?),
        request.build().to_pem()?,
    ))
}

fn policies_extension(dotted: &[&str]) -> Result<X509Extension> {
    let parse = |oid: &&str| {
        oid.parse::<ObjectIdentifier>()
            .ok()
            .with_context(|| format!("the policy {oid} is not an OID"))
    };
    let oids = dotted.iter().map(parse).collect::<Result<Vec<_>>>()?;
    let der = yasna::construct_der(|writer| {
        writer.write_sequence(|list| {
            oids.iter().for_each(|oid| {
                list.next()
                    .write_sequence(|policy| policy.next().write_oid(oid))
            })
        });
    });
    Ok(X509Extension::new_from_der(
        &*Asn1Object::from_str("certificatePolicies")?,
        false,
        &*Asn1OctetString::new_from_bytes(&der)?,
    )?)
}

pub(crate) const LOCALITY: &str = "2.5.4.7";
pub(crate) const URI: &str = "2.5.4.83";
const AGID_GUIDELINES: &str = "1.3.76.16.6";

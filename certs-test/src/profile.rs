// SPDX-License-Identifier: Apache-2.0
//! Defines the profiles of test certificates: their subject, key and X.509 extensions.

use anyhow::Result;
use openssl::asn1::{Asn1Object, Asn1OctetString};
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::extension::{BasicConstraints, KeyUsage, SubjectAlternativeName};
use openssl::x509::{X509Extension, X509Name, X509v3Context};
use yasna::models::ObjectIdentifier;
use yasna::tags::TAG_VISIBLESTRING;
use yasna::{DERWriter, Tag};

/// The policy of an office's seal.
pub const OFFICE_POLICY: &[u64] = &[1, 3, 76, 16, 4, 2, 4];
/// The policy of an identity provider's seal.
pub const IDP_POLICY: &[u64] = &[1, 3, 76, 16, 4, 1, 2];
/// The policy of an ordinary public service provider, which must never be accepted as an office.
pub const SERVICE_PROVIDER_POLICY: &[u64] = &[1, 3, 76, 16, 4, 2, 1];

/// The contents of a certificate to generate.
#[derive(Debug, Clone)]
pub struct Profile {
    pub name: String,
    pub organization_identifier: Option<String>,
    pub policy: Option<&'static [u64]>,
    /// The start and end of validity, in days from now.
    pub days: (i64, i64),
    pub key: KeySpec,
    pub is_ca: bool,
    pub may_sign: bool,
    pub host: Option<&'static str>,
}

/// The key to generate.
#[derive(Debug, Clone, Copy)]
pub enum KeySpec {
    Rsa(u32),
    P256,
    P521,
}

impl Profile {
    /// Returns the profile of a CA.
    pub fn authority(name: &str) -> Self {
        let days = (-4000, 7300);
        Self {
            name: name.to_owned(),
            organization_identifier: None,
            policy: None,
            days,
            key: KeySpec::Rsa(2048),
            is_ca: true,
            may_sign: true,
            host: None,
        }
    }

    /// Returns the profile of an office's seal.
    pub fn office(ipa_code: &str) -> Self {
        let organization_identifier = Some(format!("PA:IT-{ipa_code}"));
        Self {
            organization_identifier,
            policy: Some(OFFICE_POLICY),
            ..Self::leaf("Comune di Prova")
        }
    }

    /// Returns the profile of an identity provider's seal, with the placeholder host name that real
    /// seals have.
    pub fn provider(vat_number: &str) -> Self {
        let organization_identifier = Some(format!("VATIT-{vat_number}"));
        Self {
            organization_identifier,
            policy: Some(IDP_POLICY),
            host: Some("idp.it"),
            ..Self::leaf("IdP di Prova")
        }
    }

    /// Returns the profile of an ordinary server certificate for `localhost` and 127.0.0.1.
    pub fn localhost() -> Self {
        Self {
            host: Some("localhost"),
            ..Self::leaf("localhost")
        }
    }

    fn leaf(name: &str) -> Self {
        Self {
            is_ca: false,
            days: (-1200, 3650),
            ..Self::authority(name)
        }
    }

    pub(crate) fn generate_key(&self) -> Result<PKey<Private>> {
        let curve = |name| {
            Ok(PKey::from_ec_key(EcKey::generate(
                &*EcGroup::from_curve_name(name)?,
            )?)?)
        };
        match self.key {
            KeySpec::Rsa(bits) => Ok(PKey::from_rsa(Rsa::generate(bits)?)?),
            KeySpec::P256 => curve(Nid::X9_62_PRIME256V1),
            KeySpec::P521 => curve(Nid::SECP521R1),
        }
    }

    pub(crate) fn subject(&self) -> Result<X509Name> {
        let mut name = X509Name::builder()?;
        for (attribute, value) in [("C", "IT"), ("O", &self.name), ("CN", &self.name)] {
            name.append_entry_by_text(attribute, value)?;
        }
        if let Some(identifier) = &self.organization_identifier {
            name.append_entry_by_text("organizationIdentifier", identifier)?;
        }
        Ok(name.build())
    }

    pub(crate) fn extensions(&self, context: &X509v3Context<'_>) -> Result<Vec<X509Extension>> {
        let (mut constraints, mut usage) = (BasicConstraints::new(), KeyUsage::new());
        if self.is_ca {
            constraints.critical().ca();
            usage.key_cert_sign().crl_sign();
        } else if self.may_sign {
            usage.digital_signature().non_repudiation();
        } else {
            usage.key_encipherment();
        }
        let mut extensions = vec![constraints.build()?, usage.critical().build()?];
        match self.host {
            Some("localhost") => extensions.push(
                SubjectAlternativeName::new()
                    .dns("localhost")
                    .ip("127.0.0.1")
                    .build(context)?,
            ),
            Some(host) => extensions.push(SubjectAlternativeName::new().dns(host).build(context)?),
            None => {}
        }
        if let Some(policy) = self.policy {
            extensions.push(extension("certificatePolicies", |writer| {
                write_policies(writer, policy)
            })?);
            extensions.push(extension("authorityInfoAccess", write_empty_ocsp_address)?);
        }
        Ok(extensions)
    }
}

fn extension(name: &str, write: impl FnOnce(DERWriter<'_>)) -> Result<X509Extension> {
    let value = Asn1OctetString::new_from_bytes(&yasna::construct_der(write))?;
    Ok(X509Extension::new_from_der(
        &*Asn1Object::from_str(name)?,
        false,
        &value,
    )?)
}

/// Writes the certificate policies. The user notice has a Latin-1 byte in a VisibleString, as in
/// AgID's certificates.
fn write_policies(writer: DERWriter<'_>, policy: &[u64]) {
    const USER_NOTICE: &[u64] = &[1, 3, 6, 1, 5, 5, 7, 2, 2];
    writer.write_sequence(|policies| {
        policies
            .next()
            .write_sequence(|guidelines| write_oid(guidelines.next(), &[1, 3, 76, 16, 6]));
        policies.next().write_sequence(|role| {
            write_oid(role.next(), policy);
            role.next().write_sequence(|qualifiers| {
                qualifiers.next().write_sequence(|qualifier| {
                    write_oid(qualifier.next(), USER_NOTICE);
                    qualifier.next().write_sequence(|notice| {
                        write_text(notice.next(), TAG_VISIBLESTRING, b"Identit\xe0 digitale")
                    });
                });
            });
        });
    });
}

/// Writes an OCSP address that is only `https://`, as in real seals.
fn write_empty_ocsp_address(writer: DERWriter<'_>) {
    const OCSP: &[u64] = &[1, 3, 6, 1, 5, 5, 7, 48, 1];
    writer.write_sequence(|accesses| {
        accesses.next().write_sequence(|access| {
            write_oid(access.next(), OCSP);
            write_text(access.next(), Tag::context(6), b"https://");
        });
    });
}

fn write_oid(writer: DERWriter<'_>, arcs: &[u64]) {
    writer.write_oid(&ObjectIdentifier::from_slice(arcs));
}

fn write_text(writer: DERWriter<'_>, tag: Tag, bytes: &[u8]) {
    writer.write_tagged_implicit(tag, |writer| writer.write_bytes(bytes));
}

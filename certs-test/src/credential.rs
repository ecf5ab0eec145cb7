// SPDX-License-Identifier: Apache-2.0
//! Issues test certificates and CRLs, and saves and loads certificates with their keys.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::hash::MessageDigest;
use openssl::pkey::{HasPublic, PKey, PKeyRef, Private};
use openssl::x509::extension::{AuthorityKeyIdentifier, CrlNumber, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Crl, X509CrlBuilder, X509NameRef, X509RevokedBuilder};
use rao_token::{Certificate, Seal, SoftwareKey};

use crate::Profile;

/// A certificate and its private key.
#[derive(Debug, Clone)]
pub struct Credential {
    pub certificate: X509,
    pub key: PKey<Private>,
}

/// The contents of a CRL to generate.
#[derive(Debug, Clone)]
pub struct CrlPlan {
    pub number: u32,
    /// `thisUpdate` and `nextUpdate`, in days from now.
    pub days: (i64, i64),
    pub revoked_serials: Vec<Vec<u8>>,
}

impl CrlPlan {
    /// Describes a CRL that revokes these certificates and is valid from yesterday for a year.
    /// Fails if OpenSSL cannot read a serial number.
    pub fn revoking(number: u32, revoked: &[&Credential]) -> Result<Self> {
        let revoked_serials = revoked
            .iter()
            .map(|each| Ok(each.certificate.serial_number().to_bn()?.to_vec()))
            .collect::<Result<_>>()?;
        Ok(Self {
            number,
            days: (-1, 365),
            revoked_serials,
        })
    }
}

impl Credential {
    /// Generates a key and a self-signed certificate. Fails if OpenSSL rejects the profile.
    pub fn self_signed(profile: &Profile) -> Result<Self> {
        let key = profile.generate_key()?;
        Ok(Self {
            certificate: certify(None, &key, profile, &*profile.subject()?, &key)?,
            key,
        })
    }

    /// Generates a key and a certificate signed by this CA. Fails if OpenSSL rejects the profile.
    pub fn issue(&self, profile: &Profile) -> Result<Self> {
        self.issue_for_key(profile, profile.generate_key()?)
    }

    /// Works like [`Self::issue`], for a key that exists already.
    pub fn issue_for_key(&self, profile: &Profile, key: PKey<Private>) -> Result<Self> {
        Ok(Self {
            certificate: self.certify(profile, &*profile.subject()?, &key)?,
            key,
        })
    }

    pub(crate) fn certify(
        &self,
        profile: &Profile,
        subject: &X509NameRef,
        key: &PKeyRef<impl HasPublic>,
    ) -> Result<X509> {
        certify(Some(&self.certificate), &self.key, profile, subject, key)
    }

    /// Builds a CRL signed by this CA. Fails if OpenSSL cannot build or sign it.
    pub fn crl(&self, plan: &CrlPlan) -> Result<X509Crl> {
        let (mut crl, issued) = (X509CrlBuilder::new()?, days_from_now(plan.days.0)?);
        crl.set_issuer_name(self.certificate.subject_name())?;
        crl.set_last_update(&issued)?;
        crl.set_next_update(&*days_from_now(plan.days.1)?)?;
        let helper = X509::builder()?;
        crl.append_extension(
            AuthorityKeyIdentifier::new()
                .keyid(true)
                .build(&helper.x509v3_context(Some(&self.certificate), None))?,
        )?;
        crl.append_extension(CrlNumber::new(BigNum::from_u32(plan.number)?)?.build()?)?;
        // The builder rejects an empty CRL, so every CRL lists serial 1, which is never issued.
        for serial in plan
            .revoked_serials
            .iter()
            .filter(|serial| **serial != [1])
            .chain([&vec![1]])
        {
            let mut entry = X509RevokedBuilder::new()?;
            entry.set_serial_number(&*BigNum::from_slice(serial)?.to_asn1_integer()?)?;
            entry.set_revocation_date(&issued)?;
            crl.add_revoked(entry.build())?;
        }
        crl.sign(&self.key, MessageDigest::sha512())?;
        Ok(crl.build()?)
    }

    /// Returns the certificate as `rao-token` parses it. Fails if `rao-token` rejects it.
    pub fn parsed(&self) -> Result<Certificate> {
        Ok(Certificate::from_der(&self.certificate.to_der()?)?)
    }

    /// Returns the certificate and key as a [`Seal`]. Fails if a seal cannot use the key, such as
    /// RSA under 2048 bits.
    pub fn seal(&self) -> Result<Seal> {
        Ok(Seal::new(
            self.parsed()?,
            &[],
            Arc::new(SoftwareKey::from_pkcs8(&self.key.private_key_to_pkcs8()?)?),
        )?)
    }

    /// Writes `NAME.pem` and `NAME.key`. Only its owner can read the key file. Fails on an I/O
    /// error.
    pub fn save(&self, folder: &Path, name: &str) -> Result<()> {
        fs::create_dir_all(folder)?;
        fs::write(
            folder.join(format!("{name}.pem")),
            self.certificate.to_pem()?,
        )?;
        let mut key = tempfile::NamedTempFile::new_in(folder)?;
        key.write_all(&self.key.private_key_to_pem_pkcs8()?)?;
        key.persist(folder.join(format!("{name}.key")))?;
        Ok(())
    }

    /// Reads the files that [`Self::save`] wrote. Fails if one is unreadable or is not PEM.
    pub fn load(folder: &Path, name: &str) -> Result<Self> {
        let read = |extension| {
            let file = folder.join(format!("{name}.{extension}"));
            fs::read(&file).with_context(|| format!("cannot read {}", file.display()))
        };
        Ok(Self {
            certificate: X509::from_pem(&read("pem")?)?,
            key: PKey::private_key_from_pem(&read("key")?)?,
        })
    }
}

fn certify(
    issuer: Option<&X509>,
    signer: &PKey<Private>,
    profile: &Profile,
    subject: &X509NameRef,
    key: &PKeyRef<impl HasPublic>,
) -> Result<X509> {
    let mut builder = X509::builder()?;
    builder.set_version(2)?;
    builder.set_serial_number(
        &*BigNum::from_slice(&rao_token::random_bytes::<16>())?.to_asn1_integer()?,
    )?;
    builder.set_subject_name(subject)?;
    builder.set_issuer_name(issuer.map_or(subject, |issuer| issuer.subject_name()))?;
    builder.set_not_before(&*days_from_now(profile.days.0)?)?;
    builder.set_not_after(&*days_from_now(profile.days.1)?)?;
    builder.set_pubkey(key)?;
    let context = builder.x509v3_context(issuer.map(|issuer| &**issuer), None);
    let mut extensions = profile.extensions(&context)?;
    extensions.push(SubjectKeyIdentifier::new().build(&context)?);
    if issuer.is_some() {
        extensions.push(AuthorityKeyIdentifier::new().keyid(true).build(&context)?);
    }
    for extension in extensions {
        builder.append_extension(extension)?;
    }
    builder.sign(signer, MessageDigest::sha512())?;
    Ok(builder.build())
}

fn days_from_now(days: i64) -> Result<Asn1Time> {
    Ok(Asn1Time::from_unix(
        (jiff::Timestamp::now().as_second() + days * 86_400) as _,
    )?)
}

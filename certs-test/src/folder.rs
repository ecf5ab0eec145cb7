// SPDX-License-Identifier: Apache-2.0
//! Creates and updates a test PKI in a folder.
//!
//! The CAs' certificates, the CRLs and the valid credentials with their keys are at the top level.
//! The CAs' keys are in `ca/`, and the seals that must be rejected are in `unfit/`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use openssl::x509::{CrlNumber, X509, X509Crl, X509Req};

use crate::{Credential, CrlPlan, KeySpec, Pki, Profile};

/// Each CA's name and the file name of its CRL.
const AUTHORITIES: [(&str, &str); 3] = [
    ("root", "root.crl"),
    ("public-ca", "public.crl"),
    ("idp-ca", "idp.crl"),
];

/// Generates a PKI and writes it to `folder`. Fails if the folder already has one or cannot be
/// written.
pub fn create(folder: &Path, ipa_code: &str, vat_number: &str) -> Result<Pki> {
    ensure!(
        !folder.join("ca").exists(),
        "{} holds a PKI already",
        folder.display()
    );
    let pki = Pki::generate()?;
    pki.public_ca
        .issue(&Profile {
            key: KeySpec::Rsa(3072),
            ..Profile::office(ipa_code)
        })?
        .save(folder, "office")?;
    pki.idp_ca
        .issue(&Profile::provider(vat_number))?
        .save(folder, "idp")?;
    pki.root
        .issue(&Profile::localhost())?
        .save(folder, "localhost")?;

    let revoked_office = pki.public_ca.issue(&Profile::office(ipa_code))?;
    let revoked_idp = pki.idp_ca.issue(&Profile::provider(vat_number))?;
    let revoked: [&[&Credential]; 3] = [&[], &[&revoked_office], &[&revoked_idp]];
    for (((name, crl), authority), revoked) in AUTHORITIES
        .into_iter()
        .zip([&pki.root, &pki.public_ca, &pki.idp_ca])
        .zip(revoked)
    {
        authority.save(&folder.join("ca"), name)?;
        fs::write(
            folder.join(format!("{name}.cer")),
            authority.certificate.to_der()?,
        )?;
        fs::write(
            folder.join(crl),
            authority.crl(&CrlPlan::revoking(1, revoked)?)?.to_der()?,
        )?;
    }
    for (name, seal) in pki
        .unfit_office_seals(ipa_code)?
        .into_iter()
        .chain([("revoked", revoked_office), ("revoked-idp", revoked_idp)])
    {
        seal.save(&folder.join("unfit"), name)?;
    }
    Ok(pki)
}

/// Adds a certificate to its issuer's CRL, and returns the file name of that CRL.
///
/// Fails if this PKI did not issue the certificate, or a file cannot be read or written.
pub fn revoke(folder: &Path, certificate: &Path) -> Result<&'static str> {
    let bytes =
        fs::read(certificate).with_context(|| format!("cannot read {}", certificate.display()))?;
    let certificate = X509::from_pem(&bytes)
        .or_else(|_| X509::from_der(&bytes))
        .ok()
        .context("not a certificate")?;
    for (name, file) in AUTHORITIES {
        let authority = Credential::load(&folder.join("ca"), name)?;
        if !certificate.verify(&authority.key).unwrap_or(false) {
            continue;
        }
        let old = X509Crl::from_der(&fs::read(folder.join(file))?)?;
        let (_, number) = old
            .extension::<CrlNumber>()?
            .context("the CRL has no number")?;
        let serials = old
            .get_revoked()
            .into_iter()
            .flatten()
            .map(|entry| entry.serial_number())
            .chain([certificate.serial_number()]);
        let revoked_serials = serials
            .map(|serial| Ok(serial.to_bn()?.to_vec()))
            .collect::<Result<_>>()?;
        let plan = CrlPlan {
            number: number.to_bn()?.to_dec_str()?.parse::<u32>()? + 1,
            days: (0, 365),
            revoked_serials,
        };
        fs::write(folder.join(file), authority.crl(&plan)?.to_der()?)?;
        return Ok(file);
    }
    anyhow::bail!(
        "the certificate was not issued by the PKI in {}",
        folder.display()
    )
}

/// Signs a certificate signing request (CSR) as AgID would, and returns the certificate as PEM.
///
/// A subject with `PA:IT-…` gets an office's seal, and any other gets an IdP's seal. Fails if the
/// request is malformed, its signature is wrong, or the CA cannot be loaded.
pub fn sign_request(folder: &Path, request: &[u8], days: i64) -> Result<Vec<u8>> {
    let request = X509Req::from_pem(request)
        .or_else(|_| X509Req::from_der(request))
        .ok()
        .context("not a certificate request")?;
    let key = request.public_key()?;
    ensure!(request.verify(&key)?, "the request's signature is wrong");
    let is_office = request
        .subject_name()
        .entries()
        .any(|entry| entry.data().as_slice().starts_with(b"PA:IT-"));
    let (authority, profile) = if is_office {
        ("public-ca", Profile::office(""))
    } else {
        ("idp-ca", Profile::provider(""))
    };
    let profile = Profile {
        days: (-1, days),
        ..profile
    };
    Ok(Credential::load(&folder.join("ca"), authority)?
        .certify(&profile, request.subject_name(), &key)?
        .to_pem()?)
}

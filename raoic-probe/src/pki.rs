// SPDX-License-Identifier: Apache-2.0
//! Creates the probe's test PKI, and loads the seals that the cases use.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use certs_test::{Credential, KeySpec, Profile, SERVICE_PROVIDER_POLICY};
use openssl::asn1::Asn1Time;
use openssl::x509::X509Crl;
use rao_service::files;

/// The files that the IdP under test must trust.
pub(crate) const TRUSTED_FILES: [&str; 3] = ["root.cer", "public-ca.cer", "public.crl"];
/// The office that every token names.
const IPA_CODE: &str = "c_h501";

/// The seals of one run. Only the revoked one is read from the folder, because the CRL must list it.
pub(crate) struct Seals {
    /// The sub-CA for public bodies.
    pub(crate) authority: Credential,
    pub(crate) office: Credential,
    pub(crate) second: Credential,
    pub(crate) elliptic: Credential,
    pub(crate) revoked: Credential,
    pub(crate) expired: Credential,
    pub(crate) not_yet_valid: Credential,
    pub(crate) self_signed: Credential,
    /// A CA that has the name of the real one, and a seal that it issued.
    pub(crate) false_authority: Credential,
    pub(crate) of_false_authority: Credential,
    /// A seal that the office's own seal issued, although that is no CA.
    pub(crate) of_office: Credential,
    pub(crate) service_provider: Credential,
    pub(crate) other_office: Credential,
    pub(crate) weak: Credential,
    pub(crate) not_for_signing: Credential,
}

pub(crate) fn create(folder: &Path) -> Result<()> {
    ensure_empty(folder)?;
    certs_test::create(folder, IPA_CODE, "00000000001").map(drop)
}

/// Fails if `folder` has any file, because one could be overwritten.
pub(crate) fn ensure_empty(folder: &Path) -> Result<()> {
    std::fs::create_dir_all(folder)
        .with_context(|| format!("cannot create {}", folder.display()))?;
    ensure!(
        folder.read_dir()?.next().is_none(),
        "{} is not empty: name a new folder",
        folder.display()
    );
    Ok(())
}

impl Seals {
    /// Every seal comes from a CA whose private key is in the folder, so none can be a real one.
    pub(crate) fn load(folder: &Path) -> Result<Self> {
        let (authority, revoked) = read(folder).with_context(|| {
            format!(
                "cannot use the PKI in {}; `raoic-probe init FOLDER` makes one",
                folder.display()
            )
        })?;
        let office = || Profile::office(IPA_CODE);
        let issue = |profile: Profile| authority.issue(&profile);
        let (valid, false_authority) = (
            issue(office())?,
            Credential::self_signed(&Profile::authority(&common_name(&authority)?))?,
        );
        Ok(Self {
            second: issue(office())?,
            elliptic: issue(Profile {
                key: KeySpec::P256,
                ..office()
            })?,
            expired: issue(Profile {
                days: (-300, -40),
                ..office()
            })?,
            not_yet_valid: issue(Profile {
                days: (40, 300),
                ..office()
            })?,
            self_signed: Credential::self_signed(&office())?,
            of_false_authority: false_authority.issue(&office())?,
            of_office: valid.issue(&Profile {
                name: "Sportello di Prova".to_owned(),
                ..office()
            })?,
            service_provider: issue(Profile {
                policy: Some(SERVICE_PROVIDER_POLICY),
                ..office()
            })?,
            other_office: issue(Profile::office("c_z999"))?,
            weak: issue(Profile {
                key: KeySpec::Rsa(1024),
                ..office()
            })?,
            not_for_signing: issue(Profile {
                may_sign: false,
                ..office()
            })?,
            office: valid,
            false_authority,
            revoked,
            authority,
        })
    }
}

/// Reads the sub-CA and the revoked seal, and checks that they fit the CRL.
fn read(folder: &Path) -> Result<(Credential, Credential)> {
    let authority = Credential::load(folder, "ca/public-ca")?;
    let revoked = Credential::load(folder, "unfit/revoked")?;
    ensure!(
        authority
            .certificate
            .public_key()?
            .public_eq(&authority.key)
            && revoked.certificate.verify(&authority.key)?,
        "it holds a certificate that is not from its own test CA"
    );
    let crl = X509Crl::from_der(&files::read(
        &folder.join("public.crl"),
        files::SMALL_FILE_BYTES,
    )?);
    let crl = crl.ok().context("public.crl is not a CRL in DER")?;
    let now = Asn1Time::days_from_now(0)?;
    ensure!(
        crl.next_update().is_some_and(|end| end > now),
        "its CRL has expired"
    );
    Ok((authority, revoked))
}

fn common_name(credential: &Credential) -> Result<String> {
    let mut names = credential
        .certificate
        .subject_name()
        .entries_by_nid(openssl::nid::Nid::COMMONNAME);
    Ok(String::from_utf8_lossy(
        names
            .next()
            .context("the CA has no name")?
            .data()
            .as_slice(),
    )
    .into_owned())
}

// SPDX-License-Identifier: Apache-2.0
//! Validates the certification path from a seal up to a configured root.

use std::ops::RangeInclusive;
use std::sync::Arc;

use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::X509VerifyParam;
use openssl::x509::{X509StoreContext, X509VerifyResult};

use crate::jose::jws::MAX_CHAIN_LENGTH;
use crate::pki::authorities::Authorities;
use crate::{Certificate, CertificateError, TrustError, UnixTime};

/// A validated certification path from a seal up to a root.
#[derive(Debug)]
pub(super) struct ValidatedPath {
    /// Each certificate except the root, with the index of its issuer if that is a configured CA.
    pub(super) links: Vec<(Arc<Certificate>, Option<usize>)>,
    /// The period in which every certificate of the path is valid.
    pub(super) valid: RangeInclusive<UnixTime>,
}

impl ValidatedPath {
    /// Validates a presented chain at the time `now`.
    pub(super) fn build(
        authorities: &Authorities,
        chain: &[Vec<u8>],
        now: UnixTime,
    ) -> Result<Self, TrustError> {
        if chain.len() > MAX_CHAIN_LENGTH {
            return Err(TrustError::NoChain(format!(
                "more than {MAX_CHAIN_LENGTH} certificates"
            )));
        }
        let parse = |der: &Vec<u8>| match authorities.position(der) {
            Some(index) => Ok(authorities.all[index].certificate.clone()),
            None => Certificate::from_der(der).map(Arc::new),
        };
        let presented = chain.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        let (seal, presented_cas) = presented.split_first().ok_or(CertificateError)?;
        seal.check_validity(now)?;
        seal.check_key()?;
        let issuers = find_issuers(authorities, seal, presented_cas, now)
            .map_err(|error| TrustError::NoChain(error.to_string()))?;
        if issuers.is_empty() {
            return Err(TrustError::NoChain("a root cannot be a seal".to_owned()));
        }
        let mut certificates = vec![Arc::new(seal.without_openssl_form())];
        for issuer in &issuers {
            certificates.push(parse(issuer)?);
        }
        let from = certificates.iter().map(|each| each.not_before()).max();
        let until = certificates.iter().map(|each| each.not_after()).min();
        let links = certificates
            .windows(2)
            .map(|pair| (pair[0].clone(), authorities.position(pair[1].der())));
        Ok(Self {
            links: links.collect(),
            valid: from.unwrap_or(now)..=until.unwrap_or(now),
        })
    }

    pub(super) fn seal(&self) -> &Arc<Certificate> {
        &self.links[0].0
    }
}

/// Runs OpenSSL's path validation. Returns the DER certificates above the seal, up to a root, or
/// OpenSSL's error.
fn find_issuers(
    authorities: &Authorities,
    seal: &Certificate,
    presented_cas: &[Arc<Certificate>],
    now: UnixTime,
) -> anyhow::Result<Vec<Vec<u8>>> {
    let (mut roots, mut untrusted) = (X509StoreBuilder::new()?, Stack::new()?);
    for authority in &authorities.all {
        if authority.is_root {
            roots.add_cert(authority.certificate.x509()?)?
        } else {
            untrusted.push(authority.certificate.x509()?)?
        }
    }
    for presented_ca in presented_cas {
        untrusted.push(presented_ca.x509()?)?;
    }
    let mut parameters = X509VerifyParam::new()?;
    parameters.set_time(now as _);
    parameters.set_depth(MAX_CHAIN_LENGTH as i32 - 2);
    // Security level 2 rejects SHA-1 signatures and RSA keys under 2048 bits anywhere in the chain.
    parameters.set_auth_level(2);
    roots.set_param(&parameters)?;
    let (seal, mut result) = (seal.x509()?, X509VerifyResult::OK);
    let issuers = X509StoreContext::new()?.init(&roots.build(), &seal, &untrusted, |context| {
        let is_valid = context.verify_cert()?;
        result = context.error();
        let issuers = context.chain().into_iter().flatten().skip(1);
        is_valid
            .then(|| issuers.map(|x509| x509.to_der()).collect())
            .transpose()
    })?;
    issuers.ok_or_else(|| anyhow::anyhow!(result.error_string()))
}

// SPDX-License-Identifier: Apache-2.0
//! Reads certificates, keys and CRLs in the file formats that administrators commonly have.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::pkcs7::{Pkcs7, Pkcs7Flags};
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::{X509, X509Crl, X509Req};
use rao_token::Certificate;

use crate::basics::{files, text};

/// Reads the certificates in a DER, PEM, bare Base64 or PKCS#7 file.
///
/// Fails if the file is unreadable, too large, damaged or truncated, or holds no certificate.
pub fn read_certificates(path: &Path) -> Result<Vec<Certificate>> {
    parse_certificates(files::read(path, files::SMALL_FILE_BYTES)?)
        .with_context(|| format!("cannot use {}", path.display()))
}

const DER_SEQUENCE: u8 = 0x30;

struct PemBlock<'a> {
    label: &'a str,
    body: &'a str,
}

/// Normalises a file to DER or PEM.
///
/// DER is returned unchanged and bare Base64 is decoded. PEM is rewritten with standard lines,
/// which undoes changes from saving, concatenating or pasting it.
pub(crate) fn to_der_or_pem(bytes: Vec<u8>) -> Vec<u8> {
    let is_long_der = matches!(bytes[..], [DER_SEQUENCE, 0x80..=0x84, ..]);
    let Some(text) = (!is_long_der).then(|| text::decode(&bytes).ok()).flatten() else {
        return bytes;
    };
    let blocks = pem_blocks(&text);
    if !blocks.is_empty() {
        return blocks
            .iter()
            .map(PemBlock::to_pem)
            .collect::<String>()
            .into_bytes();
    }
    match decode_base64(&text) {
        Some(der) if der.first() == Some(&DER_SEQUENCE) => der,
        Some(pem) if pem.starts_with(b"-----BEGIN") => to_der_or_pem(pem),
        _ => bytes,
    }
}

/// Parses certificates from DER, PEM or bare Base64, alone or in a PKCS#7 bundle or envelope.
pub(crate) fn parse_certificates(bytes: Vec<u8>) -> Result<Vec<Certificate>> {
    let is_truncated = text::decode(&bytes)
        .is_ok_and(|text| text.matches("-----BEGIN").count() > pem_blocks(&text).len());
    let bytes = to_der_or_pem(bytes);
    if let Some(certificates) = parse_der_certificates(&bytes).filter(|found| !found.is_empty()) {
        return Ok(certificates);
    }
    let pem = String::from_utf8_lossy(&bytes);
    let mut certificates = Vec::new();
    let holds_certificates = |block: &&PemBlock<'_>| {
        block.label.ends_with("CERTIFICATE") || ["PKCS7", "CMS"].contains(&block.label)
    };
    for (index, block) in pem_blocks(&pem)
        .iter()
        .filter(holds_certificates)
        .enumerate()
    {
        let read = decode_base64(block.body).and_then(|der| parse_der_certificates(&der));
        certificates.extend(
            read.ok_or_else(|| anyhow!("its certificate number {} is damaged", index + 1))?,
        );
    }
    if is_truncated {
        bail!("it is cut short: an END line is missing");
    }
    match detect_file_kind(&bytes) {
        _ if !certificates.is_empty() => Ok(certificates),
        Some(kind) => bail!("it is {kind}, not a certificate"),
        None => bail!(
            "it is not an X.509 certificate of at most 16 KiB, in DER, PEM, Base64 or PKCS#7 form"
        ),
    }
}

/// Describes the type of a file, in words that can follow "it is" in an error message. `bytes` must
/// be the output of `to_der_or_pem`.
pub(crate) fn detect_file_kind(bytes: &[u8]) -> Option<&'static str> {
    let pem = String::from_utf8_lossy(bytes);
    let label = pem_blocks(&pem).first().map_or("", |block| block.label);
    let kinds = [
        (
            label.ends_with("REQUEST") || X509Req::from_der(bytes).is_ok(),
            "a certificate request (CSR), which AgID answers with the certificate",
        ),
        (
            label.ends_with("CERTIFICATE")
                || label == "PKCS7"
                || parse_der_certificates(bytes).is_some(),
            "a certificate",
        ),
        (
            label.ends_with("CRL") || X509Crl::from_der(bytes).is_ok(),
            "a list of revoked certificates (CRL)",
        ),
        (
            label.ends_with("PUBLIC KEY") || PKey::public_key_from_der(bytes).is_ok(),
            "a public key",
        ),
        (label.starts_with("OPENSSH"), "an SSH key"),
        (
            label.ends_with("PRIVATE KEY") || PKey::private_key_from_der(bytes).is_ok(),
            "a private key",
        ),
        (
            Pkcs12::from_der(bytes).is_ok(),
            "a PKCS#12 archive, which belongs in seal.key",
        ),
    ];
    kinds
        .into_iter()
        .find(|(is_match, _)| *is_match)
        .map(|(_, kind)| kind)
        .or_else(|| files::kind_of(bytes))
}

fn parse_der_certificates(der: &[u8]) -> Option<Vec<Certificate>> {
    let parsed = |x509: &openssl::x509::X509Ref| Certificate::from_der(&x509.to_der().ok()?).ok();
    if let Ok(certificate) = Certificate::from_der(der) {
        return Some(vec![certificate]);
    }
    let Ok(bundle) = Pkcs7::from_der(der) else {
        // OpenSSL's TRUSTED CERTIFICATE format has extra data after the certificate.
        return Some(vec![parsed(&*X509::from_der(der).ok()?)?]);
    };
    match extract_signed_content(&bundle) {
        // A signed .p7m file also holds the signer's certificate. Read only the signed content.
        Some(content) => parse_certificates(content).ok(),
        None => bundle
            .signed()?
            .certificates()?
            .iter()
            .map(parsed)
            .collect(),
    }
}

/// Returns the content of a PKCS#7 envelope. The envelope's signature is not verified, because
/// trust in a certificate depends only on the certificate's own signature.
fn extract_signed_content(envelope: &Pkcs7) -> Option<Vec<u8>> {
    let (mut content, flags) = (Vec::new(), Pkcs7Flags::NOVERIFY | Pkcs7Flags::NOSIGS);
    envelope
        .verify(
            &*Stack::new().ok()?,
            &X509StoreBuilder::new().ok()?.build(),
            None,
            Some(&mut content),
            flags,
        )
        .ok()?;
    Some(content)
}

fn pem_blocks(text: &str) -> Vec<PemBlock<'_>> {
    fn block(rest: &str) -> Option<PemBlock<'_>> {
        let (label, rest) = rest.split_once("-----")?;
        Some(PemBlock {
            label,
            body: rest.split_once("-----END")?.0,
        })
    }
    text.split("-----BEGIN ")
        .skip(1)
        .filter_map(block)
        .collect()
}

impl PemBlock<'_> {
    fn to_pem(&self) -> String {
        let (mut headers, mut base64) = (String::new(), String::new());
        for line in self
            .body
            .replace("\\n", "\n")
            .replace("\\r", "")
            .split(['\n', '\r'])
            .map(str::trim)
        {
            // An encrypted key in the legacy PEM format has headers, followed by a blank line.
            match line.split_once(':') {
                Some(("Proc-Type", _)) => headers.extend([line, "\n"]),
                Some(("DEK-Info", _)) => headers.extend([line, "\n\n"]),
                _ => base64.extend(line.chars().filter(|&c| !is_ignored_in_base64(c))),
            }
        }
        let lines: Vec<_> = base64
            .as_bytes()
            .chunks(64)
            .map(String::from_utf8_lossy)
            .collect();
        format!(
            "-----BEGIN {0}-----\n{headers}{1}\n-----END {0}-----\n",
            self.label,
            lines.join("\n")
        )
    }
}

fn decode_base64(base64: &str) -> Option<Vec<u8>> {
    STANDARD
        .decode(base64.replace(is_ignored_in_base64, ""))
        .ok()
}

/// Returns true for characters added by line wrapping, email quoting or copying from a web page.
fn is_ignored_in_base64(c: char) -> bool {
    c.is_whitespace() || matches!(c, '>' | '"') || rao_token::is_invisible(c)
}

#[cfg(test)]
mod tests {
    use openssl::hash::MessageDigest;
    use rao_mint::PKI_FIXTURE;

    use super::*;

    fn pem(certificate: &X509) -> String {
        String::from_utf8(certificate.to_pem().unwrap()).unwrap()
    }

    /// Builds a PKCS#7 certificate bundle like those that `openssl crl2pkcs7` and Windows write.
    fn bundle(ders: &[Vec<u8>]) -> Vec<u8> {
        let oid =
            |last| yasna::models::ObjectIdentifier::from_slice(&[1, 2, 840, 113_549, 1, 7, last]);
        yasna::construct_der(|writer| {
            writer.write_sequence(|outer| {
                outer.next().write_oid(&oid(2));
                outer
                    .next()
                    .write_tagged(yasna::Tag::context(0), |content| {
                        content.write_sequence(|signed| {
                            signed.next().write_u8(1);
                            signed.next().write_set(|_| {});
                            signed
                                .next()
                                .write_sequence(|data| data.next().write_oid(&oid(1)));
                            signed
                                .next()
                                .write_tagged_implicit(yasna::Tag::context(0), |list| {
                                    list.write_sequence(|list| {
                                        ders.iter().for_each(|der| list.next().write_der(der))
                                    });
                                });
                            signed.next().write_set(|_| {});
                        });
                    });
            });
        })
    }

    #[test]
    fn reads_certificates_in_common_formats() {
        let (seal, ca) = (
            &PKI_FIXTURE.office.certificate,
            &PKI_FIXTURE.pki.public_ca.certificate,
        );
        let ders = [seal, ca].map(|each| each.to_der().unwrap());
        let (both, signer) = (pem(seal) + &pem(ca), &PKI_FIXTURE.pki.root);
        let envelope = Pkcs7::sign(
            &signer.certificate,
            &signer.key,
            &Stack::new().unwrap(),
            both.as_bytes(),
            Pkcs7Flags::BINARY,
        );
        let forms: [(usize, Vec<u8>); 10] = [
            (2, format!("{}{}", pem(seal).trim_end(), pem(ca)).into()),
            (
                2,
                format!("0 s:/C=IT\n{}\u{feff}{}", pem(seal), pem(ca)).into(),
            ),
            (2, both.replace('\n', " ").into()),
            (2, both.replace('\n', "\\n").into()),
            (2, both.replace('\n', "\r\n> ").into()),
            (2, bundle(&ders)),
            (
                2,
                format!(
                    "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----",
                    STANDARD.encode(bundle(&ders))
                )
                .into(),
            ),
            (2, envelope.unwrap().to_der().unwrap()),
            (2, STANDARD.encode(&both).into()),
            (1, format!("{}\r\n", STANDARD.encode(&ders[0])).into()),
        ];
        for (index, (count, form)) in forms.into_iter().enumerate() {
            let read: Vec<_> = parse_certificates(form)
                .unwrap()
                .iter()
                .map(|each| each.der().to_vec())
                .collect();
            assert!(read == ders[..count], "form {index}");
        }
    }

    #[test]
    fn error_describes_wrong_or_damaged_file() {
        let (key, whole) = (
            &PKI_FIXTURE.office.key,
            pem(&PKI_FIXTURE.office.certificate),
        );
        let mut request = X509Req::builder().unwrap();
        request
            .set_pubkey(key)
            .and(request.sign(key, MessageDigest::sha256()))
            .unwrap();
        let request = request.build();
        let archive = Pkcs12::builder()
            .pkey(key)
            .cert(&PKI_FIXTURE.office.certificate)
            .build2("")
            .unwrap();
        for (file, named) in [
            (request.to_pem().unwrap(), "request (CSR)"),
            (request.to_der().unwrap(), "request (CSR)"),
            (key.private_key_to_pem_pkcs8().unwrap(), "a private key"),
            (key.public_key_to_der().unwrap(), "a public key"),
            (archive.to_der().unwrap(), "PKCS#12"),
            (b"<html>Accesso negato".into(), "a web page"),
            (format!("{whole}{}", &whole[..400]).into(), "cut short"),
            (
                format!("{whole}{}{}", &whole[..100], &whole[200..]).into(),
                "number 2 is damaged",
            ),
        ] {
            let error = parse_certificates(file).unwrap_err().to_string();
            assert!(error.contains(named), "{error}");
        }
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Takes the content out of a signed file (CMS SignedData, RFC 5652), such as an `smime.p7m`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::cms::{CMSOptions, CmsContentInfo};

/// The encoded object identifier of SignedData, 1.2.840.113549.1.7.2.
const SIGNED_DATA: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
const MAX_FILE_BYTES: usize = 1024 * 1024;
/// Room for eight algorithms. A first length byte above 127 starts a longer length, and is refused too.
const MAX_ALGORITHMS_BYTES: u8 = 127;

/// Returns the content of a signed file, or `None` for any other file. The signature is not checked,
/// because the token inside has its own seal.
pub(super) fn signed_content(file: &[u8]) -> Option<Vec<u8>> {
    // Signing programs also write Base64, with or without the lines of PEM around it.
    if !file.starts_with(b"MI") && !file.starts_with(b"-----BEGIN ") {
        return content_of_ber(file);
    }
    let lines = str::from_utf8(file)
        .ok()?
        .lines()
        .filter(|line| !line.starts_with('-'));
    content_of_ber(
        &STANDARD
            .decode(lines.map(str::trim).collect::<String>())
            .ok()?,
    )
}

fn content_of_ber(file: &[u8]) -> Option<Vec<u8>> {
    // OpenSSL hashes the content once for each listed algorithm, even if it checks no signature.
    if file.len() > MAX_FILE_BYTES || length_of_digest_algorithms(file)? > MAX_ALGORITHMS_BYTES {
        return None;
    }
    let unchecked = CMSOptions::NO_SIGNER_CERT_VERIFY | CMSOptions::NOSIGS | CMSOptions::BINARY;
    let mut content = Vec::new();
    CmsContentInfo::from_der(file)
        .ok()?
        .verify(None, None, None, Some(&mut content), unchecked)
        .ok()?;
    Some(content)
}

/// Returns the first length byte of `digestAlgorithms`, or `None` if the file is not SignedData.
fn length_of_digest_algorithms(file: &[u8]) -> Option<u8> {
    let explicit_content = skip_tag_and_length(file)?.strip_prefix(SIGNED_DATA)?;
    let fields = skip_tag_and_length(skip_tag_and_length(explicit_content)?)?;
    match fields {
        // The version is an INTEGER of one byte, and the algorithms are a SET.
        [0x02, 0x01, _, 0x31, length, ..] => Some(*length),
        _ => None,
    }
}

fn skip_tag_and_length(ber: &[u8]) -> Option<&[u8]> {
    let further_length_bytes = ber.get(1)?.saturating_sub(0x80);
    ber.get(2 + usize::from(further_length_bytes)..)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed_file(content: &[u8]) -> Vec<u8> {
        let signer = &rao_mint::PKI_FIXTURE.office;
        let (certificate, key) = (Some(&*signer.certificate), Some(&*signer.key));
        CmsContentInfo::sign(
            certificate,
            key,
            None,
            Some(content),
            CMSOptions::NOATTR | CMSOptions::BINARY,
        )
        .unwrap()
        .to_der()
        .unwrap()
    }

    #[test]
    fn does_not_open_signed_file_over_1_mib() {
        let file = |length| signed_file(&vec![b'a'; length]);
        let room = MAX_FILE_BYTES - (file(100_000).len() - 100_000);
        assert!(signed_content(&file(room)).is_some());
        assert!(signed_content(&file(room + 1)).is_none());
    }

    #[test]
    fn finds_the_algorithms_behind_indefinite_lengths() {
        let start = |set: &[u8]| {
            [
                b"\x30\x80",
                SIGNED_DATA,
                b"\xa0\x80\x30\x82\x10\x00\x02\x01\x01",
                set,
            ]
            .concat()
        };
        assert_eq!(length_of_digest_algorithms(&start(b"\x31\x0f")), Some(15));
        assert!(length_of_digest_algorithms(&start(b"\x31\x81\x87")) > Some(MAX_ALGORITHMS_BYTES));
    }

    #[test]
    fn returns_the_content_of_a_file_from_any_signer() {
        let signer = certs_test::Pki::generate().unwrap().root;
        let (certificate, key) = (Some(&*signer.certificate), Some(&*signer.key));
        let signed =
            CmsContentInfo::sign(certificate, key, None, Some(b"a\nb"), CMSOptions::BINARY);
        let signed = signed.unwrap();
        let file = signed.to_der().unwrap();
        for text in [signed.to_pem().unwrap(), STANDARD.encode(&file).into()] {
            assert_eq!(signed_content(&text).unwrap(), b"a\nb");
        }
        assert_eq!(signed_content(&file).unwrap(), b"a\nb");
        assert_eq!(signed_content(&file[..file.len() - 1]), None);
        assert_eq!(signed_content(b"a\nb"), None);
    }
}

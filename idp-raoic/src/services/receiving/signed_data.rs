//! Takes the content out of a signed file (CMS SignedData, RFC 5652), such as an `smime.p7m`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::cms::{CMSOptions, CmsContentInfo};

/// The encoded object identifier of SignedData, 1.2.840.113549.1.7.2.
const SIGNED_DATA: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";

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
    let mut start = file.windows(SIGNED_DATA.len()).take(8);
    if !start.any(|window| window == SIGNED_DATA) {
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

#[cfg(test)]
mod tests {
    use super::*;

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

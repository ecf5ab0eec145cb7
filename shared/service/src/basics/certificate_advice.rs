// SPDX-License-Identifier: Apache-2.0
//! Explains in plain words why another server's certificate was refused.

/// Each name that the TLS library gives to a fault, with its meaning and its cure.
const FAULTS: [(&[&str], &str); 5] = [
    (
        &["certificate expired", "certificate: Expired"],
        "the server's certificate has expired. Have it renewed, or check this machine's clock",
    ),
    (
        &["CaUsedAsEndEntity"],
        "the server's certificate is marked as a CA, as a self-signed one usually is. Give the server a \
         certificate with basicConstraints=CA:FALSE and its host name in subjectAltName",
    ),
    (
        &["UnsupportedCertVersion"],
        "the server's certificate is of X.509 version 1, which has no extensions. Issue it again with \
         its host name in subjectAltName (`openssl x509 -req -extfile FILE`)",
    ),
    (
        &["NotValidForName", "not valid for name"],
        "the server's certificate does not have this host name in subjectAltName; the common name is not \
         read. Use a name that it has, or issue it again",
    ),
    (
        &["UnknownIssuer"],
        "the server's certificate is not under a trusted CA. Name the file of its CA in the settings",
    ),
];

/// Replaces the TLS library's name for a certificate's fault with an explanation. Any other error is
/// returned unchanged. The libraries that wrap the TLS error keep only its text, so that is searched.
pub fn explain_certificate_error(error: anyhow::Error) -> anyhow::Error {
    let text = format!("{error:#}");
    FAULTS
        .iter()
        .find(|(names, _)| names.iter().any(|name| text.contains(name)))
        .map_or(error, |(_, explanation)| anyhow::anyhow!(*explanation))
}

#[cfg(test)]
mod tests {
    use rustls::{CertificateError, OtherError};

    use super::*;

    #[test]
    fn explains_the_errors_of_the_tls_library() {
        let other =
            |error: webpki::Error| CertificateError::Other(OtherError(std::sync::Arc::new(error)));
        for (fault, cure) in [
            (other(webpki::Error::CaUsedAsEndEntity), "CA:FALSE"),
            (other(webpki::Error::UnsupportedCertVersion), "version 1"),
            (CertificateError::NotValidForName, "subjectAltName"),
            (CertificateError::UnknownIssuer, "its CA"),
            (CertificateError::Expired, "has expired"),
            (CertificateError::Revoked, "Revoked"),
        ] {
            let text = explain_certificate_error(rustls::Error::from(fault).into()).to_string();
            assert!(text.contains(cure), "{text}");
        }
    }
}

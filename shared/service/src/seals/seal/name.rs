// SPDX-License-Identifier: Apache-2.0
//! Identifies a seal in log messages.

use rao_token::Certificate;

/// The identity of a seal, for logs. Each part is truncated, because the certificate is untrusted
/// input.
#[derive(Debug, Clone, Default)]
pub struct SealName {
    /// The certificate's `organizationIdentifier`, or its holder if it has none.
    pub office: String,
    pub serial: String,
}

impl SealName {
    /// Reads the name from a DER certificate. Returns `None` if `der` is not a certificate.
    pub fn of(der: &[u8]) -> Option<Self> {
        let seal = Certificate::from_der(der).ok()?;
        let cut = |text: &str| text.chars().take(80).collect();
        Some(Self {
            office: cut(seal.organization_identifier().unwrap_or(seal.holder())),
            serial: cut(&seal.serial()),
        })
    }
}

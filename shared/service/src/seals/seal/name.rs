use rao_token::Certificate;

/// How the log names a seal. Anybody can make a certificate that says anything, so each part is cut short.
#[derive(Debug, Clone, Default)]
pub struct SealName {
    /// Its `organizationIdentifier`, or else its holder.
    pub office: String,
    pub serial: String,
}

impl SealName {
    /// Nothing, if `der` is not a certificate.
    pub fn of(der: &[u8]) -> Option<Self> {
        let seal = Certificate::from_der(der).ok()?;
        let cut = |text: &str| text.chars().take(80).collect();
        Some(Self {
            office: cut(seal.organization_identifier().unwrap_or(seal.holder())),
            serial: cut(&seal.serial()),
        })
    }
}

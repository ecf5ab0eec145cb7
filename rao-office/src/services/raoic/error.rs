// SPDX-License-Identifier: Apache-2.0
//! The errors of a call to `/raoic`, with advice on how to fix each.

use rao_service::tls::HandshakeFault;
use rao_token::{ResponseError, TrustError};

use crate::settings::Idp;

/// Why a call to `/raoic` got no verified answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RaoicError {
    #[error("{0:#}")]
    Local(anyhow::Error),
    #[error("the IdP does not answer: {0}")]
    NoAnswer(String),
    #[error("the IdP does not answer, and hangs up once it has seen the office's seal: {0}")]
    ConnectionClosed(String),
    #[error(transparent)]
    Handshake(HandshakeFault),
    #[error("the server does not ask for the office's seal in the TLS handshake")]
    ClientCertNotRequested,
    #[error("HTTP {status}: the server turns the office's seal away, without a sealed reply")]
    Forbidden { status: u16 },
    #[error("HTTP {status}, without a sealed reply")]
    Unsealed { status: u16 },
    #[error(transparent)]
    Reply(ResponseError),
}

impl RaoicError {
    /// Returns whether a retry of the same request could succeed shortly.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::NoAnswer(_)
                | Self::ConnectionClosed(_)
                | Self::Unsealed {
                    status: 408 | 425 | 429 | 500 | 502..=504
                }
        )
    }

    /// Returns whether the server refused the office's seal in TLS. In TLS 1.3 that refusal comes
    /// after the request was sent, but the server has not read it.
    pub(crate) fn is_refused_in_tls(&self) -> bool {
        matches!(self, Self::Handshake(HandshakeFault::OursRefused(_)))
    }

    /// Returns advice on what to change in the office, or what to ask of the IdP.
    pub(crate) fn advice(&self, idp: &Idp) -> String {
        let advice = match self {
            Self::Local(_) => "Fix this in the office's installation: the IdP was not called.",
            Self::NoAnswer(_) => {
                "Check raoic_url, the firewall and HTTPS_PROXY. Ask the IdP whether it admits \
                 only known addresses."
            }
            Self::Handshake(fault) => advice_on_handshake(fault),
            Self::ClientCertNotRequested => {
                "Ask the IdP to request the client certificate for the whole host or port, and not for the path alone \
                 (in Apache: SSLVerifyClient outside <Location>). That needs renegotiation, which this program lacks."
            }
            Self::Forbidden { .. } | Self::ConnectionClosed(_) => ADVICE_TRUST_OUR_SEAL,
            Self::Unsealed { status: 415 } => {
                return format!(
                    "Ask the IdP which Content-Type it wants in place of {}, and set content_type.",
                    idp.content_type
                );
            }
            Self::Unsealed {
                status: 300..400 | 404 | 405 | 410,
            } => {
                "Ask the IdP for the exact address of /raoic, and set raoic_url. Redirects are \
                 not followed."
            }
            Self::Unsealed { .. } => {
                "Try later. If the error continues, tell the IdP the time and this status."
            }
            Self::Reply(ResponseError::Untrusted(error)) => advice_on_seal(error),
            Self::Reply(ResponseError::Unrelated("iss")) => {
                "Ask the IdP for its entityID, and set entity_id."
            }
            Self::Reply(ResponseError::Unrelated("iat")) => {
                "The two clocks are five minutes or more apart. Check NTP here, then tell the IdP."
            }
            Self::Reply(_) => {
                "Check raoic_url, and ask the IdP for replies as §7 describes them: a JWT under \
                 its seal, with x5c."
            }
        };
        advice.to_owned()
    }
}

fn advice_on_handshake(fault: &HandshakeFault) -> &'static str {
    match fault {
        HandshakeFault::Seal(
            TrustError::NoChain(_) | TrustError::WrongRole(_) | TrustError::WrongKeyUsage,
        ) => {
            "Ask the IdP whether it serves TLS under an ordinary web certificate: if so, set tls = \"web\". \
             Else check the IdPs' CA in trust.intermediates."
        }
        HandshakeFault::Seal(error) => advice_on_seal(error),
        HandshakeFault::UnknownAuthority => {
            "Ask the IdP for its CA and name it in ca_file. If it serves TLS under its seal, \
             remove tls = \"web\"."
        }
        HandshakeFault::WebCertificate(_) => {
            "Ask the IdP for the host name in its certificate, and set raoic_url. If it serves TLS under its seal, \
             remove tls = \"web\"."
        }
        HandshakeFault::OursRefused(_) => ADVICE_TRUST_OUR_SEAL,
        _ => {
            "Check the port in raoic_url. Ask the IdP for TLS 1.2 or 1.3 with ECDHE, and \
             whether it trusts R.A.O. seals."
        }
    }
}

fn advice_on_seal(error: &TrustError) -> &'static str {
    match error {
        TrustError::WrongHolder { .. } => {
            "Confirm organization_identifier with the IdP before you change it."
        }
        TrustError::NoCurrentCrl(_) => {
            "List the IdPs' CRL in trust.crls, and check this machine's clock."
        }
        TrustError::NoChain(_) => {
            "Run `trust fetch`. If the error continues, ask the IdP to use the seal that AgID \
             gave it."
        }
        _ => "Ask the IdP to use a valid IdP seal from AgID.",
    }
}

const ADVICE_TRUST_OUR_SEAL: &str = "Run `seal check`. If that passes, ask the IdP to trust AgID's root for client \
    certificates, with a current CRL and without demanding an extended key usage.";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_only_unanswered_calls_and_busy_servers() {
        let transient = [200, 301, 400, 404, 408, 415, 429, 500, 501, 503].into_iter();
        let transient = transient.filter(|&status| RaoicError::Unsealed { status }.is_transient());
        assert_eq!(transient.collect::<Vec<_>>(), [408, 429, 500, 503]);
        assert!(
            RaoicError::NoAnswer(String::new()).is_transient()
                && !RaoicError::Reply(ResponseError::Forged).is_transient()
        );
    }
}

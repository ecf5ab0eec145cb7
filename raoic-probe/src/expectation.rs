// SPDX-License-Identifier: Apache-2.0
//! What the specification expects of a case, and how an answer is judged against that.

use std::fmt;

use serde::Serialize;

use crate::reply::Reply;
use crate::transport::{Answer, Exchange};

/// A `responseCode`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct Code(pub(crate) i64);

pub(crate) const OK: Code = Code(1);
pub(crate) const USER_EXISTS: Code = Code(2);
pub(crate) const UNAUTHORIZED: Code = Code(3);
pub(crate) const BAD_REQUEST: Code = Code(4);
pub(crate) const TOKEN_EXISTS: Code = Code(5);
pub(crate) const EXPIRED_TOKEN: Code = Code(7);

/// The specification's annex, "Tabella messaggi token R.A.O. pubblico": code, name and HTTP status.
const MESSAGES: [(i64, &str, u16); 8] = [
    (1, "Ok", 200),
    (2, "User Exists", 403),
    (3, "Unauthorized", 401),
    (4, "Bad Request", 400),
    (5, "Token Exists", 201),
    (6, "Invalid Token", 403),
    (7, "Expired Token", 403),
    (100, "Generic error", 403),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    Skip,
    Pass,
    Warn,
    Fail,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    /// Code 1 or 5.
    Acceptance,
    /// An acceptance, unless the server does not have this TLS version.
    AcceptanceIfOffered,
    Code(Code),
    /// The token fails two checks, and either code is right.
    EitherCode(Code, Code),
    /// A refusal at any level: TLS, HTTP or a response code.
    AnyRefusal,
    NoHandshake,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Expectation {
    pub(crate) wanted: Wanted,
    /// The code of a later check that the token also fails. §9 does not say that its checks run in order.
    pub(crate) later_code: Option<Code>,
    /// Where the specification is silent or contradicts itself. Another answer is then only a warning.
    pub(crate) doubt: Option<&'static str>,
}

/// A verdict, with its reason if the answer alone does not give it.
pub(crate) type Judgement = (Verdict, Option<&'static str>);

impl Code {
    pub(crate) fn is_acceptance(self) -> bool {
        self == OK || self == TOKEN_EXISTS
    }

    pub(crate) fn http_status(self) -> Option<u16> {
        MESSAGES
            .iter()
            .find(|(code, ..)| *code == self.0)
            .map(|(.., status)| *status)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let known = MESSAGES.iter().find(|(code, ..)| *code == self.0);
        write!(
            formatter,
            "code {} ({})",
            self.0,
            known.map_or("not in the table", |(_, name, _)| name)
        )
    }
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Skip => "skip",
            Self::Pass => "pass",
            Self::Warn => "warn",
            Self::Fail => "fail",
        }
    }
}

impl Wanted {
    /// Returns whether an IdP that refuses everything could meet this.
    pub(crate) fn is_refusal(self) -> bool {
        match self {
            Self::Acceptance | Self::AcceptanceIfOffered => false,
            Self::Code(code) => !code.is_acceptance(),
            Self::EitherCode(..) | Self::AnyRefusal | Self::NoHandshake => true,
        }
    }

    /// Returns the code that an IdP should give first.
    pub(crate) fn code(self) -> Option<Code> {
        match self {
            Self::Acceptance | Self::AcceptanceIfOffered => Some(OK),
            Self::Code(code) | Self::EitherCode(code, _) => Some(code),
            Self::AnyRefusal | Self::NoHandshake => None,
        }
    }

    pub(crate) fn is_met_by(self, exchange: &Exchange) -> bool {
        let code = exchange.reply().and_then(Reply::code);
        let is_closed = matches!(exchange.answer, Answer::Closed(_));
        match self {
            Self::Acceptance | Self::AcceptanceIfOffered => code.is_some_and(Code::is_acceptance),
            Self::Code(wanted) => code == Some(wanted),
            Self::EitherCode(first, second) => code == Some(first) || code == Some(second),
            Self::AnyRefusal => match (code, exchange.reply()) {
                (Some(code), _) => !code.is_acceptance(),
                (None, Some(reply)) => {
                    (400..500).contains(&reply.status) && ![408, 429].contains(&reply.status)
                }
                (None, None) => is_closed,
            },
            Self::NoHandshake => {
                is_closed && exchange.session.is_none() && exchange.server_certificate.is_none()
            }
        }
    }
}

impl fmt::Display for Wanted {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Acceptance => write!(formatter, "{OK}"),
            Self::AcceptanceIfOffered => write!(formatter, "{OK}, if the server has this version"),
            Self::Code(code) => write!(formatter, "{code}"),
            Self::EitherCode(first, second) => write!(formatter, "{first} or {second}"),
            Self::AnyRefusal => write!(
                formatter,
                "a refusal, in TLS, in HTTP or by a response code"
            ),
            Self::NoHandshake => write!(formatter, "no TLS handshake"),
        }
    }
}

impl Expectation {
    pub(crate) fn judge(&self, exchange: &Exchange) -> Judgement {
        let code = exchange.reply().and_then(Reply::code);
        let is_closed = matches!(exchange.answer, Answer::Closed(_));
        match self.wanted {
            wanted if wanted.is_met_by(exchange) => (Verdict::Pass, None),
            Wanted::AcceptanceIfOffered if Wanted::NoHandshake.is_met_by(exchange) => (
                Verdict::Skip,
                Some("§6 needs only one of TLS 1.2 and TLS 1.3."),
            ),
            Wanted::AnyRefusal if code.is_none() => (Verdict::Warn, Some(UNCLEAR)),
            Wanted::NoHandshake if !exchange.spoke_tls() => (Verdict::Warn, Some(UNCLEAR)),
            Wanted::NoHandshake => (Verdict::Fail, None),
            _ if exchange.reply().is_some_and(Reply::is_busy) => (Verdict::Warn, Some(UNCLEAR)),
            _ if code.is_none() && !is_closed && self.doubt.is_some() => {
                (Verdict::Warn, Some(UNCLEAR))
            }
            _ if code.is_some() && code == self.later_code => (
                Verdict::Warn,
                Some(
                    "The token also fails a later check, which has this code. §9 does not state an order.",
                ),
            ),
            _ if self.doubt.is_some() => (Verdict::Warn, self.doubt),
            _ => (Verdict::Fail, None),
        }
    }
}

const UNCLEAR: &str =
    "This answer shows neither a refusal nor an acceptance. Look in the IdP's log.";

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::Verdict::*;
    use super::*;

    fn verdict(wanted: Wanted, doubt: Option<&'static str>, answer: Answer) -> Verdict {
        let session = matches!(answer, Answer::Reply(_)).then(String::new);
        let exchange = Exchange {
            server_certificate: None,
            session,
            answer,
        };
        Expectation {
            wanted,
            later_code: Some(UNAUTHORIZED),
            doubt,
        }
        .judge(&exchange)
        .0
    }

    fn code(code: i64) -> Answer {
        Answer::Reply(Reply::parse(
            200,
            format!(r#"{{"responseCode":{code}}}"#).as_bytes(),
        ))
    }

    #[test]
    fn wrong_code_fails_only_where_the_specification_is_clear() {
        let judge =
            |doubt| [4, 3, 1, 100].map(|got| verdict(Wanted::Code(BAD_REQUEST), doubt, code(got)));
        assert_eq!(judge(None), [Pass, Warn, Fail, Fail]);
        assert_eq!(judge(Some("silent")), [Pass, Warn, Warn, Warn]);
    }

    #[test]
    fn silence_and_server_errors_are_no_refusal() {
        let answers = [
            Answer::Closed(String::new()),
            Answer::Reply(Reply::parse(403, b"")),
            Answer::Reply(Reply::parse(429, b"")),
            Answer::Reply(Reply::parse(502, b"")),
            Answer::TimedOut(Duration::ZERO),
            Answer::Unreachable(String::new()),
            Answer::Reply(Reply::parse(200, b"")),
            code(5),
        ];
        assert_eq!(
            answers.map(|answer| verdict(Wanted::AnyRefusal, None, answer)),
            [Pass, Pass, Warn, Warn, Warn, Warn, Warn, Fail]
        );
    }

    #[test]
    fn forbidden_handshake_fails_even_if_the_token_is_refused() {
        let answers = [
            Answer::Closed(String::new()),
            Answer::TimedOut(Duration::ZERO),
            code(4),
        ];
        assert_eq!(
            answers.map(|answer| verdict(Wanted::NoHandshake, None, answer)),
            [Pass, Warn, Fail]
        );
    }

    #[test]
    fn missing_tls_version_is_skipped() {
        assert_eq!(
            verdict(
                Wanted::AcceptanceIfOffered,
                None,
                Answer::Closed(String::new())
            ),
            Skip
        );
    }
}

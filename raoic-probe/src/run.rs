// SPDX-License-Identifier: Apache-2.0
//! Sends the cases of model a to an endpoint, between two valid controls.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::{Result, bail};
use hyper::Method;

use crate::cases::{self, Case, Model, USER_EXISTS_ID, USER_EXISTS_SENT};
use crate::expectation::{BAD_REQUEST, Code, UNAUTHORIZED, USER_EXISTS, Verdict, Wanted};
use crate::pki::TRUSTED_FILES;
use crate::reply::Reply;
use crate::reply_rules::{self, SeenReply};
use crate::report::{CaseResult, RunResults};
use crate::specimen::{Specimens, TimeFormat};
use crate::transport::{Answer, Call, Endpoint, Exchange};

/// The specification names no Content-Type, so the control tries these in turn.
const CONTENT_TYPES: [&str; 4] = [
    "application/jwt",
    "text/plain",
    "application/json",
    "application/jose",
];
const TIME_FORMATS: [(TimeFormat, &str); 3] = [
    (TimeFormat::Number, "numbers"),
    (TimeFormat::Digits, "strings of digits"),
    (TimeFormat::DateTime, "date-times"),
];
/// After this many requests in a row without an answer, the run stops.
const MAX_SILENT_CALLS: usize = 3;
/// The pauses before a request is sent again to a server that answers 429 or 503.
const RETRY_PAUSES_SECONDS: [u64; 3] = [1, 2, 4];

struct Prober<'a> {
    endpoint: &'a Endpoint,
    specimens: Specimens,
    content_type: &'static str,
    replies: Vec<SeenReply>,
    silent_calls: usize,
}

/// Fails, without any result, if the address is unreachable or does not speak TLS.
pub(crate) async fn run(
    endpoint: &Endpoint,
    specimens: Specimens,
    entity_id: &str,
) -> Result<RunResults> {
    let started_at = jiff::Timestamp::now();
    let cases = cases::of(Model::A, specimens.existing_user.as_ref());
    let mut results = not_runnable(specimens.existing_user.is_some());
    let mut prober = Prober {
        endpoint,
        specimens,
        content_type: CONTENT_TYPES[0],
        replies: Vec::new(),
        silent_calls: 0,
    };
    let first = prober.first_control().await?;
    let is_usable = first.result != Verdict::Fail;
    results.push(first);

    let mut judged = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        judged.push(if !is_usable {
            CaseResult::not_sent(
                case,
                "The valid control was not accepted, so no result would mean anything.",
            )
        } else if prober.silent_calls >= MAX_SILENT_CALLS {
            CaseResult::not_sent(case, "The endpoint had stopped answering.")
        } else {
            show_progress(index + 1, cases.len());
            prober.try_case(case).await?
        });
    }
    let last = Case::control(
        "9.1/valid-at-the-end",
        "A valid token, after all other cases",
    );
    let mut last = if is_usable {
        prober.try_case(&last).await?
    } else {
        CaseResult::not_sent(&last, "The first control was not accepted.")
    };
    if is_usable && last.result != Verdict::Pass {
        last.result = Verdict::Fail;
        discount_refusals(&cases, &mut judged);
    }
    if reply_rules::clocks_differ(&prober.replies) {
        discount_issue_times(&mut judged);
    }
    results.extend(judged);
    results.push(last);
    results.extend(reply_rules::judge(&prober.replies, entity_id));
    Ok(RunResults::new(endpoint, entity_id, started_at, results))
}

impl Prober<'_> {
    /// Sends a valid token. If it is refused, tries the other forms that the specification allows, and keeps
    /// the first that works for the whole run.
    async fn first_control(&mut self) -> Result<CaseResult> {
        let case = Case::control("9.1/valid", "A valid token");
        let (body, exchange) = self.send_new(&case).await?;
        match &exchange.answer {
            Answer::Unreachable(cause) => bail!("cannot connect to {}: {cause}", self.endpoint.url),
            _ if !exchange.spoke_tls() => bail!(
                "{} does not answer in TLS 1.2 or 1.3: {}",
                self.endpoint.url,
                exchange.describe()
            ),
            _ => {}
        }
        let mut result = CaseResult::judged(&case, &body, &exchange);
        if result.result == Verdict::Pass {
            return Ok(result);
        }
        let form = if exchange.reply().is_some() {
            self.find_accepted_form(&case).await?
        } else {
            None
        };
        // An HTTP error about the path or the content type may not come from the endpoint itself.
        self.replies
            .retain(|seen| seen.reply.code().is_some() || seen.reply.status < 300);
        (result.result, result.note) = match form {
            Some(note) => (Verdict::Warn, Some(note)),
            None => (Verdict::Fail, Some(advice(&exchange))),
        };
        Ok(result)
    }

    /// Tries each form of the control, beginning with the usual one again. Says which was accepted.
    async fn find_accepted_form(&mut self, control: &Case) -> Result<Option<String>> {
        let forms = CONTENT_TYPES
            .iter()
            .flat_map(|kind| TIME_FORMATS.map(|times| (*kind, times)));
        for (index, (content_type, (time_format, times))) in forms.enumerate() {
            if self.silent_calls > 0 {
                break;
            }
            (self.content_type, self.specimens.time_format) = (content_type, time_format);
            if Wanted::Acceptance.is_met_by(&self.send_new(control).await?.1) {
                return Ok(Some(match index {
                    0 => "A second token of the same form was accepted. Look in the IdP's log."
                        .to_owned(),
                    _ => format!(
                        "It was accepted as {content_type}, with times as {times}, which the specification also allows. \
                         The other cases use that form. An office that writes the usual form will be refused."
                    ),
                }));
            }
        }
        Ok(None)
    }

    async fn try_case(&mut self, case: &Case) -> Result<CaseResult> {
        let token = self.specimens.create();
        if let Some((build, wanted)) = &case.earlier {
            let exchange = self.send(case, &build(token.clone())?).await?;
            if !wanted.is_met_by(&exchange) {
                let reason = format!(
                    "The token before it needed {wanted}, and got {}.",
                    exchange.describe()
                );
                return Ok(CaseResult::not_sent(case, &reason));
            }
        }
        let body = (case.build)(token)?;
        let exchange = self.send(case, &body).await?;
        Ok(CaseResult::judged(case, &body, &exchange))
    }

    async fn send_new(&mut self, case: &Case) -> Result<(String, Exchange)> {
        let body = (case.build)(self.specimens.create())?;
        let exchange = self.send(case, &body).await?;
        Ok((body, exchange))
    }

    async fn send(&mut self, case: &Case, body: &str) -> Result<Exchange> {
        let call = Call {
            offer: case.offer,
            chain: (case.client)(&self.specimens.seals),
            method: case.method.clone(),
            content_type: self.content_type,
            body,
        };
        let mut exchange = self.endpoint.call(&call).await?;
        for seconds in RETRY_PAUSES_SECONDS {
            if exchange.reply().is_some_and(Reply::is_busy) {
                tokio::time::sleep(Duration::from_secs(seconds)).await;
                exchange = self.endpoint.call(&call).await?;
            }
        }
        // A client that must be turned away needs no sealed reply, and a firewall may drop it in silence.
        if !matches!(
            case.expected.wanted,
            Wanted::NoHandshake | Wanted::AnyRefusal
        ) {
            self.record(case, body, &exchange);
        }
        Ok(exchange)
    }

    /// Counts the calls in a row that got no answer, and keeps each reply for the rules of §7.
    fn record(&mut self, case: &Case, body: &str, exchange: &Exchange) {
        let reply = exchange.reply();
        if reply.is_some_and(Reply::is_busy)
            || matches!(
                exchange.answer,
                Answer::Unreachable(_) | Answer::TimedOut(_)
            )
        {
            self.silent_calls += 1;
            return;
        }
        self.silent_calls = 0;
        let Some(reply) = reply else { return };
        let was_verified = ["9.4", "9.5", "9.6", "9.7"].contains(&cases::section(&case.id));
        let is_valid = case.method == Method::POST && !case.expected.wanted.is_refusal();
        let names_request = |code: Code| code == USER_EXISTS || (is_valid && code.is_acceptance());
        self.replies.push(SeenReply {
            case: case.id.clone(),
            request: body.to_owned(),
            reply: reply.clone(),
            received_at: rao_mint::now(),
            must_name_request: was_verified || reply.code().is_some_and(names_request),
        });
    }
}

/// Returns the results of what this run cannot show.
fn not_runnable(has_existing_user: bool) -> Vec<CaseResult> {
    let mut results = vec![CaseResult::skipped(
        "9.8/decrypted-data",
        "A token whose data differs from its claims",
        &BAD_REQUEST.to_string(),
        "The IdP has no passphrase on /raoic. Use `raoic-probe files`, which also shows check 7 alone.",
    )];
    if !has_existing_user {
        let reason = "Give --existing-user, with the fiscal code of a test identity.";
        results.push(CaseResult::skipped(
            USER_EXISTS_ID,
            USER_EXISTS_SENT,
            &USER_EXISTS.to_string(),
            reason,
        ));
    }
    results
}

/// An IdP that has begun to refuse everything would pass these cases, so they prove nothing.
fn discount_refusals(cases: &[Case], results: &mut [CaseResult]) {
    for (case, result) in cases.iter().zip(results) {
        if case.expected.wanted.is_refusal() && result.result == Verdict::Pass {
            result.result = Verdict::Skip;
            result.note = Some(
                "The last valid control was not accepted, so this refusal proves nothing."
                    .to_owned(),
            );
        }
    }
}

/// The probe cannot know which of the two clocks is wrong.
fn discount_issue_times(results: &mut [CaseResult]) {
    for result in results {
        if cases::section(&result.id) == "9.5" && result.result == Verdict::Fail {
            result.result = Verdict::Warn;
            result.note = Some(
                "The two clocks differ: see 7/reply-iat. Correct that, and run the probe again."
                    .to_owned(),
            );
        }
    }
}

/// Says what to check after the first control was not accepted.
fn advice(exchange: &Exchange) -> String {
    let trust = format!(
        "Check that the IdP trusts {} of this folder, both in TLS and for tokens. nginx also needs root.crl.",
        TRUSTED_FILES.join(", ")
    );
    match (exchange.reply().and_then(Reply::code), &exchange.answer) {
        (Some(BAD_REQUEST), _) => {
            "Check --entity-id, that the two clocks agree, and that the IdP takes RS256.".to_owned()
        }
        (None, Answer::Closed(cause)) if cause.contains("protocol") => {
            "§6 needs TLS 1.2 or 1.3.".to_owned()
        }
        (None, Answer::Reply(reply)) if reply.status < 300 => {
            "The body must be the JWT itself (§7).".to_owned()
        }
        (None, Answer::Reply(reply)) if reply.status < 400 => {
            "The probe follows no redirect: give the final address in --url.".to_owned()
        }
        (None, Answer::Reply(reply)) if reply.status == 415 => format!(
            "These content types were tried: {}.",
            CONTENT_TYPES.join(", ")
        ),
        (None, Answer::Reply(reply)) if reply.status >= 500 || reply.is_busy() => {
            "Look in the IdP's log.".to_owned()
        }
        (Some(UNAUTHORIZED), _) | (None, Answer::Closed(_)) => trust,
        (Some(_), _) => format!("Look in the IdP's log. {trust}"),
        (None, Answer::TimedOut(_)) => {
            "Look in the IdP's log, or give a longer --timeout.".to_owned()
        }
        (None, _) => format!(
            "Check the path in --url. A server must ask for the client's certificate in the first handshake. {trust}"
        ),
    }
}

/// Writes to standard error: one line that changes on a terminal, and otherwise a line for every 20 cases.
fn show_progress(number: usize, total: usize) {
    let mut output = std::io::stderr();
    let _ = match output.is_terminal() {
        true if number == total => write!(output, "\r\x1b[K"),
        true => write!(output, "\rSending {number} of {total}"),
        false if number % 20 == 1 => writeln!(output, "Sending {number} of {total}"),
        false => Ok(()),
    };
}

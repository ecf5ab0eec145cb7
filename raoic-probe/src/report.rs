// SPDX-License-Identifier: Apache-2.0
//! The results of a run, as a table, JSON, JUnit XML and a web page.

use std::collections::BTreeMap;
use std::fmt::Write;

use askama::Template;
use serde::Serialize;

use crate::cases::{self, Case};
use crate::expectation::Verdict;
use crate::reply::{Reply, excerpt};
use crate::transport::{Endpoint, Exchange};

const MAX_KEPT_REPLY_CHARS: usize = 16 * 1024;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RunResults {
    version: &'static str,
    url: String,
    entity_id: String,
    started_at: String,
    pub(crate) summary: Summary,
    cases: Vec<CaseResult>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    pass: usize,
    pub(crate) fail: usize,
    warn: usize,
    skip: usize,
}

#[derive(Serialize)]
pub(crate) struct CaseResult {
    pub(crate) id: String,
    section: String,
    pub(crate) result: Verdict,
    sent: String,
    expected: String,
    pub(crate) got: String,
    pub(crate) note: Option<String>,
    /// The body of the request, if one was sent.
    request: Option<String>,
    /// The body of the reply, if there was one.
    reply: Option<String>,
}

#[derive(Template)]
#[template(path = "report.html")]
struct HtmlReport<'a> {
    run: &'a RunResults,
}

#[derive(Template)]
#[template(path = "junit.xml")]
struct JunitReport<'a> {
    run: &'a RunResults,
}

impl CaseResult {
    pub(crate) fn skipped(id: &str, sent: &str, expected: &str, reason: &str) -> Self {
        Self {
            id: id.to_owned(),
            section: cases::section(id).to_owned(),
            result: Verdict::Skip,
            sent: sent.to_owned(),
            expected: expected.to_owned(),
            got: "not tried".to_owned(),
            note: Some(reason.to_owned()),
            request: None,
            reply: None,
        }
    }

    pub(crate) fn not_sent(case: &Case, reason: &str) -> Self {
        Self::skipped(
            &case.id,
            &case.sent,
            &case.expected.wanted.to_string(),
            reason,
        )
    }

    pub(crate) fn judged(case: &Case, request: &str, exchange: &Exchange) -> Self {
        let (verdict, note) = case.expected.judge(exchange);
        let session = exchange
            .session
            .as_ref()
            .filter(|_| cases::section(&case.id) == "6");
        let mut result = Self {
            result: verdict,
            got: exchange.describe()
                + &session
                    .map(|session| format!(", over {session}"))
                    .unwrap_or_default(),
            note: note.map(str::to_owned),
            ..Self::not_sent(case, "")
        };
        result.attach(request, exchange.reply());
        result
    }

    pub(crate) fn attach(&mut self, request: &str, reply: Option<&Reply>) {
        self.request = Some(request.to_owned());
        self.reply = reply.map(|reply| excerpt(&reply.body, MAX_KEPT_REPLY_CHARS));
    }

    fn details(&self) -> String {
        let note = self.note.as_ref().map(|note| format!("\nNote:     {note}"));
        format!(
            "Sent:     {}\nExpected: {}\nGot:      {}{}",
            self.sent,
            self.expected,
            self.got,
            note.unwrap_or_default()
        )
    }
}

impl RunResults {
    pub(crate) fn new(
        endpoint: &Endpoint,
        entity_id: &str,
        started_at: jiff::Timestamp,
        mut cases: Vec<CaseResult>,
    ) -> Self {
        cases.sort_by(|first, second| first.section.cmp(&second.section));
        let count = |verdict| cases.iter().filter(|case| case.result == verdict).count();
        Self {
            version: env!("CARGO_PKG_VERSION"),
            url: endpoint.url.to_string(),
            entity_id: excerpt(entity_id, 1024),
            started_at: started_at.strftime("%FT%TZ").to_string(),
            summary: Summary {
                pass: count(Verdict::Pass),
                fail: count(Verdict::Fail),
                warn: count(Verdict::Warn),
                skip: count(Verdict::Skip),
            },
            cases,
        }
    }

    /// Returns a line for each case that was tried, then the details of each problem, then the totals.
    pub(crate) fn table(&self) -> String {
        let mut text = String::new();
        for case in self
            .cases
            .iter()
            .filter(|case| case.result != Verdict::Skip)
        {
            let _ = writeln!(
                text,
                "{}  {:32}  {}",
                case.result.name(),
                case.id,
                excerpt(&case.got, 80)
            );
        }
        for (reason, ids) in self.skipped_by_reason() {
            let which = if ids.len() > 3 {
                format!("{} cases", ids.len())
            } else {
                ids.join(", ")
            };
            let _ = write!(text, "\nSKIP {which}\n  {reason}\n");
        }
        for case in self.problems().iter().rev() {
            let _ = write!(
                text,
                "\n{} {}\n  {}\n",
                case.result.name().to_uppercase(),
                case.id,
                case.details().replace('\n', "\n  ")
            );
        }
        text + "\n" + &self.totals()
    }

    pub(crate) fn junit(&self) -> askama::Result<String> {
        JunitReport { run: self }.render()
    }

    pub(crate) fn html(&self) -> askama::Result<String> {
        HtmlReport { run: self }.render()
    }

    /// Returns the failures, and then the warnings.
    fn problems(&self) -> Vec<&CaseResult> {
        let with = |verdict| self.cases.iter().filter(move |case| case.result == verdict);
        with(Verdict::Fail).chain(with(Verdict::Warn)).collect()
    }

    fn skipped_by_reason(&self) -> BTreeMap<&str, Vec<&str>> {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for case in self
            .cases
            .iter()
            .filter(|case| case.result == Verdict::Skip)
        {
            groups
                .entry(case.note.as_deref().unwrap_or_default())
                .or_default()
                .push(case.id.as_str());
        }
        groups
    }

    fn totals(&self) -> String {
        let Summary {
            pass,
            fail,
            warn,
            skip,
        } = self.summary;
        format!(
            "{} cases: {pass} pass, {fail} fail, {warn} warn, {skip} skip.",
            self.cases.len()
        )
    }
}

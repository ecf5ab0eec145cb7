// SPDX-License-Identifier: Apache-2.0
//! The step indicator, which shows where a page is in the journey.

use super::page::Page;

/// The steps in order. The last is on the IdP's own site, so that no page here looks like the end.
const STEPS: [&str; 5] = ["request", "code", "phone", "summary", "provider"];

pub(super) struct Steps {
    pub(super) names: Vec<&'static str>,
    pub(super) current: usize,
}

impl Page {
    /// Returns the steps and this page's position, or `None` if the page is not one of the steps.
    pub(super) fn steps(&self) -> Option<Steps> {
        let here = match self.path.as_str() {
            "/fiscal-code" | "/upload" | "/paste" => "request",
            "/passphrase" => "code",
            "/phone" => "phone",
            "/summary" => "summary",
            _ => return None,
        };
        let steps = STEPS
            .into_iter()
            .filter(|&step| step != "phone" || self.portal.phone.gateway.is_some());
        let current = steps.clone().position(|step| step == here)?;
        Some(Steps {
            names: steps.map(|step| self.t(format!("steps.{step}"))).collect(),
            current,
        })
    }
}

impl Steps {
    pub(super) fn position(&self) -> [String; 2] {
        [self.current + 1, self.names.len()].map(|number| number.to_string())
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Simulates the comune's registry software, which posts drafts to the counter and follows them.

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::api::Api;

pub(crate) struct BackOffice {
    api: Api,
    /// The name of each draft's citizen, with the draft's id.
    posted: Mutex<Vec<(String, String)>>,
}

impl BackOffice {
    pub(crate) fn new(api: Api) -> Self {
        Self {
            api,
            posted: Mutex::default(),
        }
    }

    /// Posts a citizen file, and returns the address of the filled form.
    pub(crate) async fn post(&self, name: String, citizen: Value) -> Result<String> {
        let body = json!({ "citizen": citizen }).to_string();
        let (_, reply) = self.api.call(Method::POST, "/v1/drafts", body).await?;
        let (id, url) = reply["id"]
            .as_str()
            .zip(reply["url"].as_str())
            .with_context(|| format!("{reply:#}"))?;
        self.posted.lock().await.push((name, id.to_owned()));
        Ok(url.to_owned())
    }

    /// Returns the citizen's name and the state of each of the latest five drafts.
    pub(crate) async fn states(&self) -> Vec<(String, String)> {
        let mut states = Vec::new();
        for (name, id) in self.posted.lock().await.iter().rev().take(5) {
            let reply = self
                .api
                .call(Method::GET, &format!("/v1/drafts/{id}"), "")
                .await;
            let reply = reply.map(|(_, reply)| reply).unwrap_or_default();
            states.push((
                name.clone(),
                reply["state"].as_str().unwrap_or("no answer").to_owned(),
            ));
        }
        states
    }
}

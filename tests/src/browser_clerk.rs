//! Simulates a clerk who uses the counter in Chromium.

use std::ops::Deref;

use anyhow::{Context, Result};
use rao_demo::client::Login;
use rao_demo::deployment::Deployment;
use rao_demo::people::Citizen;

use crate::browser::{Browser, LAPTOP};
use crate::world::eventually;

/// A browser in which an operator is logged in.
pub struct BrowserClerk {
    pub browser: Browser,
    pub login: Login,
    origin: String,
}

impl BrowserClerk {
    /// Starts a browser and logs in. The TOTP code is `steps` periods ahead.
    pub async fn log_in(deployment: &Deployment, login: &Login, steps: i64) -> Result<Self> {
        let desk = Self {
            browser: Browser::start(LAPTOP).await?,
            login: login.clone(),
            origin: deployment.office.url("web"),
        };
        desk.log_in_again(steps).await.map(|()| desk)
    }

    /// Logs in using the current tab.
    pub async fn log_in_again(&self, steps: i64) -> Result<()> {
        self.open("/login").await?;
        self.submit(&format!(
            "{}\t{}\t{}\n",
            self.login.username,
            self.login.password,
            self.login.code(steps)?
        ))
        .await
    }

    /// Opens the counter's page at `path`.
    pub async fn open(&self, path: &str) -> Result<()> {
        self.navigate_by(async { Ok(self.client.goto(&format!("{}{path}", self.origin)).await?) })
            .await
    }

    /// Returns the value of the input with this id.
    pub async fn value(&self, id: &str) -> Result<String> {
        let value = self
            .run_script(&format!("return document.getElementById('{id}').value"))
            .await?;
        Ok(value.as_str().context("no such box")?.to_owned())
    }

    /// Waits until the input with this id has this value.
    pub async fn await_value(&self, id: &str, value: &str) -> Result<()> {
        eventually(&format!("{id} is {value}"), async || {
            Ok(self.value(id).await? == value)
        })
        .await
    }

    /// Waits until the element with this id has the focus.
    pub async fn await_focus(&self, id: &str) -> Result<()> {
        eventually(&format!("{id} has the focus"), async || {
            Ok(self.run_script("return document.activeElement.id").await? == id)
        })
        .await
    }

    /// Submits a new identification form for a citizen, with some fields changed. A script sets the
    /// values, which is faster than typing them.
    pub async fn identify(&self, citizen: &Citizen, changes: &[(&str, &str)]) -> Result<()> {
        self.open("/identify").await?;
        let form = citizen.form();
        let values: Vec<_> = form
            .iter()
            .map(|(id, value)| (*id, value.as_str()))
            .chain(changes.iter().copied())
            .collect();
        let values = serde_json::to_string(&values)?;
        self.run_script(&format!(
            "for (const [id, value] of {values}) document.getElementById(id).value = value"
        ))
        .await?;
        self.click("#review").await
    }

    /// Accepts every warning on the review page and seals the token. `way` is an IdP's entityID or
    /// `email`.
    pub async fn seal(&self, way: &str) -> Result<()> {
        self.run_script(&format!(
            "document.querySelectorAll(\"[type=checkbox], [value='{way}']\").forEach((box) => \
             box.click())"
        ))
        .await?;
        self.fill("pin", &self.login.pin).await?;
        self.click("#seal button").await?;
        self.wait_for("#outcome").await.map(drop)
    }
}

impl Deref for BrowserClerk {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.browser
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Simulates a clerk who uses the counter in Chromium.

use std::ops::Deref;

use anyhow::{Context, Result};
use fantoccini::wd::WindowHandle;
use jiff::ToSpan;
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
        self.type_login(steps).await
    }

    /// Fills in and submits the login page that is open.
    pub async fn type_login(&self, steps: i64) -> Result<()> {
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

    /// Opens a page in a new tab, and returns the tab that was open before.
    pub async fn open_tab(&self, path: &str) -> Result<WindowHandle> {
        let earlier = self.client.window().await?;
        self.client
            .switch_to_window(self.client.new_window(true).await?.handle)
            .await?;
        self.open(path).await.map(|()| earlier)
    }

    /// Types keys that start a query to ANPR, and waits for its result.
    pub async fn ask_anpr(&self, keys: &str) -> Result<()> {
        self.press(keys).await?;
        self.wait_for("#ask-anpr:not([aria-busy])").await.map(drop)
    }

    /// Returns the values of the inputs with these ids.
    pub async fn values<const N: usize>(&self, ids: [&str; N]) -> Result<Vec<String>> {
        let script = format!("return {ids:?}.map((id) => document.getElementById(id).value)");
        Ok(serde_json::from_value(self.run_script(&script).await?)?)
    }

    /// Waits until the server has confirmed everything that was typed.
    pub async fn await_saved(&self) -> Result<()> {
        eventually("the form is saved", async || {
            Ok(self.run_script("return sessionStorage.length").await? == 0)
        })
        .await
    }

    /// Fills the blank fields of the open form with a citizen's data, and submits it.
    pub async fn complete_form(&self, citizen: &Citizen) -> Result<()> {
        let mut values = citizen.form();
        values.retain(|(id, _)| !["addressType", "idCardType"].contains(id));
        self.await_saved().await?;
        self.set_and_submit(&serde_json::to_string(&values)?, "||=")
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
        self.set_and_submit(&serde_json::to_string(&values)?, "=")
            .await
    }

    /// Ticks every box on the review page and chooses the delivery. `way` is an IdP's entityID or
    /// `email`.
    pub async fn confirm_review(&self, way: &str) -> Result<()> {
        self.run_script(&format!(
            "document.querySelectorAll(\"[type=checkbox], [type=radio][value='{way}']\").forEach((box) => \
             box.click())"
        ))
        .await
        .map(drop)
    }

    /// Confirms the review page and seals the token.
    pub async fn seal(&self, way: &str) -> Result<()> {
        self.confirm_review(way).await?;
        self.fill("pin", &self.login.pin).await?;
        self.click("#seal button").await?;
        self.wait_for("#outcome").await.map(drop)
    }

    /// Assigns the values with a JavaScript operator, as if they were typed, and submits the form.
    async fn set_and_submit(&self, pairs: &str, operator: &str) -> Result<()> {
        self.run_script(&format!(
        "for (const [id, value] of {pairs}) {{
           const field = document.getElementById(id), before = field?.value;
           if (field && (field.value {operator} value) !== before) field.dispatchEvent(new Event('change', {{ bubbles: true }}));
         }}"
    ))
    .await?;
        self.click("#review").await
    }
}

impl Deref for BrowserClerk {
    type Target = Browser;

    fn deref(&self) -> &Browser {
        &self.browser
    }
}

/// Returns the three rows of an identity card's machine-readable zone (MRZ), with the invented
/// citizens' date of birth. `<` is replaced by `;`, which is what a scanner types under an Italian
/// keyboard layout.
pub fn mrz(number: &str, names: &str) -> String {
    let expiry = rao_service::clock::today().saturating_add(6.years());
    let checked = |field: &str| {
        let weighed = field
            .chars()
            .zip([7, 3, 1].into_iter().cycle())
            .map(|(c, weight)| c.to_digit(36).unwrap_or(0) * weight);
        format!("{field}{}", weighed.sum::<u32>() % 10)
    };
    let [number, birth, expiry] =
        [number, "800617", &expiry.strftime("%y%m%d").to_string()].map(checked);
    let last = checked(&format!("{number:<<25}{birth}{expiry:<<18}"))
        .pop()
        .unwrap_or_default();
    format!("C<ITA{number:<<25}\n{birth}F{expiry}ITA{last:<>12}\t{names:<<30}\n").replace('<', ";")
}

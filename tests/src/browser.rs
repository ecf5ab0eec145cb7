// SPDX-License-Identifier: Apache-2.0
//! Drives headless Chromium, and checks the accessibility of pages with axe-core.

use std::path::PathBuf;
use std::process::Stdio;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fantoccini::key::Key;
use fantoccini::{Client, ClientBuilder, Locator};
use hyper_util::client::legacy::connect::HttpConnector;
use rao_demo::client::http;
use rao_demo::loopback::{self, free_port};
use serde_json::{Value, json};
use tokio::process::{Child, Command};

use crate::world::eventually;

/// The window of a browser on a small laptop, in CSS pixels.
pub const LAPTOP: (u32, u32) = (1366, 657);
/// A tablet's screen in portrait orientation.
pub const TABLET: (u32, u32) = (768, 1024);
/// A small phone's screen.
pub const PHONE: (u32, u32) = (360, 640);
/// The same screen at 200% zoom.
pub const ZOOMED_PHONE: (u32, u32) = (180, 320);

/// One browser with an empty profile.
pub struct Browser {
    pub client: Client,
    session_url: String,
    axe: String,
    keystrokes: AtomicUsize,
    _driver: Child,
}

impl Browser {
    /// Starts the browser. `chromedriver` must be on the path, and `RAO_TEST_AXE` must name
    /// `axe.min.js`.
    pub async fn start(screen: (u32, u32)) -> Result<Self> {
        let axe = std::fs::read_to_string(
            std::env::var("RAO_TEST_AXE").context("set RAO_TEST_AXE to axe-core's axe.min.js")?,
        )?;
        let port = free_port()?;
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn();
        let (driver, url) = (
            driver.context("cannot start chromedriver")?,
            loopback::url(port),
        );
        eventually("chromedriver answers", async || {
            Ok(http().get(format!("{url}/status")).send().await.is_ok())
        })
        .await?;

        // With `--remote-debugging-pipe`, the browser exits with its driver, even when a test
        // fails. The resolver rules block every host except 127.0.0.1.
        let mut arguments = vec![
            "--headless",
            "--remote-debugging-pipe",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--accept-lang=it",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        if Command::new("id").arg("-u").output().await?.stdout == b"0\n" {
            arguments.push("--no-sandbox");
        }
        let capabilities = [(
            "goog:chromeOptions".to_owned(),
            json!({ "args": arguments }),
        )]
        .into_iter()
        .collect();
        let client = ClientBuilder::new(HttpConnector::new())
            .capabilities(capabilities)
            .connect(&url)
            .await?;
        let session_url = format!(
            "{url}/session/{}",
            client.session_id().await?.context("no session")?
        );
        let browser = Self {
            client,
            session_url,
            axe,
            keystrokes: AtomicUsize::new(0),
            _driver: driver,
        };
        browser.resize(screen).await.map(|()| browser)
    }

    /// Sets the size of the viewport.
    pub async fn resize(&self, (width, height): (u32, u32)) -> Result<()> {
        let metrics =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call_devtools("Emulation.setDeviceMetricsOverride", metrics)
            .await
            .map(drop)
    }

    /// Connects or disconnects the browser, and delays every response by `latency_ms`.
    pub async fn set_network(&self, is_online: bool, latency_ms: u32) -> Result<()> {
        self.call_devtools("Network.enable", json!({})).await?;
        let conditions = json!({ "offline": !is_online, "latency": latency_ms, "downloadThroughput": -1, "uploadThroughput": -1 });
        self.call_devtools("Network.emulateNetworkConditions", conditions)
            .await
            .map(drop)
    }

    /// Keeps the pages' own scripts from loading. The test's scripts still run.
    pub async fn block_scripts(&self) -> Result<()> {
        self.call_devtools("Network.enable", json!({})).await?;
        self.call_devtools("Network.setBlockedURLs", json!({ "urls": ["*.js"] }))
            .await
            .map(drop)
    }

    /// Opens an address, and waits for the page.
    pub async fn open(&self, url: &str) -> Result<()> {
        self.navigate_by(async { Ok(self.client.goto(url).await?) })
            .await
    }

    /// Returns the value of the input with this id.
    pub async fn value(&self, id: &str) -> Result<Value> {
        self.run_script(&format!("return document.getElementById('{id}').value"))
            .await
    }

    /// Saves what the screen shows now under `name`, if `RAO_SCREENSHOTS` names a folder.
    pub async fn save_screen(&self, name: &str) -> Result<()> {
        if let Some(file) = screenshot_file(&format!("{name}.png")) {
            std::fs::write(
                file,
                self.capture("Page.captureScreenshot", json!({})).await?,
            )?;
        }
        Ok(())
    }

    /// Reloads the page.
    pub async fn reload(&self) -> Result<()> {
        self.navigate_by(async { Ok(self.client.refresh().await?) })
            .await
    }

    /// Presses the Back button. A page from the browser's cache is not a new one, so this waits only for
    /// the driver.
    pub async fn go_back(&self) -> Result<()> {
        self.client.back().await?;
        self.wait_for("main").await.map(drop)
    }

    /// Moves the focus to the input with this id, selects its text as Tab does, and types.
    pub async fn retype(&self, id: &str, keys: &str) -> Result<()> {
        let focus = format!(
            "const field = document.getElementById('{id}'); field.blur(); field.focus(); field.select?.()"
        );
        self.run_script(&focus).await?;
        self.press(keys).await
    }

    /// Types into the focused element. `\t` is Tab, `\n` is Enter and `↓` is the down arrow.
    pub async fn press(&self, keys: &str) -> Result<()> {
        self.keystrokes
            .fetch_add(keys.chars().count(), Ordering::Relaxed);
        self.type_as_scanner(keys).await
    }

    /// Returns the number of keys pressed since the last call.
    pub fn take_keystrokes(&self) -> usize {
        self.keystrokes.swap(0, Ordering::Relaxed)
    }

    /// Types as a barcode or document scanner does. These keys are not counted as keystrokes.
    pub async fn type_as_scanner(&self, keys: &str) -> Result<()> {
        let keys = keys
            .replace('\t', &Key::Tab)
            .replace('\n', &Key::Enter)
            .replace('↓', &Key::Down);
        let strokes: Vec<_> = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key })))
            .collect();
        self.call_webdriver(
            "actions",
            json!({ "actions": [{ "type": "key", "id": "keyboard", "actions": strokes }] }),
        )
        .await
        .map(drop)
    }

    /// Replaces the text of the input with this id.
    pub async fn fill(&self, id: &str, text: &str) -> Result<()> {
        let input = self.client.find(Locator::Id(id)).await?;
        input.clear().await?;
        Ok(input.send_keys(text).await?)
    }

    /// Clicks a link or a button, and waits for the page that it leads to.
    pub async fn click(&self, selector: &str) -> Result<()> {
        self.navigate_by(async { Ok(self.wait_for(selector).await?.click().await?) })
            .await
    }

    /// Types keys that cause a navigation, and waits for the new page.
    pub async fn submit(&self, keys: &str) -> Result<()> {
        self.navigate_by(self.press(keys)).await
    }

    /// Waits for an element that matches the selector, and returns the first one.
    pub async fn wait_for(&self, selector: &str) -> Result<fantoccini::elements::Element> {
        let waiting = self
            .client
            .wait()
            .at_most(Duration::from_secs(40))
            .every(Duration::from_millis(50));
        match waiting.for_element(Locator::Css(selector)).await {
            Ok(element) => Ok(element),
            Err(_) => anyhow::bail!(
                "no {selector} on a page that says: {}",
                self.run_script("return document.body.innerText").await?
            ),
        }
    }

    /// Waits until `label` is the first suggestion under the input with this id.
    pub async fn await_first_suggestion(&self, id: &str, label: &str) -> Result<()> {
        let first = format!("return document.getElementById('{id}-list-0')?.textContent");
        eventually(label, async || Ok(self.run_script(&first).await? == label)).await
    }

    /// Returns the visible text of an element.
    pub async fn text(&self, selector: &str) -> Result<String> {
        Ok(self.wait_for(selector).await?.text().await?)
    }

    /// Runs a script in the page. The script may return a promise.
    pub async fn run_script(&self, script: &str) -> Result<Value> {
        Ok(self.client.execute(script, Vec::new()).await?)
    }

    /// Checks that the page passes axe-core and does not scroll horizontally. If `RAO_SCREENSHOTS`
    /// names a folder, a screenshot is saved there under `name`.
    pub async fn check_accessibility(&self, name: &str) -> Result<()> {
        let run = "return axe.run().then((found) => found.violations.map((each) => [each.id, \
             each.nodes.map((node) => node.html)]))";
        let violations = self.run_script(&format!("{};\n{run}", self.axe)).await?;
        if let Some(file) = screenshot_file(&format!("{name}.png")) {
            let size = self
                .run_script("return [innerWidth, document.documentElement.scrollHeight]")
                .await?;
            let clip = json!({ "x": 0, "y": 0, "width": size[0], "height": size[1], "scale": 1 });
            std::fs::write(
                file,
                self.capture(
                    "Page.captureScreenshot",
                    json!({ "captureBeyondViewport": true, "clip": clip }),
                )
                .await?,
            )?;
        }
        ensure!(violations == json!([]), "{name}: {violations:#}");
        self.check_width(name).await
    }

    /// Checks that the page does not scroll horizontally.
    pub async fn check_width(&self, name: &str) -> Result<()> {
        ensure!(
            self.run_script("return document.documentElement.scrollWidth <= innerWidth")
                .await?
                == true,
            "{name} scrolls sideways"
        );
        Ok(())
    }

    /// Prints the page to a PDF.
    pub async fn print(&self) -> Result<Vec<u8>> {
        self.capture("Page.printToPDF", json!({ "preferCSSPageSize": true }))
            .await
    }

    /// Closes the browser and removes its profile.
    pub async fn close(self) -> Result<()> {
        Ok(self.client.close().await?)
    }

    /// Runs an action that causes a navigation, and waits for the new page.
    pub async fn navigate_by(&self, act: impl Future<Output = Result<()>>) -> Result<()> {
        self.run_script("window.isOldPage = true").await?;
        act.await?;
        let has_loaded = async || {
            Ok(self
                .run_script("return !window.isOldPage && document.readyState === 'complete'")
                .await
                .is_ok_and(|is_so| is_so == true))
        };
        eventually("a new page has loaded", has_loaded).await?;
        // Wait for the first frame, because the browser applies autofocus then.
        self.run_script("return new Promise((done) => requestAnimationFrame(() => done()))")
            .await
            .map(drop)
    }

    async fn capture(&self, command: &str, parameters: Value) -> Result<Vec<u8>> {
        Ok(STANDARD.decode(
            self.call_devtools(command, parameters).await?["data"]
                .as_str()
                .context("nothing was captured")?,
        )?)
    }

    async fn call_devtools(&self, command: &str, parameters: Value) -> Result<Value> {
        self.call_webdriver(
            "goog/cdp/execute",
            json!({ "cmd": command, "params": parameters }),
        )
        .await
    }

    async fn call_webdriver(&self, path: &str, body: Value) -> Result<Value> {
        Ok(http()
            .post(format!("{}/{path}", self.session_url))
            .json(&body)
            .send()
            .await?
            .error_for_status()?
            .json::<Value>()
            .await?["value"]
            .take())
    }
}

/// Returns the path at which to save a screenshot or a PDF for manual review, or `None` if
/// `RAO_SCREENSHOTS` is not set.
pub fn screenshot_file(name: &str) -> Option<PathBuf> {
    std::env::var_os("RAO_SCREENSHOTS").map(|folder| PathBuf::from(folder).join(name))
}

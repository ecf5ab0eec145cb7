// SPDX-License-Identifier: Apache-2.0
//! Simulates a clerk who uses the counter over plain HTTP, without a browser.

use anyhow::{Context, Result, ensure};
use rao_demo::client::{Login, Page, Session};
use rao_demo::deployment::Deployment;
use rao_demo::people::Citizen;

use crate::world::eventually;

/// An operator who is logged in.
#[derive(Debug, Clone)]
pub struct Clerk {
    pub login: Login,
    pub session: Session,
}

impl Clerk {
    /// Returns the person who holds the first administrator's account.
    pub fn administrator_person() -> Citizen {
        Citizen::named("Operatrice", "Demo", "DMEPTR")
    }

    /// Creates the first administrator, `admin`, and logs in.
    pub async fn administrator(deployment: &Deployment) -> Result<Self> {
        deployment
            .administrator("admin", &Self::administrator_person())
            .await
            .map(|(login, session)| Self { login, session })
    }

    /// Invites an operator, and sets up their account through the link in the email.
    pub async fn invite(
        &mut self,
        deployment: &Deployment,
        username: &str,
        person: &Citizen,
    ) -> Result<Self> {
        self.send_invitation(username, person, &[]).await?;
        Self::enrol(
            deployment,
            username,
            &find_link(&deployment.mailbox.wait_for(&person.email, 1).await?.text)?,
        )
        .await
    }

    /// Submits the invitation form, with some fields changed or added.
    pub async fn send_invitation(
        &mut self,
        username: &str,
        person: &Citizen,
        changes: &[(&str, &str)],
    ) -> Result<Page> {
        let fields = [
            ("action", "invite"),
            ("username", username),
            ("name", &person.name),
            ("fiscal_code", &person.fiscal_code),
            ("email", &person.email),
            ("pin", &self.login.pin),
        ];
        self.session
            .post("/admin/operators", &[changes, &fields].concat())
            .await
    }

    /// Submits an administrative action on an account, confirmed with the PIN.
    pub async fn manage_account(
        &mut self,
        username: &str,
        action: &str,
        more: &[(&str, &str)],
    ) -> Result<Page> {
        let fields = [
            ("action", action),
            ("account", username),
            ("pin", &self.login.pin),
        ];
        self.session
            .post("/admin/operators", &[more, &fields].concat())
            .await
    }

    /// Sets up an account through its one-time link.
    pub async fn enrol(deployment: &Deployment, username: &str, link: &str) -> Result<Self> {
        Login::enrol(deployment.office.url("web"), username, link)
            .await
            .map(|(login, session)| Self { login, session })
    }

    /// Logs in with a new session, as after a browser crash. The TOTP code is `steps` periods
    /// ahead.
    pub async fn log_in_again(&mut self, steps: i64) -> Result<Page> {
        self.session = Session::new(self.session.origin.clone());
        self.session.get("/login").await?;
        let Login {
            username, password, ..
        } = &self.login;
        self.session
            .post(
                "/login",
                &[
                    ("username", username),
                    ("password", password),
                    ("code", &self.login.code(steps)?),
                ],
            )
            .await
    }

    /// Starts an identification and returns its form's path.
    pub async fn start_identification(&mut self) -> Result<String> {
        Ok(self.session.get("/identify").await?.path)
    }

    /// Submits the identification form at `path` for a citizen, with some fields changed or added.
    pub async fn submit_form(
        &mut self,
        path: &str,
        citizen: &Citizen,
        changes: &[(&str, &str)],
    ) -> Result<Page> {
        let form = citizen.form();
        self.session
            .post(
                path,
                &changes
                    .iter()
                    .copied()
                    .chain(form.iter().map(|(name, value)| (*name, value.as_str())))
                    .collect::<Vec<_>>(),
            )
            .await
    }

    /// Submits a new identification form and returns the review page. Fails if the form is
    /// rejected.
    pub async fn review(&mut self, citizen: &Citizen, changes: &[(&str, &str)]) -> Result<Page> {
        let path = self.start_identification().await?;
        let review = self.submit_form(&path, citizen, changes).await?;
        ensure!(
            review.path.ends_with("/review"),
            "the form was refused: {:?}",
            review.between("role=\"alert\"", "</div>")
        );
        Ok(review)
    }

    /// Submits the review page to seal the token. `way` is an IdP's entityID or `email`.
    pub async fn seal(&mut self, review: &Page, way: &str, more: &[(&str, &str)]) -> Result<Page> {
        let fields = [
            ("revision", review.value("revision").unwrap_or_default()),
            ("way", way),
            ("pin", &self.login.pin),
        ];
        // The invented citizens share one mobile number, so accept the warnings about it.
        let boxes: Vec<_> = (0..9).map(|index| format!("accept-{index}")).collect();
        let about_mobile = boxes
            .iter()
            .filter(|name| review.value(name) == Some("phoneNumber"));
        let ticks: Vec<_> = about_mobile.map(|name| (name.as_str(), "on")).collect();
        self.session
            .post(&review.path, &[more, &fields, &ticks].concat())
            .await
    }

    /// Identifies a citizen, seals the token, and returns the request's page.
    pub async fn serve_citizen(&mut self, citizen: &Citizen, way: &str) -> Result<Page> {
        let review = self.review(citizen, &[]).await?;
        let page = self.seal(&review, way, &[]).await?;
        ensure!(
            page.path.starts_with("/requests/") && page.status == 200,
            "nothing was sealed: {}",
            page.status
        );
        Ok(page)
    }

    /// Presses a button of the request's page, such as `cancel`, and returns the page that follows.
    pub async fn press(&mut self, request: &Page, action: &str) -> Result<Page> {
        self.session
            .post(&format!("{}/{action}", request.path), &[])
            .await
    }

    /// Reloads the page at `path` until it contains `text`. Fails if it never does.
    pub async fn wait_for_text(&mut self, path: &str, text: &str) -> Result<()> {
        eventually(&format!("the page says {text:?}"), async || {
            Ok(self.session.get(path).await?.text.contains(text))
        })
        .await
    }

    /// Reads the first half of the passphrase from the printable receipt.
    pub async fn paper_half(&mut self, request: &Page) -> Result<String> {
        let receipt = self
            .session
            .get(&format!("{}/receipt", request.path))
            .await?;
        Ok(receipt
            .between("id=\"half\">", "</p>")
            .context("there is no receipt")?
            .replace("<b>", "")
            .replace("</b>", ""))
    }
}

/// Returns the first link in an email's text.
pub fn find_link(text: &str) -> Result<String> {
    Ok(text
        .split_whitespace()
        .find(|word| word.starts_with("http"))
        .context("the mail has no link")?
        .to_owned())
}

// SPDX-License-Identifier: Apache-2.0
//! Serves the demo's start page, which guides a visitor from the counter's form to a finished
//! activation.

use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};
use askama::Template;
use axum::Router;
use axum::extract::{Path, State};
use axum::http::header::SET_COOKIE;
use axum::response::{AppendHeaders, Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use tokio::sync::Mutex;

use crate::anpr::Anpr;
use crate::back_office::BackOffice;
use crate::client::{Login, Session};
use crate::mailbox::Mailbox;
use crate::people::{self, Citizen};

/// The labels of the identification form's fields, in the form's order.
const LABELS: [(&str, &str); 15] = [
    ("fiscalNumber", "Codice fiscale"),
    ("identificationSerialCode", "Numero della tessera"),
    ("identificationExpirationDate", "Scadenza tessera"),
    ("familyName", "Cognome"),
    ("name", "Nome"),
    ("idCardDocNumber", "Numero"),
    ("idCardIssuer", "Rilasciato da"),
    ("idCardIssueDate", "Data di rilascio"),
    ("idCardExpirationDate", "Data di scadenza"),
    ("addressName", "Nome della via"),
    ("addressNumber", "Civico"),
    ("postalCode", "CAP"),
    ("municipality", "Comune"),
    ("email", "Email"),
    ("phoneNumber", "Cellulare"),
];

/// The state of the start page.
pub struct Guide {
    pub(crate) mailbox: Arc<Mailbox>,
    pub(crate) anpr: Arc<Anpr>,
    pub(crate) back_office: BackOffice,
    pub(crate) clerk: OnceLock<(Login, Mutex<Session>)>,
}

#[derive(Template)]
#[template(path = "guide.html")]
struct GuidePage<'a> {
    login: &'a Login,
    citizen: Vec<(&'static str, String)>,
    name: String,
    drafts: Vec<(String, String)>,
}

/// How the form that the start page opens is filled in.
enum Filling {
    Empty,
    Typed,
    FromBackOffice,
}

impl Guide {
    /// Lets the page open the counter as this operator.
    pub fn work_as(&self, login: Login, session: Session) {
        self.mailbox.login.get_or_init(|| login.clone());
        self.clerk.get_or_init(|| (login, Mutex::new(session)));
    }

    pub(crate) fn router(self: &Arc<Self>) -> Router {
        Router::new()
            .route("/start", get(page))
            .route("/start/{form}", get(open_form).post(open_form))
            .with_state(self.clone())
    }

    /// Returns the form values of the first invented citizen who has not received an email yet, and
    /// adds her to the ANPR stand-in. Each citizen has a different mobile number.
    fn next_citizen(&self) -> Vec<(&'static str, String)> {
        let named = [
            ("Željka", "Ćurčinović", "CRCZJK"),
            ("Ornella", "Bregantini", "BRGRLL"),
            ("Delia", "Montefusari", "MNTDLE"),
        ];
        let all = named
            .into_iter()
            .map(|(name, family_name, letters)| Citizen::named(name, family_name, letters));
        let mut all = all.chain((0..).map(Citizen::numbered)).zip(2000..);
        let Some((citizen, number)) =
            all.find(|(each, _)| self.mailbox.messages_to(&each.email).is_empty())
        else {
            return Vec::new();
        };
        self.anpr.register(&citizen);
        let own = |(name, value): (&'static str, String)| {
            (
                name,
                if name.starts_with("phoneNumber") {
                    format!("347 000 {number}")
                } else {
                    value
                },
            )
        };
        citizen.form().into_iter().map(own).collect()
    }

    /// Redirects the browser to a new identification form, already logged in. Cookies are not
    /// specific to a port, so the counter accepts the session cookie that this page sets.
    async fn open_form(&self, filling: Filling) -> Result<Response> {
        let (login, session) = self.clerk.get().context("the demo is still starting")?;
        let mut session = session.lock().await;
        for steps in [0, 1] {
            if session.get("/identify").await?.path == "/login" {
                let typed = [
                    ("username", &*login.username),
                    ("password", &login.password),
                    ("code", &login.code(steps)?),
                ];
                session.post("/login", &typed).await?;
            }
        }
        let path = session.get("/identify").await?.path;
        let (mut address, citizen) = (format!("{}{path}", session.origin), self.next_citizen());
        match filling {
            Filling::Empty => {}
            Filling::Typed => {
                let fields = citizen.iter().map(|(name, value)| (*name, value.as_str()));
                session.post(&path, &Vec::from_iter(fields)).await?;
            }
            Filling::FromBackOffice => {
                address = self
                    .back_office
                    .post(full_name(&citizen), people::to_file(citizen))
                    .await?
            }
        }
        let cookies = session
            .cookies
            .iter()
            .map(|(name, value)| (SET_COOKIE, format!("{name}={value}; Path=/; HttpOnly")));
        Ok((
            AppendHeaders(Vec::from_iter(cookies)),
            Redirect::to(&address),
        )
            .into_response())
    }
}

async fn page(State(guide): State<Arc<Guide>>) -> Html<String> {
    let (form, drafts) = (guide.next_citizen(), guide.back_office.states().await);
    let citizen = LABELS
        .map(|(name, label)| (label, value(&form, name).to_owned()))
        .into();
    let page = guide.clerk.get().and_then(|(login, _)| {
        let name = full_name(&form);
        GuidePage {
            login,
            citizen,
            name,
            drafts,
        }
        .render()
        .ok()
    });
    Html(page.unwrap_or_else(|| "The demo is still starting. Reload in a moment.".to_owned()))
}

async fn open_form(State(guide): State<Arc<Guide>>, Path(form): Path<String>) -> Response {
    let filling = match form.as_str() {
        "filled" => Filling::Typed,
        "back-office" => Filling::FromBackOffice,
        _ => Filling::Empty,
    };
    guide
        .open_form(filling)
        .await
        .unwrap_or_else(|error| format!("{error:#}").into_response())
}

fn value<'a>(form: &'a [(&str, String)], name: &str) -> &'a str {
    form.iter()
        .find(|(each, _)| *each == name)
        .map_or("", |(_, value)| value)
}

fn full_name(form: &[(&str, String)]) -> String {
    format!("{} {}", value(form, "name"), value(form, "familyName"))
}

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
use crate::client::{Login, Session};
use crate::mailbox::Mailbox;
use crate::people::Citizen;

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
    pub(crate) clerk: OnceLock<(Login, Mutex<Session>)>,
}

#[derive(Template)]
#[template(path = "guide.html")]
struct GuidePage<'a> {
    login: &'a Login,
    citizen: Vec<(&'static str, String)>,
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
            .route("/start/{form}", get(open_form))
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
    async fn open_form(&self, is_filled: bool) -> Result<Response> {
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
        if is_filled {
            let citizen = self.next_citizen();
            session
                .post(
                    &path,
                    &Vec::from_iter(citizen.iter().map(|(name, value)| (*name, value.as_str()))),
                )
                .await?;
        }
        let cookies = session
            .cookies
            .iter()
            .map(|(name, value)| (SET_COOKIE, format!("{name}={value}; Path=/; HttpOnly")));
        Ok((
            AppendHeaders(Vec::from_iter(cookies)),
            Redirect::to(&format!("{}{path}", session.origin)),
        )
            .into_response())
    }
}

async fn page(State(guide): State<Arc<Guide>>) -> Html<String> {
    let form = guide.next_citizen();
    let value = |name| {
        form.iter()
            .find(|(each, _)| *each == name)
            .map(|(_, value)| value.clone())
    };
    let citizen = LABELS
        .into_iter()
        .filter_map(|(name, label)| Some((label, value(name)?)))
        .collect();
    let page = guide
        .clerk
        .get()
        .and_then(|(login, _)| GuidePage { login, citizen }.render().ok());
    Html(page.unwrap_or_else(|| "The demo is still starting. Reload in a moment.".to_owned()))
}

async fn open_form(State(guide): State<Arc<Guide>>, Path(form): Path<String>) -> Response {
    guide
        .open_form(form == "filled")
        .await
        .unwrap_or_else(|error| format!("{error:#}").into_response())
}

// SPDX-License-Identifier: Apache-2.0
//! Stores every email and text message that was sent. It also serves a page that shows them, and
//! the stand-in for the SMS gateway.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use anyhow::{Result, bail};
use askama::Template;
use axum::extract::{Path, State};
use axum::http::header::{AUTHORIZATION, CONTENT_DISPOSITION};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mail_parser::{MessageParser, MessagePart, MimeHeaders};
use serde_json::Value;

use crate::client::Login;
#[doc(hidden)]
#[allow(deprecated)]
pub use crate::compat::Habits;

/// An email, or a text message if the subject is `SMS`.
#[derive(Debug, Clone, Default)]
pub struct Message {
    pub to: String,
    pub subject: String,
    pub text: String,
    pub html: Option<String>,
    /// The attachment's file name and text.
    pub attachment: Option<(String, String)>,
    /// The email as it was sent.
    pub raw: String,
}

impl Message {
    /// Returns the second half of the passphrase, which a citizen's email shows indented on its own
    /// line.
    pub fn second_half(&self) -> Option<&str> {
        self.text
            .lines()
            .find_map(|line| line.strip_prefix("    "))
            .map(str::trim)
    }
}

/// Switches and state that make the stand-in behave as real mail servers are known to.
#[derive(Debug, Default)]
pub struct ServerBehaviour {
    /// Whether password logins are refused, as by Microsoft 365, which accepts only XOAUTH2.
    pub refuses_passwords: bool,
    /// The OAuth tokens that are valid.
    pub tokens: Vec<String>,
    /// Whether emails are refused, as by Gmail once its daily limit is reached.
    pub is_over_quota: bool,
    /// The emails that were received and then refused.
    pub refused: Vec<String>,
    /// An email that contains this address is stored, but not acknowledged until this field
    /// changes.
    pub unanswered: Option<String>,
}

/// The messages that have arrived.
#[derive(Debug)]
pub struct Mailbox {
    /// The password of both the mail server and the SMS gateway.
    pub password: String,
    /// The operator whose TOTP code the page shows, so that no authenticator app is needed.
    pub login: OnceLock<Login>,
    messages: Mutex<Vec<Message>>,
    habits: Mutex<ServerBehaviour>,
}

#[derive(Template)]
#[template(path = "mailbox.html")]
struct MailboxPage<'a> {
    login: Option<(&'a Login, String)>,
    messages: Vec<Message>,
}

impl Mailbox {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self {
            password: hex::encode(rao_token::random_bytes::<16>()),
            login: OnceLock::new(),
            messages: Mutex::default(),
            habits: Mutex::default(),
        })
    }

    /// Locks the mail server's behaviour, so that a test can read or change it.
    pub fn habits(&self) -> MutexGuard<'_, ServerBehaviour> {
        self.habits.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns all the messages, oldest first.
    pub fn messages(&self) -> Vec<Message> {
        self.messages
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// Returns the messages for one address or phone number, oldest first.
    pub fn messages_to(&self, to: &str) -> Vec<Message> {
        self.messages()
            .into_iter()
            .filter(|message| message.to == to)
            .collect()
    }

    /// Waits for message `number`, counted from 1, to this recipient. Fails after about 90 seconds.
    pub async fn wait_for(&self, to: &str, number: usize) -> Result<Message> {
        for _ in 0..1800 {
            if let Some(message) = self.messages_to(to).into_iter().nth(number - 1) {
                return Ok(message);
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        bail!("message {number} to {to} did not arrive")
    }

    pub(crate) fn deliver_mail(&self, raw: String) {
        let Some(mail) = MessageParser::new().parse(&raw) else {
            return;
        };
        let attachment = mail
            .attachments()
            .find(|part| part.content_id().is_none())
            .map(|part| {
                (
                    part.attachment_name().unwrap_or_default().to_owned(),
                    String::from_utf8_lossy(part.contents()).into_owned(),
                )
            });
        self.deliver(Message {
            to: mail
                .to()
                .and_then(|to| to.first()?.address())
                .unwrap_or_default()
                .to_owned(),
            subject: mail.subject().unwrap_or_default().to_owned(),
            text: mail.body_text(0).unwrap_or_default().into_owned(),
            html: mail
                .html_part(0)
                .filter(|part| part.is_text_html())
                .and_then(|part| part.text_contents())
                .map(|html| {
                    mail.attachments()
                        .fold(html.to_owned(), embed_inline_picture)
                }),
            attachment,
            raw: raw.clone(),
        });
    }

    pub(crate) fn router(self: &Arc<Self>) -> Router {
        let style = async || rao_web::asset("text/css", rao_web::STYLE);
        Router::new()
            .route("/", get(page))
            .route("/style.css", get(style))
            .route("/{index}/{part}", get(part))
            .route("/sms", post(receive_sms))
            .with_state(self.clone())
    }

    fn deliver(&self, message: Message) {
        self.messages
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(message);
    }
}

/// Replaces the `cid:` references to an inline picture with a data URL, so that a browser shows it.
fn embed_inline_picture(html: String, part: &MessagePart<'_>) -> String {
    let Some(id) = part.content_id() else {
        return html;
    };
    html.replace(
        &format!("cid:{id}"),
        &format!("data:image/png;base64,{}", STANDARD.encode(part.contents())),
    )
}

async fn page(State(mailbox): State<Arc<Mailbox>>) -> Html<String> {
    let login = mailbox
        .login
        .get()
        .map(|login| (login, login.code(0).unwrap_or_default()));
    Html(
        MailboxPage {
            login,
            messages: mailbox.messages(),
        }
        .render()
        .unwrap_or_default(),
    )
}

async fn part(
    State(mailbox): State<Arc<Mailbox>>,
    Path((index, part)): Path<(usize, String)>,
) -> Response {
    let download = |name: &str, body: String| {
        (
            [(
                CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            )],
            body,
        )
            .into_response()
    };
    match (mailbox.messages().into_iter().nth(index), part.as_str()) {
        (
            Some(Message {
                html: Some(html), ..
            }),
            "html",
        ) => Html(html).into_response(),
        (
            Some(Message {
                attachment: Some((name, text)),
                ..
            }),
            "attachment",
        ) => download(&name, text),
        (Some(Message { raw, .. }), "eml") => download("messaggio.eml", raw),
        _ => StatusCode::NOT_FOUND.into_response(),
    }
}

async fn receive_sms(
    State(mailbox): State<Arc<Mailbox>>,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> StatusCode {
    match (body["to"].as_str(), body["text"].as_str()) {
        _ if headers
            .get(AUTHORIZATION)
            .is_none_or(|key| *key != mailbox.password) =>
        {
            StatusCode::UNAUTHORIZED
        }
        (Some(to), Some(text)) => {
            mailbox.deliver(Message {
                to: to.to_owned(),
                subject: "SMS".to_owned(),
                text: text.to_owned(),
                ..Message::default()
            });
            StatusCode::ACCEPTED
        }
        _ => StatusCode::BAD_REQUEST,
    }
}

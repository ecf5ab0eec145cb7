//! Every mail and text message that was sent, with a page to read them on and an SMS gateway to send them to.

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

/// A mail, or with the subject `SMS` a text message.
#[derive(Debug, Clone, Default)]
pub struct Message {
    pub to: String,
    pub subject: String,
    pub text: String,
    pub html: Option<String>,
    /// Its name and its text.
    pub attachment: Option<(String, String)>,
    /// The mail as it was sent.
    pub raw: String,
}

impl Message {
    /// The six characters of a citizen's mail, which stand indented on a line of their own.
    pub fn second_half(&self) -> Option<&str> {
        self.text
            .lines()
            .find_map(|line| line.strip_prefix("    "))
            .map(str::trim)
    }
}

/// What real mail servers are known to do.
#[derive(Debug, Default)]
pub struct Habits {
    /// As Microsoft 365, which leaves only XOAUTH2.
    pub refuses_passwords: bool,
    /// The OAuth tokens that are valid.
    pub tokens: Vec<String>,
    /// As Gmail at its daily cap.
    pub is_over_quota: bool,
    /// The mails that were read and then refused.
    pub refused: Vec<String>,
    /// A mail to this address is kept, and not acknowledged until this changes.
    pub unanswered: Option<String>,
}

/// What has arrived.
#[derive(Debug)]
pub struct Mailbox {
    /// For the mail server and for the SMS gateway.
    pub password: String,
    /// Whose authenticator code the page shows, in place of a phone.
    pub login: OnceLock<Login>,
    messages: Mutex<Vec<Message>>,
    habits: Mutex<Habits>,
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

    /// For changing how the mail server behaves.
    pub fn habits(&self) -> MutexGuard<'_, Habits> {
        self.habits.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Everything, oldest first.
    pub fn messages(&self) -> Vec<Message> {
        self.messages
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// The messages for one address or number, oldest first.
    pub fn messages_to(&self, to: &str) -> Vec<Message> {
        self.messages()
            .into_iter()
            .filter(|message| message.to == to)
            .collect()
    }

    /// Waits for the message to `to` that has this number, counted from 1.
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
                .map(|html| mail.attachments().fold(html.to_owned(), with_picture)),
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
            .route("/sms", post(take_sms))
            .with_state(self.clone())
    }

    fn deliver(&self, message: Message) {
        self.messages
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(message);
    }
}

/// Shows an inline picture as a mail program would.
fn with_picture(html: String, part: &MessagePart<'_>) -> String {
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

async fn take_sms(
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

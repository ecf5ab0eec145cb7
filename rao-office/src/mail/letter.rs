//! A message as the mail that is sent.

use anyhow::Result;
use askama::Template;
use lettre::message::header::{ContentTransferEncoding, ContentType};
use lettre::message::{Attachment, Body, Mailbox, MultiPart, SinglePart};
use rao_web::{Language, Words};

use crate::life::message::{Activation, Message};
use crate::receipt::{deadline, spelt_out, steps_at_provider};
use crate::words::words;

const ATTACHMENT: &str = "pacchetto-di-attivazione.txt";

struct Letter<'a> {
    words: Words,
    office: &'a str,
    activation: &'a Activation,
    characters: Vec<(char, String)>,
    steps: Vec<String>,
    deadline: String,
}

#[derive(Template)]
#[template(path = "mail/activation.txt")]
struct PlainLetter<'a> {
    letter: &'a Letter<'a>,
}

#[derive(Template)]
#[template(path = "mail/activation.html")]
struct HtmlLetter<'a> {
    letter: &'a Letter<'a>,
}

impl Message {
    /// Nothing that a user typed goes into a header but the address, which is parsed.
    pub(super) fn compose(&self, id: &str, from: &Mailbox, office: &str) -> Result<lettre::Message> {
        let start = |to: &str, subject: String| {
            let id = format!("<{id}@{}>", from.email.domain());
            anyhow::Ok(
                lettre::Message::builder()
                    .from(from.clone())
                    .to(Mailbox::new(None, to.parse()?))
                    .subject(subject)
                    .message_id(Some(id)),
            )
        };
        let italian = words(Language::Italian);
        Ok(match self {
            Self::Test { to } => start(to, italian.with("mail.test_subject", office))?
                .singlepart(SinglePart::plain(italian.t("mail.test").to_owned()))?,
            Self::Invitation { to, name, link, reset_by } => {
                let key = if reset_by.is_some() { "mail.reset" } else { "mail.invitation" };
                let text = italian.fill(key, &[name, office, link, reset_by.as_deref().unwrap_or_default()]);
                start(to, italian.with("mail.invitation_subject", office))?.singlepart(SinglePart::plain(text))?
            }
            Self::Note { to, subject, text } => {
                start(to, format!("{subject} ({office})"))?.singlepart(SinglePart::plain(text.clone()))?
            }
            Self::Activation(activation) => {
                let words = words(activation.language);
                let save = activation.token.as_ref().map(|_| words.with("mail.save_attachment", ATTACHMENT));
                let steps = save.into_iter().chain(steps_at_provider(&words, activation.holder.as_ref())).collect();
                let letter = &Letter {
                    words,
                    office,
                    activation,
                    characters: spelt_out(&activation.half, &words),
                    steps,
                    deadline: deadline(&words, activation.expires_at),
                };
                let mut body = MultiPart::alternative_plain_html(
                    PlainLetter { letter }.render()?,
                    HtmlLetter { letter }.render()?,
                );
                if let Some(token) = &activation.token {
                    // In Base64 no mail server has a long line to break.
                    let bytes = Body::new_with_encoding(token.clone().into_bytes(), ContentTransferEncoding::Base64)
                        .map_err(|_| anyhow::anyhow!("not encodable"))?;
                    body = MultiPart::mixed()
                        .multipart(body)
                        .singlepart(Attachment::new(ATTACHMENT.to_owned()).body(bytes, ContentType::TEXT_PLAIN));
                }
                start(&activation.to, words.with("mail.subject", office))?.multipart(body)?
            }
        })
    }
}

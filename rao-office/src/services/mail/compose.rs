// SPDX-License-Identifier: Apache-2.0
//! Builds the MIME email for a queued message.

use anyhow::Result;
use askama::Template;
use lettre::message::header::{
    ContentTransferEncoding, ContentType, Header, HeaderName, HeaderValue,
};
use lettre::message::{Attachment, Body, Mailbox, MultiPart, SinglePart};
use rao_places::search_key;
use rao_service::clock;
use rao_service::i18n::{Language, Translator};

use crate::domain::catalogue::{CATALOGUE, translator};
use crate::domain::message::{Activation, Message};
use crate::services::receipt::{ActivationGuide, IdpLink, Letterhead, format_deadline, spell_out};

/// The most letters of the citizen's name in the attachment's name.
const MAX_NAME_LETTERS: usize = 12;

struct ActivationEmail<'a> {
    words: Translator,
    letterhead: &'a Letterhead,
    activation: &'a Activation,
    subject: String,
    crest_id: String,
    /// The sentence that says which receipt the email belongs to.
    receipt_note: Option<String>,
    characters: Vec<(char, String)>,
    notes: Vec<String>,
    steps: Vec<String>,
    button: Option<IdpLink>,
    alternatives: Vec<IdpLink>,
    deadline: String,
}

#[derive(Template)]
#[template(path = "mail/activation.txt")]
struct PlainActivationEmail<'a> {
    email: &'a ActivationEmail<'a>,
}

#[derive(Template)]
#[template(path = "mail/activation.html")]
struct HtmlActivationEmail<'a> {
    email: &'a ActivationEmail<'a>,
}

/// A `Content-Disposition` header with an ASCII file name in one piece. lettre's own header writes a name
/// of over 30 characters as an RFC 2231 continuation, which not every mail program reads.
#[derive(Clone)]
struct AttachmentDisposition(String);

impl Header for AttachmentDisposition {
    fn name() -> HeaderName {
        HeaderName::new_from_ascii_str("Content-Disposition")
    }

    fn parse(_: &str) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        Err("this header is only written".into())
    }

    fn display(&self) -> HeaderValue {
        HeaderValue::new(Self::name(), format!("attachment; filename=\"{}\"", self.0))
    }
}

impl Message {
    /// Builds the email. The user input in its headers is the recipient's address, which is parsed
    /// first, and a citizen's first name.
    pub(super) fn compose(
        &self,
        id: &str,
        from: &Mailbox,
        letterhead: &Letterhead,
    ) -> Result<lettre::Message> {
        let office = &letterhead.office;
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
        let italian = translator(Language::Italian);
        Ok(match self {
            Self::Test { to } => start(to, italian.with("mail.test_subject", office))?
                .singlepart(SinglePart::plain(italian.t("mail.test").to_owned()))?,
            Self::Invitation {
                to,
                name,
                link,
                reset_by,
            } => {
                let key = if reset_by.is_some() {
                    "mail.reset"
                } else {
                    "mail.invitation"
                };
                let text = italian.fill(
                    key,
                    &[name, office, link, reset_by.as_deref().unwrap_or_default()],
                );
                start(to, italian.with("mail.invitation_subject", office))?
                    .singlepart(SinglePart::plain(text))?
            }
            Self::Note { to, subject, text } => start(to, format!("{subject} ({office})"))?
                .singlepart(SinglePart::plain(text.clone()))?,
            Self::Activation(activation) => {
                let email = ActivationEmail::new(activation, letterhead, id);
                start(&activation.to, email.subject.clone())?.multipart(email.body()?)?
            }
        })
    }
}

impl<'a> ActivationEmail<'a> {
    fn new(activation: &'a Activation, letterhead: &'a Letterhead, id: &str) -> Self {
        let words = CATALOGUE.in_locale(activation.language);
        let guide = ActivationGuide {
            letterhead,
            route: activation.route(),
            words,
        };
        let scanned = (guide.is_prefilled() && activation.token.is_none())
            .then(|| words.t("letter.scanned").to_owned());
        let save = activation
            .token
            .as_ref()
            .map(|_| words.with("letter.save_attachment", attachment_name(activation)));
        Self {
            words,
            letterhead,
            activation,
            subject: subject(activation, &letterhead.office, &words),
            crest_id: format!("crest@{id}"),
            receipt_note: activation.receipt.as_ref().map(|receipt| {
                let time = clock::day_and_time(receipt.identified_at);
                words.fill("letter.receipt", &[&time, &receipt.number])
            }),
            characters: spell_out(&activation.half, &words),
            notes: guide.fallback_note().into_iter().chain(scanned).collect(),
            steps: save.into_iter().chain(guide.steps_in_mail()).collect(),
            button: guide.chosen_link(),
            alternatives: guide.other_links(id),
            deadline: format_deadline(&words, activation.expires_at),
        }
    }

    fn body(&self) -> Result<MultiPart> {
        let plain = MultiPart::alternative().singlepart(SinglePart::plain(
            PlainActivationEmail { email: self }.render()?,
        ));
        let html = SinglePart::html(HtmlActivationEmail { email: self }.render()?);
        // The crest is embedded in the email. A remote image would be blocked, or would tell the
        // server who has read the email.
        let text = match self.letterhead.crest() {
            Some((kind, bytes)) => {
                let crest = Attachment::new_inline(self.crest_id.clone())
                    .body(bytes.to_vec(), kind.parse()?);
                plain.multipart(MultiPart::related().singlepart(html).singlepart(crest))
            }
            None => plain.singlepart(html),
        };
        let Some(token) = &self.activation.token else {
            return Ok(text);
        };
        // Base64 has short lines, so no mail server has to break the token's one long line.
        let bytes =
            Body::new_with_encoding(token.clone().into_bytes(), ContentTransferEncoding::Base64)
                .map_err(|_| anyhow::anyhow!("not encodable"))?;
        let attachment = SinglePart::builder()
            .header(AttachmentDisposition(attachment_name(self.activation)))
            .header(ContentType::TEXT_PLAIN)
            .body(bytes);
        Ok(MultiPart::mixed().multipart(text).singlepart(attachment))
    }
}

/// Returns the subject. It ends in the citizen's first name and the time of the identification, so that
/// two emails in one mailbox can be told apart, and are not folded into one conversation.
fn subject(activation: &Activation, office: &str, words: &Translator) -> String {
    let key = if activation.is_repeat {
        "letter.repeat_subject"
    } else {
        "letter.subject"
    };
    let subject = words.with(key, office);
    match &activation.receipt {
        Some(receipt) => {
            let time = clock::day_and_time(receipt.identified_at);
            format!("{subject} - {}, {time}", activation.first_name())
        }
        None => subject,
    }
}

/// Returns a file name that differs for each request, such as
/// `pacchetto-renata-2026-09-24-1031-3fa85f64.txt`. It is plain ASCII, whatever the citizen's name is.
fn attachment_name(activation: &Activation) -> String {
    let Some(receipt) = &activation.receipt else {
        return "pacchetto-di-attivazione.txt".to_owned();
    };
    let first_name = activation.first_name();
    let first_name = String::from_iter(search_key(first_name).chars().take(MAX_NAME_LETTERS));
    let time = clock::in_italy(receipt.identified_at).strftime("%Y-%m-%d-%H%M");
    format!("pacchetto-{first_name}-{time}-{}.txt", receipt.number)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::services::receipt::samples::letterhead;

    /// Composes an email from its stored form, and returns it as it is sent.
    fn compose(name: &str, receipt: Value) -> String {
        let mut stored = json!({
            "to": "a@example.it", "name": name, "language": "it", "expires_at": 0, "half": "Kx7#mR",
            "holder": null, "fell_back_from": null, "token": "a.b.c",
        });
        if !receipt.is_null() {
            stored["receipt"] = receipt;
        }
        let message: Message = serde_json::from_value(json!({ "Activation": stored })).unwrap();
        let from = "b@example.it".parse().unwrap();
        let email = message.compose("id", &from, &letterhead("")).unwrap();
        String::from_utf8(email.formatted()).unwrap()
    }

    #[test]
    fn attachment_name_is_ascii_and_in_one_piece() {
        // This time is 10:31 in Italy.
        let receipt = json!({ "identified_at": 1_790_238_660, "number": "3fa85f64" });
        for (name, part) in [
            ("Renata Maldini", "renata"),
            ("Ni\"colò/..\r\n D'Amico", "nicolo"),
            ("Mariagraziaconcetta Neri", "mariagraziac"),
        ] {
            let expected = format!("filename=\"pacchetto-{part}-2026-09-24-1031-3fa85f64.txt\"");
            assert!(compose(name, receipt.clone()).contains(&expected), "{name}");
        }
    }

    #[test]
    fn composes_an_email_that_an_earlier_release_queued() {
        assert!(compose("Renata", Value::Null).contains("pacchetto-di-attivazione.txt"));
    }
}

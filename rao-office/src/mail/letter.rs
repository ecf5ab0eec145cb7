//! Builds the MIME email for a queued message.

use anyhow::Result;
use askama::Template;
use lettre::message::header::{ContentTransferEncoding, ContentType};
use lettre::message::{Attachment, Body, Mailbox, MultiPart, SinglePart};
use rao_web::{Language, Words};

use crate::life::message::{Activation, Message};
use crate::receipt::{Letterhead, Link, Way, deadline, spelt_out};
use crate::words::{CATALOGUE, words};

const ATTACHMENT: &str = "pacchetto-di-attivazione.txt";

struct Letter<'a> {
    words: Words,
    letterhead: &'a Letterhead,
    activation: &'a Activation,
    crest_id: String,
    characters: Vec<(char, String)>,
    notes: Vec<String>,
    steps: Vec<String>,
    button: Option<Link>,
    alternatives: Vec<Link>,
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
    /// Builds the email. The only user input that goes into a header is the recipient's address,
    /// which is parsed first.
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
        let italian = words(Language::Italian);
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
                let letter = Letter::new(activation, letterhead, id);
                start(&activation.to, letter.words.with("letter.subject", office))?
                    .multipart(letter.body()?)?
            }
        })
    }
}

impl<'a> Letter<'a> {
    fn new(activation: &'a Activation, letterhead: &'a Letterhead, id: &str) -> Self {
        let words = CATALOGUE.in_locale(activation.language);
        let way = Way {
            letterhead,
            route: activation.route(),
            words,
        };
        let scanned = (way.is_prefilled() && activation.token.is_none())
            .then(|| words.t("letter.scanned").to_owned());
        let save = activation
            .token
            .as_ref()
            .map(|_| words.with("letter.save_attachment", ATTACHMENT));
        Self {
            words,
            letterhead,
            activation,
            crest_id: format!("crest@{id}"),
            characters: spelt_out(&activation.half, &words),
            notes: way.fall_back().into_iter().chain(scanned).collect(),
            steps: save.into_iter().chain(way.steps_in_mail()).collect(),
            button: way.button(),
            alternatives: way.alternatives(id),
            deadline: deadline(&words, activation.expires_at),
        }
    }

    fn body(&self) -> Result<MultiPart> {
        let plain = MultiPart::alternative()
            .singlepart(SinglePart::plain(PlainLetter { letter: self }.render()?));
        let html = SinglePart::html(HtmlLetter { letter: self }.render()?);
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
        let attachment =
            Attachment::new(ATTACHMENT.to_owned()).body(bytes, ContentType::TEXT_PLAIN);
        Ok(MultiPart::mixed().multipart(text).singlepart(attachment))
    }
}

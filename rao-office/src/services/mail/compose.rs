//! Builds the MIME email for a queued message.

use anyhow::Result;
use askama::Template;
use lettre::message::header::{ContentTransferEncoding, ContentType};
use lettre::message::{Attachment, Body, Mailbox, MultiPart, SinglePart};
use rao_service::i18n::{Language, Translator};

use crate::domain::catalogue::{CATALOGUE, translator};
use crate::domain::message::{Activation, Message};
use crate::services::receipt::{ActivationGuide, IdpLink, Letterhead, format_deadline, spell_out};

const ATTACHMENT_NAME: &str = "pacchetto-di-attivazione.txt";

struct ActivationEmail<'a> {
    words: Translator,
    letterhead: &'a Letterhead,
    activation: &'a Activation,
    crest_id: String,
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
                start(&activation.to, email.words.with("letter.subject", office))?
                    .multipart(email.body()?)?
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
            .map(|_| words.with("letter.save_attachment", ATTACHMENT_NAME));
        Self {
            words,
            letterhead,
            activation,
            crest_id: format!("crest@{id}"),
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
        let attachment =
            Attachment::new(ATTACHMENT_NAME.to_owned()).body(bytes, ContentType::TEXT_PLAIN);
        Ok(MultiPart::mixed().multipart(text).singlepart(attachment))
    }
}

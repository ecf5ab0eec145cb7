// SPDX-License-Identifier: Apache-2.0
//! Applies an organisation's branding to web pages: footer, stylesheet and logo.

use std::ops::Deref;

use askama::Template;
use axum::response::Response;
use rao_service::branding::Branding;
use rao_service::i18n::Translator;
use rao_service::settings::{BrandingSettings, Common};
use url::Url;

use crate::{Failure, Reply, STYLE, asset};

/// A [`Branding`] that can also render and serve its parts of a page.
#[derive(Debug, Clone)]
pub struct Theme(Branding);

#[derive(Template)]
#[template(path = "footer.html")]
struct Footer<'a> {
    branding: &'a Branding,
    words: &'a Translator,
}

impl Theme {
    /// Loads the branding. It fails when [`Branding::load`] does.
    pub fn load(settings: BrandingSettings, common: &Common) -> anyhow::Result<Self> {
        Branding::load(settings, common).map(Self)
    }

    /// Renders the footer of a page as HTML.
    pub fn footer(&self, words: &Translator) -> askama::Result<String> {
        Footer {
            branding: &self.0,
            words,
        }
        .render()
    }

    /// Serves the shared stylesheet, followed by a program's `own` rules.
    pub fn serve_style(&self, own: &str) -> Response {
        asset(
            "text/css; charset=utf-8",
            format!(
                "{STYLE}\n{own}\n:root {{ --brand: {}; }}\n",
                self.0.colour()
            ),
        )
    }

    /// Serves the logo for `/logo`, or "not found" if none is set.
    pub fn serve_logo(&self) -> Reply {
        let (media_type, bytes) = self.0.logo().ok_or(Failure::NOT_FOUND)?;
        Ok(asset(media_type, bytes.to_vec()))
    }
}

impl From<Branding> for Theme {
    fn from(branding: Branding) -> Self {
        Self(branding)
    }
}

impl Deref for Theme {
    type Target = Branding;

    fn deref(&self) -> &Branding {
        &self.0
    }
}

/// Returns the link target for a word of the help line, if it is a web or email address.
fn target_of(word: &str) -> Option<String> {
    let word = word.trim_end_matches([',', '.', ';', ')']);
    let is_mailbox = word
        .split_once('@')
        .is_some_and(|(_, domain)| domain.contains('.'))
        && !word.contains([':', '(']);
    match Url::parse(word) {
        Ok(url) if ["https", "http"].contains(&url.scheme()) => Some(url.into()),
        _ => is_mailbox.then(|| format!("mailto:{word}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_only_web_and_email_addresses() {
        assert_eq!(
            target_of("spid@example.it,").as_deref(),
            Some("mailto:spid@example.it")
        );
        assert_eq!(
            target_of("https://example.it/aiuto.").as_deref(),
            Some("https://example.it/aiuto")
        );
        assert_eq!(
            ["javascript:alert(1)", "javascript:a@b.c", "tel.", "06"].map(target_of),
            [None, None, None, None]
        );
    }
}

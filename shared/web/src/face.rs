//! A body's crest, colour, contacts and legal notices.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use askama::Template;
use axum::body::Bytes;
use axum::response::Response;
use rao_service::doctor::Doctor;
use rao_service::files;
use rao_service::settings::Common;
use serde::Deserialize;
use url::Url;

use crate::{Failure, Reply, STYLE, Words, asset};

/// What `[pages]` says about a [`Face`].
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct FaceSettings {
    pub logo: Option<PathBuf>,
    pub colour: Option<String>,
    /// How to reach somebody.
    pub help: Option<String>,
    pub privacy_url: Option<Url>,
    pub accessibility_url: Option<Url>,
}

/// What makes pages, mail and paper a body's own.
#[derive(Debug, Clone)]
pub struct Face {
    settings: FaceSettings,
    colour: [u8; 3],
    logo: Option<(&'static str, Bytes)>,
}

#[derive(Template)]
#[template(path = "footer.html")]
struct Footer<'a> {
    face: &'a Face,
    words: &'a Words,
}

impl Face {
    /// Refuses a colour on which white cannot be read, and a notice that is no web address.
    pub fn load(settings: FaceSettings, common: &Common) -> Result<Self> {
        let colour = parse_colour(settings.colour.as_deref().unwrap_or("#0066cc"))
            .context("pages.colour must be written as #0066cc")?;
        let contrast = contrast_with_white(colour);
        ensure!(
            contrast >= 4.5,
            "pages.colour is too light to read: its contrast with white is {contrast:.1}, and must be 4.5 or more"
        );
        for (name, url) in settings.notices() {
            let is_fit =
                |url: &Url| ["https", "http"].contains(&url.scheme()) && url.as_str().len() <= 300;
            ensure!(
                url.is_none_or(is_fit),
                "pages.{name}_url must be an https:// address of at most 300 characters"
            );
        }
        let logo = settings
            .logo
            .as_ref()
            .map(|file| read_logo(&common.path(file)))
            .transpose()?;
        Ok(Self {
            settings,
            colour,
            logo,
        })
    }

    /// Red, green and blue.
    pub fn rgb(&self) -> [u8; 3] {
        self.colour
    }

    /// As `#0066cc`.
    pub fn colour(&self) -> String {
        format!("#{}", hex::encode(self.colour))
    }

    /// The crest's media type and bytes.
    pub fn logo(&self) -> Option<(&'static str, &[u8])> {
        self.logo.as_ref().map(|(kind, bytes)| (*kind, &bytes[..]))
    }

    /// How to reach somebody.
    pub fn help(&self) -> Option<&str> {
        self.settings
            .help
            .as_deref()
            .map(str::trim)
            .filter(|help| !help.is_empty())
    }

    /// Each legal notice's name and address.
    pub fn notices(&self, words: &Words) -> Vec<(&'static str, &str)> {
        let notice = |(name, url): (&str, Option<_>)| {
            Some((words.t(format!("footer.{name}")), Url::as_str(url?)))
        };
        self.settings
            .notices()
            .into_iter()
            .filter_map(notice)
            .collect()
    }

    /// The foot of a page, as HTML.
    pub fn footer(&self, words: &Words) -> askama::Result<String> {
        Footer { face: self, words }.render()
    }

    /// The stylesheet, with a program's `own` rules.
    pub fn serve_style(&self, own: &str) -> Response {
        asset(
            "text/css; charset=utf-8",
            format!("{STYLE}\n{own}\n:root {{ --brand: {}; }}\n", self.colour()),
        )
    }

    /// The crest, for `/logo`.
    pub fn serve_logo(&self) -> Reply {
        self.logo
            .clone()
            .map(|(kind, bytes)| asset(kind, bytes))
            .ok_or(Failure::NOT_FOUND)
    }

    /// Has `doctor` warn of what is missing.
    pub fn examine(&self, doctor: &mut Doctor) {
        let FaceSettings {
            privacy_url,
            accessibility_url,
            ..
        } = &self.settings;
        for (name, is_set, advice) in [
            (
                "logo",
                self.logo.is_some(),
                "Name a file with the crest, so that citizens know whose pages they are.",
            ),
            (
                "help",
                self.help().is_some(),
                "Give a telephone number or an address, so that citizens know whom to ask.",
            ),
            (
                "privacy_url",
                privacy_url.is_some(),
                "Publish a privacy notice and link it. The manual has a model.",
            ),
            (
                "accessibility_url",
                accessibility_url.is_some(),
                "Link the accessibility statement that AgID's form gives.",
            ),
        ] {
            if !is_set {
                doctor.warn(
                    &format!("pages.{name}"),
                    format!("pages.{name} is not set"),
                    advice,
                );
            }
        }
    }
}

impl FaceSettings {
    fn notices(&self) -> [(&'static str, Option<&Url>); 2] {
        [
            ("privacy", self.privacy_url.as_ref()),
            ("accessibility", self.accessibility_url.as_ref()),
        ]
    }
}

/// A picture is known by its first bytes, as people rename a JPEG to `.png`.
fn read_logo(file: &std::path::Path) -> Result<(&'static str, Bytes)> {
    let bytes = files::read(file, files::SMALL_FILE_BYTES)?;
    let extension = file
        .extension()
        .map(|extension| extension.to_string_lossy().to_lowercase());
    let kind = match (&bytes[..], extension.as_deref()) {
        ([0x89, b'P', b'N', b'G', ..], _) => "image/png",
        ([0xff, 0xd8, 0xff, ..], _) => "image/jpeg",
        (_, Some("svg")) => "image/svg+xml",
        (_, Some("png")) => "image/png",
        (_, Some("jpg" | "jpeg")) => "image/jpeg",
        _ => bail!("pages.logo must be an .svg, .png or .jpg file"),
    };
    Ok((kind, bytes.into()))
}

/// Where a word of the help line leads, if it is a web or mail address.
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

fn parse_colour(text: &str) -> Option<[u8; 3]> {
    hex::decode(text.strip_prefix('#')?).ok()?.try_into().ok()
}

/// As WCAG 2.1 defines it.
fn contrast_with_white(colour: [u8; 3]) -> f64 {
    let linear = |channel: f64| {
        if channel <= 0.04045 {
            channel / 12.92
        } else {
            ((channel + 0.055) / 1.055).powf(2.4)
        }
    };
    let [red, green, blue] = colour.map(|channel| linear(f64::from(channel) / 255.0));
    1.05 / (0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contrast_matches_the_known_boundary() {
        assert!(contrast_with_white([0x76; 3]) >= 4.5);
        assert!(contrast_with_white([0x77; 3]) < 4.5);
        assert_eq!(parse_colour("red; } body { x"), None);
    }

    #[test]
    fn only_web_and_mail_addresses_in_the_help_line_are_links() {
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

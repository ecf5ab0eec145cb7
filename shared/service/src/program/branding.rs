// SPDX-License-Identifier: Apache-2.0
//! Loads an organisation's branding: logo, colour, help line and legal notices.

use anyhow::{Context, Result, bail, ensure};
use axum::body::Bytes;
use url::Url;

use super::doctor::Doctor;
use crate::basics::files;
use crate::i18n::Translator;
use crate::settings::{BrandingSettings, Common};

/// An organisation's branding for pages, emails and printed documents.
#[derive(Debug, Clone)]
pub struct Branding {
    settings: BrandingSettings,
    colour: [u8; 3],
    logo: Option<(&'static str, Bytes)>,
}

impl Branding {
    /// Validates the settings and reads the logo.
    ///
    /// Fails if the colour is malformed or has too little contrast with white, if a notice's URL is
    /// not a web address of at most 300 characters, or if the logo is unusable.
    pub fn load(settings: BrandingSettings, common: &Common) -> Result<Self> {
        let colour = parse_colour(settings.colour.as_deref().unwrap_or("#0066cc"))
            .context("pages.colour must be written as #0066cc")?;
        let contrast = contrast_with_white(colour);
        ensure!(
            contrast >= 4.5,
            "pages.colour is too light to read: its contrast with white is {contrast:.1}, and \
             must be 4.5 or more"
        );
        for (name, url) in settings.notices() {
            let is_valid =
                |url: &Url| ["https", "http"].contains(&url.scheme()) && url.as_str().len() <= 300;
            ensure!(
                url.is_none_or(is_valid),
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

    /// Returns the colour as red, green and blue.
    pub fn rgb(&self) -> [u8; 3] {
        self.colour
    }

    /// Returns the colour in the form `#0066cc`.
    pub fn colour(&self) -> String {
        format!("#{}", hex::encode(self.colour))
    }

    /// Returns the logo's media type and bytes, if one is set.
    pub fn logo(&self) -> Option<(&'static str, &[u8])> {
        self.logo.as_ref().map(|(kind, bytes)| (*kind, &bytes[..]))
    }

    /// Returns the contact details for help, if they are set.
    pub fn help(&self) -> Option<&str> {
        self.settings
            .help
            .as_deref()
            .map(str::trim)
            .filter(|help| !help.is_empty())
    }

    /// Returns the translated title and the URL of each legal notice that is set.
    pub fn notices(&self, words: &Translator) -> Vec<(&'static str, &str)> {
        let notice = |(name, url): (&str, Option<_>)| {
            Some((words.t(format!("footer.{name}")), Url::as_str(url?)))
        };
        self.settings
            .notices()
            .into_iter()
            .filter_map(notice)
            .collect()
    }

    /// Adds a warning to `doctor` for each missing setting.
    pub fn examine(&self, doctor: &mut Doctor) {
        let BrandingSettings {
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

/// Reads the logo and detects its media type. The first bytes take priority over the extension,
/// because people rename JPEG files to `.png`.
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

fn parse_colour(text: &str) -> Option<[u8; 3]> {
    hex::decode(text.strip_prefix('#')?).ok()?.try_into().ok()
}

/// Returns the contrast ratio with white, as defined by WCAG 2.1.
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
}

//! The IdP's own name, logo and colour.

use anyhow::{Context, Result, ensure};
use axum::body::Bytes;
use axum::response::Response;
use rao_service::files;
use rao_service::settings::Common;
use rao_web::{Failure, Reply, asset};

use crate::settings::Settings;

pub(super) struct Branding {
    pub(super) logo: Option<(&'static str, Bytes)>,
    style: Bytes,
}

impl Branding {
    pub(super) fn load(settings: &Settings, common: &Common) -> Result<Self> {
        let colour = &settings.pages.colour;
        let contrast = contrast_with_white(colour).context("pages.colour must be written as #0066cc")?;
        ensure!(
            contrast >= 4.5,
            "pages.colour is too light to read: its contrast with white is {contrast:.1}, and must be 4.5 or more"
        );
        let logo = settings.pages.logo.as_ref().map(|file| {
            let kind =
                match file.extension().and_then(|extension| extension.to_str()).map(str::to_ascii_lowercase).as_deref()
                {
                    Some("svg") => "image/svg+xml",
                    Some("png") => "image/png",
                    Some("jpg" | "jpeg") => "image/jpeg",
                    _ => anyhow::bail!("pages.logo must be an .svg, .png or .jpg file"),
                };
            Ok((kind, files::read(&common.path(file), files::SMALL_FILE_BYTES)?.into()))
        });
        let style =
            format!("{}\n{}\n:root {{ --brand: {colour}; }}\n", rao_web::STYLE, include_str!("../../citizen.css"));
        Ok(Self { logo: logo.transpose()?, style: style.into() })
    }

    pub(super) fn style(&self) -> Response {
        asset("text/css; charset=utf-8", self.style.clone())
    }

    pub(super) fn logo(&self) -> Reply {
        self.logo.clone().map(|(kind, bytes)| asset(kind, bytes)).ok_or(Failure::NOT_FOUND)
    }
}

/// As WCAG 2.1 defines it.
fn contrast_with_white(colour: &str) -> Option<f64> {
    let channels: [u8; 3] = hex::decode(colour.strip_prefix('#')?).ok()?.try_into().ok()?;
    let linear =
        |channel: f64| if channel <= 0.04045 { channel / 12.92 } else { ((channel + 0.055) / 1.055).powf(2.4) };
    let [red, green, blue] = channels.map(|channel| linear(f64::from(channel) / 255.0));
    Some(1.05 / (0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05))
}

#[cfg(test)]
mod tests {
    #[test]
    fn contrast_matches_the_known_boundary() {
        assert!(super::contrast_with_white("#767676").unwrap() >= 4.5);
        assert!(super::contrast_with_white("#777777").unwrap() < 4.5);
        assert_eq!(super::contrast_with_white("red; } body { x"), None);
    }
}

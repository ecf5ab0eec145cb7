// SPDX-License-Identifier: Apache-2.0
//! The office's name, branding and IdP links, as shown in emails and on receipts.

use anyhow::{Result, ensure};
use rao_service::branding::Branding;
use rao_service::doctor::Doctor;
use rao_service::settings::Common;

use crate::services::pdf::page::decode_image;
use crate::settings::{ProviderSite, Settings};

/// The crest is embedded in every activation email, and a saved email must stay small enough to
/// upload to an IdP.
const MAX_CREST_BYTES: usize = 200 * 1024;

pub(crate) struct Letterhead {
    pub(crate) office: String,
    pub(crate) branding: Branding,
    pub(super) sites: Vec<ProviderSite>,
}

impl Letterhead {
    pub(crate) fn load(settings: &Settings, common: &Common) -> Result<Self> {
        let branding = Branding::load(settings.pages.clone(), common)?;
        ensure!(
            branding
                .help()
                .is_none_or(|help| help.chars().count() <= 300 && !help.contains(char::is_control)),
            "pages.help must be one line of at most 300 characters"
        );
        let letterhead = Self {
            office: settings.name.clone(),
            branding,
            sites: settings.idp.sites.clone(),
        };
        ensure!(
            letterhead
                .crest()
                .is_none_or(|(_, bytes)| bytes.len() <= MAX_CREST_BYTES),
            "pages.logo is larger than 200 KiB, and is sent with every mail: save it about 200 \
             pixels high"
        );
        Ok(letterhead)
    }

    /// Returns the crest's media type and bytes. Returns `None` if there is no crest or it is an
    /// SVG, which emails and PDFs cannot show.
    pub(crate) fn crest(&self) -> Option<(&'static str, &[u8])> {
        self.branding
            .logo()
            .filter(|(kind, _)| *kind != "image/svg+xml")
    }

    pub(crate) fn diagnose(&self, doctor: &mut Doctor) {
        self.branding.examine(doctor);
        if self.branding.logo().is_some() && self.crest().and_then(decode_image).is_none() {
            doctor.warn(
                "pages.logo",
                "the mail and the PDF cannot show it",
                "Save the crest as a PNG or a JPEG.",
            );
        }
    }
}

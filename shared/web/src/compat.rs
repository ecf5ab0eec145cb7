// SPDX-License-Identifier: Apache-2.0
//! Released names that have a better successor. They keep working, but our programs do not use them.

use rao_service::branding::Branding;
use rao_service::doctor::Doctor;
use rao_service::settings::BrandingSettings;

use crate::{EarlyResponse, Theme, Translator};

#[deprecated(note = "use `EarlyResponse`")]
pub type Detour = EarlyResponse;

#[deprecated(note = "use `Theme`")]
pub type Face = Theme;

#[deprecated(note = "use `rao_service::settings::BrandingSettings`")]
pub type FaceSettings = BrandingSettings;

#[deprecated(note = "use `Translator`")]
pub type Words = Translator;

/// `Deref` covers method calls, but not paths such as `Face::colour`.
#[doc(hidden)]
impl Theme {
    pub fn rgb(&self) -> [u8; 3] {
        Branding::rgb(self)
    }

    pub fn colour(&self) -> String {
        Branding::colour(self)
    }

    pub fn logo(&self) -> Option<(&'static str, &[u8])> {
        Branding::logo(self)
    }

    pub fn help(&self) -> Option<&str> {
        Branding::help(self)
    }

    pub fn notices(&self, words: &Translator) -> Vec<(&'static str, &str)> {
        Branding::notices(self, words)
    }

    pub fn examine(&self, doctor: &mut Doctor) {
        Branding::examine(self, doctor);
    }
}

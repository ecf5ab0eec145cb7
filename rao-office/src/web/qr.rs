// SPDX-License-Identifier: Apache-2.0
//! Renders QR codes for HTML pages.

use qrcode::QrCode;
use qrcode::render::svg::Color;

/// Returns a QR code as an inline `<svg>` element.
pub(crate) fn svg(code: &QrCode) -> String {
    let document = code.render::<Color<'_>>().min_dimensions(200, 200).build();
    document[document.find("<svg").unwrap_or(0)..].to_owned()
}

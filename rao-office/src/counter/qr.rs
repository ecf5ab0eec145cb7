use qrcode::QrCode;
use qrcode::render::svg::Color;

/// A QR code as an element of a page.
pub(super) fn svg(code: &QrCode) -> String {
    let document = code.render::<Color<'_>>().min_dimensions(200, 200).build();
    document[document.find("<svg").unwrap_or(0)..].to_owned()
}

// SPDX-License-Identifier: Apache-2.0
//! Loads an embedded font, and measures and wraps text in it.

use anyhow::{Context, Result};
use krilla::text::Font;

pub(crate) struct Typeface {
    pub(crate) font: Font,
    metrics: ttf_parser::Face<'static>,
}

impl Typeface {
    pub(crate) fn new(data: &'static [u8]) -> Result<Self> {
        Ok(Self {
            font: Font::new(data.into(), 0).context("a built-in font is damaged")?,
            metrics: ttf_parser::Face::parse(data, 0)?,
        })
    }

    fn width(&self, text: &str, size: f32) -> f32 {
        let advance = |c| {
            self.metrics
                .glyph_hor_advance(self.metrics.glyph_index(c).unwrap_or_default())
                .unwrap_or(0)
        };
        text.chars().map(|c| f32::from(advance(c))).sum::<f32>() * size
            / f32::from(self.metrics.units_per_em())
    }

    /// Wraps text at spaces. A word is split only if it is longer than a line.
    pub(crate) fn wrap(&self, text: &str, size: f32, width: f32) -> Vec<String> {
        let mut lines = vec![String::new()];
        for word in text.split_inclusive(' ') {
            let is_too_long = self.width(word, size) > width;
            for piece in word.split_inclusive(|_| is_too_long) {
                match lines.last_mut() {
                    Some(line)
                        if self.width(line, size) + self.width(piece.trim_end(), size) <= width =>
                    {
                        line.push_str(piece)
                    }
                    _ => lines.push(piece.to_owned()),
                }
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::intake::is_latin_letter;

    #[test]
    fn bold_font_covers_every_accepted_letter() {
        let bold = Typeface::new(dejavu::sans::bold()).unwrap();
        let missing: String = ('\0'..'\u{3000}')
            .filter(|&c| is_latin_letter(c) && bold.metrics.glyph_index(c).is_none())
            .collect();
        assert_eq!(missing, "");
    }
}

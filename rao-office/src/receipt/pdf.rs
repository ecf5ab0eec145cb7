//! The receipt on A4, in embedded fonts that have every Latin letter.

use anyhow::{Context, Result, anyhow};
use krilla::Document;
use krilla::color::rgb::Color;
use krilla::geom::{PathBuilder, Point, Rect};
use krilla::metadata::Metadata;
use krilla::page::PageSettings;
use krilla::paint::Fill;
use krilla::text::{Font, TextDirection};

use super::Receipt;

const WIDTH: f32 = 595.28;
const HEIGHT: f32 = 841.89;
const MARGIN: f32 = 56.0;
const INK: [u8; 3] = [0, 0, 0];
const SOFT_INK: [u8; 3] = [0x3d, 0x4b, 0x59];
const BLUE: [u8; 3] = [0, 0x66, 0xcc];
const WASH: [u8; 3] = [0xee, 0xf3, 0xf8];

impl Receipt {
    pub(crate) fn to_pdf(&self) -> Result<Vec<u8>> {
        let [regular, bold, mono] =
            [dejavu::sans::regular(), dejavu::sans::bold(), dejavu::sans_mono::bold()].map(Typeface::new);
        let faces = [regular?, bold?, mono?];
        // Very long names make everything a little smaller, and never a second sheet.
        let mut sheets = [1.08, 1.0, 0.92, 0.84, 0.76, 0.68].into_iter().map(|scale| self.lay_out(&faces, scale));
        let sheet = sheets.find(|sheet| sheet.y <= HEIGHT - 36.0).context("the receipt does not fit on a page")?;

        let mut document = Document::new();
        document.set_metadata(
            Metadata::new()
                .title(self.words.t("receipt.title").to_owned())
                .language(self.words.language.tag().to_owned()),
        );
        let mut page = document.start_page_with(PageSettings::from_wh(WIDTH, HEIGHT).context("no page size")?);
        let mut surface = page.surface();
        for (mark, [red, green, blue]) in &sheet.marks {
            surface.set_fill(Some(Fill { paint: Color::new(*red, *green, *blue).into(), ..Fill::default() }));
            match mark {
                Mark::Text(at, face, size, text) => {
                    surface.draw_text(*at, face.font.clone(), *size, text, false, TextDirection::LeftToRight)
                }
                Mark::Block(rect) => {
                    let mut path = PathBuilder::new();
                    path.push_rect(*rect);
                    surface.draw_path(&path.finish().context("an empty block")?);
                }
            }
        }
        surface.finish();
        page.finish();
        document.finish().map_err(|error| anyhow!("the PDF cannot be made: {error:?}"))
    }

    fn lay_out<'a>(&self, [regular, bold, mono]: &'a [Typeface; 3], scale: f32) -> Sheet<'a> {
        let mut sheet = Sheet { marks: Vec::new(), y: 44.0, scale };
        sheet.text(MARGIN, bold, 15.0, BLUE, &self.office);
        sheet.skip(6.0);
        sheet.block(MARGIN, WIDTH - 2.0 * MARGIN, 2.0, BLUE);
        sheet.skip(16.0);
        sheet.text(MARGIN, bold, 20.0, INK, self.words.t("receipt.title"));
        sheet.skip(8.0);
        for (label, value) in &self.facts {
            sheet.beside(MARGIN, regular, 11.0, SOFT_INK, label);
            sheet.text(MARGIN + 130.0, bold, 11.0, INK, value);
            sheet.skip(2.0);
        }

        sheet.skip(16.0);
        sheet.text(MARGIN, bold, 14.0, INK, self.words.t("receipt.first_half"));
        sheet.skip(8.0);
        for (index, (character, _)) in self.characters.iter().enumerate() {
            let left = MARGIN + index as f32 * 62.0 * scale;
            sheet.block(left, 54.0 * scale, 60.0, WASH);
            sheet.beside(left + 15.0 * scale, mono, 40.0, INK, &character.to_string());
        }
        sheet.skip(68.0);
        for (character, name) in &self.characters {
            sheet.beside(MARGIN + 4.0, mono, 13.0, INK, &character.to_string());
            sheet.text(MARGIN + 28.0, regular, 13.0, INK, name);
        }

        sheet.skip(16.0);
        sheet.text(MARGIN, bold, 14.0, INK, self.words.t("receipt.what_next"));
        for (number, step) in (1..).zip(&self.steps) {
            sheet.skip(5.0);
            sheet.beside(MARGIN, bold, 12.0, BLUE, &format!("{number}."));
            sheet.text(MARGIN + 22.0, regular, 12.0, INK, step);
        }
        sheet.skip(14.0);
        sheet.text(MARGIN, bold, 13.0, INK, &self.deadline);
        sheet.skip(8.0);
        sheet.text(MARGIN, regular, 11.0, SOFT_INK, self.words.t("receipt.care"));
        sheet
    }
}

struct Typeface {
    font: Font,
    metrics: ttf_parser::Face<'static>,
}

impl Typeface {
    fn new(data: &'static [u8]) -> Result<Self> {
        Ok(Self {
            font: Font::new(data.into(), 0).context("a built-in font is damaged")?,
            metrics: ttf_parser::Face::parse(data, 0)?,
        })
    }

    fn width(&self, text: &str, size: f32) -> f32 {
        let advance = |c| self.metrics.glyph_hor_advance(self.metrics.glyph_index(c).unwrap_or_default()).unwrap_or(0);
        text.chars().map(|c| f32::from(advance(c))).sum::<f32>() * size / f32::from(self.metrics.units_per_em())
    }

    /// Breaks at spaces, and inside a word only if it is longer than a line.
    fn lines(&self, text: &str, size: f32, width: f32) -> Vec<String> {
        let mut lines = vec![String::new()];
        for word in text.split_inclusive(' ') {
            let is_too_long = self.width(word, size) > width;
            for piece in word.split_inclusive(|_| is_too_long) {
                match lines.last_mut() {
                    Some(line) if self.width(line, size) + self.width(piece.trim_end(), size) <= width => {
                        line.push_str(piece)
                    }
                    _ => lines.push(piece.to_owned()),
                }
            }
        }
        lines
    }
}

enum Mark<'a> {
    Text(Point, &'a Typeface, f32, String),
    Block(Rect),
}

/// Marks laid down from the top of the page.
struct Sheet<'a> {
    marks: Vec<(Mark<'a>, [u8; 3])>,
    y: f32,
    scale: f32,
}

impl<'a> Sheet<'a> {
    fn text(&mut self, x: f32, face: &'a Typeface, size: f32, colour: [u8; 3], text: &str) {
        for line in face.lines(text, size * self.scale, WIDTH - MARGIN - x) {
            self.beside(x, face, size, colour, line.trim_end());
            self.skip(size * 1.4);
        }
    }

    /// One line, without moving down.
    fn beside(&mut self, x: f32, face: &'a Typeface, size: f32, colour: [u8; 3], text: &str) {
        let size = size * self.scale;
        self.marks.push((Mark::Text(Point::from_xy(x, self.y + size * 1.05), face, size, text.to_owned()), colour));
    }

    fn block(&mut self, x: f32, width: f32, height: f32, colour: [u8; 3]) {
        self.marks
            .extend(Rect::from_xywh(x, self.y, width, height * self.scale).map(|rect| (Mark::Block(rect), colour)));
    }

    fn skip(&mut self, height: f32) {
        self.y += height * self.scale;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::intake::is_latin_letter;
    use crate::receipt::{spelt_out, steps_at_provider};

    #[test]
    fn the_name_s_font_has_every_letter_that_intake_takes() {
        let bold = Typeface::new(dejavu::sans::bold()).unwrap();
        let missing: String =
            ('\0'..'\u{3000}').filter(|&c| is_latin_letter(c) && bold.metrics.glyph_index(c).is_none()).collect();
        assert_eq!(missing, "");
    }

    #[test]
    fn the_longest_values_still_fit_on_one_page() {
        let words = crate::words::words(Default::default());
        let steps =
            [vec![words.with("receipt.open_mail_and_save", "w".repeat(254))], steps_at_provider(&words, None)].concat();
        let facts = vec![("Nome", "W".repeat(201)), ("a", "b".into()), ("a", "b".into()), ("a", "b".into())];
        let receipt = Receipt {
            words,
            office: "W".repeat(120),
            facts,
            characters: spelt_out("Kx7#.:", &words),
            deadline: "x".repeat(60),
            steps,
        };
        assert!(receipt.to_pdf().unwrap().starts_with(b"%PDF"));
    }
}

// SPDX-License-Identifier: Apache-2.0
//! Lays out a text document on as many pages as it needs.

use std::num::NonZeroU16;

use anyhow::Result;
use krilla::tagging::{TableHeaderScope, Tag};

use super::page::{self, Cursor, HEIGHT, MARGIN, PageElement, TextStyle, WIDTH, group};
use super::typeface::Typeface;
use crate::domain::document::{Block, Document};

const TEXT_SIZE: f32 = 9.5;
const LINE_SPACING: f32 = 1.35;
const BOTTOM: f32 = HEIGHT - MARGIN - 14.0;
const VALUE_LEFT: f32 = MARGIN + 165.0;
const RIGHT: f32 = WIDTH - MARGIN;
/// A longer value continues in another row, so that every row fits on a page.
const MAX_ROW_LINES: usize = 40;

struct Layout<'a> {
    regular: TextStyle<'a>,
    bold: TextStyle<'a>,
    cursor: Cursor,
    full_pages: Vec<Vec<PageElement<'a>>>,
    page: Vec<PageElement<'a>>,
    /// The rows of the table that is being laid out on this page.
    rows: Vec<PageElement<'a>>,
}

/// Renders the PDF. If it cannot be marked as PDF/UA, as when the font lacks a character, it is
/// rendered without that mark.
pub(crate) fn to_pdf(document: &Document) -> Result<Vec<u8>> {
    let faces = [
        Typeface::new(dejavu::sans::regular())?,
        Typeface::new(dejavu::sans::bold())?,
    ];
    let render = |is_strict| {
        page::to_pdf(
            Layout::pages(document, &faces),
            &document.title,
            document.language,
            is_strict,
        )
    };
    render(true).or_else(|_| render(false))
}

impl<'a> Layout<'a> {
    fn pages(document: &Document, faces: &'a [Typeface; 2]) -> Vec<Vec<PageElement<'a>>> {
        let [regular, bold] = faces.each_ref().map(|face| TextStyle {
            face,
            size: TEXT_SIZE,
            colour: [0, 0, 0],
        });
        let mut layout = Self {
            regular,
            bold,
            cursor: Cursor {
                y: MARGIN,
                scale: 1.0,
                right: RIGHT,
            },
            full_pages: Vec::new(),
            page: Vec::new(),
            rows: Vec::new(),
        };
        layout.add_heading(NonZeroU16::MIN, 17.0, &document.title);
        for block in &document.blocks {
            match block {
                Block::Heading(text) => {
                    layout.add_heading(NonZeroU16::MIN.saturating_add(1), 12.5, text)
                }
                Block::Paragraph(text) | Block::Preformatted(text) => layout.add_text(text),
                Block::Facts(facts) => layout.add_facts(facts),
            }
            layout.cursor.skip(6.0);
        }
        layout.end_page();
        layout.add_footers(&document.footer)
    }

    fn add_heading(&mut self, level: NonZeroU16, size: f32, text: &str) {
        self.cursor.skip(8.0);
        // Leave room for the first lines under the heading.
        self.make_room(7);
        let style = TextStyle { size, ..self.bold };
        self.page.push(self.cursor.text(
            Tag::Hn(level, Some(text.to_owned())),
            MARGIN,
            style,
            text,
        ));
        self.cursor.skip(3.0);
    }

    fn add_text(&mut self, text: &str) {
        for lines in wrap(self.regular, text, RIGHT - MARGIN).chunks(MAX_ROW_LINES) {
            self.make_room(lines.len());
            let lines = self.place_lines(MARGIN, self.regular, lines);
            self.page.push(group(Tag::P, lines));
        }
    }

    fn add_facts(&mut self, facts: &[(String, String)]) {
        for (label, value) in facts {
            let label = wrap(self.bold, label, VALUE_LEFT - MARGIN - 8.0);
            for value in wrap(self.regular, value, RIGHT - VALUE_LEFT).chunks(MAX_ROW_LINES) {
                self.make_room(label.len().max(value.len()));
                let top = self.cursor.y;
                let label = group(
                    Tag::TH(TableHeaderScope::Row),
                    self.place_lines(MARGIN, self.bold, &label),
                );
                let label_bottom = std::mem::replace(&mut self.cursor.y, top);
                let value = group(Tag::TD, self.place_lines(VALUE_LEFT, self.regular, value));
                self.cursor.y = self.cursor.y.max(label_bottom) + 2.5;
                self.rows.push(group(Tag::TR, vec![label, value]));
            }
        }
        self.end_table();
    }

    fn place_lines(
        &mut self,
        left: f32,
        style: TextStyle<'a>,
        lines: &[String],
    ) -> Vec<PageElement<'a>> {
        let place = |line: &String| {
            let element = self.cursor.line(left, style, line);
            self.cursor.skip(style.size * LINE_SPACING);
            element
        };
        lines.iter().map(place).collect()
    }

    fn make_room(&mut self, lines: usize) {
        if self.cursor.y + lines as f32 * TEXT_SIZE * LINE_SPACING > BOTTOM {
            self.end_page();
        }
    }

    fn end_table(&mut self) {
        if !self.rows.is_empty() {
            self.page
                .push(group(Tag::Table, std::mem::take(&mut self.rows)));
        }
    }

    fn end_page(&mut self) {
        self.end_table();
        self.full_pages.push(std::mem::take(&mut self.page));
        self.cursor.y = MARGIN;
    }

    fn add_footers(mut self, footer: &str) -> Vec<Vec<PageElement<'a>>> {
        let (mut pages, style) = (
            std::mem::take(&mut self.full_pages),
            TextStyle {
                size: 7.5,
                ..self.regular
            },
        );
        let total = pages.len();
        for (number, page) in (1..).zip(&mut pages) {
            self.cursor.y = HEIGHT - MARGIN;
            let lines = wrap(
                style,
                &format!("{number}/{total} – {footer}"),
                RIGHT - MARGIN,
            );
            page.push(PageElement::Decoration(Box::new(group(
                Tag::P,
                self.place_lines(MARGIN, style, &lines),
            ))));
        }
        pages
    }
}

/// Wraps each line of the text. Other control characters become spaces.
fn wrap(style: TextStyle<'_>, text: &str, width: f32) -> Vec<String> {
    let wrap_line = |line: &str| {
        style
            .face
            .wrap(&line.replace(char::is_control, " "), style.size, width)
    };
    text.split('\n').flat_map(wrap_line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lowest_line(element: &PageElement<'_>) -> f32 {
        match element {
            PageElement::Line(at, ..) => at.y,
            PageElement::Group(_, elements) => elements.iter().map(lowest_line).fold(0.0, f32::max),
            _ => 0.0,
        }
    }

    #[test]
    fn long_text_continues_on_further_pages() {
        let long = "parola ".repeat(1500);
        let document = Document {
            title: "Titolo".to_owned(),
            language: "it",
            footer: "Ufficio".to_owned(),
            blocks: vec![
                Block::Facts(vec![("Voce".to_owned(), long.clone()); 2]),
                Block::Heading("Testo".to_owned()),
                Block::Preformatted(long),
            ],
        };
        let faces = [dejavu::sans::regular(), dejavu::sans::bold()]
            .map(|font| Typeface::new(font).unwrap());
        let pages = Layout::pages(&document, &faces);
        assert!(
            pages.len() > 5
                && pages
                    .iter()
                    .flatten()
                    .all(|element| lowest_line(element) <= BOTTOM)
        );
        assert!(
            page::to_pdf(pages, "Titolo", "it", true).is_ok(),
            "it passes the checks for PDF/UA"
        );
    }
}

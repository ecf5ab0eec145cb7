// SPDX-License-Identifier: Apache-2.0
//! Renders the receipt as an A4 PDF, in embedded fonts that have every Latin letter.

use std::num::NonZeroU16;

use anyhow::{Context, Result};
use krilla::geom::Rect;
use krilla::tagging::{ListNumbering, TableHeaderScope, Tag, TagKind};

use super::{Qr, Receipt};
use crate::services::pdf::page::{
    self, Cursor, HEIGHT, MARGIN, PageElement, TextStyle, WIDTH, decode_image, group,
};
use crate::services::pdf::typeface::Typeface;

const BLACK: [u8; 3] = [0, 0, 0];
const BOX_BACKGROUND: [u8; 3] = [0xee, 0xf3, 0xf8];
/// The QR code's side in points (about 4.5 cm). It is not scaled with the text.
const QR_SIDE: f32 = 128.0;

struct Layout<'a> {
    receipt: &'a Receipt,
    faces: &'a [Typeface; 3],
    cursor: Cursor,
    elements: Vec<PageElement<'a>>,
}

impl Receipt {
    /// Renders the PDF. If that fails, renders it again without the crest and PDF/UA validation, so
    /// that the citizen gets a receipt despite a damaged crest or a missing glyph.
    pub(crate) fn to_pdf(&self) -> Result<Vec<u8>> {
        self.render(true).or_else(|_| {
            tracing::warn!(
                "a receipt is printed without its crest and is not marked as PDF/UA: check \
                 pages.logo and the names in the settings"
            );
            self.render(false)
        })
    }

    fn render(&self, is_strict: bool) -> Result<Vec<u8>> {
        let [regular, bold, mono] = [
            dejavu::sans::regular(),
            dejavu::sans::bold(),
            dejavu::sans_mono::bold(),
        ]
        .map(Typeface::new);
        let faces = [regular?, bold?, mono?];
        // Shrink the layout until it fits, so that very long names never need a second page.
        let mut layouts =
            (0..14).map(|step| Layout::new(self, &faces, 1.08 - 0.04 * step as f32, is_strict));
        let layout = layouts
            .find(|each| each.cursor.y <= HEIGHT - 34.0)
            .context("the receipt does not fit on a page")?;
        page::to_pdf(
            vec![layout.elements],
            self.words.t("receipt.title"),
            self.words.locale().tag(),
            is_strict,
        )
    }
}

impl<'a> Layout<'a> {
    fn new(receipt: &'a Receipt, faces: &'a [Typeface; 3], scale: f32, has_crest: bool) -> Self {
        let cursor = Cursor {
            y: 38.0,
            scale,
            right: WIDTH - MARGIN,
        };
        let mut layout = Self {
            receipt,
            faces,
            cursor,
            elements: Vec::new(),
        };
        layout.add_header(has_crest);
        layout.add_facts();
        layout.add_passphrase_half();
        layout.add_steps();
        layout.add_footer();
        layout
    }

    fn add_header(&mut self, has_crest: bool) {
        let letterhead = &self.receipt.letterhead;
        let style = TextStyle {
            colour: letterhead.branding.rgb(),
            ..self.bold(15.0)
        };
        let (mut x, mut bottom) = (MARGIN, 0.0);
        if let Some(image) = letterhead
            .crest()
            .filter(|_| has_crest)
            .and_then(decode_image)
        {
            let (width, height) = image.size();
            let zoom = (38.0 / height as f32).min(120.0 / width as f32);
            if let Some(frame) = Rect::from_xywh(
                MARGIN,
                self.cursor.y,
                width as f32 * zoom,
                height as f32 * zoom,
            ) {
                self.elements
                    .push(PageElement::Decoration(Box::new(PageElement::Picture(
                        frame, image,
                    ))));
                (x, bottom) = (frame.right() + 10.0, frame.bottom());
                self.cursor.skip(8.0);
            }
        }
        self.elements
            .push(self.cursor.text(Tag::P, x, style, &letterhead.office));
        self.cursor.y = self.cursor.y.max(bottom) + 5.0;
        self.elements.push(
            self.cursor
                .decoration(MARGIN, WIDTH - 2.0 * MARGIN, 2.0, style.colour),
        );
        self.add_heading(1, 20.0, "receipt.title");
    }

    fn add_facts(&mut self) {
        let (label_style, value_style) = (self.regular(11.0), self.bold(11.0));
        let rows = self.receipt.facts.iter().map(|(label, value)| {
            let label = group(
                Tag::TH(TableHeaderScope::Row),
                vec![self.cursor.line(MARGIN, label_style, label)],
            );
            group(
                Tag::TR,
                vec![
                    label,
                    self.cursor
                        .text(Tag::TD, MARGIN + 140.0, value_style, value),
                ],
            )
        });
        let table = group(Tag::Table, rows.collect());
        self.elements.push(table);
    }

    fn add_passphrase_half(&mut self) {
        self.add_heading(2, 14.0, "receipt.first_half");
        let (top, scale) = (self.cursor.y, self.cursor.scale);
        let mut half = Vec::new();
        for (index, (character, _)) in self.receipt.characters.iter().enumerate() {
            let left = MARGIN + index as f32 * 50.0 * scale;
            self.elements.push(
                self.cursor
                    .decoration(left, 44.0 * scale, 52.0, BOX_BACKGROUND),
            );
            half.push(self.cursor.line(
                left + 11.0 * scale,
                self.mono(36.0),
                &character.to_string(),
            ));
        }
        self.elements.push(group(Tag::P, half));
        self.cursor.skip(60.0);
        let spelt = self
            .receipt
            .characters
            .iter()
            .map(|(character, name)| (character.to_string(), name.as_str()));
        self.add_list(
            ListNumbering::None,
            self.mono(13.0),
            self.regular(13.0),
            0.0,
            spelt,
        );
        if let Some(qr) = &self.receipt.qr {
            let bottom = std::mem::replace(&mut self.cursor.y, top);
            self.add_qr(qr);
            self.cursor.y = self.cursor.y.max(bottom);
        }
    }

    fn add_qr(&mut self, qr: &Qr) {
        let (left, top, count) = (
            WIDTH - MARGIN - QR_SIDE - 10.0,
            self.cursor.y,
            qr.code.width(),
        );
        let side = QR_SIDE / count as f32;
        let dark = qr
            .code
            .to_colors()
            .into_iter()
            .enumerate()
            .filter(|(_, colour)| *colour == qrcode::Color::Dark);
        let module = |(index, _): (usize, _)| {
            Rect::from_xywh(
                left + (index % count) as f32 * side,
                top + (index / count) as f32 * side,
                side,
                side,
            )
        };
        let modules = PageElement::Rectangles(dark.filter_map(module).collect(), BLACK);
        self.elements.push(group(
            Tag::Figure(Some(qr.description.clone())),
            vec![modules],
        ));
        self.cursor.y += QR_SIDE + 10.0;
        let style = self.regular(9.5);
        self.elements
            .push(self.cursor.text(Tag::P, left, style, qr.caption));
    }

    fn add_steps(&mut self) {
        let receipt = self.receipt;
        self.add_heading(2, 14.0, "receipt.what_next");
        if let Some(fall_back) = &receipt.fall_back {
            self.add_paragraph(self.regular(12.0), fall_back);
        }
        let numbered = (1..)
            .zip(&receipt.steps)
            .map(|(number, step)| (format!("{number}."), step.as_str()));
        self.add_list(
            ListNumbering::Decimal,
            self.bold(12.0),
            self.regular(12.0),
            4.0,
            numbered,
        );
        self.cursor.skip(4.0);
        self.add_paragraph(self.bold(13.0), &receipt.deadline);
        self.add_paragraph(self.regular(11.0), receipt.words.t("receipt.care"));
    }

    fn add_footer(&mut self) {
        let Receipt {
            words, letterhead, ..
        } = self.receipt;
        if let Some(help) = letterhead.branding.help() {
            self.add_paragraph(
                self.bold(12.0),
                &format!("{} {help}", words.t("footer.help")),
            );
        }
        for (name, url) in letterhead.branding.notices(words) {
            let style = self.regular(9.5);
            self.elements.push(
                self.cursor
                    .text(Tag::P, MARGIN, style, &format!("{name} – {url}")),
            );
        }
    }

    fn add_heading(&mut self, level: u16, size: f32, key: &str) {
        let (text, style) = (self.receipt.words.t(key), self.bold(size));
        let tag: TagKind = Tag::Hn(
            NonZeroU16::new(level).unwrap_or(NonZeroU16::MIN),
            Some(text.to_owned()),
        )
        .into();
        self.cursor.skip(12.0);
        self.elements
            .push(self.cursor.text(tag, MARGIN, style, text));
        self.cursor.skip(8.0);
    }

    fn add_paragraph(&mut self, style: TextStyle<'a>, text: &str) {
        self.elements
            .push(self.cursor.text(Tag::P, MARGIN, style, text));
        self.cursor.skip(6.0);
    }

    fn add_list(
        &mut self,
        numbering: ListNumbering,
        label_style: TextStyle<'a>,
        style: TextStyle<'a>,
        gap: f32,
        items: impl Iterator<Item = (String, &'a str)>,
    ) {
        let items = items.map(|(label, text)| {
            let label = group(
                Tag::Lbl,
                vec![self.cursor.line(MARGIN, label_style, &label)],
            );
            let item = group(
                Tag::LI,
                vec![
                    label,
                    self.cursor.text(Tag::LBody, MARGIN + 24.0, style, text),
                ],
            );
            self.cursor.skip(gap);
            item
        });
        let list = group(Tag::L(numbering), items.collect());
        self.elements.push(list);
    }

    fn regular(&self, size: f32) -> TextStyle<'a> {
        TextStyle {
            face: &self.faces[0],
            size,
            colour: BLACK,
        }
    }

    fn bold(&self, size: f32) -> TextStyle<'a> {
        TextStyle {
            face: &self.faces[1],
            size,
            colour: BLACK,
        }
    }

    fn mono(&self, size: f32) -> TextStyle<'a> {
        TextStyle {
            face: &self.faces[2],
            size,
            colour: BLACK,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rao_service::i18n::Locale;

    use super::*;
    use crate::domain::catalogue::CATALOGUE;
    use crate::domain::request::TokenRoute;
    use crate::services::receipt::samples::{choice, letterhead, person};
    use crate::services::receipt::{ActivationGuide, format_deadline, spell_out};

    fn longest_receipt(locale: Locale, pages: &str) -> Receipt {
        let (words, letterhead, chosen) = (
            CATALOGUE.in_locale(locale),
            Arc::new(letterhead(pages)),
            choice("a"),
        );
        let guide = ActivationGuide {
            letterhead: &letterhead,
            route: TokenRoute::FellBack(&chosen),
            words,
        };
        Receipt {
            words,
            facts: vec![
                ("Nome", "W".repeat(201)),
                ("a", "b".into()),
                ("a", "b".into()),
                ("a", "b".into()),
                ("a", "b".into()),
            ],
            characters: spell_out("Kx7#.:", &words),
            qr: Qr::new(&guide.qr_target(&person(), "Kx7#.:"), &words),
            fall_back: guide.fallback_note(),
            steps: [
                vec![words.with("receipt.open_mail_and_save", "w".repeat(254))],
                guide.steps_on_paper(Some(&guide.qr_target(&person(), "Kx7#.:"))),
                vec![words.t("receipt.sms").to_owned()],
            ]
            .concat(),
            deadline: format_deadline(&words, 0),
            letterhead,
        }
    }

    #[test]
    fn longest_values_fit_one_accessible_page() {
        let url = format!("https://example.it/{}", "w".repeat(281));
        let pages = format!(
            "help = '{}'\nprivacy_url = '{url}'\naccessibility_url = '{url}'",
            "W".repeat(300)
        );
        for &locale in Locale::ALL {
            let pdf =
                String::from_utf8_lossy(&longest_receipt(locale, &pages).render(true).unwrap())
                    .into_owned();
            assert!(
                ["/StructTreeRoot", "/Figure", "/H1", "pdfuaid:part"]
                    .iter()
                    .all(|mark| pdf.contains(mark))
            );
        }
    }

    #[test]
    fn renders_despite_missing_glyph() {
        assert!(
            longest_receipt(Locale::Italian, "help = '帮助'")
                .to_pdf()
                .unwrap()
                .starts_with(b"%PDF")
        );
    }
}

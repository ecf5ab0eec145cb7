// SPDX-License-Identifier: Apache-2.0
//! Lays out elements on A4 pages and writes them as a tagged PDF.

use anyhow::{Context, Result, anyhow};
use krilla::color::rgb::Color;
use krilla::configure::{Accessibility, ConfigurationBuilder};
use krilla::destination::XyzDestination;
use krilla::geom::{PathBuilder, Point, Rect, Size, Transform};
use krilla::image::Image;
use krilla::metadata::Metadata;
use krilla::outline::{Outline, OutlineNode};
use krilla::page::PageSettings;
use krilla::paint::Fill;
use krilla::surface::Surface;
use krilla::tagging::{
    Artifact, ArtifactType, ContentTag, Node, SpanTag, TagGroup, TagKind, TagTree,
};
use krilla::text::TextDirection;
use krilla::{Document, SerializeSettings};

use super::typeface::Typeface;

pub(crate) const WIDTH: f32 = 595.28;
pub(crate) const HEIGHT: f32 = 841.89;
pub(crate) const MARGIN: f32 = 50.0;

/// An element of the page. Elements are listed in reading order.
pub(crate) enum PageElement<'a> {
    Line(Point, TextStyle<'a>, String),
    Rectangles(Vec<Rect>, [u8; 3]),
    Picture(Rect, Image),
    /// Elements that share one structure tag, such as a paragraph or a table row.
    Group(Box<TagKind>, Vec<Self>),
    /// A decoration, which screen readers skip.
    Decoration(Box<Self>),
}

#[derive(Clone, Copy)]
pub(crate) struct TextStyle<'a> {
    pub(crate) face: &'a Typeface,
    pub(crate) size: f32,
    pub(crate) colour: [u8; 3],
}

/// Places elements from the top down. `scale` applies to text and spacing, but not to the page.
pub(crate) struct Cursor {
    pub(crate) y: f32,
    pub(crate) scale: f32,
    pub(crate) right: f32,
}

impl Cursor {
    /// Places text from `x` to the right edge, wraps it as needed, and moves down.
    pub(crate) fn text<'a>(
        &mut self,
        tag: impl Into<TagKind>,
        x: f32,
        style: TextStyle<'a>,
        text: &str,
    ) -> PageElement<'a> {
        let lines = style
            .face
            .wrap(text, style.size * self.scale, self.right - x)
            .into_iter()
            .map(|line| {
                let element = self.line(x, style, &line);
                self.skip(style.size * 1.35);
                element
            });
        group(tag, lines.collect())
    }

    /// Places one line of text without moving down.
    pub(crate) fn line<'a>(&self, x: f32, style: TextStyle<'a>, text: &str) -> PageElement<'a> {
        let size = style.size * self.scale;
        PageElement::Line(
            Point::from_xy(x, self.y + size * 1.05),
            TextStyle { size, ..style },
            text.to_owned(),
        )
    }

    pub(crate) fn decoration(
        &self,
        x: f32,
        width: f32,
        height: f32,
        colour: [u8; 3],
    ) -> PageElement<'static> {
        let block = Rect::from_xywh(x, self.y, width, height * self.scale);
        PageElement::Decoration(Box::new(PageElement::Rectangles(
            block.into_iter().collect(),
            colour,
        )))
    }

    pub(crate) fn skip(&mut self, height: f32) {
        self.y += height * self.scale;
    }
}

pub(crate) fn group(tag: impl Into<TagKind>, elements: Vec<PageElement<'_>>) -> PageElement<'_> {
    PageElement::Group(Box::new(tag.into()), elements)
}

pub(crate) fn decode_image((kind, bytes): (&str, &[u8])) -> Option<Image> {
    let read = if kind == "image/png" {
        Image::from_png
    } else {
        Image::from_jpeg
    };
    read(bytes.to_vec().into(), false).ok()
}

/// Writes the PDF. With `is_strict`, fails unless the document passes the automatic checks for
/// PDF/UA-1.
pub(crate) fn to_pdf(
    pages: Vec<Vec<PageElement<'_>>>,
    title: &str,
    language: &str,
    is_strict: bool,
) -> Result<Vec<u8>> {
    let mut settings = SerializeSettings {
        enable_tagging: true,
        ..SerializeSettings::default()
    };
    if is_strict {
        let strict = ConfigurationBuilder::new()
            .with_accessibility_validator(Accessibility::UA1)
            .finish();
        settings.configuration = strict.map_err(|error| anyhow!("{error:?}"))?;
    }
    let mut document = Document::new_with(settings);
    document.set_metadata(
        Metadata::new()
            .title(title.to_owned())
            .language(language.to_owned()),
    );
    let mut nodes = Vec::new();
    for elements in pages {
        let mut page =
            document.start_page_with(PageSettings::from_wh(WIDTH, HEIGHT).context("no page size")?);
        let mut surface = page.surface();
        nodes.extend(
            elements
                .into_iter()
                .filter_map(|element| draw_tagged(&mut surface, element)),
        );
        surface.finish();
        page.finish();
    }
    document.set_tag_tree(TagTree::from(nodes).with_lang(Some(language.to_owned())));
    let mut outline = Outline::new();
    outline.push_child(OutlineNode::new(
        title.to_owned(),
        XyzDestination::new(0, Point::from_xy(0.0, 0.0)),
    ));
    document.set_outline(outline);
    document
        .finish()
        .map_err(|error| anyhow!("the PDF cannot be made: {error:?}"))
}

/// Draws an element, and returns its node in the tag tree. A decoration has no node.
fn draw_tagged(surface: &mut Surface<'_>, element: PageElement<'_>) -> Option<Node> {
    let kind = match element {
        PageElement::Group(kind, elements) => {
            let children = elements
                .into_iter()
                .filter_map(|element| draw_tagged(surface, element))
                .collect();
            return Some(TagGroup::with_children(*kind, children).into());
        }
        PageElement::Decoration(_) => {
            ContentTag::Artifact(Artifact::with_kind(ArtifactType::Layout))
        }
        PageElement::Line(..) => ContentTag::Span(SpanTag::empty()),
        PageElement::Rectangles(..) | PageElement::Picture(..) => ContentTag::Other,
    };
    let is_content = !matches!(element, PageElement::Decoration(_));
    let id = surface.start_tagged(kind);
    draw(surface, element);
    surface.end_tagged();
    is_content.then(|| id.into())
}

fn draw(surface: &mut Surface<'_>, element: PageElement<'_>) {
    let fill = |[red, green, blue]: [u8; 3]| {
        Some(Fill {
            paint: Color::new(red, green, blue).into(),
            ..Fill::default()
        })
    };
    match element {
        PageElement::Line(at, TextStyle { face, size, colour }, text) => {
            surface.set_fill(fill(colour));
            surface.draw_text(
                at,
                face.font.clone(),
                size,
                &text,
                false,
                TextDirection::LeftToRight,
            );
        }
        PageElement::Rectangles(blocks, colour) => {
            let mut path = PathBuilder::new();
            blocks.into_iter().for_each(|block| path.push_rect(block));
            surface.set_fill(fill(colour));
            path.finish()
                .iter()
                .for_each(|path| surface.draw_path(path));
        }
        PageElement::Picture(frame, image) => {
            surface.push_transform(&Transform::from_translate(frame.left(), frame.top()));
            if let Some(size) = Size::from_wh(frame.width(), frame.height()) {
                surface.draw_image(image, size);
            }
            surface.pop();
        }
        PageElement::Group(_, elements) => elements
            .into_iter()
            .for_each(|element| draw(surface, element)),
        PageElement::Decoration(element) => draw(surface, *element),
    }
}

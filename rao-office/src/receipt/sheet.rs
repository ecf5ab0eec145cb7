//! Lays out elements on one A4 page and writes them as a tagged PDF.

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

pub(super) const WIDTH: f32 = 595.28;
pub(super) const HEIGHT: f32 = 841.89;
pub(super) const MARGIN: f32 = 50.0;

/// An element of the page. Elements are listed in reading order.
pub(super) enum Mark<'a> {
    Line(Point, Pen<'a>, String),
    Blocks(Vec<Rect>, [u8; 3]),
    Picture(Rect, Image),
    /// Elements that share one structure tag, such as a paragraph or a table row.
    Group(Box<TagKind>, Vec<Self>),
    /// A decoration, which screen readers skip.
    Ornament(Box<Self>),
}

#[derive(Clone, Copy)]
pub(super) struct Pen<'a> {
    pub(super) face: &'a Typeface,
    pub(super) size: f32,
    pub(super) colour: [u8; 3],
}

/// Places elements from the top down. `scale` applies to text and spacing, but not to the page.
pub(super) struct Cursor {
    pub(super) y: f32,
    pub(super) scale: f32,
    pub(super) right: f32,
}

impl Cursor {
    /// Places text from `x` to the right edge, wraps it as needed, and moves down.
    pub(super) fn text<'a>(
        &mut self,
        tag: impl Into<TagKind>,
        x: f32,
        pen: Pen<'a>,
        text: &str,
    ) -> Mark<'a> {
        let lines = pen
            .face
            .lines(text, pen.size * self.scale, self.right - x)
            .into_iter()
            .map(|line| {
                let mark = self.line(x, pen, &line);
                self.skip(pen.size * 1.35);
                mark
            });
        group(tag, lines.collect())
    }

    /// Places one line of text without moving down.
    pub(super) fn line<'a>(&self, x: f32, pen: Pen<'a>, text: &str) -> Mark<'a> {
        let size = pen.size * self.scale;
        Mark::Line(
            Point::from_xy(x, self.y + size * 1.05),
            Pen { size, ..pen },
            text.to_owned(),
        )
    }

    pub(super) fn ornament(
        &self,
        x: f32,
        width: f32,
        height: f32,
        colour: [u8; 3],
    ) -> Mark<'static> {
        let block = Rect::from_xywh(x, self.y, width, height * self.scale);
        Mark::Ornament(Box::new(Mark::Blocks(block.into_iter().collect(), colour)))
    }

    pub(super) fn skip(&mut self, height: f32) {
        self.y += height * self.scale;
    }
}

pub(super) fn group(tag: impl Into<TagKind>, marks: Vec<Mark<'_>>) -> Mark<'_> {
    Mark::Group(Box::new(tag.into()), marks)
}

pub(super) fn picture_of((kind, bytes): (&str, &[u8])) -> Option<Image> {
    let read = if kind == "image/png" {
        Image::from_png
    } else {
        Image::from_jpeg
    };
    read(bytes.to_vec().into(), false).ok()
}

/// Writes the PDF. With `is_strict`, fails unless the document passes the automatic checks for
/// PDF/UA-1.
pub(super) fn to_pdf(
    marks: Vec<Mark<'_>>,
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
    let mut page =
        document.start_page_with(PageSettings::from_wh(WIDTH, HEIGHT).context("no page size")?);
    let mut surface = page.surface();
    let nodes: Vec<_> = marks
        .into_iter()
        .filter_map(|mark| tag(&mut surface, mark))
        .collect();
    surface.finish();
    page.finish();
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
fn tag(surface: &mut Surface<'_>, mark: Mark<'_>) -> Option<Node> {
    let kind = match mark {
        Mark::Group(kind, marks) => {
            let children = marks
                .into_iter()
                .filter_map(|mark| tag(surface, mark))
                .collect();
            return Some(TagGroup::with_children(*kind, children).into());
        }
        Mark::Ornament(_) => ContentTag::Artifact(Artifact::with_kind(ArtifactType::Layout)),
        Mark::Line(..) => ContentTag::Span(SpanTag::empty()),
        Mark::Blocks(..) | Mark::Picture(..) => ContentTag::Other,
    };
    let is_content = !matches!(mark, Mark::Ornament(_));
    let id = surface.start_tagged(kind);
    draw(surface, mark);
    surface.end_tagged();
    is_content.then(|| id.into())
}

fn draw(surface: &mut Surface<'_>, mark: Mark<'_>) {
    let fill = |[red, green, blue]: [u8; 3]| {
        Some(Fill {
            paint: Color::new(red, green, blue).into(),
            ..Fill::default()
        })
    };
    match mark {
        Mark::Line(at, Pen { face, size, colour }, text) => {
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
        Mark::Blocks(blocks, colour) => {
            let mut path = PathBuilder::new();
            blocks.into_iter().for_each(|block| path.push_rect(block));
            surface.set_fill(fill(colour));
            path.finish()
                .iter()
                .for_each(|path| surface.draw_path(path));
        }
        Mark::Picture(frame, image) => {
            surface.push_transform(&Transform::from_translate(frame.left(), frame.top()));
            if let Some(size) = Size::from_wh(frame.width(), frame.height()) {
                surface.draw_image(image, size);
            }
            surface.pop();
        }
        Mark::Group(_, marks) => marks.into_iter().for_each(|mark| draw(surface, mark)),
        Mark::Ornament(mark) => draw(surface, *mark),
    }
}

//! Lines, fills and text on a PNG. Coordinates are CSS pixels, drawn at twice that for sharp screens.

use ab_glyph::{Font, FontRef, OutlineCurve, Point};
use tiny_skia::{Color, FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, Stroke, StrokeDash, Transform};

use crate::RenderError;

const SCALE: f32 = 2.0;
const TEXT_SIZE: f32 = 11.0;

pub(super) type Rgb = [u8; 3];
pub(super) type Place = (f32, f32);

pub(super) struct Canvas {
    pixmap: Pixmap,
    font: FontRef<'static>,
}

fn paint([red, green, blue]: Rgb) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(red, green, blue, 255);
    paint
}

fn polyline(places: impl IntoIterator<Item = Place>) -> Option<Path> {
    let mut path = PathBuilder::new();
    for (x, y) in places {
        if path.is_empty() { path.move_to(x, y) } else { path.line_to(x, y) }
    }
    path.finish()
}

impl Canvas {
    pub(super) fn new(width: f32, height: f32) -> Result<Self, RenderError> {
        let pixmap = Pixmap::new((width * SCALE) as u32, (height * SCALE) as u32);
        let mut pixmap = pixmap.ok_or_else(|| RenderError::from("a plot has no area"))?;
        pixmap.fill(Color::WHITE);
        Ok(Self { pixmap, font: FontRef::try_from_slice(dejavu::sans::regular()).map_err(RenderError::from)? })
    }

    fn fill_path(&mut self, path: Option<Path>, color: Rgb) {
        if let Some(path) = path {
            self.pixmap.fill_path(&path, &paint(color), FillRule::Winding, Transform::from_scale(SCALE, SCALE), None);
        }
    }

    pub(super) fn polygon(&mut self, places: impl IntoIterator<Item = Place>, color: Rgb) {
        self.fill_path(polyline(places), color);
    }

    pub(super) fn rectangle(&mut self, (left, top): Place, (right, bottom): Place, color: Rgb) {
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)], color);
    }

    pub(super) fn dot(&mut self, (x, y): Place, radius: f32, color: Rgb) {
        self.fill_path(PathBuilder::from_circle(x, y, radius), color);
    }

    pub(super) fn line(&mut self, places: impl IntoIterator<Item = Place>, width: f32, dashed: bool, color: Rgb) {
        let dash = StrokeDash::new(vec![4.0, 3.0], 0.0).filter(|_| dashed);
        let stroke = Stroke { width, dash, line_join: LineJoin::Round, ..Stroke::default() };
        if let Some(path) = polyline(places) {
            self.pixmap.stroke_path(&path, &paint(color), &stroke, Transform::from_scale(SCALE, SCALE), None);
        }
    }

    fn text_scale(&self) -> f32 {
        TEXT_SIZE / self.font.units_per_em().unwrap_or(2048.0)
    }

    pub(super) fn text_width(&self, text: &str) -> f32 {
        text.chars().map(|c| self.font.h_advance_unscaled(self.font.glyph_id(c))).sum::<f32>() * self.text_scale()
    }

    /// Writes from the left end of the baseline.
    pub(super) fn text(&mut self, text: &str, (mut x, baseline): Place, color: Rgb) {
        let (scale, mut path) = (self.text_scale(), PathBuilder::new());
        for glyph in text.chars().map(|c| self.font.glyph_id(c)) {
            let at = |point: Point| (x + point.x * scale, baseline - point.y * scale);
            let mut pen = None;
            for curve in self.font.outline(glyph).into_iter().flat_map(|outline| outline.curves) {
                let (from, first, second, to) = match curve {
                    OutlineCurve::Line(a, b) => (at(a), at(a), at(b), at(b)),
                    OutlineCurve::Cubic(a, b, c, d) => (at(a), at(b), at(c), at(d)),
                    OutlineCurve::Quad(a, b, c) => {
                        let towards = |end: Point| Point { x: (end.x + 2.0 * b.x) / 3.0, y: (end.y + 2.0 * b.y) / 3.0 };
                        (at(a), at(towards(a)), at(towards(c)), at(c))
                    }
                };
                if pen.replace(to) != Some(from) {
                    path.move_to(from.0, from.1);
                }
                path.cubic_to(first.0, first.1, second.0, second.1, to.0, to.1);
            }
            x += self.font.h_advance_unscaled(glyph) * scale;
        }
        self.fill_path(path.finish(), color);
    }

    pub(super) fn png(&self) -> Result<Vec<u8>, RenderError> {
        super::palette::encode(self.pixmap.data(), self.pixmap.width(), self.pixmap.height())
    }
}

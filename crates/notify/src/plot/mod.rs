//! A series as a PNG: its history, its expected band, and the stretches that were flagged.

mod canvas;
mod outline;
mod palette;
mod ticks;

use jiff::tz::TimeZone;
use watchfire_types::{Change, Chart, ChartPoint, Time, words};

use self::canvas::{Canvas, Place, Rgb};

pub(crate) use self::outline::Outline;
use crate::RenderError;

const HEIGHT: f32 = 220.0;
const MAX_LABEL_CHARS: usize = 30;
const TOP: f32 = 26.0;
const BOTTOM: f32 = HEIGHT - 22.0;
const VALUE: Rgb = [0x1f, 0x29, 0x37];
const EXPECTED: Rgb = [0x3b, 0x76, 0xc4];
const BAND: Rgb = [0xd6, 0xe6, 0xfa];
const FLAG: Rgb = [0xd1, 0x24, 0x2f];
const STRETCH: Rgb = [0xfd, 0xe0, 0xde];
const GRID: Rgb = [0xe5, 0xe7, 0xeb];
const LABEL: Rgb = [0x57, 0x60, 0x6a];

/// What the legend calls the values, their band and the stretches.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Legend<'a>([&'a str; 3]);

impl<'a> Legend<'a> {
    pub(crate) const CANARY: Self = Self(["canary", "baseline, with tolerance", "harm"]);

    /// For a series against what is expected of it.
    pub(crate) fn of(stretches: &'a str) -> Self {
        Self(["value", "expected, with its range", stretches])
    }
}

/// What to draw.
pub(crate) struct Plot<'a> {
    pub(crate) chart: &'a Chart,
    /// The first and last moment of each stretch to shade.
    pub(crate) stretches: &'a [(Time, Time)],
    pub(crate) legend: Legend<'a>,
    /// The changes to mark, each with its label. Those outside the plot are left out.
    pub(crate) changes: &'a [(Time, String)],
    pub(crate) zone: &'a TimeZone,
    /// In CSS pixels.
    pub(crate) width: f32,
}

/// The marks for those of the changes, in order of time, that were made to a group.
pub(crate) fn marks(changes: &[Change], group: &str) -> Vec<(Time, String)> {
    let label = |change: &Change| {
        let summary = words::one_line(&change.summary);
        let summary = summary.strip_prefix("the ").unwrap_or(&summary);
        let end = summary.char_indices().nth(MAX_LABEL_CHARS).map(|(end, _)| end);
        end.map_or(summary.into(), |end| format!("{}…", &summary[..end]))
    };
    changes.iter().filter(|change| change.touches(group)).map(|change| (change.time, label(change))).collect()
}

/// Maps times and values onto the canvas.
struct Frame {
    left: f32,
    right: f32,
    times: (i64, i64),
    values: (f64, f64),
}

impl Frame {
    fn x(&self, time: i64) -> f32 {
        let share = (time - self.times.0) as f64 / (self.times.1 - self.times.0) as f64;
        self.left + share.clamp(0.0, 1.0) as f32 * (self.right - self.left)
    }

    fn y(&self, value: f64) -> f32 {
        let share = (value - self.values.0) / (self.values.1 - self.values.0);
        BOTTOM - share.clamp(0.0, 1.0) as f32 * (BOTTOM - TOP)
    }

    fn place(&self, point: &ChartPoint, value: f64) -> Place {
        (self.x(point.time.0), self.y(value))
    }
}

impl Plot<'_> {
    pub(crate) fn png(&self) -> Result<Vec<u8>, RenderError> {
        let mut canvas = Canvas::new(self.width, HEIGHT)?;
        let (values, half_step) = (self.value_range(), self.chart.step_millis / 2);
        let value_ticks = ticks::values(values.0, values.1);
        let left = 12.0 + value_ticks.iter().map(|(_, label)| canvas.text_width(label)).fold(0.0, f32::max);
        let frame = Frame { left, right: self.width - 8.0, times: self.time_range(), values };

        for &(Time(first), Time(last)) in self.stretches {
            let (from, to) = (frame.x(first - half_step), frame.x(last + half_step));
            canvas.rectangle((from.min(to - 2.0), TOP), (to, BOTTOM), STRETCH);
        }
        for (value, label) in &value_ticks {
            let y = frame.y(*value);
            canvas.line([(left, y), (frame.right, y)], 0.5, false, GRID);
            canvas.text(label, (left - 6.0 - canvas.text_width(label), y + 4.0), LABEL);
        }
        for (time, label) in ticks::times(frame.times.0, frame.times.1, (self.width / 75.0) as i64, self.zone) {
            let (x, width) = (frame.x(time), canvas.text_width(&label));
            canvas.line([(x, BOTTOM), (x, BOTTOM + 4.0)], 0.75, false, LABEL);
            canvas.text(&label, ((x - width / 2.0).min(self.width - width - 1.0), HEIGHT - 6.0), LABEL);
        }
        canvas.line([(left, BOTTOM), (frame.right, BOTTOM)], 0.75, false, LABEL);
        self.draw_series(&mut canvas, &frame);
        self.draw_changes(&mut canvas, &frame);
        self.draw_legend(&mut canvas, left);
        canvas.png()
    }

    fn draw_changes(&self, canvas: &mut Canvas, frame: &Frame) {
        let mut free = frame.right;
        // The latest is labelled first, and an earlier one only if there is room left of that.
        for (time, label) in
            self.changes.iter().rev().filter(|(time, _)| (frame.times.0..=frame.times.1).contains(&time.0))
        {
            let (x, width) = (frame.x(time.0), canvas.text_width(label));
            canvas.line([(x, TOP), (x, BOTTOM)], 1.0, true, VALUE);
            let start = if x - 4.0 - width >= frame.left { x - 4.0 - width } else { x + 4.0 };
            if start + width <= free {
                canvas.text(label, (start, TOP + 9.0), VALUE);
                free = start.min(x) - 8.0;
            }
        }
    }

    fn time_range(&self) -> (i64, i64) {
        let times = self.chart.points.iter().map(|point| point.time.0);
        let first = times.clone().min().unwrap_or(0);
        let last = times.chain(self.stretches.iter().map(|stretch| stretch.1.0)).max().unwrap_or(first);
        let margin = self.chart.step_millis.max((last - first) / 100).max(1);
        (first - margin / 2, last + margin)
    }

    /// All values, and as much of the band as leaves them room to be seen.
    fn value_range(&self) -> (f64, f64) {
        let extent = |values: &mut dyn Iterator<Item = f64>| {
            values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
        };
        let (low, high) = {
            // A baseline is as much a value as its canary.
            let baseline = self.chart.points.iter().filter_map(|point| Some(point.band?[1]));
            let baseline = baseline.filter(|_| self.legend == Legend::CANARY);
            extent(&mut self.chart.points.iter().map(|point| point.value).chain(baseline))
        };
        // A young series' band is very wide, and says little.
        let later = &self.chart.points[self.chart.points.len() / 4..];
        let (lower, upper) = extent(&mut later.iter().filter_map(|point| point.band).flatten());
        let room = if high > low { high - low } else { low.abs().max(1.0) };
        let floor = if low >= 0.0 { 0.0 } else { f64::NEG_INFINITY };
        let (low, high) = (low.min(lower.max(low - room).max(floor)), high.max(upper.min(high + room)));
        // The band of a constant is only its rounding error, which no label could show.
        let margin = if high - low > 1e-6 * room { 0.06 * (high - low) } else { room / 2.0 };
        if (high - low).is_finite() { (low - margin, high + margin) } else { (0.0, 1.0) }
    }

    fn draw_series(&self, canvas: &mut Canvas, frame: &Frame) {
        let points = &self.chart.points;
        let mut spacings: Vec<i64> = points.windows(2).map(|pair| pair[1].time.0 - pair[0].time.0).collect();
        spacings.sort_unstable();
        let gap = 3 * spacings.get(spacings.len() * 9 / 10).copied().unwrap_or(0).max(self.chart.step_millis);
        let dense = points.len() as f32 > self.width / 2.0;
        for run in points.chunk_by(|a, b| b.time.0 - a.time.0 <= gap) {
            let edge = |index: usize| run.iter().filter_map(move |point| Some(frame.place(point, point.band?[index])));
            canvas.polygon(edge(0).chain(edge(2).rev()), BAND);
            canvas.line(edge(1), if dense { 0.5 } else { 1.0 }, !dense, EXPECTED);
            canvas.line(
                run.iter().map(|point| frame.place(point, point.value)),
                if dense { 0.6 } else { 1.4 },
                false,
                VALUE,
            );
            if let [alone] = run {
                canvas.dot(frame.place(alone, alone.value), 1.5, VALUE);
            }
        }
        for point in points {
            if point.is_flagged {
                canvas.dot(frame.place(point, point.value), if dense { 1.8 } else { 2.8 }, FLAG);
            }
        }
    }

    fn draw_legend(&self, canvas: &mut Canvas, mut x: f32) {
        let (y, Legend([values, band, stretches])) = (11.0, self.legend);
        for (index, name) in [values, band, "flagged", stretches].into_iter().enumerate() {
            match index {
                0 => canvas.line([(x, y), (x + 16.0, y)], 1.4, false, VALUE),
                1 => {
                    canvas.rectangle((x, y - 5.0), (x + 16.0, y + 5.0), BAND);
                    canvas.line([(x, y), (x + 16.0, y)], 1.0, true, EXPECTED);
                }
                2 => canvas.dot((x + 11.0, y), 2.8, FLAG),
                _ => canvas.rectangle((x, y - 5.0), (x + 16.0, y + 5.0), STRETCH),
            }
            canvas.text(name, (x + 21.0, y + 4.0), LABEL);
            x += 38.0 + canvas.text_width(name);
        }
    }
}

//! Where the frames, ticks, titles and legends of a plot go.

use super::axis::{AxisScale, AxisTicks, PlotAxis};
use super::canvas::{Anchor, Canvas, CanvasShape, Point};
use super::frame::PlotFrame;
use super::markers::MarkerStyle;
use super::panel::{Mark, PlotSeries};
use super::{Ink, Panel, Plot};

/// The size of text, and the height of a line of it, in pixels.
const TEXT: f64 = 12.0;
const LINE: f64 = 18.0;
const PAD: f64 = 8.0;
const BAR_WIDTH: f64 = 12.0;
/// The room for the sample of a series in a legend, and the most for its label.
const SWATCH: f64 = 26.0;
const LONGEST_LABEL: f64 = 300.0;
const MAX_LEGEND_ENTRIES: usize = 24;
/// The least side of a frame, however small the plot is made.
const SMALLEST: f64 = 30.0;

/// A series, its label, its offset from the left, and its line from the top.
type LegendEntry<'a> = (Option<&'a PlotSeries>, String, f64, f64);

/// A panel with its ranges settled, and the room that it needs around its frame.
struct Placed<'a> {
    panel: &'a Panel,
    scales: [AxisScale; 2],
    left: f64,
    right: f64,
}

impl<'a> Placed<'a> {
    fn new(panel: &'a Panel, ruler: &Canvas) -> Self {
        let beside = |axis: &PlotAxis, scale: AxisScale| {
            // The height is not yet known, so this allows for the finest ticks.
            let ticks = axis.ticks(scale, 8.0);
            (widest(&ticks, ruler) + PAD + if ticks.title.is_empty() { 0.0 } else { LINE + 4.0 }).ceil()
        };
        let scales = panel.scales();
        let bar = panel.map.as_ref().filter(|map| map.shows_bar);
        let right = bar.map_or(14.0, |map| PAD + BAR_WIDTH + beside(&map.bar, map.scale()) + 6.0);
        Self { panel, scales, left: beside(&panel.y, scales[1]), right }
    }

    /// The width and height of the frame, given the room for it.
    fn size(&self, width: f64, height: f64) -> [f64; 2] {
        let size = if self.panel.equal_axes {
            let shape = self.scales[0].span() / self.scales[1].span();
            [width.min(height * shape), height.min(width / shape)]
        } else {
            [width, if self.panel.short { 0.45 * height } else { height }]
        };
        size.map(|side| side.max(SMALLEST).round())
    }

    /// The entries of the legend, and the number of its lines.
    fn legend(&self, width: f64, ruler: &Canvas) -> (Vec<LegendEntry<'a>>, f64) {
        let labelled: Vec<_> = self.panel.series.iter().filter(|series| !series.label.is_empty()).collect();
        let shown =
            labelled.iter().take(MAX_LEGEND_ENTRIES).map(|series| (Some(*series), series.label.clone()));
        let more = labelled
            .len()
            .checked_sub(MAX_LEGEND_ENTRIES + 1)
            .map(|more| (None, format!("and {} more", more + 1)));
        let every = MarkerStyle::of(self.panel, self.scales).every;
        let thinned = (every > 1).then(|| (None, format!("1 in {every} points is drawn")));
        let (mut entries, mut offset, mut lines) = (Vec::new(), f64::INFINITY, 0.0);
        for (series, label) in shown.chain(more).chain(thinned) {
            let length = SWATCH + ruler.width_of(&label, TEXT).min(LONGEST_LABEL);
            if offset + length > width {
                (offset, lines) = (0.0, lines + 1.0);
            }
            entries.push((series, label, offset, lines - 1.0));
            offset += length + 14.0;
        }
        (entries, lines)
    }

    fn room_above(&self, width: f64, ruler: &Canvas) -> f64 {
        PAD + LINE * (self.legend(width, ruler).1 + f64::from(!self.panel.title.is_empty()))
    }

    fn room_below(&self) -> f64 {
        LINE + 4.0 + if self.panel.x.title.is_empty() { 0.0 } else { LINE + 2.0 }
    }
}

fn widest(ticks: &AxisTicks, ruler: &Canvas) -> f64 {
    largest(ticks.major.iter().map(|tick| ruler.width_of(&tick.1, TEXT)))
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

impl Plot {
    /// Lays the panels out in rows. The frames of a row line up, and so do those of a column.
    pub(super) fn canvas(&self) -> Canvas {
        let ruler = Canvas::new([0.0; 2]);
        let placed: Vec<_> = self.panels.iter().map(|panel| Placed::new(panel, &ruler)).collect();
        let columns = self.columns.clamp(1, placed.len().max(1));
        let column = |index: usize| placed.iter().skip(index).step_by(columns);
        let margins: Vec<_> = (0..columns)
            .map(|index| {
                [largest(column(index).map(|one| one.left)), largest(column(index).map(|one| one.right))]
            })
            .collect();
        let spare = self.width - 2.0 * PAD - margins.as_flattened().iter().sum::<f64>();
        let sizes: Vec<_> =
            placed.iter().map(|one| one.size(spare / columns as f64, self.panel_height)).collect();
        let width = largest(sizes.iter().map(|size| size[0]));
        let used = margins.as_flattened().iter().sum::<f64>() + columns as f64 * width;
        let full_width =
            (used + 2.0 * PAD).max((ruler.width_of(&self.title, TEXT + 2.0) + 3.0 * PAD).min(self.width));

        let (mut frames, mut top) = (Vec::new(), if self.title.is_empty() { 4.0 } else { PAD + LINE });
        for (row, sizes) in placed.chunks(columns).zip(sizes.chunks(columns)) {
            top += largest(row.iter().zip(sizes).map(|(one, size)| one.room_above(size[0], &ruler)));
            let mut left = (0.5 * (full_width - used)).round();
            for ((one, size), margin) in row.iter().zip(sizes).zip(&margins) {
                frames.push(PlotFrame {
                    left: left + margin[0],
                    top,
                    width: size[0],
                    height: size[1],
                    scales: one.scales,
                });
                left += margin[0] + width + margin[1];
            }
            top += largest(row.iter().zip(sizes).map(|(one, size)| size[1] + one.room_below()));
        }

        let mut canvas = Canvas::new([full_width, top + 4.0]);
        let title_at = [0.5 * full_width, PAD + 0.5 * LINE];
        canvas.text(&self.title, title_at, TEXT + 2.0, Anchor::Middle, full_width - PAD);
        for (one, frame) in placed.iter().zip(&frames).filter(|(one, _)| !one.panel.is_blank) {
            draw_panel(one.panel, frame, &mut canvas);
            draw_heading(one, frame, &mut canvas);
        }
        canvas
    }
}

fn draw_panel(panel: &Panel, frame: &PlotFrame, canvas: &mut Canvas) {
    let rough = panel.x.ticks(frame.scales[0], frame.width / 40.0);
    let x = panel
        .x
        .ticks(frame.scales[0], frame.width / (1.25 * widest(&rough, canvas) + 22.0).max(frame.width / 10.0));
    let y = panel.y.ticks(frame.scales[1], (frame.height / 28.0).min(8.0));
    if let Some(map) = &panel.map {
        canvas.add(CanvasShape::Raster(map.raster(frame)));
    } else {
        x.major
            .iter()
            .for_each(|tick| canvas.line(&[frame.at(tick.0, 0.0), frame.at(tick.0, 1.0)], Ink::GRID));
        y.major
            .iter()
            .for_each(|tick| canvas.line(&[frame.at(0.0, tick.0), frame.at(1.0, tick.0)], Ink::GRID));
    }
    let heights = panel.rules.iter().map(|&y| frame.scales[1].fraction(y));
    for height in heights.filter(|height| (0.0..=1.0).contains(height)) {
        canvas.line(&[frame.at(0.0, height), frame.at(1.0, height)], Ink::GREY.thin().dashed());
    }
    let (layers, others): (Vec<_>, Vec<_>) =
        panel.series.iter().partition(|series| series.mark == Mark::Layer);
    let markers = MarkerStyle::of(panel, frame.scales);
    layers.into_iter().rev().chain(others).for_each(|series| series.draw(frame, markers, canvas));
    draw_notes(panel, frame, canvas);
    draw_border(frame, canvas);
    draw_level_axis(&x, frame, canvas);
    draw_upright_axis(&y, frame, -1.0, canvas);
    if let Some(map) = panel.map.as_ref().filter(|map| map.shows_bar) {
        let bar = PlotFrame { left: frame.left + frame.width + PAD, width: BAR_WIDTH, ..*frame };
        canvas.add(CanvasShape::Raster(map.bar_raster(&bar)));
        draw_border(&bar, canvas);
        for (end, colour) in [0.0, 1.0].into_iter().zip(map.clipped_ends()) {
            let Some(colour) = colour else { continue };
            let [middle, base] = bar.at(0.5, end);
            let corners = [bar.at(0.0, end), [middle, base + PAD * (1.0 - 2.0 * end)], bar.at(1.0, end)];
            canvas.add(CanvasShape::Area(corners.into(), colour, 1.0));
            canvas.line(&corners, Ink::BLACK.thin());
        }
        draw_upright_axis(&map.bar.ticks(map.scale(), (bar.height / 28.0).min(8.0)), &bar, 1.0, canvas);
    }
}

fn draw_border(frame: &PlotFrame, canvas: &mut Canvas) {
    let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)];
    canvas.line(&corners.map(|(x, y)| frame.at(x, y)), Ink::BLACK.thin());
}

/// Marks each tick from its place on the frame, in `direction`.
fn draw_ticks(ticks: &AxisTicks, place: impl Fn(f64) -> Point, direction: Point, canvas: &mut Canvas) {
    let lengths =
        ticks.major.iter().map(|tick| (tick.0, 4.0)).chain(ticks.minor.iter().map(|&tick| (tick, 2.0)));
    for (start, length) in lengths.map(|(tick, length)| (place(tick), length)) {
        let end = [start[0] + length * direction[0], start[1] + length * direction[1]];
        canvas.line(&[start, end], Ink::BLACK.thin());
    }
}

fn draw_level_axis(ticks: &AxisTicks, frame: &PlotFrame, canvas: &mut Canvas) {
    draw_ticks(ticks, |tick| frame.at(tick, 0.0), [0.0, 1.0], canvas);
    let [middle, bottom] = frame.at(0.5, 0.0);
    for (tick, text) in &ticks.major {
        canvas.text(text, [frame.at(*tick, 0.0)[0], bottom + 14.0], TEXT, Anchor::Middle, f64::INFINITY);
    }
    canvas.text(&ticks.title, [middle, bottom + 14.0 + LINE], TEXT, Anchor::Middle, frame.width + 60.0);
}

/// Draws an axis on the left of the frame if `side` is −1, and on its right if it is 1.
fn draw_upright_axis(ticks: &AxisTicks, frame: &PlotFrame, side: f64, canvas: &mut Canvas) {
    let (across, anchor) = if side < 0.0 { (0.0, Anchor::End) } else { (1.0, Anchor::Start) };
    draw_ticks(ticks, |tick| frame.at(across, tick), [side, 0.0], canvas);
    let [edge, middle] = frame.at(across, 0.5);
    for (tick, text) in &ticks.major {
        canvas.text(text, [edge + 7.0 * side, frame.at(across, *tick)[1] + 1.0], TEXT, anchor, f64::INFINITY);
    }
    let offset = 7.0 + widest(ticks, canvas) + 0.7 * LINE;
    canvas.text(&ticks.title, [edge + side * offset, middle], TEXT, Anchor::Upright, frame.height + 60.0);
}

/// Draws the title and the legend above the frame, where they hide nothing.
fn draw_heading(placed: &Placed<'_>, frame: &PlotFrame, canvas: &mut Canvas) {
    let (entries, lines) = placed.legend(frame.width, canvas);
    let first_line = frame.top - 3.0 - LINE * (lines - 0.5);
    let title_at = [frame.at(0.5, 1.0)[0], first_line - LINE];
    canvas.text(&placed.panel.title, title_at, TEXT, Anchor::Middle, frame.width + 30.0);
    for (series, label, offset, line) in entries {
        let [x, y] = [frame.left + offset, first_line + line * LINE];
        let room = LONGEST_LABEL.min(frame.width - SWATCH);
        canvas.text(&label, [x + SWATCH, y + 1.0], TEXT, Anchor::Start, room);
        let Some(&PlotSeries { mark, ink, .. }) = series else { continue };
        let end = x + SWATCH - 5.0;
        canvas.add(match mark {
            Mark::Line | Mark::Bars => CanvasShape::Line(vec![[x, y], [end, y]], ink),
            Mark::Markers => CanvasShape::Dots(vec![[end - 6.0, y]], 3.4, ink.colour),
            Mark::Band | Mark::Layer => CanvasShape::Area(
                vec![[x, y - 5.0], [end, y - 5.0], [end, y + 5.0], [x, y + 5.0]],
                ink.colour,
                mark.opacity(),
            ),
        });
    }
}

/// Writes the notes in two lines along the top, each where it covers no other note or its leader.
fn draw_notes(panel: &Panel, frame: &PlotFrame, canvas: &mut Canvas) {
    let mut taken: Vec<(usize, [f64; 2], f64)> = Vec::new();
    for ([x, y], text) in &panel.notes {
        let (target, half) = (frame.place(*x, *y), 0.5 * canvas.width_of(text, TEXT - 1.0) + 3.0);
        let free = |&(line, middle): &(usize, f64)| {
            let span = [middle - half, middle + half];
            let clashes = |&(other_line, other, leader): &(usize, [f64; 2], f64)| match line.cmp(&other_line)
            {
                std::cmp::Ordering::Equal => span[0] < other[1] && other[0] < span[1],
                std::cmp::Ordering::Less => (other[0]..other[1]).contains(&target[0]),
                std::cmp::Ordering::Greater => (span[0]..span[1]).contains(&leader),
            };
            span[0] >= frame.left && span[1] <= frame.left + frame.width && !taken.iter().any(clashes)
        };
        let places = [0, 1]
            .into_iter()
            .flat_map(|line| [0.0, -1.0, 1.0].map(|side| (line, target[0] + side * (half - 4.0))));
        let Some((line, middle)) = places.into_iter().find(free).filter(|_| frame.contains(target)) else {
            continue;
        };
        taken.push((line, [middle - half, middle + half], target[0]));
        let height = frame.top + 11.0 + line as f64 * (LINE - 2.0);
        canvas.text(text, [middle, height], TEXT - 1.0, Anchor::Middle, frame.width);
        let ends = [height + 7.0, (target[1] - 4.0).max(height + 9.0)];
        canvas.line(&ends.map(|y| [target[0], y]), Ink::GREY.thin());
    }
}

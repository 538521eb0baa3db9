//! Data as shapes: cut to the frame, and thinned to what its pixels can show.

use super::canvas::{Canvas, CanvasShape, Point};
use super::frame::PlotFrame;
use super::markers::MarkerStyle;
use super::panel::{Mark, PlotSeries};

/// The most pieces and corners of one line that a picture holds.
const MAX_PIECES: usize = 1500;
const MAX_CORNERS: usize = 8000;

impl PlotSeries {
    pub(super) fn draw(&self, frame: &PlotFrame, markers: MarkerStyle, canvas: &mut Canvas) {
        let points = self.x.iter().zip(&self.y).map(|(&x, &y)| frame.place(x, y));
        match self.mark {
            Mark::Line | Mark::Bars => self.draw_line(points.collect(), frame, canvas),
            Mark::Markers => {
                let points = markers.sample(points.filter(|&point| frame.contains(point)).collect());
                canvas.add(CanvasShape::Dots(points, markers.radius, self.ink.colour));
            }
            Mark::Band | Mark::Layer => self.draw_area(frame, canvas),
        }
    }

    fn draw_line(&self, points: Vec<Point>, frame: &PlotFrame, canvas: &mut Canvas) {
        let mut pieces: Vec<Vec<Point>> = Vec::new();
        for [from, to] in points.windows(2).filter_map(|pair| frame.clip(pair[0], pair[1])) {
            // A gap of less than a pixel is not worth a new piece.
            match pieces.last_mut() {
                Some(piece)
                    if piece.last().is_some_and(|end| (end[0] - from[0]).hypot(end[1] - from[1]) < 1.0) =>
                {
                    piece.push(to)
                }
                _ => pieces.push(vec![from, to]),
            }
        }
        let pieces: Vec<_> = pieces.iter().map(|piece| extremes(piece)).collect();
        let stride = pieces.iter().map(Vec::len).sum::<usize>().div_ceil(MAX_CORNERS).max(1);
        for piece in pieces.iter().step_by(pieces.len().div_ceil(MAX_PIECES).max(1)) {
            let kept = piece.iter().step_by(stride).chain(piece.last().filter(|_| stride > 1));
            canvas.add(CanvasShape::Line(corners_only(kept.copied()), self.ink));
        }
    }

    fn draw_area(&self, frame: &PlotFrame, canvas: &mut Canvas) {
        let column = |((&x, &lower), &upper): ((&f64, &f64), &f64)| {
            let [x, y] = [frame.scales[0].fraction(x), frame.scales[1].fraction(upper)];
            // On a logarithmic axis, a band that reaches zero runs off the bottom.
            let floor = if lower.is_nan() { lower } else { frame.scales[1].fraction(lower).max(0.0) };
            [floor, y].map(|y| frame.at(x.clamp(0.0, 1.0), y.clamp(0.0, 1.0)))
        };
        let columns = self.x.iter().zip(&self.y).zip(&self.upper).map(column);
        let mut columns: Vec<[Point; 2]> = columns.collect();
        // Of the columns beyond either side, only the nearest shapes the band.
        let sides: Vec<_> = self
            .x
            .iter()
            .map(|&x| frame.scales[0].fraction(x))
            .map(|x| i8::from(x > 1.0) - i8::from(x < 0.0))
            .collect();
        let mut index = 0_usize;
        columns.retain(|_| {
            index += 1;
            let near = &sides[index.saturating_sub(2)..(index + 1).min(sides.len())];
            near.iter().any(|&side| side == 0 || side != near[0])
        });
        let is_drawn = |column: &[Point; 2]| column.as_flattened().iter().all(|pixel| pixel.is_finite());
        for piece in
            columns.split(|column| !is_drawn(column)).filter(|piece| piece.len() > 1).take(MAX_PIECES)
        {
            let envelope = |group: &[[Point; 2]]| match group {
                [] | [_] | [_, _] => group.to_vec(),
                [first, ..] => {
                    let lowest = group.iter().map(|column| column[0][1]).fold(f64::MIN, f64::max);
                    let highest = group.iter().map(|column| column[1][1]).fold(f64::MAX, f64::min);
                    vec![[[first[0][0], lowest], [first[0][0], highest]]]
                }
            };
            let piece: Vec<_> =
                piece.chunk_by(|a, b| a[0][0].floor() == b[0][0].floor()).flat_map(envelope).collect();
            let outline =
                piece.iter().map(|column| column[1]).chain(piece.iter().rev().map(|column| column[0]));
            canvas.add(CanvasShape::Area(corners_only(outline), self.ink.colour, self.mark.opacity()));
        }
    }
}

/// Leaves out the points in the middle of a level stretch.
fn corners_only(points: impl Iterator<Item = Point>) -> Vec<Point> {
    let mut kept: Vec<Point> = Vec::new();
    for point in points {
        if let [.., first, middle] = kept[..]
            && [middle, point].iter().all(|other| (other[1] - first[1]).abs() < 0.15)
            && (middle[0] - first[0]) * (point[0] - middle[0]) >= 0.0
        {
            kept.pop();
        }
        kept.push(point);
    }
    kept
}

/// Keeps the first, highest, lowest and last point of each visit to a column of pixels, so that no
/// narrow feature is lost.
fn extremes(points: &[Point]) -> Vec<Point> {
    let of_column = |column: &[Point]| {
        let order = |a: &usize, b: &usize| column[*a][1].total_cmp(&column[*b][1]);
        let ends = [
            Some(0),
            (0..column.len()).min_by(order),
            (0..column.len()).max_by(order),
            Some(column.len() - 1),
        ];
        let mut kept: Vec<_> = ends.into_iter().flatten().collect();
        kept.sort_unstable();
        kept.dedup();
        kept.into_iter().map(|index| column[index]).collect::<Vec<_>>()
    };
    points.chunk_by(|a, b| a[0].floor() == b[0].floor()).flat_map(of_column).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_a_spike_of_one_point() {
        let points: Vec<Point> =
            (0..100_000).map(|index| [f64::from(index) * 1e-3, f64::from(index == 51_234)]).collect();
        let kept = extremes(&points);
        assert!(kept.len() <= 400 && kept.contains(&points[51_234]));
    }
}

//! The rectangle in which a panel draws its data.

use super::axis::AxisScale;
use super::canvas::Point;

/// The rectangle of a panel's data, in pixels, with the scales that map onto it.
#[derive(Clone, Copy)]
pub(super) struct PlotFrame {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
    pub scales: [AxisScale; 2],
}

impl PlotFrame {
    /// The pixel at fractions of the width and height, from the bottom left.
    pub fn at(&self, x: f64, y: f64) -> Point {
        [self.left + x * self.width, self.top + (1.0 - y) * self.height]
    }

    pub fn place(&self, x: f64, y: f64) -> Point {
        self.at(self.scales[0].fraction(x), self.scales[1].fraction(y))
    }

    pub fn contains(&self, [x, y]: Point) -> bool {
        (self.left - 0.5..=self.left + self.width + 0.5).contains(&x)
            && (self.top - 0.5..=self.top + self.height + 0.5).contains(&y)
    }

    /// The part of a segment that is inside, by the method of Liang and Barsky.
    pub fn clip(&self, from: Point, to: Point) -> Option<[Point; 2]> {
        let (mut enter, mut leave) = (0.0_f64, 1.0_f64);
        for (axis, low, length) in [(0, self.left, self.width), (1, self.top, self.height)] {
            let (change, sides) = (to[axis] - from[axis], [low - 0.01, low + length + 0.01]);
            if change.is_nan() || (change == 0.0 && !(sides[0]..=sides[1]).contains(&from[axis])) {
                return None;
            } else if change != 0.0 {
                let [a, b] = sides.map(|side| (side - from[axis]) / change);
                (enter, leave) = (enter.max(a.min(b)), leave.min(a.max(b)));
            }
        }
        let between = |part: f64| [0, 1].map(|axis| (1.0 - part) * from[axis] + part * to[axis]);
        (enter <= leave).then(|| [between(enter), between(leave)])
    }
}

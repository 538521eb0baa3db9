//! q along a ray inside one cell: a polynomial, cut into monotonic pieces and solved exactly.

use std::ops::ControlFlow;

/// Whether a walk along a ray goes on.
pub(crate) type Traversal = ControlFlow<()>;
pub(crate) const GO_ON: Traversal = ControlFlow::Continue(());

/// q = Σ c_k t^k, where t is the distance past `start`. It is cubic, or quartic among rings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stretch {
    pub start: f64,
    pub end: f64,
    pub coefficients: [f64; 5],
}

/// A part of a stretch on which q is monotonic. Its ends are values of t.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub ends: [f64; 2],
    pub values: [f64; 2],
    /// A lower bound of |dq/ds|.
    pub least_slope: f64,
}

impl Stretch {
    #[inline]
    pub fn value(&self, t: f64) -> f64 {
        let c = &self.coefficients;
        c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * c[4])))
    }

    #[inline]
    pub fn slope(&self, t: f64) -> f64 {
        let c = &self.coefficients;
        c[1] + t * (2.0 * c[2] + t * (3.0 * c[3] + t * 4.0 * c[4]))
    }

    /// Bounds on q, widened by `margin`: its values at the ends, and the most that it bends between them.
    #[inline]
    pub fn range(&self, margin: f64) -> [f64; 2] {
        let (c, length) = (&self.coefficients, self.end - self.start);
        let bend =
            0.25 * length * length * (c[2].abs() + length * (3.0 * c[3].abs() + 6.0 * length * c[4].abs()));
        let last = self.value(length);
        let (middle, reach) = (0.5 * (c[0] + last), 0.5 * (last - c[0]).abs() + bend + margin);
        [middle - reach, middle + reach]
    }

    fn curvature(&self, t: f64) -> f64 {
        let c = &self.coefficients;
        2.0 * c[2] + t * (6.0 * c[3] + t * 12.0 * c[4])
    }

    #[inline]
    fn piece(&self, ends: [f64; 2], least_slope: f64) -> Piece {
        Piece { ends, values: ends.map(|t| self.value(t)), least_slope }
    }

    /// Visits the monotonic pieces in order.
    #[inline]
    pub fn pieces(&self, mut visit: impl FnMut(Piece) -> Traversal) -> Traversal {
        let (c, length) = (self.coefficients.map(f64::abs), self.end - self.start);
        let spread = length * (2.0 * c[2] + length * (3.0 * c[3] + length * 4.0 * c[4]));
        if spread <= 0.75 * c[1] {
            return visit(self.piece([0.0, length], c[1] - spread));
        }
        self.curved_pieces(&mut visit)
    }

    /// The slope is monotonic between points of inflection, so it has at most one zero there.
    fn curved_pieces(&self, visit: &mut dyn FnMut(Piece) -> Traversal) -> Traversal {
        let (c, length) = (&self.coefficients, self.end - self.start);
        let [first, second] = quadratic_roots(6.0 * c[4], 3.0 * c[3], c[2]);
        let mut from = 0.0;
        for to in [first, second, length] {
            if !(to > from && to <= length) {
                continue;
            }
            let slopes = [self.slope(from), self.slope(to)];
            if slopes[0] * slopes[1] < 0.0 {
                let turn = root([from, to], slopes, |t| (self.slope(t), self.curvature(t)));
                visit(self.piece([from, turn], 0.0))?;
                visit(self.piece([turn, to], 0.0))?;
            } else {
                visit(self.piece([from, to], slopes[0].abs().min(slopes[1].abs())))?;
            }
            from = to;
        }
        GO_ON
    }

    /// The two halves of a piece, each with its own bound on the slope.
    pub fn halves(&self, piece: &Piece) -> [Piece; 2] {
        let middle = 0.5 * (piece.ends[0] + piece.ends[1]);
        let (value, slope) = (self.value(middle), self.slope(middle).abs());
        [0, 1].map(|side| {
            let mut half = *piece;
            (half.ends[1 - side], half.values[1 - side]) = (middle, value);
            // Only pieces between inflections have a zero bound, and their slope is monotonic.
            if piece.least_slope == 0.0 {
                half.least_slope = slope.min(self.slope(piece.ends[side]).abs());
                if half.least_slope < 1e-6 * slope {
                    half.least_slope = 0.0;
                }
            }
            half
        })
    }

    /// The distance along the ray and dq/ds where q has the value `target` on `piece`.
    #[inline]
    pub fn solve(&self, piece: &Piece, target: f64) -> (f64, f64) {
        let t =
            root(piece.ends, piece.values.map(|q| q - target), |t| (self.value(t) - target, self.slope(t)));
        (self.start + t, self.slope(t))
    }

    /// The same for a stretch that is known to be monotonic, if it reaches `target`.
    #[inline]
    pub fn crossing(&self, target: f64) -> Option<(f64, f64)> {
        let whole = self.piece([0.0, self.end - self.start], 0.0);
        ((whole.values[0] <= target) != (whole.values[1] <= target)).then(|| self.solve(&whole, target))
    }
}

/// The real roots of a t² + b t + c in ascending order; NaN or infinite where there are fewer.
fn quadratic_roots(a: f64, b: f64, c: f64) -> [f64; 2] {
    let half = -0.5 * (b + (b * b - 4.0 * a * c).sqrt().copysign(b));
    let (first, second) = (half / a, c / half);
    [first.min(second), first.max(second)]
}

/// The zero of a monotonic function with the given `values` at the `ends` of a bracket.
///
/// Newton's method, with bisection whenever a step leaves the bracket.
#[inline]
fn root(ends: [f64; 2], values: [f64; 2], function: impl Fn(f64) -> (f64, f64)) -> f64 {
    let [mut low, mut high] = ends;
    let (rising, tolerance) = (values[1] > values[0], 1e-7 * (high - low));
    let fraction = values[0] / (values[0] - values[1]);
    let mut t = low + (high - low) * if fraction.is_nan() { 0.5 } else { fraction.clamp(0.0, 1.0) };
    for _ in 0..60 {
        let (value, slope) = function(t);
        let next = t - value / slope;
        // Convergence is quadratic, so after a step this small the error is at rounding level.
        if (next - t).abs() <= tolerance {
            return next.max(ends[0]).min(ends[1]);
        }
        *(if (value > 0.0) == rising { &mut high } else { &mut low }) = t;
        t = if next > low && next < high { next } else { 0.5 * (low + high) };
    }
    t
}

#[cfg(test)]
mod tests {
    use super::*;

    fn roots(coefficients: [f64; 5]) -> Vec<f64> {
        let (stretch, mut found) = (Stretch { start: 10.0, end: 15.0, coefficients }, Vec::new());
        let _ = stretch.pieces(|piece| {
            if (piece.values[0] <= 0.0) != (piece.values[1] <= 0.0) {
                found.push(stretch.solve(&piece, 0.0).0 - 10.0);
            }
            GO_ON
        });
        found
    }

    #[test]
    fn every_root_of_a_factored_polynomial_is_found_in_order() {
        let cases: [([f64; 5], &[f64]); 4] = [
            ([-1.5, 1.0, 0.0, 0.0, 0.0], &[1.5]),
            ([4.0, -5.0, 1.0, 0.0, 0.0], &[1.0, 4.0]),
            ([-8.0, 14.0, -7.0, 1.0, 0.0], &[1.0, 2.0, 4.0]),
            ([24.0, -50.0, 35.0, -10.0, 1.0], &[1.0, 2.0, 3.0, 4.0]),
        ];
        for (coefficients, expected) in cases {
            let found = roots(coefficients);
            assert_eq!(found.len(), expected.len(), "{coefficients:?}");
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12), "{found:?}");
        }
        assert!(roots([0.0; 5]).is_empty());
    }
}

//! Rays and points in a tree of rings, for axisymmetric winds.
//!
//! The velocity is A·(x, y, 0) + B·(−y, x, 0) + C·(0, 0, 1), where the expansion rate A, the
//! angular speed B and C = v_z are bilinear in R² and z. So q is a quartic along a ray, and
//! homologous flow and solid rotation are exact.

use glam::{DMat3, DVec3, IVec2, IVec3, Vec3};

use super::envelope::linear_bounds;
use super::partition::{Block, Bounds, Ray};
use super::stretch::{GO_ON, Traversal};
use super::tree::{Envelope, Straight, Track, Tracked, Tree};

/// The part of a ray that nears the axis, or the part that leaves it.
pub(crate) struct RingLeg {
    /// R² in lattice steps is c₀ + c₁s + c₂s².
    radius_squared: [f64; 3],
    /// Where the ray is closest to the axis, and R² there.
    closest: f64,
    least_squared: f64,
    outward: bool,
    /// The ray is at R where the distance is the first of these, plus the second times √(R² − least).
    chords: [f64; 2],
    height: Straight,
    /// q is the product of (A, B, C) with `basis`, whose first entry grows by `basis_rate`·s.
    basis: DVec3,
    basis_rate: f64,
}

pub(crate) type Rings = Tracked<RingLeg>;

/// (A, B, C) of a velocity at a position in the xz plane.
pub(super) fn components(position: DVec3, velocity: DVec3) -> DVec3 {
    DVec3::new(velocity.x / position.x, velocity.y / position.x, velocity.z)
}

/// The velocity for the components (A, B, C) at a position.
#[inline]
pub(super) fn velocity(position: DVec3, components: DVec3) -> DVec3 {
    let DVec3 { x: a, y: b, z: c } = components;
    DVec3::new(a * position.x - b * position.y, a * position.y + b * position.x, c)
}

impl Rings {
    /// The velocity and its gradient.
    #[inline]
    pub(super) fn motion(&self, position: DVec3) -> (DVec3, DMat3) {
        let lattice = &self.0.lattice;
        let point = lattice.point(position);
        let (value, derivatives) = lattice.interpolate(&self.0.nodes[self.0.leaf_at(point)], point);
        let sideways = velocity(position, derivatives[0]) * (2.0 / (lattice.step * lattice.step));
        let gradient = DMat3::from_cols(
            sideways * position.x + DVec3::new(value.x, value.y, 0.0),
            sideways * position.y + DVec3::new(-value.y, value.x, 0.0),
            velocity(position, derivatives[1]) / lattice.step,
        );
        (velocity(position, value), gradient)
    }
}

impl RingLeg {
    /// For a box cut at every `step`, the distances at which the ray leaves each column and each row, in
    /// the order in which it meets them.
    #[inline(always)]
    pub(super) fn exits<const N: usize>(&self, corner: IVec2, size: i32, step: i32) -> [[f64; N]; 2] {
        let planes = |axis: usize| {
            let (first, step) =
                if self.rising(axis) { (corner[axis], step) } else { (corner[axis] + size, -step) };
            move |index: usize| f64::from(first) + f64::from(step) * (index + 1) as f64
        };
        let (radius, height, mut exits) = (planes(0), planes(1), [[0.0; N]; 2]);
        for (index, exit) in exits[0].iter_mut().enumerate() {
            let excess = radius(index) * radius(index).abs() - self.least_squared;
            *exit = self.chords[0] + self.chords[1] * if excess > 0.0 { excess } else { 0.0 }.sqrt();
        }
        for (index, exit) in exits[1].iter_mut().enumerate() {
            *exit = self.height.distance_to(height(index));
        }
        exits
    }

    /// The coefficients of R² − `corner`² as a polynomial in the distance past `start`.
    #[inline]
    fn radius_past(&self, start: f64, corner: f64) -> [f64; 3] {
        let [c0, c1, c2] = self.radius_squared;
        [c0 + start * (c1 + start * c2) - corner * corner.abs(), c1 + 2.0 * c2 * start, c2]
    }

    /// The linear polynomial, past `start`, that fixed components add to q.
    #[inline]
    fn projected(&self, components: Vec3, start: f64) -> [f64; 2] {
        let rate = f64::from(components.x) * self.basis_rate;
        [components.as_dvec3().dot(self.basis) + rate * start, rate]
    }
}

/// The product of a linear and a quadratic polynomial.
#[inline]
fn product(a: [f64; 2], b: [f64; 3]) -> [f64; 4] {
    [a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[1] * b[1], a[1] * b[2]]
}

impl Track for RingLeg {
    const AXES: usize = 2;

    #[inline]
    fn legs(
        tree: &Tree,
        ray: &Ray,
        start: f64,
        end: f64,
        mut visit: impl FnMut(&Self, f64, f64) -> Traversal,
    ) -> Traversal {
        let (origin, direction) = (ray.origin.truncate(), ray.direction.truncate());
        let (along, sine_squared) = (origin.dot(direction), direction.length_squared());
        let (scale, around) = (1.0 / tree.lattice.step, origin.perp_dot(direction));
        let parallel = sine_squared < 1e-18;
        let mut leg = Self {
            radius_squared: [origin.length_squared(), 2.0 * along, sine_squared].map(|c| c * scale * scale),
            closest: if parallel { f64::NEG_INFINITY } else { -along / sine_squared },
            least_squared: scale
                * scale
                * if parallel { origin.length_squared() } else { around * around / sine_squared },
            outward: false,
            chords: if parallel {
                [-1e30, -1e100]
            } else {
                [-along / sine_squared, -tree.lattice.step / sine_squared.sqrt()]
            },
            height: Straight::new(ray.origin.z * scale, ray.direction.z * scale),
            basis: DVec3::new(along, around, ray.direction.z),
            basis_rate: sine_squared,
        };
        for (start, end) in [(start, end.min(leg.closest)), (start.max(leg.closest), end)] {
            if end > start {
                visit(&leg, start, end)?;
            }
            (leg.outward, leg.chords[1]) = (true, -leg.chords[1]);
        }
        GO_ON
    }

    #[inline]
    fn rising(&self, axis: usize) -> bool {
        if axis == 0 { self.outward } else { self.height.rate > 0.0 }
    }

    #[inline]
    fn coordinate(&self, axis: usize, distance: f64) -> f64 {
        if axis == 0 { self.radius_past(distance, 0.0)[0].max(0.0).sqrt() } else { self.height.at(distance) }
    }

    #[inline]
    fn distance_to(&self, axis: usize, plane: f64) -> f64 {
        if axis == 1 {
            return self.height.distance_to(plane);
        }
        let excess = plane * plane - self.least_squared;
        if excess <= 0.0 {
            return self.closest;
        }
        if self.closest == f64::NEG_INFINITY {
            return f64::INFINITY;
        }
        let half_chord = (excess / self.radius_squared[2]).sqrt();
        if self.outward { self.closest + half_chord } else { self.closest - half_chord }
    }

    #[inline]
    fn polynomial(&self, values: &[Vec3], row: usize, corner: IVec3, size: i32, start: f64) -> [f64; 5] {
        let (inner, size) = (f64::from(corner.x), f64::from(size));
        let scale = 1.0 / (size * (2.0 * inner + size));
        let across = self.radius_past(start, inner).map(|c| c * scale);
        let up = [(self.height.at(start) - f64::from(corner.y)) / size, self.height.rate / size];
        let edge = |first: usize| {
            let (low, high) =
                (self.projected(values[first], start), self.projected(values[first + 1], start));
            let [c0, c1, c2, c3] = product([high[0] - low[0], high[1] - low[1]], across);
            [c0 + low[0], c1 + low[1], c2, c3]
        };
        let (low, high) = (edge(0), edge(row));
        let mut coefficients = [0.0; 5];
        for k in 0..4 {
            coefficients[k] += low[k] + (high[k] - low[k]) * up[0];
            coefficients[k + 1] += (high[k] - low[k]) * up[1];
        }
        coefficients
    }

    #[inline]
    fn bounds(&self, envelope: &Envelope, corner: IVec3, block: &Block) -> Bounds {
        let (middle, half) = (0.5 * (block.start + block.end), 0.5 * (block.end - block.start));
        let across = self.radius_past(middle, f64::from(corner.x));
        let up = [self.height.at(middle) - f64::from(corner.y), self.height.rate, 0.0];
        // The envelope's linear field gives a cubic, whose curved part goes into the margins.
        let constant = self.projected(envelope.value, middle);
        let a = product(self.projected(envelope.derivatives[0], middle), across);
        let b = product(self.projected(envelope.derivatives[1], middle), up);
        let (second, third) = ((a[2] + b[2]).abs() * half, a[3].abs() * half * half);
        let expansion = (self.basis.x + self.basis_rate * middle).abs() + self.basis_rate * half;
        let size = self.basis.abs().with_x(expansion);
        let margin = envelope.margin.as_dvec3().dot(size) + (second + third) * half;
        let slope_margin = f64::from(envelope.margin.x) * self.basis_rate
            + envelope.derivative_margins[0].as_dvec3().dot(size)
                * (across[1].abs() + 2.0 * across[2] * half)
            + envelope.derivative_margins[1].as_dvec3().dot(size) * up[1].abs()
            + 2.0 * second
            + 3.0 * third;
        linear_bounds(block, [constant[0] + a[0] + b[0], margin], [constant[1] + a[1] + b[1], slope_margin])
    }
}

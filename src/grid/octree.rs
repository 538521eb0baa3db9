//! Rays and points in a Cartesian tree, whose cells hold trilinear (v_x, v_y, v_z).

use glam::{DMat3, DVec3, IVec3, Vec3};

use super::envelope::linear_bounds;
use super::partition::{Block, Bounds, Ray};
use super::stretch::{GO_ON, Traversal};
use super::tree::{Envelope, Straight, Track, Tracked, Tree, TreeLayout, turned};

/// A ray in lattice coordinates, turned into the stored quadrant if the tree has only one.
pub(crate) struct CartesianLeg {
    axes: [Straight; 3],
    direction: DVec3,
}

pub(crate) type Octree = Tracked<CartesianLeg>;

impl Octree {
    /// The velocity and its gradient.
    #[inline]
    pub(super) fn motion(&self, position: DVec3) -> (DVec3, DMat3) {
        let lattice = &self.0.lattice;
        let turns = lattice.layout.turns(position);
        let point = lattice.point(turned(position, turns));
        let (velocity, derivatives) = lattice.interpolate(&self.0.nodes[self.0.leaf_at(point)], point);
        let stored = DMat3::from_cols(derivatives[0], derivatives[1], derivatives[2]) / lattice.step;
        let [x, y, z] = DVec3::AXES.map(|axis| turned(stored * turned(axis, turns), 4 - turns));
        (turned(velocity, 4 - turns), DMat3::from_cols(x, y, z))
    }
}

impl Track for CartesianLeg {
    const AXES: usize = 3;

    #[inline]
    fn legs(
        tree: &Tree,
        ray: &Ray,
        start: f64,
        end: f64,
        mut visit: impl FnMut(&Self, f64, f64) -> Traversal,
    ) -> Traversal {
        let lattice = &tree.lattice;
        let mut ends = [start, start, end];
        if lattice.layout == TreeLayout::Quadrant {
            let [x, y] = [0, 1].map(|axis| -ray.origin[axis] / ray.direction[axis]);
            ends = [x.min(y), x.max(y), end];
        }
        let mut from = start;
        for to in ends {
            if to > from && to <= end {
                let turns = lattice.layout.turns(ray.at(0.5 * (from + to)));
                let (origin, direction) =
                    (lattice.point(turned(ray.origin, turns)), turned(ray.direction, turns));
                let rate = direction / lattice.step;
                visit(
                    &Self { axes: [0, 1, 2].map(|a| Straight::new(origin[a], rate[a])), direction },
                    from,
                    to,
                )?;
                from = to;
            }
        }
        GO_ON
    }

    #[inline]
    fn rising(&self, axis: usize) -> bool {
        self.axes[axis].rate > 0.0
    }

    #[inline]
    fn coordinate(&self, axis: usize, distance: f64) -> f64 {
        self.axes[axis].at(distance)
    }

    #[inline]
    fn distance_to(&self, axis: usize, plane: f64) -> f64 {
        self.axes[axis].distance_to(plane)
    }

    #[inline]
    fn polynomial(&self, values: &[Vec3], row: usize, corner: IVec3, size: i32, start: f64) -> [f64; 5] {
        let scale = 1.0 / f64::from(size);
        let weight =
            |a: usize| [(self.axes[a].at(start) - f64::from(corner[a])) * scale, self.axes[a].rate * scale];
        let (x, y, z) = (weight(0), weight(1), weight(2));
        // Each blend of two polynomials by a weight that is linear in t raises the degree by one.
        let edge = |first: usize| {
            let low = values[first].as_dvec3().dot(self.direction);
            let rise = values[first + 1].as_dvec3().dot(self.direction) - low;
            [low + rise * x[0], rise * x[1]]
        };
        let face = |first: usize| {
            let (low, high) = (edge(first), edge(first + row));
            let rise = [high[0] - low[0], high[1] - low[1]];
            [low[0] + rise[0] * y[0], low[1] + rise[1] * y[0] + rise[0] * y[1], rise[1] * y[1]]
        };
        let (low, high) = (face(0), face(row * row));
        let rise = [high[0] - low[0], high[1] - low[1], high[2] - low[2]];
        [
            low[0] + rise[0] * z[0],
            low[1] + rise[1] * z[0] + rise[0] * z[1],
            low[2] + rise[2] * z[0] + rise[1] * z[1],
            rise[2] * z[1],
            0.0,
        ]
    }

    #[inline]
    fn bounds(&self, envelope: &Envelope, corner: IVec3, block: &Block) -> Bounds {
        let (middle, size) = (0.5 * (block.start + block.end), self.direction.abs());
        let (mut value, mut slope, mut slope_margin) =
            (envelope.value.as_dvec3().dot(self.direction), 0.0, 0.0);
        for (axis, line) in self.axes.iter().enumerate() {
            let derivative = envelope.derivatives[axis].as_dvec3().dot(self.direction);
            value += derivative * (line.at(middle) - f64::from(corner[axis]));
            slope += derivative * line.rate;
            slope_margin += envelope.derivative_margins[axis].as_dvec3().dot(size) * line.rate.abs();
        }
        linear_bounds(block, [value, envelope.margin.as_dvec3().dot(size)], [slope, slope_margin])
    }
}

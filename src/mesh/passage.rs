//! The two arrangements of cells, and how far a ray stays in one cell of either.

use glam::{DVec2, DVec3};

use super::coordinates::Coordinates;
use super::interpolation::Mesh;
use super::points::Points;

/// A ray is located this fraction of its radius ahead, so that it leaves a face behind.
const NUDGE: f64 = 1e-11;

/// How the cells are arranged.
pub(crate) enum CellLayout {
    Mesh(Box<Mesh>),
    Points(Box<Points>),
}

/// The start of a ray, as far as it is certain to stay in one cell.
pub(crate) struct Passage {
    /// `None` in a part that no cell covers.
    pub cell: Option<usize>,
    pub length: f64,
    /// A bound on the interpolated density.
    pub max_density: f64,
}

/// The least positive root of a s² + 2 b s + c, given b² − a c.
fn first_root(a: f64, b: f64, c: f64, discriminant: f64) -> f64 {
    let half = -(b + discriminant.sqrt().copysign(b));
    ahead(half / a).min(ahead(c / half))
}

fn ahead(distance: f64) -> f64 {
    if distance > 0.0 { distance } else { f64::INFINITY }
}

/// The distance to where a coordinate has the value `edge`. It may fall short, at the other half of
/// that cone or plane.
fn distance_to(coordinates: Coordinates, axis: usize, edge: f64, x: DVec3, direction: DVec3) -> f64 {
    let round = |x: DVec3, direction: DVec3| {
        let (a, b, c) = (direction.length_squared(), x.dot(direction), x.length_squared() - edge * edge);
        first_root(a, b, c, b * b - a * c)
    };
    match (coordinates, axis) {
        (Coordinates::Cartesian, _) => ahead((edge - x[axis]) / direction[axis]),
        (Coordinates::Spherical, 0) => round(x, direction),
        (Coordinates::Cylindrical, 0) => round(x.with_z(0.0), direction.with_z(0.0)),
        (Coordinates::Cylindrical, 1) => ahead((edge - x.z) / direction.z),
        (Coordinates::Spherical, 1) => {
            // The discriminant is factored, so that it keeps its sign where the cone is a plane.
            let (squared, moment) = (edge.cos().powi(2), x.cross(direction));
            first_root(
                direction.z * direction.z - squared,
                x.z * direction.z - squared * x.dot(direction),
                x.z * x.z - squared * x.length_squared(),
                squared * (moment.truncate().length_squared() - squared * moment.length_squared()),
            )
        }
        _ => {
            let along = DVec2::from_angle(edge);
            ahead(-along.perp_dot(x.truncate()) / along.perp_dot(direction.truncate()))
        }
    }
}

impl Mesh {
    fn passage(&self, x: DVec3, direction: DVec3, mut length: f64) -> Passage {
        let q = self.coordinates.of(x, self.axes.len());
        for (index, axis) in self.axes.iter().enumerate() {
            for &edge in &axis.edges[axis.bracket(q[index]).cell..][..2] {
                length = length.min(distance_to(self.coordinates, index, edge, x, direction));
            }
        }
        let found = self.peak_around(q);
        Passage { cell: found.map(|found| found.0), length, max_density: found.map_or(0.0, |found| found.1) }
    }
}

impl Points {
    /// A cell is convex, so the end is drawn back to the face of its owner until that is the start's.
    fn passage(&self, x: DVec3, direction: DVec3, mut length: f64) -> Passage {
        let cell = self.nearest(x);
        loop {
            let [own, rival] =
                [cell, self.nearest(x + direction * length)].map(|point| self.positions[point] - x);
            let approach = direction.dot(rival - own);
            let face = 0.5 * (rival + own).dot(rival - own) / approach;
            if approach <= NUDGE * own.distance(rival) || face.max(0.0) >= length {
                return Passage { cell: Some(cell), length, max_density: self.cells.density[cell] };
            }
            length = face.max(0.0);
        }
    }
}

impl CellLayout {
    /// The passage from `x` along a unit `direction`, for about `limit` at most. Lengths are in cm.
    pub fn passage(&self, x: DVec3, direction: DVec3, limit: f64) -> Passage {
        let nudge = NUDGE * x.length();
        let passage = match self {
            CellLayout::Mesh(mesh) => mesh.passage(x + direction * nudge, direction, limit),
            CellLayout::Points(points) => points.passage(x + direction * nudge, direction, limit),
        };
        Passage { length: passage.length + nudge, ..passage }
    }
}

//! Which cells touch each other, and which touch empty space.

use glam::DVec3;

use super::coordinates::{Coordinates, even_directions, near_and_far};
use super::interpolation::Mesh;
use super::passage::CellLayout;
use super::points::Points;
use crate::numerics::parallel;

/// The cell of a scattered point finds its neighbours along this many directions. It changes only the cost.
const DIRECTIONS: usize = 14;
/// What lies beyond the end of an axis is looked up this fraction of a cell further on.
const BEYOND: f64 = 1e-3;

/// One face of a cell. Lengths are in cm.
#[derive(Clone, Copy)]
pub(crate) struct Face {
    /// `None` where no cell covers the space beyond, or the wind ends.
    pub beyond: Option<usize>,
    /// The distances to it from the middles of this cell and of the other.
    pub distances: [f64; 2],
}

pub(crate) struct Faces<'a> {
    layout: &'a CellLayout,
    shell: [f64; 2],
    /// Those of scattered points. A mesh has its own at hand.
    listed: Vec<Vec<Face>>,
}

impl<'a> Faces<'a> {
    /// For a wind that fills a `shell`.
    pub fn new(layout: &'a CellLayout, shell: [f64; 2]) -> Self {
        let listed = match layout {
            CellLayout::Mesh(_) => Vec::new(),
            CellLayout::Points(points) => of_points(layout, points, shell),
        };
        Self { layout, shell, listed }
    }

    /// Visits the faces of a cell, but for those on the star or on a plane of symmetry.
    pub fn of(&self, cell: usize, mut visit: impl FnMut(Face)) {
        match self.layout {
            CellLayout::Mesh(mesh) => mesh.faces(cell, self.shell, visit),
            CellLayout::Points(_) => self.listed[cell].iter().for_each(|face| visit(*face)),
        }
    }
}

fn of_points(layout: &CellLayout, points: &Points, shell: [f64; 2]) -> Vec<Vec<Face>> {
    let seen = |cell: usize| {
        let centre = points.centre(cell, shell);
        let face = |direction: DVec3| {
            let length = layout.passage(centre, direction, 2.0 * shell[1]).length;
            let end = centre + direction * length * (1.0 + BEYOND);
            let beyond = (end.length() < shell[1]).then(|| points.nearest(end));
            let own = beyond.map_or(length.min(shell[1] - centre.length()), |_| length);
            (end.length() > shell[0] && beyond != Some(cell)).then_some(Face { beyond, distances: [own; 2] })
        };
        even_directions(DIRECTIONS).filter_map(face).collect::<Vec<Face>>()
    };
    let mut faces: Vec<Vec<Face>> = parallel::map_indices(points.positions.len(), seen);
    // A large cell sees few of the small ones that see it.
    for cell in 0..faces.len() {
        for index in 0..faces[cell].len() {
            let face = faces[cell][index];
            if let Some(other) =
                face.beyond.filter(|other| faces[*other].iter().all(|it| it.beyond != Some(cell)))
            {
                faces[other].push(Face { beyond: Some(cell), ..face });
            }
        }
    }
    faces
}

impl Mesh {
    fn faces(&self, cell: usize, shell: [f64; 2], mut visit: impl FnMut(Face)) {
        let (indices, count) = (self.indices(cell), self.ticks.len());
        let corner = |side: usize| {
            DVec3::from(
                [0, 1, 2].map(|axis| self.ticks.get(axis).map_or(0.0, |it| it.edges[indices[axis] + side])),
            )
        };
        let (low, high) = (corner(0), corner(1));
        let middle = low.midpoint(high);
        let scales = match self.coordinates {
            Coordinates::Spherical => [1.0, middle.x, middle.x * middle.y.sin().abs()],
            Coordinates::Cylindrical => [1.0, 1.0, middle.x],
            Coordinates::Cartesian => [1.0; 3],
        };
        if self.coordinates.radius(near_and_far(low, high).1) >= shell[1] * (1.0 - 1e-9) {
            let radius = self.coordinates.radius(middle);
            visit(Face {
                beyond: None,
                distances: [(shell[1] - radius).abs().min(0.5 * (high - low).x), 0.0],
            });
        }
        for (axis, up) in (0..count).flat_map(|axis| [(axis, false), (axis, true)]) {
            let half = |index: usize| {
                let edges = &self.ticks[axis].edges;
                0.5 * (edges[index + 1] - edges[index]) * scales[axis]
            };
            if let Some((other, _)) = self.beside(cell, axis, up) {
                let distances = [half(indices[axis]), half(self.indices(other)[axis])];
                visit(Face { beyond: Some(other), distances });
                continue;
            }
            let mut past = middle;
            past[axis] += (0.5 + BEYOND) * (high - low)[axis] * if up { 1.0 } else { -1.0 };
            let point = self.coordinates.point(past);
            if point.length() > shell[0] && self.locate(point).is_none() {
                visit(Face { beyond: None, distances: [half(indices[axis]), 0.0] });
            }
        }
    }
}

//! Uniformly random positions in a model cell.

use std::f64::consts::{PI, TAU};

use glam::{DVec2, DVec3};

use super::coordinates::Coordinates;
use super::passage::CellLayout;

pub(crate) struct Places {
    /// For each axis of a mesh and each stored index: the ranges that its tiles and mirror images cover.
    ranges: [Vec<Vec<[f64; 2]>>; 3],
}

impl Places {
    /// For a wind that fills a `shell`.
    pub fn new(layout: &CellLayout, shell: [f64; 2]) -> Self {
        let CellLayout::Mesh(mesh) = layout else { return Self { ranges: Default::default() } };
        let along = |axis: usize| {
            let limits = match (mesh.coordinates, axis) {
                (Coordinates::Spherical, 0) => shell,
                (Coordinates::Spherical, 1) => [0.0, PI],
                (Coordinates::Spherical | Coordinates::Cylindrical, 2) => [-PI, PI],
                (Coordinates::Cylindrical, 0) => [0.0, shell[1]],
                _ => [-shell[1], shell[1]],
            };
            let Some(unfolded) = mesh.axes.get(axis) else { return vec![vec![limits]] };
            let mut ranges = vec![Vec::new(); mesh.ticks[axis].len()];
            for (stored, [start, end]) in unfolded.covered() {
                ranges[stored]
                    .extend(Some([start.max(limits[0]), end.min(limits[1])]).filter(|it| it[0] < it[1]));
            }
            ranges
        };
        Self { ranges: [0, 1, 2].map(along) }
    }

    /// A place for three random `uniforms` in (0, 1), and the inverse of its probability per volume.
    ///
    /// Any place in the cell, whose volume is given, may come. So may some outside it or outside the wind.
    pub fn draw(
        &self,
        layout: &CellLayout,
        cell: usize,
        volume: f64,
        uniforms: [f64; 3],
    ) -> Option<(DVec3, f64)> {
        let mesh = match layout {
            CellLayout::Mesh(mesh) => mesh,
            CellLayout::Points(points) => {
                // Half of the places lie in a ball of the cell's volume, and the others at any distance.
                let (enclosed, height) = (uniforms[0] / (1.0 - uniforms[0]), 1.0 - 2.0 * uniforms[1]);
                let direction =
                    (DVec2::from_angle(TAU * uniforms[2]) * (1.0 - height * height).sqrt()).extend(height);
                let distance = (enclosed * volume * 0.75 / PI).cbrt();
                return Some((
                    points.positions[cell] + direction * distance,
                    volume * (1.0 + enclosed).powi(2),
                ));
            }
        };
        let (mut place, mut measure) = (DVec3::ZERO, 1.0);
        for (axis, index) in mesh.indices(cell).into_iter().enumerate() {
            let images = &self.ranges[axis][index];
            let steps = uniforms[axis] * images.len() as f64;
            let [low, high] = *images.get(steps as usize)?;
            let between = |low: f64, high: f64| (low + (high - low) * steps.fract(), (high - low).abs());
            let (coordinate, extent) = match (mesh.coordinates, axis) {
                (Coordinates::Spherical, 0) => {
                    let (cube, extent) = between(low.powi(3), high.powi(3));
                    (cube.cbrt(), extent / 3.0)
                }
                (Coordinates::Spherical, 1) => {
                    let (cosine, extent) = between(low.cos(), high.cos());
                    (cosine.acos(), extent)
                }
                (Coordinates::Cylindrical, 0) => {
                    let (square, extent) = between(low * low, high * high);
                    (square.sqrt(), extent / 2.0)
                }
                _ => between(low, high),
            };
            (place[axis], measure) = (coordinate, measure * extent * images.len() as f64);
        }
        Some((mesh.coordinates.point(place), measure))
    }
}

//! How much mass the interpolation between cells loses or adds where the density jumps.

use std::f64::consts::{GOLDEN_RATIO, SQRT_2};

use super::wind::Wind;
use crate::numerics::kronecker_point;
use crate::warning::Warning;

// These decide only when a warning is given.

/// Neighbours whose densities differ by over this factor have a sharp edge between them.
const SHARP_RATIO: f64 = 3.0;
/// The sample points in all the cells at such edges.
const POINTS: usize = 50_000;
const MAX_POINTS_PER_CELL: usize = 256;
/// A change of the wind's mass by over this fraction gets a warning.
const TOLERANCE: f64 = 0.1;

impl Wind {
    /// The mass of the interpolated density over that of the cells.
    fn interpolated_mass_ratio(&self) -> f64 {
        let (faces, places, mass) =
            (self.faces(), self.places(), |cell| self.density(cell) * self.volumes()[cell]);
        let is_at_edge = |&cell: &usize| {
            let (own, mut is_sharp) = (self.density(cell), false);
            faces.of(cell, |face| {
                let other = face.beyond.map_or(own, |other| self.density(other));
                is_sharp |= own.max(other) > SHARP_RATIO * own.min(other);
            });
            is_sharp && own > 0.0
        };
        let cells: Vec<usize> = (0..self.cells()).filter(is_at_edge).collect();
        let (each, mut change) = (POINTS.div_ceil(cells.len().max(1)).min(MAX_POINTS_PER_CELL), 0.0);
        for point in 0..cells.len() * each {
            let (cell, uniforms) =
                (cells[point / each], kronecker_point(point, [GOLDEN_RATIO, SQRT_2, 3f64.sqrt()]));
            if let Some((position, volume)) = self.place(&places, cell, uniforms) {
                change += (self.matter(position).map_or(0.0, |gas| gas.1) - self.density(cell)) * volume
                    / each as f64;
            }
        }
        1.0 + change / (0..self.cells()).map(mass).sum::<f64>()
    }

    pub(crate) fn sharp_edge_warning(&self) -> Option<Warning> {
        let is_interpolated = self.radial_law().is_none() && !self.is_scattered();
        let ratio = is_interpolated.then(|| self.sampled.get_or_init(|| self.interpolated_mass_ratio()))?;
        ((ratio - 1.0).abs() > TOLERANCE).then(|| {
            warning!(
                "the density jumps from cell to cell, and interpolated between their centres it holds {ratio:.2} times the \
                 cells' mass; split the cells, so that each clump or shell is ten or more across"
            )
        })
    }
}

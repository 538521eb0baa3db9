//! How well a grid covers its model: the relative covering and χ of Fišák et al., and the mass.
//!
//! A propagation cell belongs to the model cell that holds its centre. χ_I is the volume of the
//! propagation cells of model cell I over that cell's own volume.

use std::f64::consts::PI;

use glam::DVec3;

use super::shells::Shells;
use super::tree::{Tree, TreeLayout};
use crate::model::Wind;
use crate::numerics::parallel;

/// The volume of the propagation cells of each model cell, in cubic stellar radii.
pub(crate) struct Coverage {
    assigned: Vec<f64>,
    /// The fraction of the wind's model cells that hold the centre of a propagation cell.
    pub covering: f64,
    /// The rms of χ − 1.
    pub chi_rms: f64,
    /// Σ χ_I M_I over the model's mass.
    pub mass_ratio: f64,
}

impl Coverage {
    fn new(wind: &Wind, assigned: Vec<f64>) -> Self {
        let mut coverage = Self { assigned, covering: 0.0, chi_rms: 0.0, mass_ratio: 0.0 };
        let (mut cells, mut covered, mut squares, mut mass, mut seen) = (0.0, 0.0, 0.0, 0.0, 0.0);
        for (cell, chi) in coverage.chi(wind) {
            let cell_mass = wind.density(cell) * wind.volumes()[cell];
            cells += 1.0;
            covered += f64::from(chi > 0.0);
            squares += (chi - 1.0).powi(2);
            mass += cell_mass;
            seen += chi * cell_mass;
        }
        coverage.covering = covered / f64::max(cells, 1.0);
        coverage.chi_rms = (squares / f64::max(cells, 1.0)).sqrt();
        coverage.mass_ratio = if mass > 0.0 { seen / mass } else { 1.0 };
        coverage
    }

    /// χ of every model cell that overlaps the wind.
    pub fn chi(&self, wind: &Wind) -> impl Iterator<Item = (usize, f64)> {
        let unit = wind.star_radius().powi(3);
        let cells = self.assigned.iter().zip(wind.volumes()).enumerate();
        cells
            .filter(|(_, (_, volume))| **volume > 0.0)
            .map(move |(cell, (own, volume))| (cell, own * unit / volume))
    }

    pub(super) fn of_shells(shells: &Shells, wind: &Wind) -> Self {
        let mut assigned = vec![0.0; wind.cells()];
        for [inner, outer] in shells.radii() {
            if let Some(cell) = wind.locate(DVec3::X * (inner.midpoint(outer) * wind.star_radius())) {
                assigned[cell] += 4.0 / 3.0 * PI * (outer.powi(3) - inner.powi(3));
            }
        }
        Self::new(wind, assigned)
    }

    pub(super) fn of_tree(tree: &Tree, wind: &Wind, volumes: &LatticeVolumes) -> Self {
        let copies = match tree.lattice.layout {
            TreeLayout::Cube => 1.0,
            TreeLayout::Quadrant => 4.0,
            TreeLayout::Rings => PI,
        };
        let unit = copies * tree.lattice.step.powi(3);
        Self::new(wind, volumes.0.iter().map(|&volume| volume as f64 * unit).collect())
    }
}

/// The same volumes in lattice units. Whole numbers keep them exact as bricks come and go.
pub(super) struct LatticeVolumes(pub Vec<i64>);

impl LatticeVolumes {
    /// Adds the cells of `bricks` with the `sign` +1, or takes them away with −1.
    pub fn count(&mut self, tree: &Tree, wind: &Wind, bricks: &[usize], sign: i64) {
        let lattice = &tree.lattice;
        // On the shifted lattice of the paper's scheme, the nodes are the centres of its cells.
        let centre = if lattice.offset == 0.0 { 0.5 } else { 0.0 };
        let chunk = bricks.len().div_ceil(rayon::current_num_threads().min(8)).max(64);
        let parts = parallel::map(&Vec::from_iter(bricks.chunks(chunk)), |bricks| {
            let mut volumes = vec![0_i64; self.0.len()];
            let (mut places, mut sizes) = (Vec::new(), Vec::new());
            // Bricks that follow each other are mostly siblings.
            for bricks in bricks.chunks(8) {
                for node in bricks.iter().map(|&index| &tree.nodes[index]) {
                    let size = lattice.cell_size(node);
                    lattice.triples(lattice.side).map(|at| node.corner + at * size).for_each(|corner| {
                        let position = lattice.position(corner.as_dvec3() + centre * f64::from(size));
                        if (1.0..=lattice.outer_radius.powi(2)).contains(&position.length_squared()) {
                            let thickness =
                                if lattice.layout == TreeLayout::Rings { 2 * corner.x + size } else { size };
                            places.push(position * wind.star_radius());
                            sizes.push(i64::from(size).pow(2) * i64::from(thickness));
                        }
                    });
                }
                for (cell, size) in wind.locate_all(&places).into_iter().zip(sizes.drain(..)) {
                    cell.into_iter().for_each(|cell| volumes[cell] += size);
                }
                places.clear();
            }
            volumes
        });
        for part in parts {
            self.0.iter_mut().zip(part).for_each(|(total, volume)| *total += sign * volume);
        }
    }
}

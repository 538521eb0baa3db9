//! The averages of a wind over directions, shell by shell.

use std::f64::consts::PI;

use super::wind::Wind;
use crate::mesh::{Subgrid, Ticks, clumping_of, even_directions};

/// How many directions a wind that is not on a spherical mesh is averaged over. It changes the result.
const AVERAGED_DIRECTIONS: usize = 4096;

/// The gas between two radii. Its density is averaged by volume, and the rest by mass.
pub(crate) struct ShellMean {
    pub density: f64,
    pub temperature: f64,
    /// v_r.
    pub speed: f64,
    /// The density inside the clumps, whether or not the cells resolve those.
    pub clump_density: f64,
    pub subgrid: [f64; Subgrid::ALL.len()],
}

/// Weighted sums over one shell of 1, T, v_r, the density in the clumps and the sub-grid properties.
#[derive(Clone, Default)]
struct ShellSums {
    by_mass: [f64; 4 + Subgrid::ALL.len()],
    by_volume: [f64; 4 + Subgrid::ALL.len()],
}

impl ShellSums {
    fn add(&mut self, wind: &Wind, cell: usize, weight: f64, density: f64, speed: f64) {
        let subgrid = Subgrid::ALL.map(|subgrid| wind.gas().subgrid(subgrid, cell));
        let in_clumps = density * clumping_of(wind.filling_factor(cell), wind.interclump_density(cell));
        for (index, value) in
            [1.0, wind.temperature(cell), speed, in_clumps].into_iter().chain(subgrid).enumerate()
        {
            self.by_mass[index] += weight * density * value;
            self.by_volume[index] += weight * value;
        }
    }

    fn mean(&self) -> ShellMean {
        // An empty shell has no mass to weight by, but its velocity still joins its neighbours'.
        let sum = if self.by_mass[0] > 0.0 { self.by_mass } else { self.by_volume };
        let mean = |index: usize| if sum[0] > 0.0 { sum[index] / sum[0] } else { 0.0 };
        let subgrid =
            Subgrid::ALL.map(|it| it.capped(if sum[0] > 0.0 { mean(4 + it as usize) } else { it.smooth() }));
        ShellMean {
            density: self.by_mass[0],
            temperature: mean(1),
            speed: mean(2),
            clump_density: mean(3),
            subgrid,
        }
    }
}

impl Wind {
    /// That of the innermost shell with gas.
    pub fn turbulence_at_base(&self) -> f64 {
        let innermost = self.shell_means().1.into_iter().find(|gas| gas.density > 0.0);
        innermost.map_or(0.0, |gas| gas.subgrid[Subgrid::Turbulence as usize])
    }

    /// The radii of the shells, and their gas. A spherical mesh gives all its shells, those inside the star too.
    pub fn shell_means(&self) -> (Ticks, Vec<ShellMean>) {
        let mesh = self.spherical_mesh();
        let ticks = mesh.map_or_else(|| Ticks::between(self.radial_edges()), |mesh| mesh.ticks[0].clone());
        let mut shells = vec![ShellSums::default(); ticks.len()];
        if let Some(mesh) = mesh {
            for (cell, volume) in mesh.volumes(ticks.span()).into_iter().enumerate() {
                let (shell, speed) = (cell % ticks.len(), mesh.cells.velocity[cell].x);
                let (inner, outer) = (ticks.edges[shell], ticks.edges[shell + 1]);
                let whole =
                    4.0 / 3.0 * PI * (outer - inner) * (inner * inner + inner * outer + outer * outer);
                shells[shell].add(self, cell, volume / whole, self.density(cell), speed);
            }
        } else {
            for (sums, &r) in shells.iter_mut().zip(&ticks.centres) {
                for direction in even_directions(AVERAGED_DIRECTIONS) {
                    let Some((cell, density)) = self.matter(direction * r) else { continue };
                    let speed = self.velocity(direction * r).dot(direction);
                    sums.add(self, cell, 1.0 / AVERAGED_DIRECTIONS as f64, density, speed);
                }
            }
        }
        (ticks, shells.iter().map(ShellSums::mean).collect())
    }
}

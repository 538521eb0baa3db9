//! Whether the cells of a wind carry the same mass through every sphere, as a check on how they were read.

use std::f64::consts::PI;

use crate::mesh::{CellLayout, Coordinates};
use crate::units::constants::{SOLAR_MASS, YEAR};

// These decide only when a warning is given.

/// The mass flux is averaged over this many equal ranges of ln r, which evens out shells and clumps.
const RANGES: usize = 3;
/// A range needs this many radial cells for such an average.
const LEAST_CELLS: usize = 4;
/// The gas is an outflow if its net radial momentum is over this fraction of that in all directions.
const OUTFLOW_FRACTION: f64 = 0.5;
/// The mass flux is far from constant if two ranges differ by this factor.
const GREATEST_RATIO: f64 = 2.0;

/// A warning that names the `keys` to check, if the flux of an outflow between the radii of `shell` varies widely.
pub(super) fn warning(layout: &CellLayout, shell: [f64; 2], keys: &[&str]) -> Option<String> {
    let CellLayout::Mesh(mesh) = layout else { return None };
    let place = |radius: f64| RANGES as f64 * (radius / shell[0]).ln() / (shell[1] / shell[0]).ln();
    let range_of = |radius: f64| {
        Some(place(radius)).filter(|at| (0.0..RANGES as f64).contains(at)).map(|at| at as usize)
    };
    let cells_in = |range| mesh.ticks[0].centres.iter().filter(|&&r| range_of(r) == Some(range)).count();
    if mesh.coordinates != Coordinates::Spherical || (0..RANGES).any(|range| cells_in(range) < LEAST_CELLS) {
        return None;
    }
    // Σ ρ v_r dV, Σ ρ |v| dV, and the radial extent Σ dV/4πr².
    let mut sums = [[0.0; 3]; RANGES];
    for (cell, volume) in mesh.volumes(shell).into_iter().enumerate() {
        let (radius, velocity) = (mesh.radius(cell), mesh.cells.velocity[cell]);
        let Some(range) = range_of(radius) else { continue };
        let mass = mesh.cells.density[cell] * volume;
        let terms = [mass * velocity.x, mass * velocity.length(), volume / (4.0 * PI * radius * radius)];
        sums[range].iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    // A rotating base may hold most of the momentum of the innermost range.
    if sums[0][0] <= 0.0 || sums[1..].iter().any(|[outward, all, _]| *outward <= OUTFLOW_FRACTION * all) {
        return None;
    }
    let rates = sums.map(|[outward, _, extent]| outward / extent * YEAR / SOLAR_MASS);
    let (least, most) = (rates.into_iter().reduce(f64::min)?, rates.into_iter().reduce(f64::max)?);
    (most > GREATEST_RATIO * least).then(|| {
        format!(
            "the mass flux is far from constant: from the inside out it is {} Msun/yr; unless the wind is that \
             unsteady, check {}",
            rates.map(|rate| format!("{rate:.1e}")).join(", "),
            keys.join(" and ")
        )
    })
}

//! The error of a grid's velocity, |Δv|/|v|, at random points.

use super::Case;
use crate::grid::PropagationGrid;
use crate::numerics::parallel;
use crate::tables::Table;
use crate::transport::{Seed, isotropic, uniform};
use crate::units::constants::LIGHT_SPEED;

const BINS: u32 = 40;
const POINTS_PER_BIN: u32 = 5000;

/// The radius of each bin's middle, with the mean and the greatest error in the bin.
pub(super) fn errors(grid: &PropagationGrid) -> Vec<[f64; 3]> {
    let width = (grid.outer_radius - 1.0) / f64::from(BINS);
    let of_bin = |bin: u32| {
        let (mut rng, radius) =
            (Seed::new(bin.into()).stream(), |share: f64| 1.0 + width * (f64::from(bin) + share));
        let errors = (0..POINTS_PER_BIN).map(|_| {
            let position = isotropic(&mut rng) * radius(uniform(&mut rng));
            let exact = grid.wind.velocity(position * grid.wind.star_radius()) / LIGHT_SPEED;
            let miss = grid.velocity(position).distance(exact);
            if miss == 0.0 { 0.0 } else { miss / exact.length() }
        });
        let (sum, greatest) =
            errors.fold((0.0, 0.0), |(sum, greatest), error| (sum + error, error.max(greatest)));
        [radius(0.5), sum / f64::from(POINTS_PER_BIN), greatest]
    };
    parallel::map_indices(BINS as usize, |bin| of_bin(bin as u32))
}

pub(super) fn by_radius(case: &Case) -> Table {
    let bins = errors(&case.simulation.grid);
    let columns = ["radius", "mean_error", "max_error"].into_iter().enumerate();
    columns.fold(case.table("velocity_error", bins.len()), |table, (index, name)| {
        table.float(name, "", bins.iter().map(|bin| bin[index]).collect())
    })
}

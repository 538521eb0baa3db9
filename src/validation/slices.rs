//! The errors of a grid's velocity and Sobolev optical depth in the plane y = 0.

use glam::DVec3;

use super::depths::projected;
use crate::grid::PropagationGrid;
use crate::numerics::parallel;
use crate::tables::Table;
use crate::units::constants::LIGHT_SPEED;

/// The pixels along each side.
pub(super) const PIXELS: usize = 300;

/// One row for each pixel, with x running fastest. R_τ is that of a radial ray. Both are null where there is no gas.
pub(super) fn table(grid: &PropagationGrid) -> Table {
    let centre = |index: usize| grid.outer_radius * ((2 * index + 1) as f64 / PIXELS as f64 - 1.0);
    let place = |pixel: usize| DVec3::new(centre(pixel % PIXELS), 0.0, centre(pixel / PIXELS));
    let errors = parallel::map_indices(PIXELS * PIXELS, |pixel| {
        let (position, outward) = (place(pixel), place(pixel).normalize());
        let gas = (1.0..grid.outer_radius).contains(&position.length()).then(|| grid.matter(position))??;
        let (velocity, gradient) = grid.motion(position);
        let exact = grid.wind.velocity(position * grid.wind.star_radius()) / LIGHT_SPEED;
        let slopes = [(gradient * outward).dot(outward), projected(&grid.wind, position, outward).1];
        let miss = velocity.distance(exact);
        (gas.1 > 0.0)
            .then_some([if miss == 0.0 { 0.0 } else { miss / exact.length() }, (slopes[0] / slopes[1]).abs()])
    });
    let column =
        |index: usize| errors.iter().map(|it| it.map(|it| it[index]).filter(|it| it.is_finite())).collect();
    Table::new("slices")
        .float("x", "", (0..errors.len()).map(|pixel| place(pixel).x).collect())
        .float("z", "", (0..errors.len()).map(|pixel| place(pixel).z).collect())
        .optional_float("velocity_error", "", column(0))
        .optional_float("r_tau", "", column(1))
}

//! A 1D atmosphere, whose depth points run from its inner boundary to its outer one.

use std::f64::consts::PI;

use crate::error::Result;
use crate::tables::text::NumberTable;

/// The values at the depth points, in cgs and in either order.
pub(super) struct Structure {
    pub radius: Vec<f64>,
    pub speed: Vec<f64>,
    /// The mean over the clumps and the space between them.
    pub density: Vec<f64>,
    pub temperature: Option<Vec<f64>>,
    pub filling_factor: Vec<f64>,
}

/// Adds the radii of depth points to a table. The first and the last are where the model ends.
pub(super) fn push_depths(table: &mut NumberTable, unit: &str, radius: &[f64]) {
    let halfway = |row: usize, other: usize| radius[row].midpoint(radius[other.min(radius.len() - 1)]);
    let edges = |pick: fn(f64, f64) -> f64| {
        (0..radius.len())
            .map(|row| pick(halfway(row, row.saturating_sub(1)), halfway(row, row + 1)))
            .collect()
    };
    table.push(&format!("r [{unit}]"), radius.into());
    table.push(&format!("r_min [{unit}]"), edges(f64::min));
    table.push(&format!("r_max [{unit}]"), edges(f64::max));
}

impl Structure {
    /// The table of a wind that loses one of the `rates` in g/s.
    ///
    /// That rate tells a sound file from a damaged one.
    pub fn table(self, rates: &[f64]) -> Result<NumberTable> {
        let outermost = usize::from(self.radius[0] < self.radius[1]) * (self.radius.len() - 1);
        let flux =
            4.0 * PI * self.radius[outermost].powi(2) * self.speed[outermost] * self.density[outermost];
        if !rates.iter().any(|rate| (flux / rate).ln().abs() <= 0.1) {
            bail!(
                "the model is damaged or of an unknown version: its outermost point carries {flux:.3e} g/s, which \
                 is not the mass-loss rate in its header"
            );
        }
        let mut table = NumberTable::default();
        push_depths(&mut table, "cm", &self.radius);
        table.push("v_r [cm/s]", self.speed);
        table.push("rho [g/cm3]", self.density);
        self.temperature.into_iter().for_each(|temperature| table.push("T [K]", temperature));
        if self.filling_factor.iter().any(|&share| share != 1.0) {
            // Rounding takes the smooth base of some models just above 1.
            let capped = |&share: &f64| if share < 1.0 + 1e-6 { share.min(1.0) } else { share };
            table.push("filling_factor", self.filling_factor.iter().map(capped).collect());
        }
        Ok(table)
    }
}

//! The state of the gas in each model cell.

use glam::DVec3;

use super::subgrid::Subgrid;
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::units::constants::LIGHT_SPEED;

/// The most cells that a model may have.
const MAX_CELLS: f64 = 2e8;
/// The memory that one cell takes while its model is built.
const BYTES_PER_CELL: f64 = 120.0;

/// Refuses a model of `cells` cells if that is too many. `fix` says how to ask for fewer.
pub(crate) fn check_count(cells: f64, fix: &str) -> Result<()> {
    if cells > MAX_CELLS {
        return Err(limit_error!("the model has {cells:.3e} cells, and the limit is {MAX_CELLS:e}; {fix}"));
    }
    check_memory(cells * BYTES_PER_CELL, "the model", fix)
}

/// One entry per cell, in cgs. Velocities have the components of the model's own coordinates.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cells {
    pub density: Vec<f64>,
    pub temperature: Vec<f64>,
    pub velocity: Vec<DVec3>,
    /// One column for each [`Subgrid`], which is empty unless the model gives it.
    pub subgrid_columns: [Vec<f64>; Subgrid::ALL.len()],
    /// The row of the model's table that each cell is from. It is empty for a model that has no table.
    pub source_rows: Vec<u32>,
}

impl Cells {
    pub fn len(&self) -> usize {
        self.density.len()
    }

    pub fn push(&mut self, density: f64, temperature: f64, velocity: DVec3) {
        self.density.push(density);
        self.temperature.push(temperature);
        self.velocity.push(velocity);
    }

    #[inline]
    pub fn subgrid(&self, subgrid: Subgrid, cell: usize) -> f64 {
        self.subgrid_columns[subgrid as usize].get(cell).copied().unwrap_or(subgrid.smooth())
    }

    /// The sub-grid properties that the model gives, with their columns.
    pub fn given_subgrid(&self) -> impl Iterator<Item = (Subgrid, &Vec<f64>)> {
        Subgrid::ALL.into_iter().zip(&self.subgrid_columns).filter(|(_, column)| !column.is_empty())
    }

    /// The cells at `rows`, in that order.
    pub fn pick(&self, rows: &[u32]) -> Self {
        fn pick<T: Copy>(values: &[T], rows: &[u32]) -> Vec<T> {
            rows.iter().filter_map(|&row| values.get(row as usize).copied()).collect()
        }
        Self {
            density: pick(&self.density, rows),
            temperature: pick(&self.temperature, rows),
            velocity: pick(&self.velocity, rows),
            subgrid_columns: self.subgrid_columns.each_ref().map(|column| pick(column, rows)),
            source_rows: pick(&self.source_rows, rows),
        }
    }

    /// Refuses the first unphysical cell, under the name that `place` gives it.
    ///
    /// An empty cell needs no temperature, and gets `fallback` if it has none. Nor does it need a velocity.
    pub fn validate(&mut self, fallback: f64, place: &dyn Fn(usize) -> String) -> Result<()> {
        for cell in 0..self.len() {
            if self.density[cell] == 0.0 && self.temperature[cell] == 0.0 {
                self.temperature[cell] = fallback;
            }
            if self.density[cell] == 0.0 && !(0.0..LIGHT_SPEED).contains(&self.velocity[cell].length()) {
                self.velocity[cell] = DVec3::ZERO;
            }
            let (density, temperature) = (self.density[cell], self.temperature[cell]);
            let speed = self.velocity[cell].length();
            let problem = if density < 0.0 {
                format!("the density is negative ({density:e} g/cm3); give 0 or more")
            } else if !density.is_finite() {
                format!("the density is {density}; give a finite number")
            } else if !(temperature > 0.0 && temperature.is_finite()) {
                format!("the temperature is {temperature} K; give a finite number above 0")
            } else if speed.is_nan() {
                "the velocity is NaN; give finite numbers".into()
            } else if speed >= LIGHT_SPEED {
                format!(
                    "the speed is {speed:.4e} cm/s, not below the speed of light; check the unit of velocity"
                )
            } else if let Some(fault) = self.given_subgrid().find_map(|(it, column)| it.fault(column[cell])) {
                fault
            } else {
                continue;
            };
            return Err(Error::input(problem).at(place(cell)));
        }
        Ok(())
    }
}

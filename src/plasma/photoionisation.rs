//! The estimators of the radiation field, and the iteration of the ionisation balance on them.

use std::f64::consts::PI;

use xxhash_rust::xxh3::Xxh3;

use super::Plasma;
use super::gas::{Gas, Ionisation};
use crate::error::{Error, Result};
use crate::units::constants::{BOLTZMANN, PLANCK, STEFAN_BOLTZMANN};
use crate::units::frames::ComovingFrequency;

/// The mean of hν/kT over the energy of a black body, 360 ζ(5)/π⁴.
const MEAN_PLANCK_ENERGY: f64 = 3.832_229_496;
/// Changes of an ion count in full only where it holds more than this fraction of its element.
const TRACE: f64 = 1e-3;

/// The radiation in each model cell, in the frame of the gas. All is 0 where no packet came.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RadiationField {
    /// ∫ J_ν dν.
    pub mean_intensity: Vec<f64>,
    /// ∫ ν J_ν dν / ∫ J_ν dν.
    pub mean_frequency: Vec<f64>,
    /// For each cell and then each channel, ∫ weight × J_ν dν.
    pub channels: Vec<f64>,
}

/// How far an iteration, before damping, moves the ion fractions. A cell's change is that of the
/// ion that changes most, relative to its own size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Change {
    /// The root mean square over the cells with gas and packets, so that a thin moving front shows.
    pub mean: f64,
    pub max: f64,
}

pub(super) fn relative_change(old: f64, new: f64) -> f64 {
    (new - old).abs() / (old.max(new) + TRACE)
}

impl RadiationField {
    /// The temperature of the black body with the same mean frequency, K.
    pub fn temperature(&self, cell: usize) -> f64 {
        PLANCK * self.mean_frequency[cell] / (MEAN_PLANCK_ENERGY * BOLTZMANN)
    }

    /// The mean intensity over that of this black body.
    pub fn dilution(&self, cell: usize) -> f64 {
        if !self.reached(cell) {
            return 0.0;
        }
        PI * self.mean_intensity[cell] / (STEFAN_BOLTZMANN * self.temperature(cell).powi(4))
    }

    pub(super) fn reached(&self, cell: usize) -> bool {
        self.mean_intensity[cell] > 0.0 && self.mean_frequency[cell] > 0.0
    }

    /// The temperature and dilution for the levels. Light that is more intense than its colour allows
    /// is taken as the black body of the same energy, so that no population is inverted.
    fn for_levels(&self, cell: usize) -> (f64, f64) {
        let dilution = self.dilution(cell);
        (self.temperature(cell) * dilution.max(1.0).powf(0.25), dilution.min(1.0))
    }
}

impl Plasma {
    /// The number of ground states whose rate of photoionisation packets measure.
    pub fn photoionisation_channels(&self) -> usize {
        self.setup.species.channels.len()
    }

    /// Calls `add` with each channel that is open at this frequency and its weight (σ/σ₀)(ν₀/ν).
    #[inline]
    pub fn photoionisation_weights(
        &self,
        ComovingFrequency(frequency): ComovingFrequency,
        mut add: impl FnMut(usize, f64),
    ) {
        let (species, ln_frequency) = (&self.setup.species, frequency.ln());
        for (channel, &ion) in species.channels.iter().enumerate() {
            let edge = &species.ions[ion].edges[0];
            if edge.frequency <= frequency {
                add(channel, edge.shape(ln_frequency) * (edge.frequency / frequency).powi(4));
            }
        }
    }

    /// The next state of the iteration. A cell that no packet reached keeps its ion fractions.
    pub fn iterate(&self, field: &RadiationField) -> Result<(Plasma, Change)> {
        let (setup, cells) = (&self.setup, self.setup.wind.cells());
        let previous =
            self.gas.as_ref().ok_or_else(|| Error::internal("an iteration without atomic data"))?;
        let estimators = [&field.mean_intensity, &field.mean_frequency, &field.channels];
        if estimators.map(Vec::len) != [cells, cells, cells * self.photoionisation_channels()]
            || estimators.into_iter().flatten().any(|value| !(value.is_finite() && *value >= 0.0))
        {
            return Err(Error::internal("the estimators of the radiation field do not fit the model"));
        }
        let damping = setup.damping;
        let radiation = |cell| {
            let old = previous.radiation(cell);
            let new = if field.reached(cell) { field.for_levels(cell) } else { old };
            (new.0 + damping * (old.0 - new.0), new.1 + damping * (old.1 - new.1))
        };
        let ionisation = Ionisation::Measured { field, previous, damping };
        let (gas, changes) =
            Gas::new(&setup.species, &setup.wind, &setup.prescribed, &ionisation, radiation)?;

        let with_gas = (0..cells).filter(|&cell| setup.wind.density(cell) > 0.0);
        let (reached, dark): (Vec<usize>, Vec<usize>) = with_gas.partition(|&cell| field.reached(cell));
        let changes = || reached.iter().map(|&cell| f64::from(changes[cell]));
        let mean =
            (changes().map(|change| change * change).sum::<f64>() / reached.len().max(1) as f64).sqrt();
        let measured = Change { mean, max: changes().fold(0.0, f64::max) };
        // If no gas was reached at all, nothing is known to have settled.
        let change =
            if reached.is_empty() && !dark.is_empty() { Change { mean: 1.0, max: 1.0 } } else { measured };

        let mut state = Xxh3::with_seed(self.state);
        estimators.into_iter().flatten().for_each(|value| state.update(&value.to_le_bytes()));
        let mut next = Plasma::with_gas(setup.clone(), Some(gas), state.digest());
        if !dark.is_empty() {
            next.warnings.push(format!(
                "no packet reached {} of the {} model cells with gas in the last iteration, so they kept their \
                 earlier ionisation; raise iteration_packets",
                dark.len(),
                dark.len() + reached.len()
            ));
        }
        Ok((next, change))
    }
}

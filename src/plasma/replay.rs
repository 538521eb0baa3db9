//! The iteration of the first release, which brings back the ions of its checkpoints.

use xxhash_rust::xxh3::Xxh3;

use super::populations::cell::Cell;
use super::populations::field::{Change, RadiationField};
use super::populations::gas::{Gas, Ionisation};
use super::populations::matter::Matter;
use super::state::Plasma;
use crate::error::{Error, Result};

impl Plasma {
    /// The next state of the iteration. A cell that no packet reached keeps its ion fractions.
    pub fn replay(&self, field: &RadiationField, tolerance: f64) -> Result<(Plasma, Change)> {
        let (setup, cells) = (&self.setup, self.setup.wind.cells());
        let previous =
            self.gas.as_ref().ok_or_else(|| Error::internal("an iteration without atomic data"))?;
        let estimators = [&field.mean_intensity, &field.mean_frequency, &field.channels];
        if estimators.map(Vec::len) != [cells, cells, cells * setup.species.channels.len()]
            || estimators.into_iter().flatten().any(|value| !(value.is_finite() && *value >= 0.0))
        {
            return Err(Error::internal("the estimators of the radiation field do not fit the model"));
        }
        let damping = setup.damping;
        let radiation = |cell| {
            let old = previous.radiation(cell);
            let new = if field.reached(cell) { field.for_levels(cell) } else { old };
            Cell::new(
                setup.wind.temperature(cell),
                new.0 + damping * (old.0 - new.0),
                new.1 + damping * (old.1 - new.1),
            )
        };
        let ionisation = Ionisation::Measured { field, previous, damping };
        let (gas, changes) =
            Gas::new(&setup.species, &setup.wind, &setup.prescribed, &ionisation, radiation)?;

        let with_gas = (0..cells).filter(|&cell| setup.wind.density(cell) > 0.0);
        let (reached, dark): (Vec<usize>, Vec<usize>) = with_gas.partition(|&cell| field.reached(cell));
        let changes = || reached.iter().map(|&cell| f64::from(changes[cell]));
        let mean =
            (changes().map(|change| change * change).sum::<f64>() / reached.len().max(1) as f64).sqrt();

        // If no gas was reached at all, nothing is known to have settled.
        let [mean, max] = if reached.is_empty() && !dark.is_empty() {
            [1.0; 2]
        } else {
            [mean, changes().fold(0.0, f64::max)]
        };
        let change = Change { mean, max, noise: None, packets: None, converged: mean < tolerance };

        let mut state = Xxh3::with_seed(self.state);
        estimators.into_iter().flatten().for_each(|value| state.update(&value.to_le_bytes()));
        let mut next = Plasma::of(Matter { setup: setup.clone(), gas: Some(gas) }, state.digest());
        if !dark.is_empty() {
            next.warnings.push(format!(
                "no packet reached {} of the {} model cells with gas in the last iteration, so they kept their \
                 earlier ionisation; raise physics.iteration_packets",
                dark.len(),
                dark.len() + reached.len()
            ));
        }
        Ok((next, change))
    }
}

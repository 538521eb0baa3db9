//! The rates of the releases that wrote checkpoints of format 1.
//!
//! Those hold no populations, which are solved again when one is opened. With these rates they come out as they were.

use super::species::{ModelIon, Species};
use crate::atomic::{Ion, effective_shell};
use crate::plasma::rates::transitions::Transitions;

/// The last shell of H I in its table of collision strengths.
const LAST_TABULATED: usize = 5;

/// Whether the built-in atom had a collision strength for a `pair` of levels that has one now.
fn was_known(ion: &Ion, pair: (u32, u32)) -> bool {
    let levels = [pair.0, pair.1].map(|level| &ion.levels[level as usize]);
    let [lower, upper] =
        levels.map(|level| effective_shell(ion.charge, ion.ionisation - level.energy).round() as usize);
    match (ion.name.as_str(), levels.map(|level| level.outer_electron())) {
        ("H I", _) => lower == upper || upper <= LAST_TABULATED,
        ("He II", _) => lower == upper,
        ("He I", [Some(low), Some(high)]) if low.mixes_with(high) => {
            ion.lines.iter().any(|line| (line.lower, line.upper) == pair)
        }
        _ => true,
    }
}

impl Species {
    /// These atoms for the rate equations alone, with the earlier rates.
    pub fn with_earlier_rates(&self, is_built_in: bool) -> Self {
        let earlier = |ion: &ModelIon| {
            let mut earlier = ion.clone();
            earlier
                .data
                .collisions
                .retain(|known| !is_built_in || was_known(&ion.data, (known.lower, known.upper)));
            (earlier.transitions, earlier.has_earlier_rates) = (Transitions::new(&earlier.data), true);
            earlier
        };
        Self { ions: self.ions.iter().map(earlier).collect(), ..self.clone() }
    }
}

//! What a run estimates from its packets, and the tallies that sum it.
//!
//! To add an estimator, implement [`estimator::Estimator`] in a new module and give it a line in `list.rs`.

pub mod directions;
pub mod energy_budget;
pub mod estimator;
pub mod force;
pub mod instruments;
pub mod integral_checks;
pub mod list;
pub mod mean_intensity;
pub mod path_samples;
pub mod peel_off;
pub mod replicates;
pub mod slots;
pub mod spectrum;
pub mod tally;
pub mod window_polarisation;

//! What a run measures from its packets, and the tallies that sum it.

pub mod mean_intensity;
pub mod path_samples;
pub mod peel_off;
pub mod recorder;
pub mod replicates;
pub mod tally;
pub mod views;

//! Monte Carlo transport: the sources, flights and interactions of packets, and their estimators.
//!
//! One loop, [`Medium::follow`], serves every grid, physics option and observer. Lengths are in
//! stellar radii and velocities in units of c, as in the grid.

mod bins;
mod boundary;
mod emitter;
mod estimators;
mod flight;
mod force;
mod history;
mod interaction;
mod medium;
mod packet;
mod pass;
mod pilot;
mod problem;
mod profiles;
mod radial_structure;
mod random;
mod search;
mod sorted_lines;
mod sources;

#[cfg(test)]
mod tests;

pub(crate) use bins::Bins;
pub use bins::Spacing;
pub(crate) use boundary::surface::{StarSpectrum, Surface, thermal_flux};
pub(crate) use emitter::{Emitter, escape_probability};
pub(crate) use estimators::energy_budget::EnergyBudget;
pub(crate) use estimators::estimator::RaySources;
pub(crate) use estimators::instruments::{Camera, Instruments, View};
pub(crate) use estimators::list::Estimators;
pub(crate) use estimators::path_samples::{for_each_shell, probes};
pub(crate) use estimators::replicates::Scatter;
pub(crate) use estimators::slots::SlotLayout;
pub(crate) use estimators::spectrum::EmergentSpectrum;
pub(crate) use estimators::tally::{Estimate, Moments, Scores, Totals};
pub(crate) use estimators::window_polarisation::WindowPolarisation;
pub(crate) use force::cells::{AcceleratedCell, accelerated_cells};
pub(crate) use medium::Medium;
pub use medium::Walk;
pub(crate) use packet::{Event, Fate, Interaction, Origin, Packet, Role, Tracker};
pub(crate) use pass::{BatchScorer, PacketPass, Pass};
pub(crate) use problem::{HistoryBuffers, Transport};
pub(crate) use profiles::boundary_layers::BoundaryLayers;
pub(crate) use profiles::profile_function::{ProfileFunction, thermal_shift};
pub(crate) use profiles::widths::Widths;
pub(crate) use radial_structure::{BASE_HEIGHT, effective_opacity};
pub use random::Sampling;
pub(crate) use random::{
    Batching, Seed, Sequence, Strata, exponential, gaussian, isotropic, on_cone, uniform,
};
pub(crate) use search::sobolev::Resonance;
pub(crate) use sources::missing_emission::Omitted;

//! Packets, their flights and interactions, and the tallies that count them.
//!
//! One loop, [`Medium::follow`], serves every grid, physics option and observer. Lengths are in
//! stellar radii and velocities in units of c, as in the grid.

mod bins;
mod broad;
mod census;
mod continuum;
mod emitter;
mod experiment;
mod flight;
mod glow;
mod history;
mod interaction;
mod launch;
mod line_list;
mod medium;
mod packet;
mod peel_off;
mod photosphere;
mod pilot;
mod probes;
mod profile;
mod radiation;
mod random;
mod reach;
mod recorder;
mod replicates;
mod resonances;
mod tally;
mod thick;
mod views;

#[cfg(test)]
mod tests;

pub(crate) use bins::Bins;
pub use bins::Spacing;
pub(crate) use broad::{Shape, Skins, Widths, thermal_shift};
pub(crate) use census::Census;
pub(crate) use emitter::{Emitter, escape_probability};
pub(crate) use experiment::{Experiment, Worker};
pub(crate) use glow::Omitted;
pub(crate) use medium::Medium;
pub use medium::Walk;
pub(crate) use packet::{Event, Fate, Interaction, Origin, Packet, Tracker};
pub(crate) use photosphere::{StarSpectrum, Surface, thermal_flux};
pub(crate) use probes::probes;
pub(crate) use profile::BASE_HEIGHT;
pub(crate) use radiation::RadiationMeter;
pub use random::Sampling;
pub(crate) use random::{
    Batching, Seed, Sequence, Strata, exponential, gaussian, isotropic, on_cone, uniform,
};
pub(crate) use recorder::{Instruments, Ledger, RaySources};
pub(crate) use replicates::Scatter;
pub(crate) use resonances::Resonance;
pub(crate) use tally::{Estimate, Scores, Totals};
pub(crate) use views::{Camera, View};

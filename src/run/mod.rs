//! The builder, the run file, threads, ranks and checkpoints.

mod builder;
mod checkpoint;
mod diagnostics;
mod driver;
mod execution;
mod fit_settings;
mod ion_laws;
mod ion_table;
mod iteration;
mod log;
mod noise;
mod progress;
mod ranks;
mod run_file;
mod settings;
mod simulation;
mod solved;
mod spelling;
mod variation;

pub(crate) use diagnostics::{Audience, Warning};
pub(crate) use execution::Outcome;
pub(crate) use fit_settings::FitSettings;
pub(crate) use ion_laws::ion_name;
pub(crate) use log::{log_of_packet, stream_log};
pub(crate) use ranks::Ranks;
pub(crate) use run_file::{RunFile, cause_of};
pub use simulation::Simulation;
pub(crate) use variation::Variation;

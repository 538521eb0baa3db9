//! The builder, the run file, threads, ranks and checkpoints.

/// Defines the setters that assign one key of the run file, for a type whose `with` changes a copy's settings.
macro_rules! key_setters {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $kind:ty),*) => $($key:ident).+ = $value:expr;)+) => {$(
        $(#[$doc])*
        pub fn $name(&self, $($argument: $kind),*) -> Self {
            self.with(|settings| settings.$($key).+ = $value)
        }
    )+};
}

mod atmosphere;
mod atmosphere_checks;
mod builder;
mod checkpoint;
mod diagnostics;
mod document;
mod driver;
mod execution;
mod fit_settings;
mod framing;
mod ion_laws;
mod ion_table;
mod iteration;
mod keys;
mod known_atmospheres;
mod log;
mod model_folder;
mod noise;
mod observers;
mod progress;
mod ranks;
mod run_file;
mod settings;
mod simulation;
mod snapshot;
mod solved;
mod spelling;
mod variation;

pub(crate) use atmosphere::AtmosphereOutcome;
pub(crate) use checkpoint::correction_texts;
pub(crate) use document::Document;
pub(crate) use execution::{EmergentContinuum, Outcome};
pub(crate) use fit_settings::{FitSettings, ResolvingPower};
pub(crate) use ion_laws::ion_name;
pub(crate) use keys::{DottedKey, in_unit_of};
pub(crate) use known_atmospheres::{KnownAtmospheres, SolvedAtmosphere};
pub(crate) use log::{log_of_packet, stream_log};
pub(crate) use model_folder::ModelFolder;
pub(crate) use observers::{Observer, ObserverAtPhase};
pub(crate) use ranks::Ranks;
pub(crate) use run_file::{RunFile, cause_of};
pub(crate) use settings::MAX_OBSERVERS;
pub use simulation::Simulation;
pub(crate) use variation::Variation;

//! Spectra, logs and images as tables.

/// Makes a view of one table usable as that table, and prints it as one.
macro_rules! view_of_table {
    ($view:ty) => {
        impl std::ops::Deref for $view {
            type Target = $crate::tables::Table;

            fn deref(&self) -> &Self::Target {
                &self.table
            }
        }

        impl std::fmt::Display for $view {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(&self.table, f)
            }
        }

        debug_as_display!($view);
    };
}

mod atmosphere;
mod atmosphere_spectra;
mod correlations;
mod distance;
mod emergent_continuum;
mod fits;
mod folder;
mod force_table;
mod gas_tables;
mod image;
mod interactions;
mod interferometry;
mod light_curve;
mod mass_loss;
mod observers;
mod overlay;
mod pixels;
mod ring_map;
mod run;
mod running;
mod series;
mod series_run;
mod snapshot_tables;
mod spectrum;
#[cfg(test)]
pub(crate) mod synthetic;
mod tabulate;
mod viewing_angles;

pub use image::Image;
pub use interactions::Interactions;
pub use mass_loss::MassLoss;
pub use observers::Observers;
pub(crate) use ring_map::{FEWEST_FOR_MAP, RingMap, effective_packets};
pub use run::Run;
pub use series::Series;
pub(crate) use series_run::SeriesPlan;
pub(crate) use spectrum::doppler_velocity;
pub use spectrum::{Measurement, Spectrum};

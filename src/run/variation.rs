//! A simulation with some keys of its run file changed, sharing whatever they leave as it was.

use super::run_file::{RunFile, cause_of};
use super::settings::Settings;
use super::simulation::Simulation;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::model::Model;
use crate::plasma::Matter;

/// A simulation before its grid is built.
pub(crate) struct Variation {
    pub model: Model,
    grid: Grid,
    pub settings: Settings,
    /// Whether the model and the grid are those of the simulation that was varied.
    keeps_grid: bool,
}

impl Simulation {
    /// This simulation without the outputs that a spectrum does not need, on the threads of its caller.
    pub(crate) fn bare(&self) -> Self {
        let mut bare = self.cell_table(false).chi_table(false);
        (bare.settings.images, bare.settings.spectrum.directions, bare.storage) =
            (None, None, Default::default());
        bare.settings.run.threads = None;
        bare
    }

    /// The run file, as a tree of values.
    pub(crate) fn document(&self) -> Result<toml::Table> {
        self.to_toml()?.parse().map_err(Error::internal)
    }

    /// What a changed [`document`](Self::document) describes, with all that only memory holds.
    pub(crate) fn varied(&self, document: toml::Table) -> Result<Variation> {
        // By way of text, so that the run file's reader is not compiled a second time for a tree.
        let file: RunFile =
            toml::from_str(&document.to_string()).map_err(|error| Error::input(cause_of(&error)))?;
        let (star, spec, grid, mut settings) = file.into_parts();
        let own = &self.settings;
        settings.physics.atomic_data = own.physics.atomic_data.clone();
        settings.physics.population_table = own.physics.population_table.clone();
        if let (Some(lines), Some(own)) = (&mut settings.photosphere, &own.photosphere) {
            lines.cache = own.cache.clone();
        }
        settings.check()?;
        let keeps_model = star == *self.model.star() && spec == *self.model.spec();
        let model = if keeps_model { self.model.clone() } else { self.model.with_spec(star, spec) };
        Ok(Variation { model, keeps_grid: keeps_model && grid == self.grid_settings, grid, settings })
    }

    /// The simulation of a variation of this one.
    pub(crate) fn with_variation(&self, variation: Variation) -> Result<Self> {
        let Variation { model, grid, settings, keeps_grid } = variation;
        if !keeps_grid {
            return Self::new(model, grid, settings);
        }
        let mut changed = self.clone();
        changed.settings = settings;
        Ok(changed)
    }
}

impl Variation {
    /// The gas, before any iteration of its populations.
    pub fn matter(&self) -> Result<Matter> {
        let (wind, Settings { composition, lines, .. }) = (self.model.wind()?, &self.settings);
        Matter::new(&wind, self.model.star(), composition, &self.settings.physics_in(&wind)?, lines)
    }
}

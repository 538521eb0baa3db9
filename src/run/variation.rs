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
}

impl Simulation {
    /// This simulation without the outputs that a spectrum does not need, on the threads of its caller.
    pub(crate) fn bare(&self) -> Self {
        let mut bare = self.cell_table(false).force_table(false).chi_table(false);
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
        settings.physics.take_held_data(&own.physics);
        if let (Some(lines), Some(own)) = (&mut settings.photosphere, &own.photosphere) {
            lines.cache = own.cache.clone();
        }
        settings.check()?;
        let keeps_model = star == *self.model.star() && spec == *self.model.spec();
        let model = if keeps_model { self.model.clone() } else { self.model.with_spec(star, spec) };
        Ok(Variation { model, grid, settings })
    }

    /// A hash of the wind and the gas, which tells apart simulations that have the same run file.
    pub(crate) fn fingerprint_in_memory(&self) -> (u64, Option<u64>) {
        let holds_data = self.settings.physics.holds_data();
        (
            self.grid.wind.fingerprint(),
            holds_data.then(|| Some(self.medium().ok()?.plasma.fingerprint())).flatten(),
        )
    }
}

impl Variation {
    pub fn of(file: RunFile) -> Result<Self> {
        let (star, spec, grid, settings) = file.into_parts();
        settings.check()?;
        Ok(Self { model: Model::from_spec(star, spec), grid, settings })
    }

    pub fn has_model_of(&self, other: &Simulation) -> bool {
        self.model.star() == other.model.star() && self.model.spec() == other.model.spec()
    }

    /// Its simulation, which shares the model, the grid and the populations of `other` as far as they are the same.
    pub fn built(self, other: Option<&Simulation>) -> Result<Simulation> {
        let Some(other) = other.filter(|other| self.has_model_of(other)) else {
            return Simulation::new(self.model, self.grid, self.settings);
        };
        if self.grid != other.grid_settings {
            return Simulation::new(other.model(), self.grid, self.settings);
        }
        let mut changed = other.clone();
        changed.settings = self.settings;
        Ok(changed)
    }

    /// The gas, before any iteration of its populations.
    pub fn matter(&self) -> Result<Matter> {
        let (wind, Settings { composition, lines, .. }) = (self.model.wind()?, &self.settings);
        Matter::new(&wind, self.model.star(), composition, &self.settings.physics_in(&wind)?, lines)
    }
}

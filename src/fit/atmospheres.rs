//! The spectra of a fit whose photosphere is solved. Each model starts from the nearest one before it.
//!
//! The constants change the cost, and the result only within the tolerance of the iteration.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::spectrum_cache::CachedSpectrum;
use crate::error::{ErrorKind, Result};
use crate::run::{KnownAtmospheres, ModelFolder, Ranks, Simulation, SolvedAtmosphere};
use crate::warning::Warning;

/// So many of the latest models are kept in memory.
const KEPT_MODELS: usize = 12;
/// The search ends its iterations at this tolerance, or after so many.
const ROUGH_TOLERANCE: f64 = 0.1;
const ROUGH_ITERATIONS: usize = 50;

/// The models that a fit has solved, and those of its folder.
pub(super) struct SolvedModels(Mutex<KnownAtmospheres>);

impl SolvedModels {
    /// `given` are those that the user's simulation starts from.
    pub fn new(given: &[SolvedAtmosphere], folder: Option<&Path>) -> Result<Self> {
        let folder =
            folder.map(ModelFolder::open).transpose().map_err(|error| error.at("fit.model_folder"))?;
        Ok(Self(Mutex::new(KnownAtmospheres::new(given.into(), folder))))
    }

    fn lock(&self) -> MutexGuard<'_, KnownAtmospheres> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Those known so far. Trials that run side by side share one such list, so that threads do not change their bits.
    pub fn known(&self) -> KnownAtmospheres {
        self.lock().clone()
    }

    pub fn remember(&self, solved: SolvedAtmosphere) -> Result<()> {
        let mut known = self.lock();
        known.folder.iter_mut().try_for_each(|folder| folder.add(&solved.model))?;
        known.guesses.retain(|other| !other.is_same_as(&solved));
        if known.guesses.len() >= KEPT_MODELS {
            known.guesses.remove(0);
        }
        known.guesses.push(solved);
        Ok(())
    }

    pub fn warnings(&self) -> Vec<Warning> {
        let known = self.lock();
        let unread = known.folder.iter().flat_map(|folder| &folder.unread);
        unread.map(|error| format!("a file of fit.model_folder was not used: {error}").into()).collect()
    }
}

/// One point of a fit. Its atmosphere is solved when the first spectrum needs it.
pub(super) struct AtmosphereTrial {
    simulation: Simulation,
    pub solved: Option<Result<SolvedAtmosphere>>,
}

impl AtmosphereTrial {
    pub fn new(simulation: Simulation, known: &KnownAtmospheres, is_rough: bool) -> Self {
        let mut simulation = simulation.quiet();
        simulation.atmospheres = known.clone();
        if is_rough {
            let physics = &mut simulation.settings.physics;
            physics.tolerance = physics.tolerance.max(ROUGH_TOLERANCE);
            physics.iterations = Some(ROUGH_ITERATIONS);
        }
        Self { simulation, solved: None }
    }

    /// The spectrum of its simulation with a window of so many `bins`.
    ///
    /// Bounds on T_eff and log g will often take in stars beyond the Eddington limit. Such a star has no lines here, which
    /// turns the fit away from it.
    pub fn spectrum(
        &mut self,
        with_window: impl Fn(&Simulation) -> Simulation,
        bins: usize,
    ) -> Result<CachedSpectrum> {
        let simulation = with_window(&self.simulation);
        match self.solved.get_or_insert_with(|| simulation.solved_atmosphere()) {
            Ok(solved) => {
                let outcome = simulation.spectrum_of(solved.clone(), Ranks::ALONE)?;
                let bins = outcome.spectrum.luminosity.iter().zip(&outcome.spectrum.continuum);
                let flux = bins.map(|(luminosity, continuum)| luminosity / continuum).collect();
                Ok(CachedSpectrum { flux, warnings: outcome.warnings })
            }
            Err(error) if error.kind() == ErrorKind::Input => {
                Ok(CachedSpectrum { flux: vec![1.0; bins], warnings: vec![error.to_string().into()] })
            }
            Err(error) => Err(error.clone()),
        }
    }
}

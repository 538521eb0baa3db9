//! The builder of a fit. Each setter is a key of `[fit]`.

use std::fmt;
use std::path::{Path, PathBuf};

use super::descent::{descend, search};
use super::outcome::Fit;
use super::posterior::MAX_SAMPLES;
use super::problem::{Problem, Stage};
use super::progress::FitProgress;
use super::spectrum_cache::SpectrumCache;
use crate::error::{Error, Result};
use crate::machine::in_parallel;
use crate::observed::Observed;
use crate::run::{FitSettings, Ranks, ResolvingPower, RunFile, Simulation};
use crate::units::{Length, Speed};

/// A simulation and an observed spectrum, with the parameters that are free in the fit.
///
/// The simulation's own values are one starting point, and its window follows from the data.
///
/// ```no_run
/// use windlight::prelude::*;
///
/// let fit = Simulation::read("wind.toml")?
///     .fit(&Observed::read("star.fits")?)
///     .resolving_power(1250.0)
///     .range(1528.0.angstrom(), 1567.0.angstrom())
///     .free("model.terminal_velocity", 1500.0.km_per_s(), 4000.0.km_per_s())
///     .free("model.beta", 0.5, 3.0)
///     .run()?;
/// println!("{fit}");
/// # Ok::<(), windlight::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a fit does nothing until it is run"]
pub struct Fitter {
    pub(crate) simulation: Simulation,
    pub(crate) observed: Observed,
    pub(crate) settings: FitSettings,
    pub(crate) checkpoint: Option<PathBuf>,
    /// The run file that it was read from, for messages.
    source: Option<PathBuf>,
}

impl Simulation {
    /// Starts a fit of this simulation to an observed spectrum.
    pub fn fit(&self, observed: &Observed) -> Fitter {
        Fitter {
            simulation: self.clone(),
            observed: observed.clone(),
            settings: FitSettings::default(),
            checkpoint: None,
            source: None,
        }
    }
}

impl Fitter {
    /// The fit that a run file with a `[fit]` section describes. Paths in it are relative to the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::of(RunFile::read(path.as_ref())?)
    }

    pub(crate) fn of(mut file: RunFile) -> Result<Self> {
        let (settings, source) = (file.fit.take().unwrap_or_default(), file.source.clone());
        let missing = || {
            Error::input("fit.observed is missing; name the spectrum in a section [fit]")
                .in_run_file(source.as_deref())
        };
        let mut observed = Observed::read(settings.observed.as_ref().ok_or_else(missing)?)?;
        if let Some(unit) = &settings.wavelength_unit {
            let at_key = |error: Error| error.at("fit.wavelength_unit").in_run_file(source.as_deref());
            observed = observed.wavelength_unit(unit).map_err(at_key)?;
        }
        Ok(Self { settings, source, ..file.simulation()?.fit(&observed) })
    }

    fn with(&self, change: impl FnOnce(&mut FitSettings)) -> Self {
        let mut changed = self.clone();
        change(&mut changed.settings);
        changed
    }

    /// Frees a numeric key of the run file, such as `model.beta`, between two numbers or quantities.
    ///
    /// In a list, `lines.0.wavelength` is the first entry's key, and `lines.absorbers_per_gram`
    /// gives every entry the same value. Positive bounds a factor of 30 apart are searched in the logarithm.
    pub fn free<T: fmt::Display>(&self, key: &str, min: T, max: T) -> Self {
        self.with(|settings| {
            drop(settings.free.insert(key.into(), vec![min.to_string(), max.to_string()].into()))
        })
    }

    /// Adds a range of wavelengths to fit, in the star's frame. The default is all the data.
    pub fn range(&self, min: Length, max: Length) -> Self {
        self.with(|settings| settings.ranges.get_or_insert_default().push([min, max]))
    }

    /// Leaves out a range of wavelengths in the star's frame. Like the ranges, it moves with a free radial velocity.
    pub fn mask(&self, min: Length, max: Length) -> Self {
        self.with(|settings| settings.masks.push([min, max]))
    }

    key_setters! {
        /// Smooths the model by a Gaussian whose FWHM is λ/R. By default only the pixels smooth it.
        fn resolving_power(resolving_power: f64) => resolving_power = Some(ResolvingPower::Everywhere(resolving_power));

        /// A resolving power for each [`range`](Self::range), in the order in which those are added.
        fn resolving_powers(powers: &[f64]) => resolving_power = Some(ResolvingPower::ByRange(powers.into()));

        /// The speed at which the star recedes, in place of that of the observed spectrum.
        fn radial_velocity(speed: Speed) => radial_velocity = Some(speed);

        /// Adds interstellar Lyα to the model, for a column of hydrogen in 1/cm².
        fn hydrogen_column(column: f64) => hydrogen_column = Some(column);

        /// The speed at which that hydrogen recedes, in the frame of the file. The default is 0.
        fn hydrogen_velocity(speed: Speed) => hydrogen_velocity = Some(speed);

        /// The terms of a polynomial that is fitted as a factor on the model: 1 is a constant, and 2 adds a slope.
        ///
        /// The default is 2 for a flux. For a normalised spectrum it is 1 if the wind has a continuum or a solved
        /// photosphere is blanketed, and otherwise 0.
        fn continuum_terms(terms: usize) => continuum_terms = Some(terms);

        /// Also draws this many samples of the posterior.
        fn samples(count: usize) => samples = count;
    }

    /// Keeps the solved [model atmospheres](crate::Star::hydrostatic) in a folder, and starts from those that are there.
    ///
    /// That saves iterations in the fit of a similar star. It changes the result only within the tolerance of
    /// the iteration.
    pub fn model_folder(&self, path: impl AsRef<Path>) -> Self {
        self.with(|settings| settings.model_folder = Some(path.as_ref().into()))
    }

    /// Keeps the spectra of the fit in a file, and takes those that are there instead of computing them.
    pub fn checkpoint(&self, path: impl AsRef<Path>) -> Self {
        Self { checkpoint: Some(path.as_ref().into()), ..self.clone() }
    }

    /// Finds the best fit, on all cores. The result depends on the seed alone.
    pub fn run(&self) -> Result<Fit> {
        self.run_on(Ranks::ALONE)
    }

    /// Every rank gets the fit, and the first keeps its checkpoint.
    pub(crate) fn run_on(&self, ranks: Ranks) -> Result<Fit> {
        let fit = in_parallel(self.simulation.settings.run.threads, || {
            let (progress, count) =
                (FitProgress::new(self.simulation.quiet || !ranks.is_first()), self.settings.samples);
            if count > MAX_SAMPLES {
                return Err(limit_error!(
                    "fit.samples is {count}, and the limit is {MAX_SAMPLES}; ask for fewer"
                ));
            }
            let mut problem = Problem::new(&self.simulation, &self.observed, &self.settings)?;
            problem.processes = ranks.processes();
            if let Some(path) = &self.checkpoint {
                problem.cache =
                    if ranks.is_first() { SpectrumCache::open(path)? } else { SpectrumCache::copy_of(path)? };
            }
            let spectra = problem.spectra.clone();
            progress.during(&spectra, || {
                let start = search(&problem, &progress)?;
                problem.check_solvable(&start)?;
                problem.set_bands(&start, Stage::Descending)?;
                let mut solution = descend(&problem, start, &progress)?;
                if solution.is_unresolved()? {
                    let start = solution.point;
                    problem.set_bands(&start, Stage::Refining)?;
                    solution = descend(&problem, start, &progress)?;
                }
                problem.check_solvable(&solution.surrogate.centre)?;
                progress.begin("measuring the errors".into());
                let uncertainty = solution.uncertainty()?;
                problem.cache.save()?;
                if count > 0 {
                    progress.say(&format!("drawing {count} samples"));
                }
                let posterior =
                    (count > 0).then(|| solution.posterior(&uncertainty, count, &progress)).transpose()?;
                solution.report(&uncertainty, posterior.as_ref())
            })
        });
        fit.map_err(
            |error| if self.source.is_some() { error.in_run_file(self.source.as_deref()) } else { error },
        )
    }
}

impl fmt::Debug for Fitter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys: Vec<&str> = self.settings.free.keys().map(String::as_str).collect();
        write!(f, "a fit of {} to {}; call `.run()` to find it", keys.join(", "), self.observed.name)
    }
}

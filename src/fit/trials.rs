//! The model's flux at a point of a fit, by packets or by a solved photosphere.

use std::sync::OnceLock;
use std::sync::atomic::Ordering;

use xxhash_rust::xxh3::xxh3_128;

use super::atmospheres::{AtmosphereTrial, SolvedModels};
use super::band::ObservedBand;
use super::problem::{ModelFlux, Problem, SMALL_MODEL, Stage};
use super::spectrum_cache::CachedSpectrum;
use crate::error::{Error, ErrorKind, Result};
use crate::run::{KnownAtmospheres, SolvedAtmosphere};
use crate::transport::Bins;
use crate::warning::{Audience, Warning};

/// A rank solves so many model atmospheres side by side, from the same first guesses. It changes the cost.
const ATMOSPHERES_AT_ONCE: usize = 8;

/// One run of the transport: a point, its packets, and what is added to the seed.
type Trial<'a> = (&'a [f64], u64, u64);

/// The spectrum of each band, under its key in the cache.
type Entries = Vec<(String, CachedSpectrum)>;

/// The flux in all bands, and the warnings of their runs.
type BandSpectra = (ModelFlux, Vec<Warning>);

impl Problem {
    /// The spectra in all bands, of which `compute` gives those that are not known. They depend on these `inputs`.
    fn in_bands(
        &self,
        point: &[f64],
        inputs: impl Fn(&ObservedBand) -> String,
        mut compute: impl FnMut(&Bins) -> Result<CachedSpectrum>,
    ) -> Result<Entries> {
        let of_band = |band: &ObservedBand| {
            let counted =
                || compute(&band.bins).inspect(|_| _ = self.spectra.fetch_add(1, Ordering::Relaxed));
            let key = format!("{:032x}", xxh3_128(inputs(band).as_bytes()));
            let located =
                |error: Error| if error.kind() == ErrorKind::Io { error } else { self.located(error, point) };
            Ok((key.clone(), self.cache.entry(key, counted).map_err(located)?))
        };
        self.bands.iter().map(of_band).collect()
    }

    /// The spectra of all bands together. The cache gets those that another rank has computed.
    fn joined(&self, entries: Entries) -> Result<BandSpectra> {
        let (mut flux, mut warnings) = (Vec::new(), Vec::new());
        for (key, entry) in entries {
            self.cache.entry(key, || Ok(entry.clone()))?;
            flux.extend(entry.flux);
            warnings.extend(entry.warnings);
        }
        Ok((flux, warnings))
    }

    /// The spectra of so many trials, which the threads and the ranks share.
    fn shared(&self, count: usize, of: impl Fn(usize) -> Result<Entries> + Sync) -> Result<Vec<BandSpectra>> {
        self.processes.try_map(count, of)?.into_iter().map(|entries| self.joined(entries)).collect()
    }

    fn by_packets(&self, (point, packets, seed): Trial) -> Result<Entries> {
        let (document, mut built) = (self.at(point)?.0, None);
        let inputs = |band: &ObservedBand| {
            format!("{:?}{document}", (self.fingerprint, band.steps(), band.bins.count, packets, seed))
        };
        self.in_bands(point, inputs, |bins| {
            let simulation = match &built {
                Some(simulation) => simulation,
                None => built.insert(self.varied(document.clone())?.built(Some(&self.base))?),
            };
            let seed = self.base.settings.run.seed.wrapping_add(seed);
            let mut simulation = simulation.exactly(packets).seed(seed).log_packets(0).quiet();
            // The first shells of the integral can move a broad line by 2% of the continuum.
            simulation.settings.spectrum.starts_fine = true;
            let run = Self::with_bins(&simulation.emergent_continuum(false), bins).run()?;
            let spectrum = run.observer(0).unwrap_or_else(|_| run.spectrum());
            Ok(CachedSpectrum {
                flux: spectrum.normalise()?.floats("luminosity")?,
                warnings: run.diagnostics,
            })
        })
    }

    /// The same for a solved photosphere, with the model if it had to be solved.
    fn by_atmosphere(
        &self,
        point: &[f64],
        known: &KnownAtmospheres,
    ) -> Result<(Entries, Option<SolvedAtmosphere>)> {
        let (document, is_rough) = (self.at(point)?.0, self.stage == Stage::Searching);
        let simulation = self.varied(document.clone())?.built(Some(&self.base));
        let mut trial =
            AtmosphereTrial::new(simulation.map_err(|error| self.located(error, point))?, known, is_rough);
        let inputs = |band: &ObservedBand| {
            format!("{:?}{document}", (self.fingerprint, band.steps(), band.bins.count, is_rough))
        };
        let spectra = self.in_bands(point, inputs, |bins| {
            trial.spectrum(|simulation| Self::with_bins(simulation, bins), bins.count)
        })?;
        Ok((spectra, trial.solved.and_then(Result::ok)))
    }

    /// The spectra of a solved photosphere at some `points`. Each rank keeps the models that it has solved.
    fn by_atmospheres(&self, points: &[&[f64]], models: &SolvedModels) -> Result<Vec<BandSpectra>> {
        let mut spectra = Vec::new();
        for side_by_side in points.chunks(ATMOSPHERES_AT_ONCE * self.processes.count) {
            let (known, solved) =
                (models.known(), Vec::from_iter(side_by_side.iter().map(|_| OnceLock::new())));
            spectra.extend(self.shared(side_by_side.len(), |index| {
                let (entries, model) = self.by_atmosphere(side_by_side[index], &known)?;
                solved[index].get_or_init(|| model);
                Ok(entries)
            })?);
            solved
                .into_iter()
                .filter_map(|own| own.into_inner()?)
                .try_for_each(|model| models.remember(model))?;
        }
        Ok(spectra)
    }

    /// The flux by the transport, and its warnings.
    ///
    /// With packets every rank computes it, and threads may ask at once. A solved photosphere depends on the models that
    /// a rank knows, so the first rank computes it for all, and only one thread may ask.
    pub fn transport(&self, trial: Trial) -> Result<BandSpectra> {
        match &self.atmospheres {
            Some(models) => Ok(self.by_atmospheres(&[trial.0], models)?.swap_remove(0)),
            None => self.joined(self.by_packets(trial)?),
        }
    }

    /// The transport's flux for each trial. A rank runs large models one at a time, to save memory.
    pub fn run_all(&self, trials: &[Trial]) -> Result<Vec<ModelFlux>> {
        if let Some(models) = &self.atmospheres {
            // Its spectra depend on neither the packets nor the seed.
            let by_point = Vec::from_iter(trials.chunk_by(|a, b| a.0 == b.0));
            let spectra =
                self.by_atmospheres(&Vec::from_iter(by_point.iter().map(|same| same[0].0)), models)?;
            return Ok(by_point
                .iter()
                .zip(spectra)
                .flat_map(|(same, (flux, _))| vec![flux; same.len()])
                .collect());
        }
        let at_once = if self.base.grid.wind.cells() > SMALL_MODEL {
            self.processes.count
        } else {
            trials.len().max(1)
        };
        let mut fluxes = Vec::new();
        for side_by_side in trials.chunks(at_once) {
            let spectra = self.shared(side_by_side.len(), |index| self.by_packets(side_by_side[index]))?;
            fluxes.extend(spectra.into_iter().map(|(flux, _)| flux));
        }
        Ok(fluxes)
    }

    /// Whether a `flux` stands for a star that has no atmosphere.
    pub fn is_unsolvable(&self, flux: &[f64]) -> bool {
        self.atmospheres.is_some() && flux.iter().all(|&flux| flux == 1.0)
    }

    /// Gives the cause if the best `point` so far has no atmosphere.
    pub fn check_solvable(&self, point: &[f64]) -> Result<()> {
        if self.atmospheres.is_some()
            && let (flux, warnings) = self.transport((point, 0, 0))?
            && let Some(cause) = warnings.first().filter(|_| self.is_unsolvable(&flux))
        {
            return Err(self.located(Error::input(cause.render(Audience::Command)), point));
        }
        Ok(())
    }

    /// The transport's flux at each point, all with the same seed.
    pub fn fluxes(&self, points: &[Vec<f64>], packets: u64) -> Result<Vec<ModelFlux>> {
        self.run_all(&points.iter().map(|point| (&point[..], packets, 0)).collect::<Vec<_>>())
    }
}

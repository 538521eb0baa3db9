//! The model's flux at a point of a fit, by packets or by a solved photosphere.

use std::sync::atomic::Ordering;

use xxhash_rust::xxh3::xxh3_128;

use super::atmospheres::{AtmosphereTrial, SolvedModels};
use super::band::ObservedBand;
use super::problem::{ModelFlux, Problem, SMALL_MODEL, Stage};
use super::spectrum_cache::CachedSpectrum;
use crate::error::{Error, ErrorKind, Result};
use crate::numerics::algebra::try_map;
use crate::run::{KnownAtmospheres, SolvedAtmosphere};
use crate::transport::Bins;
use crate::warning::{Audience, Warning};

/// So many model atmospheres are solved side by side, from the same first guesses. It changes the cost.
const ATMOSPHERES_AT_ONCE: usize = 8;

/// One run of the transport: a point, its packets, and what is added to the seed.
type Trial<'a> = (&'a [f64], u64, u64);

/// The flux in all bands, and the warnings of their runs.
type BandSpectra = (ModelFlux, Vec<Warning>);

impl Problem {
    /// The spectra in all bands, of which `compute` gives those that are not known. They depend on these `inputs`.
    fn in_bands(
        &self,
        point: &[f64],
        inputs: impl Fn(&ObservedBand) -> String,
        mut compute: impl FnMut(&Bins) -> Result<CachedSpectrum>,
    ) -> Result<BandSpectra> {
        let (mut flux, mut warnings) = (Vec::new(), Vec::new());
        for band in &self.bands {
            let counted =
                || compute(&band.bins).inspect(|_| _ = self.spectra.fetch_add(1, Ordering::Relaxed));
            let entry = self.cache.entry(format!("{:032x}", xxh3_128(inputs(band).as_bytes())), counted);
            let entry = entry.map_err(|error| {
                if error.kind() == ErrorKind::Io { error } else { self.located(error, point) }
            })?;
            flux.extend(entry.flux);
            warnings.extend(entry.warnings);
        }
        Ok((flux, warnings))
    }

    fn by_packets(&self, (point, packets, seed): Trial) -> Result<BandSpectra> {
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
    ) -> Result<(BandSpectra, Option<SolvedAtmosphere>)> {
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

    /// The flux of a solved photosphere for each trial. It depends on neither the packets nor the seed.
    fn by_atmospheres(&self, trials: &[Trial], models: &SolvedModels) -> Result<Vec<ModelFlux>> {
        let by_point = Vec::from_iter(trials.chunk_by(|a, b| a.0 == b.0));
        let mut fluxes = Vec::new();
        for side_by_side in by_point.chunks(ATMOSPHERES_AT_ONCE) {
            let known = models.known();
            let results = try_map(side_by_side, |at_point| self.by_atmosphere(at_point[0].0, &known))?;
            for (at_point, ((flux, _), solved)) in side_by_side.iter().zip(results) {
                solved.map_or(Ok(()), |solved| models.remember(solved))?;
                fluxes.extend(std::iter::repeat_n(flux, at_point.len()));
            }
        }
        Ok(fluxes)
    }

    /// The flux by the transport, and its warnings.
    pub fn transport(&self, trial: Trial) -> Result<BandSpectra> {
        let Some(models) = &self.atmospheres else { return self.by_packets(trial) };
        let (spectra, solved) = self.by_atmosphere(trial.0, &models.known())?;
        solved.map_or(Ok(()), |solved| models.remember(solved)).map(|()| spectra)
    }

    /// The transport's flux for each trial. Large models run one at a time, to save memory.
    pub fn run_all(&self, trials: &[Trial]) -> Result<Vec<ModelFlux>> {
        if let Some(models) = &self.atmospheres {
            return self.by_atmospheres(trials, models);
        }
        let flux = |trial: &Trial| Ok(self.transport(*trial)?.0);
        if self.base.grid.wind.cells() > SMALL_MODEL {
            trials.iter().map(flux).collect()
        } else {
            try_map(trials, flux)
        }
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

//! What is fitted: the observed pixels, the free parameters, and the model's flux for any values of those.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use toml::Value;
use xxhash_rust::xxh3::xxh3_128;

use super::algebra::{squared_norm, try_map};
use super::band::{Instrument, ObservedBand};
use super::parameter::{MAX_PARAMETERS, Parameter};
use super::sei::Sei;
use super::spectrum_cache::{CachedSpectrum, SpectrumCache};
use crate::error::{Error, ErrorKind, Result};
use crate::model::Symmetry;
use crate::observed::{Observed, ObservedPixel, check_column, quantile};
use crate::plasma::{LineInteraction, Populations};
use crate::run::{FitSettings, Simulation, Variation, Warning, cause_of};
use crate::tables::brief_number;
use crate::transport::{Bins, Spacing};
use crate::units::Units;
use crate::units::constants::LIGHT_SPEED;

// `SMALL_MODEL` changes the cost, and whether SEI is used. `SEI_SHELLS` affects only the low-fidelity model.
// The others change the result.

/// Pixels further apart than this in ln λ get runs and continua of their own.
const BAND_GAP: f64 = 0.02;
const MAX_TERMS: usize = 4;
/// Data without errors are weighted as if their error were this fraction of the upper quartile of the flux.
const ASSUMED_ERROR: f64 = 0.02;
/// Models up to this many cells are cheap to build, and several are held at once.
const SMALL_MODEL: usize = 20_000;
/// The shells of a velocity law in the low-fidelity model.
const SEI_SHELLS: i64 = 40;

/// The flux over the continuum, in the bins of all bands.
pub(super) type ModelFlux = Vec<f64>;

/// One run of the transport: a point, its packets, and what is added to the seed.
pub(super) type Trial<'a> = (&'a [f64], u64, u64);

pub(super) struct Problem {
    pub base: Simulation,
    /// The run file, with its section `fit`.
    document: Value,
    pub parameters: Vec<Parameter>,
    pub start: Vec<f64>,
    pub observed: Observed,
    /// The pixels that are fitted, in the frame of the file.
    pixels: Vec<ObservedPixel>,
    pub bands: Vec<ObservedBand>,
    /// The terms of the continuum polynomial of each band.
    pub terms: usize,
    /// Whether SEI applies, as the low-fidelity model.
    pub uses_sei: bool,
    /// A hash of the contents of the files that the run file names.
    fingerprint: u128,
    pub cache: SpectrumCache,
    /// How many spectra the transport has given so far.
    pub spectra: Arc<AtomicU64>,
}

/// The observed spectrum with all that `settings` do to it.
fn prepared(observed: &Observed, settings: &FitSettings) -> Result<Observed> {
    let mut observed = match settings.air {
        Some(true) => observed.in_air(),
        Some(false) => observed.in_vacuum(),
        None => observed.clone(),
    };
    if let Some(speed) = settings.radial_velocity {
        observed = observed.radial_velocity(speed)?;
    }
    for &[min, max] in &settings.masks {
        observed = observed.mask(min, max).map_err(|error| error.at("fit.masks"))?;
    }
    for &speed in &settings.interstellar {
        observed =
            observed.mask_interstellar(speed, settings.interstellar_width.unwrap_or(40.0.km_per_s()))?;
    }
    settings.bin_width.map_or(Ok(observed.clone()), |width| observed.rebin(width))
}

/// The pixels in the ranges, with errors, back in the frame of the file.
fn chosen(observed: &Observed, settings: &FitSettings) -> Result<Vec<ObservedPixel>> {
    let mut pixels: Vec<ObservedPixel> = match &settings.ranges {
        None => observed.good().copied().collect(),
        Some(ranges) => {
            let parts = ranges.iter().map(|&[min, max]| observed.good_between(min, max));
            parts.collect::<Result<Vec<_>>>().map_err(|error| error.at("fit.ranges"))?.concat()
        }
    };
    ensure!(!pixels.is_empty(), "fit.ranges is empty, or every pixel is masked; there is nothing to fit");
    pixels.sort_by(|a, b| a.wavelength.total_cmp(&b.wavelength));
    pixels.dedup_by_key(|pixel| pixel.wavelength);
    if !observed.has_errors() {
        if pixels.iter().any(|pixel| pixel.error.is_finite()) {
            let problem = "the errors are all zero; give true ones, or remove their column to take them from the residuals";
            return Err(Error::input(problem).at(&observed.name));
        }
        let typical = quantile(pixels.iter().map(|pixel| pixel.flux.abs()), 0.75).max(1e-300);
        pixels.iter_mut().for_each(|pixel| pixel.error = ASSUMED_ERROR * typical);
    }
    for pixel in &mut pixels {
        pixel.stretch(observed.redshift);
    }
    Ok(pixels)
}

impl Problem {
    pub fn new(simulation: &Simulation, observed: &Observed, settings: &FitSettings) -> Result<Self> {
        let parameters = Parameter::all(&settings.free, "")?;
        ensure!(
            (1..=MAX_PARAMETERS).contains(&parameters.len()),
            "{} keys are free; give 1 to {MAX_PARAMETERS} with their bounds, under [fit.free]",
            parameters.len()
        );
        let twice = |(index, own): &(usize, &Parameter)| {
            parameters[..*index].iter().any(|other| other.is_same_as(own))
        };
        if let Some((_, own)) = parameters.iter().enumerate().find(twice) {
            bail!("the key \"{}\" is free twice; remove one", own.key);
        }
        if simulation.settings.observers.len() > 1 {
            bail!("a fit takes one observer, or none for the mean over directions; remove the others");
        }
        let columns = parameters.iter().filter(|own| own.sets("hydrogen_column")).map(|own| own.bounds[1]);
        columns.chain(settings.hydrogen_column).try_for_each(check_column)?;
        let observed = prepared(observed, settings)?;
        let (base, mut own) =
            (simulation.bare(), FitSettings { free: Default::default(), ..settings.clone() });
        if observed.redshift != 1.0 {
            own.radial_velocity.get_or_insert(((observed.redshift - 1.0) * LIGHT_SPEED).cm_per_s());
        }
        let mut document = base.document()?;
        document.insert("fit".into(), Value::try_from(own).map_err(Error::internal)?);
        let (wind, physics) = (&base.grid.wind, &base.settings.physics);
        let uses_sei = wind.symmetry() == Symmetry::Spherical
            && wind.cells() <= SMALL_MODEL
            && physics.line_interaction == LineInteraction::Scatter
            && matches!(physics.populations, Populations::Lte | Populations::Nebular);
        let medium = base.medium()?;
        let terms = settings.continuum_terms.unwrap_or(if observed.is_normalised {
            medium.plasma.has_continuum().into()
        } else {
            2
        });
        ensure!(terms <= MAX_TERMS, "fit.continuum_terms is {terms}; give 0 to {MAX_TERMS}");
        let pixels = chosen(&observed, settings)?;
        let window = [pixels[0], pixels[pixels.len() - 1]].map(|pixel| pixel.wavelength);
        let lines = base.settings.photosphere.as_ref();
        let lines = lines.map(|lines| lines.residual(base.model.star(), window, 0.0)).transpose()?;
        let lines = lines.map(|lines| lines.rows().map(|row| row.0 * row.1).sum::<f64>());
        let contents = (
            env!("CARGO_PKG_VERSION"),
            wind.fingerprint(),
            medium.plasma.fingerprint(),
            medium.surface.spectrum.total(),
            lines,
        );
        let mut problem = Self {
            fingerprint: xxh3_128(format!("{contents:?}").as_bytes()),
            document: document.into(),
            start: Vec::new(),
            bands: Vec::new(),
            base,
            parameters,
            observed,
            pixels,
            terms,
            uses_sei,
            cache: SpectrumCache::in_memory(),
            spectra: Arc::default(),
        };
        let starts = problem.parameters.iter().map(|parameter| problem.checked_start(parameter));
        problem.start = starts.collect::<Result<_>>()?;
        problem.set_bands(&problem.start.clone())?;
        if problem.freedom() < 1.0 {
            let counts =
                format!("{} pixels for {} free keys", problem.pixels.len(), problem.parameters.len());
            bail!("there are only {counts} and the continuum; widen fit.ranges");
        }
        Ok(problem)
    }

    /// Tries a parameter at both its bounds, so that a wrong one is found before the work.
    fn checked_start(&self, parameter: &Parameter) -> Result<f64> {
        let attempt = |coordinate: Option<f64>| {
            let mut document = self.document.clone();
            coordinate.map_or(Ok(()), |coordinate| parameter.set(&mut document, coordinate))?;
            let (document, _) = self.split(document)?;
            let variation = self.base.varied(document)?;
            if self.base.grid.wind.cells() <= SMALL_MODEL { variation.matter().map(drop) } else { Ok(()) }
        };
        let start = parameter.start(&self.document);
        let start =
            start.and_then(|start| attempt(Some(0.0)).and_then(|()| attempt(Some(1.0))).map(|()| start));
        start.map_err(|error| match attempt(None) {
            // The run file has this fault whatever the parameter's value.
            Err(own) if own.to_string() == error.to_string() => own,
            _ => error.at(format!("the free key \"{}\"", parameter.key)),
        })
    }

    /// Lays out the bins of the model, as finely as the wind at `point` needs them.
    pub fn set_bands(&mut self, point: &[f64]) -> Result<()> {
        let count = point.len();
        let mut extremes = Vec::new();
        // Each parameter of the instrument is taken to both its ends, with the others at both of theirs.
        for rest in [0.0, 1.0] {
            for index in 0..=count {
                let corner: Vec<_> =
                    (0..count).map(|own| if own == index { 1.0 - rest } else { rest }).collect();
                extremes.push(self.instrument(&corner)?);
            }
        }
        let speed = self.variation(point)?.model.wind()?.max_speed() / LIGHT_SPEED;
        let groups = self.pixels.chunk_by(|a, b| b.edges[0] < a.edges[1] * (1.0 + BAND_GAP));
        self.bands =
            groups.map(|pixels| ObservedBand::new(pixels.into(), &extremes, speed, self.terms)).collect();
        Ok(())
    }

    /// The degrees of freedom.
    pub fn freedom(&self) -> f64 {
        self.pixels.len() as f64 - (self.parameters.len() + self.terms * self.bands.len()) as f64
    }

    /// The run file without its section `fit`, and the instrument that this describes.
    fn split(&self, document: Value) -> Result<(toml::Table, Instrument)> {
        let Value::Table(mut document) = document else {
            return Err(Error::internal("a run file is not a table"));
        };
        let own = document.remove("fit").unwrap_or(toml::Table::new().into());
        let settings: FitSettings = own.try_into().map_err(|error| Error::input(cause_of(&error)))?;
        Ok((document, Instrument::new(&settings, self.observed.redshift)?))
    }

    fn at(&self, point: &[f64]) -> Result<(toml::Table, Instrument)> {
        let mut document = self.document.clone();
        for (parameter, at) in self.parameters.iter().zip(point) {
            parameter.set(&mut document, *at)?;
        }
        self.split(document)
    }

    pub fn instrument(&self, point: &[f64]) -> Result<Instrument> {
        Ok(self.at(point)?.1)
    }

    pub fn variation(&self, point: &[f64]) -> Result<Variation> {
        self.base.varied(self.at(point)?.0)
    }

    /// The values of the free parameters at a point.
    pub fn describe(&self, point: &[f64]) -> String {
        let value = |(own, at): (&Parameter, &f64)| {
            format!("{} = {} {}", own.key, brief_number(own.value(*at)), own.unit).trim_end().to_string()
        };
        self.parameters.iter().zip(point).map(value).collect::<Vec<_>>().join(", ")
    }

    /// Says at which values the model failed.
    fn located(&self, error: Error, point: &[f64]) -> Error {
        error.at(format!("the bounds allow {}", self.describe(point)))
    }

    /// The flux of the low-fidelity model (SEI), or zeros if that does not apply.
    pub fn low_fidelity(&self, point: &[f64]) -> Result<ModelFlux> {
        if !self.uses_sei {
            return Ok(vec![0.0; self.bands.iter().map(|band| band.bins.count).sum()]);
        }
        let flux = || {
            let mut document = self.at(point)?.0;
            if let (Some(_), Some(Value::Table(model))) =
                (self.base.grid.wind.law(), document.get_mut("model"))
            {
                model.insert("resolution".into(), vec![SEI_SHELLS].into());
            }
            let variation = self.base.varied(document)?;
            let (wind, matter, star) = (variation.model.wind()?, variation.matter()?, variation.model.star());
            let mut flux = Vec::new();
            for band in &self.bands {
                let (window, lines) =
                    ([band.bins.min, band.bins.max], variation.settings.photosphere.as_ref());
                let lines = lines
                    .map(|lines| lines.residual(star, window, 0.3 * wind.max_speed() / LIGHT_SPEED))
                    .transpose()?;
                let sei = Sei::new(&wind, &matter, window, star.limb_darkening, lines.as_ref());
                flux.extend(sei.spectrum(band.steps(), band.bins.count, band.sei_step));
            }
            Ok(flux)
        };
        flux().map_err(|error| self.located(error, point))
    }

    /// `simulation` with these logarithmic bins.
    pub fn with_bins(simulation: &Simulation, bins: &Bins) -> Simulation {
        simulation.window(bins.min.angstrom(), bins.max.angstrom(), bins.count).spacing(Spacing::Log)
    }

    /// The flux by the transport, and its warnings.
    pub fn transport(&self, (point, packets, seed): Trial) -> Result<(ModelFlux, Vec<Warning>)> {
        let (document, mut built) = (self.at(point)?.0, None);
        let (mut flux, mut warnings) = (Vec::new(), Vec::new());
        for band in &self.bands {
            let inputs =
                format!("{:?}{document}", (self.fingerprint, band.steps(), band.bins.count, packets, seed));
            let compute = || {
                let simulation = match &built {
                    Some(simulation) => simulation,
                    None => built.insert(self.base.with_variation(self.base.varied(document.clone())?)?),
                };
                let seed = self.base.settings.run.seed.wrapping_add(seed);
                let mut simulation = simulation.exactly(packets).seed(seed).log_packets(0).quiet();
                // The first shells of the integral can move a broad line by 2% of the continuum.
                simulation.settings.spectrum.starts_fine = true;
                let run = Self::with_bins(&simulation, &band.bins).run()?;
                self.spectra.fetch_add(1, Ordering::Relaxed);
                let spectrum = run.observer(0).unwrap_or_else(|_| run.spectrum());
                Ok(CachedSpectrum {
                    flux: spectrum.normalise()?.floats("luminosity")?,
                    warnings: run.diagnostics,
                })
            };
            let entry = self.cache.entry(format!("{:032x}", xxh3_128(inputs.as_bytes())), compute);
            let entry = entry.map_err(|error| {
                if error.kind() == ErrorKind::Io { error } else { self.located(error, point) }
            })?;
            flux.extend(entry.flux);
            warnings.extend(entry.warnings);
        }
        Ok((flux, warnings))
    }

    /// The transport's flux for each trial. Large models run one at a time, to save memory.
    pub fn run_all(&self, trials: &[Trial]) -> Result<Vec<ModelFlux>> {
        let flux = |trial: &Trial| Ok(self.transport(*trial)?.0);
        if self.base.grid.wind.cells() > SMALL_MODEL {
            trials.iter().map(flux).collect()
        } else {
            try_map(trials, flux)
        }
    }

    /// The transport's flux at each point, all with the same seed.
    pub fn fluxes(&self, points: &[Vec<f64>], packets: u64) -> Result<Vec<ModelFlux>> {
        self.run_all(&points.iter().map(|point| (&point[..], packets, 0)).collect::<Vec<_>>())
    }

    pub fn chi_squared(&self, point: &[f64], flux: &[f64]) -> Result<f64> {
        Ok(squared_norm(&self.residuals(point, flux)?))
    }

    pub fn transport_chi_squared(&self, point: &[f64], packets: u64) -> Result<f64> {
        self.chi_squared(point, &self.transport((point, packets, 0))?.0)
    }

    /// For each pixel, the model as observed and the continuum that it is multiplied by.
    pub fn observe(&self, point: &[f64], mut flux: &[f64]) -> Result<Vec<(&ObservedPixel, [f64; 2])>> {
        let (instrument, mut rows) = (self.instrument(point)?, Vec::with_capacity(self.pixels.len()));
        for band in &self.bands {
            let model = band.observe(flux.split_off(..band.bins.count).unwrap_or_default(), &instrument);
            let continuum = band.continuum(&model);
            rows.extend(band.pixels.iter().zip(model.into_iter().zip(continuum).map(<[f64; 2]>::from)));
        }
        Ok(rows)
    }

    /// Data less model, over the error.
    pub fn residuals(&self, point: &[f64], flux: &[f64]) -> Result<Vec<f64>> {
        let rows = self.observe(point, flux)?.into_iter();
        Ok(rows.map(|(pixel, [model, continuum])| (pixel.flux - model * continuum) / pixel.error).collect())
    }
}

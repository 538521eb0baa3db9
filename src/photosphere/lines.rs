//! The star's photospheric lines (`[photosphere]` in a run file), as its flux over its continuum.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::atmosphere::Atmosphere;
use super::broadening::Broadening;
use super::library::mixture;
use crate::error::{Error, Result};
use crate::model::Star;
use crate::units::constants::LIGHT_SPEED;
use crate::units::{Length, Speed};

// The sampling of the spectrum changes the result.

const MAX_POINTS: f64 = 200_000.0;
/// The points across v sin i and the macroturbulence, in quadrature.
const MIN_BROADENING_POINTS: f64 = 6.0;
const MAX_BROADENING_POINTS: f64 = 60.0;

/// A Gaussian line, F/F_c = 1 − depth exp(−v²/width²), where v = c ln(λ/wavelength).
///
/// `depth` is the central depth as a fraction of the continuum F_c, and is negative for emission.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GaussianLine {
    pub wavelength: Length,
    pub depth: f64,
    pub width: Speed,
}

/// Whether a speed lies between 0 and a tenth of that of light.
fn is_slow(speed: Speed) -> bool {
    (0.0..0.1 * LIGHT_SPEED).contains(&speed.cgs())
}

impl GaussianLine {
    fn fault(&self) -> Option<String> {
        let Self { wavelength, depth, width } = self;
        let fault = if !(1e-2..1e10).contains(&wavelength.angstroms()) {
            "is out of range; give a positive wavelength, from 0.01 A to 1 m".into()
        } else if !(-100.0..=1.0).contains(depth) {
            format!("has the depth {depth}; give a depth of at most 1, and of at least -100")
        } else if !(is_slow(*width) && width.cgs() > 0.0) {
            format!("has the width {width}; give one above 0 and below 30,000 km/s")
        } else {
            return None;
        };
        Some(format!("the photospheric line at {wavelength} {fault}"))
    }
}

/// The files that have been read, by path and by whether they are in air.
type AtmosphereCache = BTreeMap<(Vec<PathBuf>, Option<bool>), Arc<Atmosphere>>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StellarLines {
    /// A model atmosphere, or a folder of them.
    pub spectrum: Option<PathBuf>,
    pub air: Option<bool>,
    pub log_g: Option<f64>,
    pub v_sin_i: Option<Speed>,
    /// ζ of the radial-tangential profile.
    pub macroturbulence: Option<Speed>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lines: Vec<GaussianLine>,
    /// Samples the lines so that they vary smoothly with their widths, and keep them when they are interpolated.
    /// A fit needs that. Runs do without, because their checkpoints are identified by the samples.
    #[serde(skip)]
    pub is_fitted: bool,
    #[serde(skip)]
    pub cache: SharedAtmospheres,
}

/// Variations of a simulation share one, and so read each file once.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedAtmospheres(Arc<Mutex<AtmosphereCache>>);

/// The star's flux over its continuum, at equal steps in ln λ.
pub(crate) struct Residual {
    start: f64,
    step: f64,
    values: Vec<f64>,
    pub notes: Vec<String>,
}

impl Residual {
    /// The wavelengths in Å, each with its value.
    pub fn rows(&self) -> impl Iterator<Item = (f64, f64)> {
        let wavelength = |index: usize| (self.start + self.step * index as f64).exp();
        (0..).map(wavelength).zip(self.values.iter().copied())
    }

    /// The value at ln λ, which is 1 beyond the ends.
    pub fn at(&self, logarithm: f64) -> f64 {
        let place = (logarithm - self.start) / self.step;
        match self.values.get(place as usize..) {
            Some([first, second, ..]) if place >= 0.0 => first + (second - first) * place.fract(),
            _ => 1.0,
        }
    }
}

impl StellarLines {
    pub fn check(&self) -> Result<()> {
        let fault = if let Some(speed) = self.v_sin_i.filter(|speed| !is_slow(*speed)) {
            format!("photosphere.v_sin_i is {speed}; give 0 to 30,000 km/s")
        } else if let Some(speed) = self.macroturbulence.filter(|speed| !is_slow(*speed)) {
            format!("photosphere.macroturbulence is {speed}; give 0 to 30,000 km/s")
        } else if let Some(gravity) = self.log_g.filter(|gravity| !(-2.0..=15.0).contains(gravity)) {
            format!("photosphere.log_g is {gravity}; give the logarithm of g in cm/s², such as 4.0")
        } else if let Some(fault) = self.lines.iter().find_map(GaussianLine::fault) {
            fault
        } else {
            return Ok(());
        };
        Err(Error::input(fault))
    }

    /// A photosphere that is not solved needs lines of its own.
    pub fn check_has_lines(&self) -> Result<()> {
        ensure!(
            self.spectrum.is_some() || !self.lines.is_empty(),
            "the photosphere has no lines to broaden; give photosphere.spectrum, or photospheric lines"
        );
        Ok(())
    }

    fn atmospheres(&self, star: &Star, notes: &mut Vec<String>) -> Result<Vec<(Arc<Atmosphere>, f64)>> {
        let files = match &self.spectrum {
            Some(folder) if folder.is_dir() => {
                mixture(folder, star.temperature.cgs(), self.log_g.or(star.log_g), notes)?
            }
            file => file.iter().map(|path| (vec![path.clone()], 1.0)).collect(),
        };
        let cache = || self.cache.0.lock().map_err(Error::internal);
        let fetch = |(paths, weight): (Vec<PathBuf>, f64)| {
            let key = (paths, self.air);
            let held = cache()?.get(&key).cloned();
            let atmosphere = held.map_or_else(|| Atmosphere::read(&key.0, self.air).map(Arc::new), Ok)?;
            cache()?.insert(key, atmosphere.clone());
            Ok((atmosphere, weight))
        };
        files.into_iter().map(fetch).collect()
    }

    pub fn broadening(&self) -> Broadening {
        let [rotation, macroturbulence] = [self.v_sin_i, self.macroturbulence]
            .map(|speed| speed.map_or(0.0, |speed| speed.cgs() / LIGHT_SPEED));
        Broadening { rotation, macroturbulence }
    }

    /// The rms width in ln λ of the narrowest line in a `window` in Å, or infinity if there is none.
    ///
    /// Before they are broadened, the lines of an atmosphere are taken to be as narrow as its rows.
    pub fn narrowest(&self, star: &Star, window: [f64; 2]) -> Result<f64> {
        let broadening = self.broadening();
        let of_line = |line: &GaussianLine| {
            let (at, width) = (line.wavelength.angstroms(), line.width.cgs() / LIGHT_SPEED);
            let distance = (at / at.clamp(window[0], window[1])).ln().abs();
            (distance <= width + broadening.extent()).then_some(width / SQRT_2)
        };
        let atmospheres = self.atmospheres(star, &mut Vec::new())?;
        let widths =
            self.lines.iter().filter_map(of_line).chain(atmospheres.iter().map(|part| part.0.step(window)));
        Ok(widths.fold(f64::INFINITY, f64::min).hypot(0.5 * broadening.speed()))
    }

    /// The profile over a `window` in Å, and as far beyond as a wind of `speed` (v/c) shifts photons into it.
    pub fn residual(&self, star: &Star, window: [f64; 2], speed: f64) -> Result<Residual> {
        self.check()?;
        let mut notes = Vec::new();
        let atmospheres = self.atmospheres(star, &mut notes)?;
        let mut warnings = atmospheres.iter().map(|part| part.0.warnings(window));
        notes.extend(warnings.find(|warnings| !warnings.is_empty()).unwrap_or_default());
        let broadening = self.broadening();
        let margin = 4.0 * speed + broadening.extent() + 1e-3;
        let (mut start, span) = (window[0].ln() - margin, (window[1] / window[0]).ln() + 2.0 * margin);
        let of_lines = self.lines.iter().map(|line| 0.125 * line.width.cgs() / LIGHT_SPEED);
        let of_files = atmospheres.iter().map(|part| 0.5 * part.0.step([start.exp(), (start + span).exp()]));
        let of_broadening = (broadening.speed() > 0.0).then_some(broadening.speed() / MIN_BROADENING_POINTS);
        let finest = of_lines.chain(of_files).chain(of_broadening).fold(0.1 * span, f64::min);
        let mut step = finest.max(span / MAX_POINTS).max(broadening.speed() / MAX_BROADENING_POINTS);
        if self.is_fitted {
            // Points that moved with a width would add a ripple to the derivative by it.
            step = step.log2().floor().exp2();
            start = (start / step).floor() * step;
        }

        let edges: Vec<f64> =
            (0..(span / step) as usize + 3).map(|edge| (start + step * (edge as f64 - 0.5)).exp()).collect();
        let absorbed = |at: &f64| {
            atmospheres.iter().map(|(atmosphere, weight)| weight * atmosphere.width_below(*at)).sum()
        };
        let absorbed: Vec<f64> = edges.iter().map(absorbed).collect();
        let mean =
            |(widths, ends): (&[f64], &[f64])| (1.0 - (widths[1] - widths[0]) / (ends[1] - ends[0])).max(0.0);
        let mut values: Vec<f64> = absorbed.windows(2).zip(edges.windows(2)).map(mean).collect();
        for line in &self.lines {
            let (centre, own) =
                ((line.wavelength.angstroms().ln() - start) / step, line.width.cgs() / LIGHT_SPEED / step);
            // A line that the points cannot resolve keeps its equivalent width.
            let width = own.max(1.0);
            let near = values.iter_mut().enumerate().take((centre + 5.0 * width + 1.0) as usize);
            for (index, value) in near.skip((centre - 5.0 * width) as usize) {
                *value *= 1.0 - line.depth * own / width * (-((index as f64 - centre) / width).powi(2)).exp();
            }
        }
        values = broadening.apply(values, step, star.limb_darkening);
        if self.is_fitted {
            values = broadening.without_sampling(&values);
        }
        Ok(Residual { start, step, values, notes })
    }
}

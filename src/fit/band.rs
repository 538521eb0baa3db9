//! A stretch of observed pixels, and the model as the instrument would see it there.

use super::algebra::{combined, gram, inverse, times};
use crate::error::{Error, Result};
use crate::observed::{ObservedPixel, doppler_factor, lyman_alpha, quantile};
use crate::run::FitSettings;
use crate::transport::{Bins, Spacing};

/// The model has this many bins across a pixel or the instrument's profile, whichever is wider.
const OVERSAMPLING: f64 = 2.5;
/// But no more than this many across the wind's greatest speed, or in all.
const MOST_BINS: [f64; 2] = [150.0, 20_000.0];
/// The guide has at most this many wavelengths across that speed.
const GUIDE_POINTS: f64 = 40.0;
/// A Gaussian's full width at half its maximum, over σ.
const FULL_WIDTH: f64 = 2.354_820_045;
/// The instrument's profile is followed to this many σ.
const REACH: f64 = 4.0;

/// All that lies between the wind and the pixels.
#[derive(Clone, Copy)]
pub(super) struct Instrument {
    pub redshift: f64,
    /// σ of the profile, in ln λ.
    blur: f64,
    /// The column of hydrogen, and its redshift.
    hydrogen: [f64; 2],
}

impl Instrument {
    /// `redshift` counts unless the settings have a radial velocity.
    pub fn new(settings: &FitSettings, redshift: f64) -> Result<Self> {
        let power = settings.resolving_power.unwrap_or(f64::INFINITY);
        if power.is_nan() || power < 10.0 {
            return Err(Error::input(format!("fit.resolving_power is {power}; give λ/Δλ, of at least 10")));
        }
        let column = settings.hydrogen_column.unwrap_or(0.0);
        if column.is_nan() || column < 0.0 {
            return Err(Error::input(format!(
                "fit.hydrogen_column is {column:e}; give atoms per cm², such as 1e21"
            )));
        }
        let factor =
            |speed: Option<_>, key, default| speed.map_or(Ok(default), |speed| doppler_factor(speed, key));
        Ok(Self {
            redshift: factor(settings.radial_velocity, "fit.radial_velocity", redshift)?,
            blur: (power * FULL_WIDTH).recip(),
            hydrogen: [column, factor(settings.hydrogen_velocity, "fit.hydrogen_velocity", 1.0)?],
        })
    }
}

pub(super) struct ObservedBand {
    /// In the frame of the file. All are good, and have errors.
    pub pixels: Vec<ObservedPixel>,
    /// In the frame of the star, and logarithmic.
    pub bins: Bins,
    /// The step in ln λ between the guide's wavelengths. If they moved with the keys, its slopes would ripple.
    pub guide_step: f64,
    /// The logarithms of the pixels' edges.
    edges: Vec<[f64; 2]>,
    /// The powers of the wavelength that make up the continuum, at each pixel.
    powers: Vec<Vec<f64>>,
}

impl ObservedBand {
    /// `instruments` are the extremes that the fit may try, and `speed` is the wind's v/c.
    pub fn new(pixels: Vec<ObservedPixel>, instruments: &[Instrument], speed: f64, terms: usize) -> Self {
        let edges: Vec<[f64; 2]> = pixels.iter().map(|pixel| pixel.edges.map(f64::ln)).collect();
        let least =
            |of: &dyn Fn(&Instrument) -> f64| instruments.iter().map(of).fold(f64::INFINITY, f64::min);
        let (first, last) = (edges[0][0], edges[edges.len() - 1][1]);
        let finest =
            quantile(edges.iter().map(|edge| edge[1] - edge[0]), 0.25).max(FULL_WIDTH * least(&|it| it.blur));
        let low = first + least(&|it| -it.redshift.ln() - REACH * it.blur);
        let high = last - least(&|it| it.redshift.ln() - REACH * it.blur);
        let step = (finest / OVERSAMPLING).max(speed / MOST_BINS[0]).max((high - low) / MOST_BINS[1]);
        let count = ((high - low) / step).ceil() + 4.0;
        let bins = Bins::new(
            (low - 2.0 * step).exp(),
            (low + (count - 2.0) * step).exp(),
            count as usize,
            Spacing::Log,
        );
        let power = |power| {
            edges
                .iter()
                .map(|edge| ((edge[0] + edge[1] - first - last) / (last - first)).powi(power))
                .collect()
        };
        let (powers, guide_step) = ((0..terms as i32).map(power).collect(), step.max(speed / GUIDE_POINTS));
        Self { pixels, bins, guide_step, edges, powers }
    }

    /// The start of the bins and their width, in ln λ.
    pub fn steps(&self) -> [f64; 2] {
        [self.bins.min.ln(), (self.bins.max / self.bins.min).ln() / self.bins.count as f64]
    }

    /// The flux in each pixel, for this `light` in the bins.
    pub fn observe(&self, light: &[f64], instrument: &Instrument) -> Vec<f64> {
        let ([start, step], last) = (self.steps(), light.len() as isize - 1);
        let mut light = light.to_vec();
        let [column, redshift] = instrument.hydrogen;
        if column > 0.0 {
            for (bin, flux) in light.iter_mut().enumerate() {
                *flux *= lyman_alpha(self.bins.centre(bin) * instrument.redshift / redshift, column);
            }
        }
        let sigma = instrument.blur / step;
        // Below a bin's width, three points with the right variance do better than samples of the curve.
        let kernel: Vec<f64> = match (REACH * sigma).ceil() as i32 {
            _ if sigma < 0.7 => vec![0.5 * sigma * sigma, 1.0 - sigma * sigma, 0.5 * sigma * sigma],
            reach => {
                (-reach..=reach).map(|offset| (-0.5 * (f64::from(offset) / sigma).powi(2)).exp()).collect()
            }
        };
        let (reach, total) = (kernel.len() as isize / 2, kernel.iter().sum::<f64>());
        let mut sums = vec![0.0];
        for bin in 0..=last {
            let terms = (bin - reach..)
                .zip(&kernel)
                .map(|(other, weight)| weight * light[other.clamp(0, last) as usize]);
            sums.push(sums[sums.len() - 1] + terms.sum::<f64>() / total);
        }
        // The light below a wavelength is interpolated by a cubic, so that the bins add no blur of their own.
        let below = |place: f64| {
            let edge = (place as usize).clamp(1, sums.len() - 3);
            let (t, [a, b, c, d]) = (place - edge as f64, [0, 1, 2, 3].map(|offset| sums[edge + offset - 1]));
            b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
        };
        let origin = start + instrument.redshift.ln();
        let places = self.edges.iter().map(|edge| edge.map(|end| (end - origin) / step));
        places.map(|[low, high]| (below(high) - below(low)) / (high - low)).collect()
    }

    /// The polynomial that best brings a `model` of the pixels to the data.
    pub fn continuum(&self, model: &[f64]) -> Vec<f64> {
        let weighted = |power: &Vec<f64>| {
            power
                .iter()
                .zip(model)
                .zip(&self.pixels)
                .map(|((power, flux), pixel)| power * flux / pixel.error)
                .collect()
        };
        let design: Vec<Vec<f64>> = self.powers.iter().map(weighted).collect();
        let data: Vec<f64> = self.pixels.iter().map(|pixel| pixel.flux / pixel.error).collect();
        let coefficients = times(&inverse(&gram(&design)), &times(&design, &data));
        combined(vec![f64::from(self.powers.is_empty()); model.len()], &coefficients, &self.powers)
    }
}

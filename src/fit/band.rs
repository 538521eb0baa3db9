//! A contiguous range of observed pixels, and the model as the spectrograph would record it there.

use super::algebra::{combined, gram, inverse, times};
use crate::error::Result;
use crate::observed::{ObservedPixel, doppler_factor, lyman_alpha, quantile};
use crate::run::FitSettings;
use crate::transport::{Bins, Spacing};

// The sampling of the model and the extent of the line-spread function change the result.

/// The model has this many bins across a pixel or the line-spread function, whichever is wider.
const OVERSAMPLING: f64 = 2.5;
/// But it has no more than this many across the wind's greatest speed.
const MAX_BINS_PER_SPEED: f64 = 150.0;
const MAX_BINS: f64 = 20_000.0;
/// The low-fidelity model has at most this many wavelengths across that speed.
const SEI_POINTS_PER_SPEED: f64 = 40.0;
/// A Gaussian's full width at half its maximum, over σ.
const FWHM_PER_SIGMA: f64 = 2.354_820_045;
/// The line-spread function is truncated at this many σ.
const KERNEL_SIGMAS: f64 = 4.0;

/// What lies between the wind and the pixels: the star's motion, interstellar Lyα and the spectrograph.
///
/// A pixel records the mean over its width of G ∗ [F(λ/(1 + v/c)) exp(−τ_Lyα(λ))]. F is the model's flux, v the
/// radial velocity, and G a Gaussian line-spread function whose FWHM is λ/R, for the resolving power R.
#[derive(Clone, Copy)]
pub(super) struct Instrument {
    /// The Doppler factor 1 + v/c of the star.
    pub redshift: f64,
    /// σ of the line-spread function, in ln λ.
    sigma: f64,
    /// The column density of interstellar H I in 1/cm², and its Doppler factor.
    hydrogen: [f64; 2],
}

impl Instrument {
    /// `redshift` counts unless the settings have a radial velocity.
    pub fn new(settings: &FitSettings, redshift: f64) -> Result<Self> {
        let power = settings.resolving_power.unwrap_or(f64::INFINITY);
        ensure!(power >= 10.0, "fit.resolving_power is {power}; give λ/Δλ, of at least 10");
        let column = settings.hydrogen_column.unwrap_or(0.0);
        ensure!(column >= 0.0, "fit.hydrogen_column is {column:e}; give atoms per cm², such as 1e21");
        let factor =
            |speed: Option<_>, key, default| speed.map_or(Ok(default), |speed| doppler_factor(speed, key));
        Ok(Self {
            redshift: factor(settings.radial_velocity, "fit.radial_velocity", redshift)?,
            sigma: (power * FWHM_PER_SIGMA).recip(),
            hydrogen: [column, factor(settings.hydrogen_velocity, "fit.hydrogen_velocity", 1.0)?],
        })
    }
}

pub(super) struct ObservedBand {
    /// In the frame of the file. All are good, and have errors.
    pub pixels: Vec<ObservedPixel>,
    /// In the frame of the star, and logarithmic.
    pub bins: Bins,
    /// The step in ln λ of the low-fidelity model. It is fixed, so that the model is smooth in the parameters.
    pub sei_step: f64,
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
        let finest = quantile(edges.iter().map(|edge| edge[1] - edge[0]), 0.25)
            .max(FWHM_PER_SIGMA * least(&|it| it.sigma));
        let low = first + least(&|it| -it.redshift.ln() - KERNEL_SIGMAS * it.sigma);
        let high = last - least(&|it| it.redshift.ln() - KERNEL_SIGMAS * it.sigma);
        let step = (finest / OVERSAMPLING).max(speed / MAX_BINS_PER_SPEED).max((high - low) / MAX_BINS);
        let count = ((high - low) / step).ceil() + 4.0;
        let bins = Bins::new(
            (low - 2.0 * step).exp(),
            (low + (count - 2.0) * step).exp(),
            count as usize,
            Spacing::Log,
        );
        let abscissae = || edges.iter().map(|edge| (edge[0] + edge[1] - first - last) / (last - first));
        let power = |power| abscissae().map(|x| x.powi(power)).collect();
        let (powers, sei_step) =
            ((0..terms as i32).map(power).collect(), step.max(speed / SEI_POINTS_PER_SPEED));
        Self { pixels, bins, sei_step, edges, powers }
    }

    /// The start of the bins and their width, in ln λ.
    pub fn steps(&self) -> [f64; 2] {
        [self.bins.min.ln(), (self.bins.max / self.bins.min).ln() / self.bins.count as f64]
    }

    /// The flux in each pixel, for the model's `flux` in the bins.
    pub fn observe(&self, flux: &[f64], instrument: &Instrument) -> Vec<f64> {
        let ([start, step], last) = (self.steps(), flux.len() as isize - 1);
        let mut flux = flux.to_vec();
        let [column, redshift] = instrument.hydrogen;
        if column > 0.0 {
            for (bin, value) in flux.iter_mut().enumerate() {
                *value *= lyman_alpha(self.bins.centre(bin) * instrument.redshift / redshift, column);
            }
        }
        let sigma = instrument.sigma / step;
        // Below a bin's width, three points with the right variance do better than samples of the curve.
        let kernel: Vec<f64> = match (KERNEL_SIGMAS * sigma).ceil() as i32 {
            _ if sigma < 0.7 => vec![0.5 * sigma * sigma, 1.0 - sigma * sigma, 0.5 * sigma * sigma],
            half_width => (-half_width..=half_width)
                .map(|offset| (-0.5 * (f64::from(offset) / sigma).powi(2)).exp())
                .collect(),
        };
        let (half_width, total) = (kernel.len() as isize / 2, kernel.iter().sum::<f64>());
        let mut sums = vec![0.0];
        for bin in 0..=last {
            let terms = (bin - half_width..)
                .zip(&kernel)
                .map(|(other, weight)| weight * flux[other.clamp(0, last) as usize]);
            sums.push(sums[sums.len() - 1] + terms.sum::<f64>() / total);
        }
        // The cumulative flux is interpolated by a cubic, so that the bins add no broadening of their own.
        let cumulative = |place: f64| {
            let edge = (place as usize).clamp(1, sums.len() - 3);
            let (t, [a, b, c, d]) = (place - edge as f64, [0, 1, 2, 3].map(|offset| sums[edge + offset - 1]));
            b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
        };
        let origin = start + instrument.redshift.ln();
        let places = self.edges.iter().map(|edge| edge.map(|end| (end - origin) / step));
        places.map(|[low, high]| (cumulative(high) - cumulative(low)) / (high - low)).collect()
    }

    /// The polynomial that best brings a `model` of the pixels to the data.
    pub fn continuum(&self, model: &[f64]) -> Vec<f64> {
        let weighted = |power: &Vec<f64>| {
            let terms = power.iter().zip(model).zip(&self.pixels);
            terms.map(|((power, flux), pixel)| power * flux / pixel.error).collect()
        };
        let design: Vec<Vec<f64>> = self.powers.iter().map(weighted).collect();
        let data: Vec<f64> = self.pixels.iter().map(|pixel| pixel.flux / pixel.error).collect();
        let coefficients = times(&inverse(&gram(&design)), &times(&design, &data));
        combined(vec![f64::from(self.powers.is_empty()); model.len()], &coefficients, &self.powers)
    }
}

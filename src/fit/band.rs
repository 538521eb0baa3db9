//! The bins of the model in one window, and the model as the spectrograph would record it there.

use super::selection::ObservedWindow;
use crate::error::Result;
use crate::numerics::algebra::{combined, gram, inverse, times};
use crate::observed::{ObservedPixel, doppler_factor, lyman_alpha, quantile};
use crate::run::{FitSettings, ResolvingPower};
use crate::transport::{Bins, Spacing};

// The sampling of the model and the extent of the line-spread function change the result.

/// The model has this many bins across a pixel or the line-spread function, whichever is wider.
const OVERSAMPLING: f64 = 2.5;
/// A wind's lines need no more than this many across its greatest speed, unless they turn out to have sharper features.
const BINS_PER_SPEED: f64 = 150.0;
/// The star's lines need this many across their rms width, where the data resolve them or a pixel's edge cuts them.
const BINS_PER_RESOLVED_WIDTH: f64 = 3.0;
/// Where the line-spread function hides them, they need this many, or else each would move to the middle of its bin.
const BINS_PER_UNRESOLVED_WIDTH: f64 = 0.7;
/// But that divides a bin into no more than this many.
const MAX_DIVISION: f64 = 16.0;
pub(super) const MAX_BINS: f64 = 20_000.0;
/// The low-fidelity model has at most this many wavelengths across that speed.
const SEI_POINTS_PER_SPEED: f64 = 40.0;
/// A Gaussian's full width at half its maximum, over σ.
const FWHM_PER_SIGMA: f64 = 2.354_820_045;
/// The line-spread function is truncated at this many σ.
const KERNEL_SIGMAS: f64 = 4.0;
/// It is sampled from this σ on, in bins. The convolved flux then has at least the second number of points per σ.
const LEAST_SAMPLED_SIGMA: f64 = 0.7;
const POINTS_PER_SIGMA: f64 = 12.0;

/// What lies between the wind and the pixels: the star's motion, interstellar Lyα and the spectrograph.
///
/// A pixel records the mean over its width of G ∗ [F(λ/(1 + v/c)) exp(−τ_Lyα(λ))]. F is the model's flux, v the
/// radial velocity, and G a Gaussian line-spread function whose FWHM is λ/R, for the resolving power R.
pub(super) struct Instrument {
    /// The Doppler factor 1 + v/c of the star.
    pub redshift: f64,
    /// σ of the line-spread function, in ln λ: one for all ranges, or one for each.
    sigmas: Vec<f64>,
    /// The column density of interstellar H I in 1/cm², and its Doppler factor.
    hydrogen: [f64; 2],
}

impl Instrument {
    /// `redshift` counts unless the settings have a radial velocity.
    pub fn new(settings: &FitSettings, redshift: f64) -> Result<Self> {
        let powers = match &settings.resolving_power {
            None => &[f64::INFINITY][..],
            Some(ResolvingPower::Everywhere(power)) => std::slice::from_ref(power),
            Some(ResolvingPower::ByRange(powers)) => powers,
        };
        for &power in powers {
            ensure!(power >= 10.0, "fit.resolving_power is {power}; give λ/Δλ, of at least 10");
        }
        let column = settings.hydrogen_column.unwrap_or(0.0);
        ensure!(column >= 0.0, "fit.hydrogen_column is {column:e}; give atoms per cm², such as 1e21");
        let factor =
            |speed: Option<_>, key, default| speed.map_or(Ok(default), |speed| doppler_factor(speed, key));
        Ok(Self {
            redshift: factor(settings.radial_velocity, "fit.radial_velocity", redshift)?,
            sigmas: powers.iter().map(|power| (power * FWHM_PER_SIGMA).recip()).collect(),
            hydrogen: [column, factor(settings.hydrogen_velocity, "fit.hydrogen_velocity", 1.0)?],
        })
    }
}

/// What the model's bins must resolve.
pub(super) struct LineScales<'a> {
    /// The wind's greatest v/c.
    pub speed: f64,
    /// Whether the model has shown features that bins of that speed over `BINS_PER_SPEED` would smooth.
    pub is_sharp: bool,
    /// The rms width in ln λ of the star's narrowest line between two wavelengths.
    pub stellar_width: &'a dyn Fn([f64; 2]) -> Result<f64>,
}

pub(super) struct ObservedBand {
    /// In the frame of the star, and logarithmic.
    pub bins: Bins,
    /// The step in ln λ of the low-fidelity model. It is fixed, so that the model is smooth in the parameters.
    pub sei_step: f64,
    /// Whether the data could show finer features than the bins do.
    pub is_coarse: bool,
    /// The index of its resolving power.
    range: usize,
    /// The points in each bin at which the convolved flux is found, for the best resolving power that is tried.
    parts: usize,
    /// The logarithms of the pixels' edges.
    edges: Vec<[f64; 2]>,
    /// The powers of the wavelength that make up the continuum, at each pixel.
    powers: Vec<Vec<f64>>,
}

impl ObservedBand {
    /// `instruments` are the extremes that the fit may try.
    pub fn new(
        window: &ObservedWindow,
        instruments: &[Instrument],
        scales: &LineScales,
        terms: usize,
    ) -> Result<Self> {
        let edges: Vec<[f64; 2]> = window.pixels.iter().map(|pixel| pixel.edges.map(f64::ln)).collect();
        let (range, speed) = (window.range.unwrap_or(0), scales.speed);
        let least =
            |of: &dyn Fn(&Instrument) -> f64| instruments.iter().map(of).fold(f64::INFINITY, f64::min);
        let (first, last) = (edges[0][0], edges[edges.len() - 1][1]);
        let finest = quantile(edges.iter().map(|edge| edge[1] - edge[0]), 0.25)
            .max(FWHM_PER_SIGMA * least(&|it| it.sigmas[range]));
        let low = first + least(&|it| -it.redshift.ln() - KERNEL_SIGMAS * it.sigmas[range]);
        let high = last - least(&|it| it.redshift.ln() - KERNEL_SIGMAS * it.sigmas[range]);
        let (of_data, width) = (finest / OVERSAMPLING, (scales.stellar_width)([low.exp(), high.exp()])?);
        let of_lines =
            if scales.is_sharp { 0.0 } else { (speed / BINS_PER_SPEED).min(width / BINS_PER_RESOLVED_WIDTH) };
        let smoothed =
            (least(&|it| it.sigmas[range]) / LEAST_SAMPLED_SIGMA).max(width / BINS_PER_RESOLVED_WIDTH);
        let longest = (width / BINS_PER_UNRESOLVED_WIDTH).min(smoothed).max(of_data / MAX_DIVISION);
        let step = of_data.min(longest).max(of_lines).max((high - low) / MAX_BINS);
        let count = ((high - low) / step).ceil() + 4.0;
        let bins = Bins::new(
            (low - 2.0 * step).exp(),
            (low + (count - 2.0) * step).exp(),
            count as usize,
            Spacing::Log,
        );
        let abscissae = || edges.iter().map(|edge| (edge[0] + edge[1] - first - last) / (last - first));
        let term = |power| abscissae().map(|x| x.powi(power)).collect();
        let (powers, sei_step) =
            ((0..terms as i32).map(term).collect(), step.max(speed / SEI_POINTS_PER_SPEED));
        let sigma = least(&|it| it.sigmas[range]) / step;
        let parts = if sigma < LEAST_SAMPLED_SIGMA { 1 } else { (POINTS_PER_SIGMA / sigma).ceil() as usize };
        Ok(Self { bins, sei_step, is_coarse: step > of_data, range, parts, edges, powers })
    }

    /// The start of the bins and their width, in ln λ.
    pub fn steps(&self) -> [f64; 2] {
        [self.bins.min.ln(), (self.bins.max / self.bins.min).ln() / self.bins.count as f64]
    }

    /// The flux in each pixel, for the model's `flux` in the bins.
    pub fn observe(&self, flux: &[f64], instrument: &Instrument) -> Vec<f64> {
        let ([start, step], mut flux) = (self.steps(), flux.to_vec());
        let [column, redshift] = instrument.hydrogen;
        if column > 0.0 {
            for (bin, value) in flux.iter_mut().enumerate() {
                *value *= lyman_alpha(self.bins.centre(bin) * instrument.redshift / redshift, column);
            }
        }
        let (points, mut sums) =
            (convolved(&flux, instrument.sigmas[self.range] / step, self.parts), vec![0.0]);
        points.iter().for_each(|point| sums.push(sums[sums.len() - 1] + point));
        let step = step / self.parts as f64;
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

    /// The polynomial that best brings a `model` of the `pixels` to their fluxes, which have these `errors`.
    pub fn continuum(&self, model: &[f64], pixels: &[ObservedPixel], errors: &[f64]) -> Vec<f64> {
        let weighted = |power: &Vec<f64>| {
            power.iter().zip(model).zip(errors).map(|((power, flux), error)| power * flux / error).collect()
        };
        let design: Vec<Vec<f64>> = self.powers.iter().map(weighted).collect();
        let data: Vec<f64> = pixels.iter().zip(errors).map(|(pixel, error)| pixel.flux / error).collect();
        let coefficients = times(&inverse(&gram(&design)), &times(&design, &data));
        combined(vec![f64::from(self.powers.is_empty()); model.len()], &coefficients, &self.powers)
    }
}

/// The mean in each of so many `parts` of each bin, of a `flux` that is convolved with a Gaussian of `sigma` bins.
fn convolved(flux: &[f64], sigma: f64, parts: usize) -> Vec<f64> {
    // The mean over a bin has already added a variance of 1/12, and that over a part adds its own.
    let variance = sigma * sigma - (1.0 - (parts as f64).powi(-2)) / 12.0;
    let kernel = |part: usize| -> Vec<f64> {
        let (half_width, shift) =
            ((KERNEL_SIGMAS * sigma).ceil() as i32, (part as f64 + 0.5) / parts as f64 - 0.5);
        // Below a bin's width, three points with the right variance do better than samples of the curve.
        if parts == 1 && sigma < LEAST_SAMPLED_SIGMA {
            return vec![0.5 * variance, 1.0 - variance, 0.5 * variance];
        }
        let weights =
            (-half_width..=half_width).map(|bin| (-0.5 * (f64::from(bin) - shift).powi(2) / variance).exp());
        let total: f64 = weights.clone().sum();
        weights.map(|weight| weight / total).collect()
    };
    let (kernels, last) = (Vec::from_iter((0..parts).map(kernel)), flux.len() as isize - 1);
    let point = |bin: isize, kernel: &Vec<f64>| {
        let terms = (bin - kernel.len() as isize / 2..).zip(kernel);
        terms.map(|(other, weight)| weight * flux[other.clamp(0, last) as usize]).sum()
    };
    (0..=last).flat_map(|bin| kernels.iter().map(move |kernel| point(bin, kernel))).collect()
}

/// Replaces a `flux` by what `observe` would interpolate from bins that are twice as wide.
pub(super) fn halve_resolution(flux: &mut [f64]) {
    let sums: Vec<f64> = flux.chunks_exact(2).map(|pair| pair[0] + pair[1]).collect();
    for (index, sums) in sums.windows(3).enumerate() {
        let tilt = (sums[2] - sums[0]) / 16.0;
        (flux[2 * index + 2], flux[2 * index + 3]) = (0.5 * sums[1] - tilt, 0.5 * sums[1] + tilt);
    }
}

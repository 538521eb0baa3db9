//! Importance sampling of the wavelengths at which packets leave the star.
//!
//! Wavelengths follow a piecewise flat density p(λ) that is highest in the window. A packet's energy is the
//! star's L_λ/p, so p and the constants here change only the noise.

use super::launch_margin::LaunchMargin;
use crate::error::Result;
use crate::numerics::Cdf;
use crate::transport::bins::{Bins, Spacing};
use crate::transport::boundary::surface::StarSpectrum;

/// The steps of p across the window, and the entries of the guide table that finds a step.
const STEPS: usize = 512;
const GUIDE_SIZE: usize = 4096;
/// The fraction of the packets that go to the window when the whole spectrum has to be followed.
const WINDOW_FRACTION: f64 = 0.4;
/// Fainter steps on the Wien side get fewer packets, not lighter ones, which keeps them in the range
/// of the tallies. On the other side the tallies have a gain.
const FAINTEST: f64 = 1e-15;

#[derive(Clone)]
pub(crate) struct WavelengthSampler {
    edges: Vec<f64>,
    /// The probabilities of the steps between the edges.
    cdf: Cdf,
    guide: Vec<u32>,
    /// The luminosity in erg/s of a run whose packets all have the energy 1.
    pub unit: f64,
}

/// The edges of equal steps in ln λ.
fn steps([low, high]: [f64; 2], count: usize) -> impl Iterator<Item = f64> {
    let bins = Bins::new(low, high, count, Spacing::Log);
    (0..=count).map(move |step| bins.edges(step)[0])
}

impl WavelengthSampler {
    /// Mixes a `biased_fraction` of the density `importance` per Å with the star's own spectrum.
    fn new(
        star: &StarSpectrum,
        mut edges: Vec<f64>,
        biased_fraction: f64,
        importance: impl Fn(f64) -> f64,
    ) -> Result<Self> {
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let luminosity: Vec<f64> = edges.windows(2).map(|pair| star.between([pair[0], pair[1]])).collect();
        let unit: f64 = luminosity.iter().sum();
        ensure!(
            unit.is_normal(),
            "the star emits nothing between {:.6} A and {:.6} A; move spectrum.min and spectrum.max, or check \
                 the star's temperature and spectrum",
            edges[0],
            edges[edges.len() - 1]
        );
        let wanted = edges.windows(2).map(|pair| importance(pair[0].midpoint(pair[1])) * (pair[1] - pair[0]));
        let brightest = (0..luminosity.len())
            .fold(0, |best, step| if luminosity[step] > luminosity[best] { step } else { best });
        let weight_of = |step: usize| match luminosity[step] {
            luminosity if luminosity > 0.0 && step > brightest => 1.0,
            luminosity => (luminosity / (FAINTEST * unit)).min(1.0),
        };
        let wanted: Vec<f64> = wanted.enumerate().map(|(step, wanted)| wanted * weight_of(step)).collect();
        let total = wanted.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let mut below = vec![0.0];
        for (wanted, luminosity) in wanted.iter().zip(&luminosity) {
            let biased = below[below.len() - 1] + biased_fraction * wanted / total;
            below.push(biased + (1.0 - biased_fraction) * luminosity / unit);
        }
        Ok(Self::of_sums(edges, &Cdf::from_sums(below), unit))
    }

    fn of_sums(edges: Vec<f64>, weights: &Cdf, unit: f64) -> Self {
        let cdf = Cdf::from_sums(weights.sums().iter().map(|sum| sum / weights.total()).collect());
        let guide =
            (0..GUIDE_SIZE).map(|slot| cdf.entry_at(slot as f64 / GUIDE_SIZE as f64) as u32).collect();
        Self { guide, edges, cdf, unit }
    }

    /// Moves a `fraction` of the packets to some bands of wavelength, in proportion to their weights.
    pub fn bias_towards(&mut self, bands: &[([f64; 2], f64)], fraction: f64) {
        let [blue, red] = self.band();
        let clipped = bands.iter().map(|(band, weight)| (band.map(|end| end.clamp(blue, red)), *weight));
        let bands: Vec<_> = clipped.filter(|([low, high], weight)| high > low && *weight > 0.0).collect();
        if bands.is_empty() {
            return;
        }
        let mut edges: Vec<f64> =
            bands.iter().flat_map(|band| band.0).chain(self.edges.iter().copied()).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let total: f64 = bands.iter().map(|band| band.1).sum();
        let mut densities: Vec<f64> =
            edges.windows(2).map(|ends| (1.0 - fraction) * self.density(ends[0])).collect();
        for ([low, high], weight) in bands {
            let [first, last] = [low, high].map(|end| edges.partition_point(|edge| *edge < end));
            densities[first..last]
                .iter_mut()
                .for_each(|density| *density += fraction * weight / total / (high - low));
        }
        let cdf =
            edges.windows(2).zip(densities).map(|(ends, density)| density * (ends[1] - ends[0])).collect();
        *self = Self::of_sums(edges, &cdf, self.unit);
    }

    fn window_edges(window: &Bins, margin: &LaunchMargin) -> Vec<f64> {
        let [low, high] = margin.band(window);
        let margins = steps([low, window.min], STEPS / 8).chain(steps([window.max, high], STEPS / 8));
        margins.chain(steps([window.min, window.max], STEPS)).collect()
    }

    /// For scattering, which only shifts wavelengths: the window and what can reach it.
    pub fn near_window(star: &StarSpectrum, window: &Bins, margin: &LaunchMargin) -> Result<Self> {
        Self::new(star, Self::window_edges(window, margin), 1.0, |wavelength| {
            margin.importance(window, wavelength)
        })
    }

    /// The same wavelengths, whatever the star emits there.
    pub fn flat_near_window(window: &Bins, margin: &LaunchMargin) -> Result<Self> {
        let [blue, red] = margin.band(window);
        let flat = StarSpectrum::of_rows(vec![(0.5 * blue, 1.0), (2.0 * red, 1.0)]);
        Self::near_window(&flat, window, margin)
    }

    /// For physics that can move energy into the window from any wavelength.
    pub fn everywhere(star: &StarSpectrum, window: &Bins, margin: &LaunchMargin) -> Result<Self> {
        let edges = steps(star.extent(), 2 * STEPS).chain(Self::window_edges(window, margin)).collect();
        Self::new(star, edges, WINDOW_FRACTION, |wavelength| margin.importance(window, wavelength))
    }

    /// The least and the greatest wavelength at which packets start.
    pub fn band(&self) -> [f64; 2] {
        [self.edges[0], self.edges[self.edges.len() - 1]]
    }

    /// The edges of steps that are each `merged` of this launch's.
    pub fn coarse_edges(&self, merged: usize) -> Vec<f64> {
        self.edges[..self.edges.len() - 1].iter().step_by(merged).copied().chain([self.band()[1]]).collect()
    }

    /// The probability per Å of starting at a wavelength.
    pub fn density(&self, wavelength: f64) -> f64 {
        let step = self.edges[1..self.edges.len() - 1].partition_point(|edge| *edge <= wavelength);
        self.cdf.weight(step) / (self.edges[step + 1] - self.edges[step])
    }

    /// The wavelength for a number in (0, 1), and the energy of its packet per unit of L_λ.
    #[inline]
    pub fn draw(&self, draw: f64) -> (f64, f64) {
        let mut step = self.guide[(draw * GUIDE_SIZE as f64) as usize] as usize;
        while self.cdf.sums()[step + 1] <= draw {
            step += 1;
        }
        let spread = (self.edges[step + 1] - self.edges[step]) / self.cdf.weight(step);
        (self.edges[step] + (draw - self.cdf.sums()[step]) * spread, spread / self.unit)
    }
}

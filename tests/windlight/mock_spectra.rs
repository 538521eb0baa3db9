//! Mock spectra of one Gaussian line with several kinds of noise, and how often fits of them cover the truth.
//!
//! The line is a closed form, so the mocks share no code with the model. The benchmarks use this file too.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use windlight::prelude::*;

pub const CENTRE: f64 = 1500.0;
/// One km/s in Å.
pub const KM_PER_S: f64 = CENTRE / 299_792.458;
pub const PIXELS: usize = 1200;
/// The free keys, with their true values.
pub const TRUTH: [(&str, f64); 3] =
    [("photosphere.lines.depth", 0.7), ("photosphere.lines.width", 150.0), ("fit.radial_velocity", 40.0)];

pub struct Draws(Pcg64Mcg);

impl Draws {
    pub fn new(seed: u64) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed))
    }

    pub fn gaussian(&mut self) -> f64 {
        let (radius, turn): (f64, f64) = (self.0.random(), self.0.random());
        (-2.0 * (1.0 - radius).ln()).sqrt() * (TAU * turn).cos()
    }

    /// The events of a process of unit rate within a time of `mean`.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        let (mut time, mut count) = (0.0, -1.0);
        while time <= mean {
            time -= (1.0 - self.0.random::<f64>()).ln();
            count += 1.0;
        }
        count
    }
}

/// The pixels are 1 km/s wide.
pub fn wavelength(pixel: usize) -> f64 {
    CENTRE + KM_PER_S * (pixel as f64 - 0.5 * PIXELS as f64)
}

/// The true flux over the continuum.
pub fn profile(pixel: usize) -> f64 {
    let [depth, width, speed] = TRUTH.map(|key| key.1);
    let offset = (wavelength(pixel) / (CENTRE + speed * KM_PER_S)).ln() * CENTRE / KM_PER_S;
    1.0 - depth * (-(offset / width).powi(2)).exp()
}

/// A spectrum from rows of wavelength, flux and error.
pub fn observed(rows: impl Iterator<Item = [f64; 3]>) -> Observed {
    let rows: Vec<[f64; 3]> = rows.collect();
    let [at, flux, error] = [0, 1, 2].map(|column| rows.iter().map(|row| row[column]).collect::<Vec<f64>>());
    let frame = windlight::polars::df!("wavelength" => at, "flux" => flux, "error" => error);
    Observed::from_frame(&frame.unwrap()).unwrap().in_vacuum()
}

/// White noise at a signal-to-noise ratio of 30.
pub fn white(seed: u64) -> Observed {
    let mut draws = Draws::new(seed);
    observed(
        (0..PIXELS).map(|pixel| [wavelength(pixel), profile(pixel) + draws.gaussian() / 30.0, 1.0 / 30.0]),
    )
}

/// Calibrated counts, with `error` as a function of each pixel's own.
///
/// The continuum gives `mean` of them in the middle, and the sensitivity doubles from end to end.
pub fn counted(seed: u64, mean: f64, background: f64, error: fn(f64) -> f64) -> Observed {
    let mut draws = Draws::new(seed);
    observed((0..PIXELS).map(|pixel| {
        let continuum = mean * 2f64.powf(pixel as f64 / PIXELS as f64 - 0.5);
        let (counts, unit) = (draws.poisson(continuum * profile(pixel) + background), 1e-13 / continuum);
        [wavelength(pixel), (counts - background) * unit, error(counts) * unit]
    }))
}

/// White noise in pixels six times as wide, interpolated linearly. Each error is that of its interpolated flux.
pub fn resampled(seed: u64) -> Observed {
    let mut draws = Draws::new(seed);
    let noise: Vec<f64> = (0..=PIXELS / 6).map(|_| draws.gaussian() / 30.0).collect();
    observed((0..PIXELS).map(|pixel| {
        let (below, fraction) = (pixel / 6, (pixel % 6) as f64 / 6.0);
        let flux = profile(pixel) + (1.0 - fraction) * noise[below] + fraction * noise[below + 1];
        [wavelength(pixel), flux, fraction.hypot(1.0 - fraction) / 30.0]
    }))
}

/// A star without lines in an empty wind of this speed, whose model has no noise.
pub fn bare_star(km_per_s: f64) -> Simulation {
    let model = Model::beta_law(Star::new(10.0.rsun(), 35_000.0.kelvin()), km_per_s.km_per_s(), 1.0);
    let simulation = model.mass_loss_rate(0.0.msun_per_yr()).resolution([4]).grid(Grid::auto()).unwrap();
    simulation.no_atomic_data().electron_scattering(false).packets(32_768).quiet()
}

/// A fit of the line's depth, width and velocity, from a poor start.
pub fn line_fit(observed: &Observed) -> Fitter {
    let simulation = bare_star(1000.0).photospheric_line(CENTRE.angstrom(), 0.3, 250.0.km_per_s());
    simulation
        .packets(4096)
        .fit(observed)
        .free(TRUTH[0].0, 0.1, 1.0)
        .free(TRUTH[1].0, 50.0.km_per_s(), 300.0.km_per_s())
        .free(TRUTH[2].0, (-100.0).km_per_s(), 100.0.km_per_s())
}

/// How fits of many mocks lie about the truth, for each key.
#[derive(Debug)]
pub struct Coverage {
    /// In σ.
    pub mean_offsets: [f64; 3],
    pub rms_offsets: [f64; 3],
    /// The fraction of the fits within 1σ.
    pub covered: [f64; 3],
    /// How many fits found correlated noise, and how many said that the model does not fit.
    pub correlated: usize,
    pub misfits: usize,
}

/// Fits the mocks of the seeds from 1 to `count`.
pub fn coverage(count: u32, mock: &dyn Fn(u64) -> Observed) -> Coverage {
    let fits: Vec<Fit> = (1..=count).map(|seed| line_fit(&mock(seed.into())).run().unwrap()).collect();
    let mean = |of: fn(f64) -> f64| {
        TRUTH.map(|(key, truth)| {
            let found = fits.iter().map(|fit| fit.value(key).unwrap());
            found.map(|(value, error)| of((value - truth) / error)).sum::<f64>() / f64::from(count)
        })
    };
    let saying = |words: &str| fits.iter().filter(|fit| fit.warnings().concat().contains(words)).count();
    Coverage {
        mean_offsets: mean(|offset| offset),
        rms_offsets: mean(|offset| offset * offset).map(f64::sqrt),
        covered: mean(|offset| f64::from(offset.abs() < 1.0)),
        correlated: saying("are correlated"),
        misfits: saying("does not fit"),
    }
}

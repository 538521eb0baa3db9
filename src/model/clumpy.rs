//! A synthetic clumpy box-in-wind model, with the dimensions of the paper's Table 2.
//!
//! It is a β law with random waves on top, and solves no equation of motion. It stands in for a
//! hydro snapshot in tests and benchmarks.

use std::f64::consts::{PI, TAU};

use glam::{DVec2, DVec3};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::analytic::mass_loss_rate;
use super::law::RadialLaw;
use super::spec::ModelSpec;
use super::star::Star;
use super::wind::Draft;
use crate::error::Result;
use crate::mesh::{Cells, Ticks};
use crate::units::{MassLossRate, Speed, Units};

// These define the model, and so change the result.

const DEFAULT_CELLS: [usize; 2] = [2048, 512];
const DEFAULT_WEDGES: u32 = 4;
/// In stellar radii.
const DEFAULT_OUTER_RADIUS: f64 = 3.0;
const WAVES: usize = 64;
/// The range of the number of wavelengths in a stellar radius.
const MIN_WAVENUMBER: f64 = 2.0;
const MAX_WAVENUMBER: f64 = 24.0;
/// The rms of ln ρ. The clumping factor ⟨ρ²⟩/⟨ρ⟩² is about the exponential of its square.
const DENSITY_CONTRAST: f64 = 1.0;
/// The largest changes of v_r, v_θ and T, as fractions of the smooth speed and temperature.
const RADIAL_AMPLITUDE: f64 = 0.25;
const LATERAL_AMPLITUDE: f64 = 0.1;
const TEMPERATURE_AMPLITUDE: f64 = 0.15;
/// The height over which clumps grow to full strength, in stellar radii.
const ONSET: f64 = 0.1;

/// A plane wave in (r, θ) that is periodic across the wedge.
struct Wave {
    /// Amplitude and phase at each radius, as complex numbers.
    radial: Vec<DVec2>,
    lateral_wavenumber: f64,
    /// The sign of the wave's lateral velocity.
    sideways: f64,
}

fn waves(seed: u64, radii: &[f64], wedge: f64) -> Vec<Wave> {
    let mut random = Pcg64::seed_from_u64(seed);
    let mut wave = || {
        let [size, heading, phase, sideways] = [(); 4].map(|()| random.random::<f64>());
        let wavenumber = TAU * MIN_WAVENUMBER * (MAX_WAVENUMBER / MIN_WAVENUMBER).powf(size);
        let k = wavenumber * DVec2::from_angle(TAU * heading);
        let amplitude = (2.0 / WAVES as f64).sqrt();
        Wave {
            radial: radii.iter().map(|r| amplitude * DVec2::from_angle(k.x * r + TAU * phase)).collect(),
            lateral_wavenumber: (k.y * wedge / TAU).round() * TAU / wedge,
            sideways: if sideways < 0.5 { -1.0 } else { 1.0 },
        }
    };
    (0..WAVES).map(|_| wave()).collect()
}

/// Ṁ and v∞ of the smooth wind under the waves.
pub(super) fn rate_and_speed(spec: &ModelSpec) -> (MassLossRate, Speed) {
    (spec.mass_loss_rate.unwrap_or(1e-5.msun_per_yr()), spec.terminal_velocity.unwrap_or(500.0.km_per_s()))
}

pub(super) fn draft(star: &Star, spec: &ModelSpec) -> Result<Draft> {
    let radius = star.radius.cgs();
    let shell = [radius, spec.outer_radius(radius)?.unwrap_or(DEFAULT_OUTER_RADIUS * radius)];
    let (usual_rate, terminal) = rate_and_speed(spec);
    let law = RadialLaw::of(spec, shell, terminal.cgs())?;
    let rate = mass_loss_rate(spec)?.unwrap_or(usual_rate.cgs());
    let base_temperature = spec.temperature.unwrap_or(star.temperature).cgs();
    let (counts, wedges) = (spec.resolution(&DEFAULT_CELLS)?, spec.wedges.unwrap_or(DEFAULT_WEDGES));
    let (wedge, seed) = (PI / f64::from(wedges), spec.seed.unwrap_or(1));
    let ticks = vec![Ticks::even(shell[0], shell[1], counts[0]), Ticks::even(0.0, wedge, counts[1])];

    let radii: Vec<f64> = ticks[0].centres.iter().map(|r| r / radius).collect();
    let waves = waves(seed, &radii, wedge);
    let mut cells = Cells::default();
    let mut means = vec![0.0; radii.len()];
    for &theta in &ticks[1].centres {
        // Three fields of unit variance: the waves, their quadrature, and an unrelated sum.
        let mut fields = vec![[0.0; 3]; radii.len()];
        for wave in &waves {
            let (sine, cosine) = (wave.lateral_wavenumber * theta).sin_cos();
            for (sum, radial) in fields.iter_mut().zip(&wave.radial) {
                let real = radial.x * cosine - radial.y * sine;
                sum[0] += real;
                sum[1] += radial.x * sine + radial.y * cosine;
                sum[2] += real * wave.sideways;
            }
        }
        for ((field, &r), mean) in fields.iter().zip(&radii).zip(&mut means) {
            let strength = -(-(r - 1.0) / ONSET).exp_m1();
            let contrast = (DENSITY_CONTRAST * strength * field[0]).exp();
            let kick =
                DVec3::new(RADIAL_AMPLITUDE * field[1].tanh(), LATERAL_AMPLITUDE * field[2].tanh(), 0.0);
            let temperature = base_temperature * (1.0 + TEMPERATURE_AMPLITUDE * field[0].tanh()) / r.sqrt();
            cells.push(contrast, temperature, (DVec3::X + kick * strength) * law.speed(r * radius));
            *mean += contrast / counts[1] as f64;
        }
    }
    // Clumping moves mass sideways only: each shell keeps the mean density of the smooth wind.
    for (density, (&r, mean)) in cells.density.iter_mut().zip(ticks[0].centres.iter().zip(&means).cycle()) {
        *density *= law.density(rate, r) / mean;
    }
    cells.validate(base_temperature, &|cell| format!("[model] at {:.4} Rstar", radii[cell % radii.len()]))?;
    let origin = format!("synthetic clumpy wind (seed {seed})");
    Ok(Draft { origin, ..Draft::spherical(ticks, Some(wedges), cells, shell)? })
}

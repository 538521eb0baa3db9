//! Steady winds with a velocity law, whose density is spherical.

use std::f64::consts::{FRAC_PI_2, PI};

use glam::DVec3;

use super::law::RadialLaw;
use super::spec::{Kind, ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow};
use crate::error::Result;
use crate::mesh::{Cells, Ticks};
use crate::units::constants::LIGHT_SPEED;

const DEFAULT_SHELLS: usize = 400;
/// The cells from the pole to the equator of a rotating wind. Only its populations can differ between them.
const DEFAULT_LATITUDES: usize = 9;
/// In stellar radii.
const DEFAULT_OUTER_RADIUS: f64 = 10.0;
/// As a fraction of the terminal velocity.
const DEFAULT_BASE_VELOCITY: f64 = 0.01;
const MAX_BETA: f64 = 20.0;

impl RadialLaw {
    /// The law of `spec` for a wind that fills `shell` and tends to the speed `terminal`.
    pub(super) fn of(spec: &ModelSpec, shell: [f64; 2], terminal: f64) -> Result<Self> {
        if terminal >= LIGHT_SPEED {
            bail!("[model] terminal_velocity is {terminal:e} cm/s, not below the speed of light");
        }
        if spec.kind == Kind::Homologous {
            return Ok(Self::Homologous { gradient: terminal / shell[1] });
        }
        let base = spec.base_velocity.map_or(DEFAULT_BASE_VELOCITY * terminal, |base| base.cgs());
        let beta = spec.beta.unwrap_or(1.0);
        if !(0.0..=terminal).contains(&base) {
            bail!("[model] base_velocity is {} km/s; give 0 to the terminal velocity", base / 1e5);
        }
        ensure!((0.0..=MAX_BETA).contains(&beta), "[model] beta is {beta}; give 0 to {MAX_BETA}");
        Ok(Self::Beta { star_radius: shell[0], base, terminal, beta })
    }

    /// The density that carries the mass-loss rate `rate`: Ṁ = 4π r² ρ v.
    pub(super) fn density(self, rate: f64, r: f64) -> f64 {
        rate / (4.0 * PI * r * r * self.speed(r))
    }
}

/// The mass-loss rate of `spec` in g/s, if it is given.
pub(super) fn mass_loss_rate(spec: &ModelSpec) -> Result<Option<f64>> {
    match spec.mass_loss_rate {
        Some(rate) if !(0.0..f64::INFINITY).contains(&rate.cgs()) => {
            Err(bad_key(format!("mass_loss_rate is {rate}; give 0 or more")))
        }
        rate => Ok(rate.map(|rate| rate.cgs())),
    }
}

/// A β-law or homologous wind.
pub(super) fn draft(star: &Star, spec: &ModelSpec) -> Result<Draft> {
    let radius = star.radius.cgs();
    let shell = [radius, spec.outer_radius(radius)?.unwrap_or(DEFAULT_OUTER_RADIUS * radius)];
    let terminal = spec
        .terminal_velocity
        .ok_or_else(|| bad_key("terminal_velocity is missing; give one like \"2000 km/s\""))?;
    let law = RadialLaw::of(spec, shell, terminal.cgs())?;
    let rate = mass_loss_rate(spec)?
        .ok_or_else(|| bad_key("mass_loss_rate is missing; give one like \"1e-6 Msun/yr\""))?;
    let temperature = spec.temperature.unwrap_or(star.temperature).cgs();

    // Shells of a β law start thin against the height over which the speed doubles.
    let (scale, origin) = match law {
        RadialLaw::Beta { base, terminal, beta, .. } => {
            ((base / terminal).powf(1.0 / beta).clamp(1e-4, 1.0), format!("β = {beta} wind"))
        }
        RadialLaw::Homologous { .. } => (1.0, "homologous wind".into()),
    };
    let rotation = star.rotation();
    let counts = match (rotation, spec.resolution.as_ref().map(Vec::len)) {
        (None, _) => spec.resolution(&[DEFAULT_SHELLS])?,
        (Some(_), Some(1)) => vec![spec.resolution(&[DEFAULT_SHELLS])?[0], DEFAULT_LATITUDES],
        (Some(_), _) => spec.resolution(&[DEFAULT_SHELLS, DEFAULT_LATITUDES])?,
    };
    let mut ticks = vec![Ticks::widening(shell, scale * radius, counts[0])];
    ticks.extend(counts.get(1).map(|&count| Ticks::even(0.0, FRAC_PI_2, count)));
    let (radii, mut cells) = (&ticks[0].centres, Cells::default());
    for theta in ticks.get(1).map_or(&[0.0][..], |ticks| &ticks.centres) {
        for &r in radii {
            let around = rotation.map_or(0.0, |speed| speed * radius * theta.sin() / r);
            cells.push(law.density(rate, r), temperature, DVec3::new(law.speed(r), 0.0, around));
        }
    }
    cells
        .validate(temperature, &|cell| format!("[model] at {} Rstar", radii[cell % radii.len()] / radius))?;
    let (flow, origin) = match rotation {
        Some(speed) => (Flow::RotatingLaw(law, speed), format!("rotating {origin}")),
        None => (Flow::Law(law), origin),
    };
    Ok(Draft { flow, origin, ..Draft::spherical(ticks, None, cells, shell)? })
}

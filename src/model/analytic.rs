//! Steady spherical winds with a velocity law.

use std::f64::consts::PI;

use glam::DVec3;

use super::law::RadialLaw;
use super::spec::{Kind, ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow};
use crate::error::Result;
use crate::mesh::{Cells, Ticks};
use crate::units::constants::LIGHT_SPEED;

const DEFAULT_SHELLS: usize = 400;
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
    let ticks = Ticks::widening(shell, scale * radius, spec.resolution(&[DEFAULT_SHELLS])?[0]);
    let mut cells = Cells::default();
    for &r in &ticks.centres {
        cells.push(law.density(rate, r), temperature, DVec3::X * law.speed(r));
    }
    cells.validate(temperature, &|cell| format!("[model] at {} Rstar", ticks.centres[cell] / radius))?;
    Ok(Draft { flow: Flow::Law(law), origin, ..Draft::spherical(vec![ticks], None, cells, shell)? })
}

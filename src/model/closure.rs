//! A wind that the user gives as a function of position.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::sync::Arc;

use glam::{DQuat, DVec3};

use super::axis::Ticks;
use super::cells::Cells;
use super::coordinates::{Coordinates, Symmetry, even_directions};
use super::mesh::Mesh;
use super::spec::{ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow, Layout};
use crate::error::Result;
use crate::units::{Density, Speed, Temperature};

/// The shells widen in proportion to their height plus this many stellar radii.
const BASE_SCALE: f64 = 0.05;

/// The state of the gas at one point, for [`Model::from_fn`](crate::Model::from_fn).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gas {
    density: f64,
    temperature: f64,
    pub(super) velocity: DVec3,
}

impl Gas {
    /// Gas whose velocity has these components along x, y and z.
    pub fn new(density: Density, temperature: Temperature, velocity: [Speed; 3]) -> Self {
        Self {
            density: density.cgs(),
            temperature: temperature.cgs(),
            velocity: velocity.map(Speed::cgs).into(),
        }
    }
}

/// The user's function, which takes a position in stellar radii.
#[derive(Clone)]
pub(super) struct Field(pub Arc<dyn Fn([f64; 3]) -> Gas + Send + Sync>);

impl Field {
    /// The gas at `x` in cm. The function is never asked inside the star, where a β law is NaN.
    #[inline]
    pub fn at(&self, x: DVec3, shell: [f64; 2]) -> Gas {
        let mut position = x / shell[0];
        if position.length_squared() < 1.0 + 1e-14 {
            position = position.normalize_or(DVec3::Z) * (1.0 + 1e-14);
        }
        (self.0)(position.to_array())
    }

    /// Whether the gas turns with the coordinates under a rotation that `symmetry` allows.
    fn has(&self, symmetry: Symmetry, shell: [f64; 2]) -> bool {
        let turn = match symmetry {
            Symmetry::Spherical => DQuat::from_axis_angle(DVec3::new(0.6, 0.48, 0.64), 1.0),
            Symmetry::Axial => DQuat::from_rotation_z(1.0),
            Symmetry::None => return true,
        };
        even_directions(64).enumerate().all(|(index, direction)| {
            let x = direction * shell[0] * (shell[1] / shell[0]).powf((index as f64 + 0.37) / 64.0);
            let (here, there) = (self.at(x, shell), self.at(turn * x, shell));
            let close = |a: f64, b: f64| (a - b).abs() <= 1e-6 * a.abs();
            close(here.density, there.density)
                && close(here.temperature, there.temperature)
                && (turn * here.velocity).distance(there.velocity) <= 1e-6 * here.velocity.length()
        })
    }
}

/// Samples the density and temperature on a spherical mesh. The velocity stays the function itself.
pub(super) fn draft(star: &Star, spec: &ModelSpec, field: &Field) -> Result<Draft> {
    let radius = star.radius.cgs();
    let shell = [radius, spec.outer_radius(radius)?.ok_or_else(|| bad_key("outer_radius is missing"))?];
    let symmetry = spec.symmetry.unwrap_or(Symmetry::None);
    let counts = spec.resolution(match symmetry {
        Symmetry::Spherical => &[400],
        Symmetry::Axial => &[200, 90],
        Symmetry::None => &[96, 48, 96],
    })?;
    let mut ticks = vec![Ticks::widening(shell, BASE_SCALE * radius, counts[0])];
    ticks.extend(counts[1..].iter().zip([PI, TAU]).map(|(&count, end)| Ticks::even(0.0, end, count)));

    let centres = |axis: usize, missing: f64| ticks.get(axis).map_or(vec![missing], |it| it.centres.clone());
    let (radii, thetas, phis) = (&ticks[0].centres, centres(1, FRAC_PI_2), centres(2, 0.0));
    let on_sphere = |theta: f64, phi: f64| Coordinates::Spherical.point(DVec3::new(1.0, theta, phi));
    let directions: Vec<DVec3> =
        phis.iter().flat_map(|&phi| thetas.iter().map(move |&theta| on_sphere(theta, phi))).collect();
    let mut cells = Cells::default();
    for &direction in &directions {
        let to_components = Coordinates::Spherical.basis(direction).transpose();
        for &r in radii {
            let gas = field.at(direction * r, shell);
            cells.push(gas.density, gas.temperature, to_components * gas.velocity);
        }
    }
    cells.validate(star.temperature.cgs(), |cell| {
        format!(
            "the model's function at {:.4}",
            directions[cell / radii.len()] * radii[cell % radii.len()] / radius
        )
    })?;

    let mut warnings = Vec::new();
    if !field.has(symmetry, shell) {
        warnings.push(format!(
            "the function lacks the symmetry that was promised ({symmetry:?}), so results will be wrong"
        ));
    }
    if symmetry == Symmetry::Spherical {
        cells.velocity.iter_mut().for_each(|v| *v = DVec3::X * v.x);
    }
    let layout =
        Layout::Mesh(Box::new(Mesh::new(Coordinates::Spherical, ticks, None, cells, &mut warnings)?));
    Ok(Draft {
        layout,
        flow: Flow::Closure(field.clone()),
        shell,
        origin: "function of position".into(),
        warnings,
    })
}

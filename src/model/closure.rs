//! A wind that the user gives as a function of position.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use glam::{DQuat, DVec3};

use super::field::Field;
use super::spec::{ModelSpec, bad_key};
use super::star::Star;
use super::wind::{Draft, Flow};
use crate::error::Result;
use crate::mesh::{Cells, Coordinates, Symmetry, Ticks, even_directions};

/// The shells widen in proportion to their height plus this many stellar radii. It changes the result.
const BASE_SCALE: f64 = 0.05;

impl Field {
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
    cells.validate(star.temperature.cgs(), &|cell| {
        let position = directions[cell / radii.len()] * radii[cell % radii.len()] / radius;
        format!("the model's function at {position:.4}")
    })?;

    if symmetry == Symmetry::Spherical {
        cells.velocity.iter_mut().for_each(|v| *v = DVec3::X * v.x);
    }
    let mut draft = Draft::spherical(ticks, None, cells, shell)?;
    if !field.has(symmetry, shell) {
        let lack = format!("the function lacks the symmetry that was promised ({symmetry:?})");
        draft.warnings.insert(0, lack + ", so results will be wrong");
    }
    Ok(Draft { flow: Flow::Closure(field.clone()), origin: "function of position".into(), ..draft })
}

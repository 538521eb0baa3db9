//! The plasma against closed forms, conservation laws and published values.

mod emission;
mod equilibrium;
mod fluorescence;
mod ionisation;
mod opacity;
mod reemission;

use std::f64::consts::PI;

use super::atoms::species;
use super::*;
use crate::error::Result;
use crate::iteration::{Iteration, StarSource};
use crate::model::{Gas as Flow, Model, Star, Symmetry};
use crate::numerics::Processes;
use crate::units::Units;
use crate::units::constants::{BOLTZMANN, LIGHT_SPEED, PLANCK};
use crate::units::frames::ComovingFrequency;

const STAR_RADIUS: f64 = 1e12;
const HYDROGEN_MASS: f64 = 1.6738e-24;

fn star() -> Star {
    Star::new(STAR_RADIUS.cm(), 40_000.0.kelvin())
}

/// Shells out to 10 stellar radii in homologous flow, with a density and temperature by radius.
fn shells(count: usize, gradient: f64, state: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static) -> Model {
    let gas = move |x: [f64; 3]| {
        let (density, temperature) = state(glam::DVec3::from(x).length());
        Flow::new(
            density.g_per_cm3(),
            temperature.kelvin(),
            x.map(|x| (x * STAR_RADIUS * gradient).cm_per_s()),
        )
    };
    Model::from_fn(star(), 10.0.rstar(), gas).symmetry(Symmetry::Spherical).resolution([count])
}

fn uniform(density: f64, temperature: f64, gradient: f64) -> Model {
    shells(2, gradient, move |_| (density, temperature))
}

/// Densities and temperatures that jump about over a wide range, with some empty cells.
fn ragged(count: usize) -> Model {
    shells(count, 1e-5, |r| {
        let density = if (53.0 * r).sin() > 0.9 { 0.0 } else { 10f64.powf(-12.0 + 4.0 * (97.0 * r).sin()) };
        (density, 10f64.powf(4.4 + 0.8 * (211.0 * r).sin()))
    })
}

fn build(model: &Model, composition: &Composition, physics: &Physics) -> Result<Plasma> {
    Plasma::new(&model.wind()?, model.star(), composition, physics, &[])
}

fn plasma_of(model: &Model, composition: &Composition, physics: &Physics) -> Plasma {
    build(model, composition, physics).unwrap()
}

fn lte(model: &Model) -> Plasma {
    plasma_of(model, &Composition::default(), &Physics::default())
}

fn with(populations: Populations) -> Physics {
    Physics { populations, given_populations: Some(populations), damping: 0.0, ..Physics::default() }
}

fn hydrogen() -> Composition {
    Composition::new([("H", 1.0)])
}

fn ion_named(plasma: &Plasma, name: &str) -> usize {
    plasma.ion_names().iter().position(|other| other == name).unwrap()
}

fn line_near(plasma: &Plasma, wavelength: f64) -> usize {
    let distance = |line: &usize| (plasma.line_wavelengths()[*line] - wavelength).abs();
    (0..plasma.line_wavelengths().len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap()
}

fn planck(frequency: f64, temperature: f64) -> f64 {
    2.0 * PLANCK * frequency.powi(3)
        / LIGHT_SPEED.powi(2)
        / (PLANCK * frequency / (BOLTZMANN * temperature)).exp_m1()
}

/// Midpoints and widths from 1e11 to 1e18 Hz, in steps of about `step` in ln ν that respect the edges.
fn frequencies(plasma: &Plasma, step: f64) -> Vec<(f64, f64)> {
    let edges = plasma.setup.species.ions.iter().flat_map(|ion| &ion.edges).filter(|edge| edge.exists());
    let regular = (0..(1e7f64.ln() / step) as i32).map(|index| 1e11 * (step * f64::from(index)).exp());
    let mut bounds: Vec<f64> = regular.chain(edges.map(|edge| edge.frequency)).collect();
    bounds.sort_by(f64::total_cmp);
    bounds.windows(2).map(|pair| (0.5 * (pair[0] + pair[1]), pair[1] - pair[0])).collect()
}

/// The occupation number of a black body.
fn occupation(frequency: f64, temperature: f64) -> f64 {
    (PLANCK * frequency / (BOLTZMANN * temperature)).exp_m1().recip()
}

/// The gas in isotropic radiation with this `occupation` number, by cell and frequency.
fn irradiated(
    model: &Model,
    composition: &Composition,
    physics: &Physics,
    occupation: impl Fn(usize, f64) -> f64 + Sync,
) -> Plasma {
    let between = |[blue, red]: [f64; 2]| {
        let [high, low] = [blue, red].map(|wavelength| 1e8 * LIGHT_SPEED / wavelength);
        4.0 * (PI * STAR_RADIUS).powi(2) * planck(low.midpoint(high), 40_000.0) * (high - low)
    };
    let star = StarSource {
        between: &between,
        luminosity: 1e39,
        extent: [20.0, 1e6],
        temperature: 40_000.0,
        inner_radius: 1.0,
    };
    let mut cycle = Iteration::new(
        &plasma_of(model, composition, physics),
        (composition, physics),
        &star,
        (None, Processes::ALONE),
    )
    .unwrap();
    cycle.irradiate(occupation);
    cycle.finish().unwrap().1
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs(), "{found:e} is not {expected:e}");
}

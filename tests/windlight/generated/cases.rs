//! A seeded generator of winds and of physics. The benchmark `generated` shares it.

use std::f64::consts::{PI, TAU};

use glam::DVec3;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use windlight::prelude::*;

const STAR_RADIUS: f64 = 1e12;
const LIGHT_KM_PER_S: f64 = 299_792.458;
/// Of ionised gas, in cm²/g.
const ELECTRON_OPACITY: f64 = 0.34;
const PRESCRIBED_LINE: f64 = 1500.0;
const H_ALPHA: f64 = 6564.6;
const BINS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Smooth,
    Shells,
    Clumps,
    Disc,
    Cone,
    Blob,
}

/// Consecutive seeds go through all pairs of a shape and a line interaction.
const SHAPES: [Shape; 6] =
    [Shape::Smooth, Shape::Shells, Shape::Clumps, Shape::Disc, Shape::Cone, Shape::Blob];
const INTERACTIONS: [LineInteraction; 3] =
    [LineInteraction::Scatter, LineInteraction::SourceFunction, LineInteraction::MacroAtom];

pub struct Case {
    pub description: String,
    pub simulation: Simulation,
}

/// A β-law wind with a structure in it. Lengths are in stellar radii, and speeds in km/s.
struct Wind {
    shape: Shape,
    outer_radius: f64,
    terminal_speed: f64,
    beta: f64,
    /// The radial electron optical depth of the β law, roughly.
    depth: f64,
    /// The density of the structure over that of the β law.
    contrast: f64,
    /// The amplitude of the structure's own velocity over the local speed. With 0 the flow is monotonic.
    disorder: f64,
    /// Whether there is no gas beside a disc, a cone or a blob.
    is_alone: bool,
    /// The opening angle of a disc or a cone in radians, or the wavelength of shells.
    width: f64,
    /// Of a disc or a cone. Unless it is +z, the model is 3D.
    axis: DVec3,
    /// The centre and the radius of each clump, or of the blob.
    balls: Vec<(DVec3, f64)>,
}

fn log_uniform(rng: &mut Pcg64Mcg, low: f64, high: f64) -> f64 {
    rng.random_range(low.ln()..high.ln()).exp()
}

fn direction(rng: &mut Pcg64Mcg) -> DVec3 {
    let (z, azimuth): (f64, f64) = (rng.random_range(-1.0..1.0), rng.random_range(0.0..TAU));
    DVec3::new(azimuth.cos(), azimuth.sin(), 0.0) * (1.0 - z * z).sqrt() + DVec3::Z * z
}

impl Wind {
    fn random(shape: Shape, rng: &mut Pcg64Mcg) -> Self {
        let outer_radius = rng.random_range(4.0..8.0);
        let ball = |rng: &mut Pcg64Mcg, size: f64| {
            let distance = rng.random_range(1.2 + size..outer_radius - size);
            (direction(rng) * distance, size * rng.random_range(0.6..1.0))
        };
        let balls = match shape {
            Shape::Clumps => (0..40).map(|_| ball(rng, 0.6)).collect(),
            _ => vec![ball(rng, 1.0)],
        };
        let is_sphere = matches!(shape, Shape::Smooth | Shape::Shells);
        Self {
            shape,
            outer_radius,
            terminal_speed: log_uniform(rng, 300.0, 3000.0),
            beta: rng.random_range(0.7..2.0),
            depth: log_uniform(rng, 0.003, if is_sphere { 2.0 } else { 0.1 }),
            contrast: log_uniform(rng, 3.0, if shape == Shape::Blob { 3000.0 } else { 100.0 }),
            disorder: if rng.random_bool(0.6) { rng.random_range(0.1..0.4) } else { 0.0 },
            is_alone: !is_sphere && shape != Shape::Clumps && rng.random_bool(0.4),
            width: rng.random_range(0.15..0.6),
            axis: if rng.random_bool(0.3) { direction(rng) } else { DVec3::Z },
            balls,
        }
    }

    /// The density in g/cm³ and the velocity.
    fn gas(&self, place: DVec3) -> (f64, DVec3) {
        let (radius, outward) = (place.length(), place.normalize());
        let share = 0.05 + 0.95 * (1.0 - 1.0 / radius).max(0.0).powf(self.beta);
        let density = 0.25 * self.depth / (ELECTRON_OPACITY * STAR_RADIUS * radius * radius * share);
        let (flow, height) = (outward * share * self.terminal_speed, outward.dot(self.axis).abs());
        let wave = (TAU * radius / (2.0 * self.width)).sin();
        let disordered = flow * (1.0 + self.disorder * wave);
        let in_ball = || self.balls.iter().any(|(centre, size)| centre.distance(place) < *size);
        let (is_inside, velocity) = match self.shape {
            Shape::Smooth => return (density, flow),
            Shape::Shells => {
                return (density * if wave < -0.8 { 4.0 } else { 4.0 / self.contrast }, disordered);
            }
            Shape::Clumps | Shape::Blob => (in_ball(), disordered),
            Shape::Cone => (height > self.width.cos(), disordered),
            Shape::Disc => {
                let orbit = self.axis.cross(outward) * 0.4 * self.terminal_speed / radius.sqrt();
                (height < self.width.sin(), orbit + flow * self.disorder)
            }
        };
        match is_inside {
            true => (density * self.contrast, velocity),
            false => (if self.is_alone { 0.0 } else { density }, flow),
        }
    }

    fn dimensions(&self) -> usize {
        match self.shape {
            Shape::Smooth | Shape::Shells => 1,
            Shape::Disc | Shape::Cone if self.axis == DVec3::Z => 2,
            _ => 3,
        }
    }

    fn model(self, star: Star, temperature: f64) -> Model {
        let (dimensions, outer_radius) = (self.dimensions(), self.outer_radius.rstar());
        let model = Model::from_fn(star, outer_radius, move |place: [f64; 3]| {
            let (density, velocity) = self.gas(place.into());
            Gas::new(density.g_per_cm3(), temperature.kelvin(), velocity.to_array().map(Units::km_per_s))
        });
        match dimensions {
            1 => model.symmetry(Symmetry::Spherical).resolution([300]),
            2 => model.symmetry(Symmetry::Axial).resolution([48, 40]),
            _ => model.resolution([28, 20, 32]),
        }
    }
}

impl Case {
    /// A wind on a solved photosphere, in Hα. Consecutive seeds go through the shapes, and every fourth is blanketed.
    pub fn hydrostatic(seed: u64) -> Result<Self, windlight::Error> {
        let rng = &mut Pcg64Mcg::seed_from_u64(seed);
        let mut wind = Wind::random(SHAPES[seed as usize % SHAPES.len()], rng);
        (wind.depth, wind.terminal_speed) = (wind.depth.min(0.1), wind.terminal_speed.max(1000.0));
        let (temperature, is_blanketed) = (rng.random_range(28_000.0..44_000.0), seed % 4 == 1);
        let description = format!(
            "{:?} in {}D at {temperature:.0} K{}",
            wind.shape,
            wind.dimensions(),
            if is_blanketed { ", blanketed" } else { "" }
        );
        let reach = 1.2 * wind.terminal_speed * (1.0 + wind.disorder) / LIGHT_KM_PER_S;
        let star = Star::new(STAR_RADIUS.cm(), temperature.kelvin()).hydrostatic(3.9);
        let simulation = wind.model(star, temperature).turbulence(10.0.km_per_s()).grid(Grid::auto())?;
        let gas =
            if is_blanketed { Composition::solar() } else { Composition::new([("H", 0.73), ("He", 0.27)]) };
        let [min, max] = [-reach, reach].map(|side| (H_ALPHA * (1.0 + side)).angstrom());
        Ok(Self { description, simulation: simulation.composition(gas).window(min, max, BINS).quiet() })
    }

    pub fn new(seed: u64) -> Result<Self, windlight::Error> {
        let rng = &mut Pcg64Mcg::seed_from_u64(seed);
        let index = seed as usize;
        let interaction = INTERACTIONS[(index + index / SHAPES.len()) % INTERACTIONS.len()];
        let wind = Wind::random(SHAPES[index % SHAPES.len()], rng);
        let profile = if rng.random_bool(0.35) { LineProfile::Doppler } else { LineProfile::Sobolev };
        let (has_electrons, observers) = (rng.random_bool(0.5), rng.random_range(0..=2));
        let description = format!(
            "{:?} in {}D, depth {:.3}, contrast {:.0}, disorder {:.2}{}; {interaction:?}, {profile:?}{}, {observers} observers",
            wind.shape,
            wind.dimensions(),
            wind.depth,
            wind.contrast,
            wind.disorder,
            if wind.is_alone { ", alone" } else { "" },
            if has_electrons { ", electrons" } else { "" },
        );
        let (speed, depth) = (wind.terminal_speed * (1.0 + wind.disorder), wind.depth);
        let impact = if rng.random_bool(0.3) { Impact::Reemit } else { Impact::Absorb };
        let star = Star::new(STAR_RADIUS.cm(), 35_000.0.kelvin()).limb_darkening(rng.random_range(0.0..0.6));
        let mut model = wind.model(star.on_impact(impact), rng.random_range(15_000.0..30_000.0));
        if profile == LineProfile::Doppler {
            model = model.turbulence((speed * rng.random_range(0.02..0.1)).km_per_s());
        }
        let mut simulation = model.grid(Grid::auto())?.line_interaction(interaction).line_profile(profile);
        let centre = if interaction == LineInteraction::Scatter {
            // This many absorbers give a Sobolev optical depth of about 0.1 to 100.
            let absorbers = log_uniform(rng, 0.1, 100.0) * 1e12 * speed / depth;
            let line = |shift: f64, strength: f64| {
                Line::new(
                    (PRESCRIBED_LINE * (1.0 + shift * speed / LIGHT_KM_PER_S)).angstrom(),
                    strength,
                    absorbers,
                )
            };
            let lines = [line(0.0, 0.2), line(0.3, 0.1)].into_iter().take(rng.random_range(1..=2));
            simulation = simulation.no_atomic_data().electrons_per_gram(5e23).lines(lines);
            PRESCRIBED_LINE
        } else {
            let gas = Composition::new([("H", 0.73), ("He", 0.27)]);
            simulation = simulation.composition(gas).populations(Populations::Lte);
            H_ALPHA
        };
        for _ in 0..observers {
            let inclination = direction(rng).z.acos() * 180.0 / PI;
            simulation = simulation.observer(inclination.deg(), rng.random_range(0.0..360.0).deg());
        }
        let [min, max] = [-1.2, 1.2].map(|side| (centre * (1.0 + side * speed / LIGHT_KM_PER_S)).angstrom());
        let simulation = simulation.electron_scattering(has_electrons).window(min, max, BINS);
        Ok(Self { description, simulation: simulation.log_packets(0).quiet() })
    }
}

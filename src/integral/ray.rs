//! Follows one ray at all its wavelengths, from the observer into the wind.

use std::f64::consts::PI;

use rand_pcg::Pcg64Mcg;

use super::broad::{March, Marcher};
use super::crossings::{Crossings, LineIntensity};
use super::gas::GasTables;
use super::intensities::{Intensities, Lanes, Step};
use super::line_choice::LineChoice;
use super::plan::ShellMeshes;
use super::scattering::{Backtrack, MOST_SCATTERINGS, Scatterer};
use super::sources::SourceFunctions;
use super::tracking::{TrackedRay, track};
use super::wavelengths::RayWavelengths;
use crate::grid::Ray;
use crate::transport::{Medium, View, Widths, uniform};
use crate::units::frames::{Doppler, aberrated};

/// A scattering is traced back with this probability times its fraction of the star's luminosity, between
/// the least probability and 1. Like the next, they change only the noise and the cost.
const PROBABILITY_PER_FRACTION: f64 = 8.0;
const LEAST_PROBABILITY: f64 = 0.05;
const PROBABILITY_IN_IMAGES: f64 = 0.6;
/// A ray of the spectrum that ends on the star has this many times more samples of the continuum, since its
/// intensity is the greatest.
const SAMPLES_ON_STAR: f64 = 3.0;

/// Where a ray crosses the sky, and its own random numbers in (0, 1).
pub(super) struct LineOfSight {
    pub view: View,
    /// Towards the west and the north, in stellar radii.
    pub sky: [f64; 2],
    /// The place of its wavelengths in their intervals, and of its samples in their steps.
    pub shifts: [f64; 2],
    /// The area of all the rays of its spectrum over that of the star, if they were like it. `None` in an image.
    pub coverage: Option<f64>,
}

/// What one thread needs to follow rays.
pub(super) struct Tracer<'a> {
    choice: &'a LineChoice,
    gas: GasTables,
    lanes: Lanes,
    /// The luminosity that the tallies count as 1, erg/s.
    unit: f64,
    pub received: RayIntensities,
    /// That of the rays which trace back scatterings.
    spare: RayIntensities,
    scatterer: Scatterer,
    lines: Vec<(usize, f32)>,
    crossings: Crossings,
    marcher: Marcher,
    /// Where each step is sampled and how long it is, outward.
    steps: Vec<[f64; 2]>,
}

/// The intensities that the observer receives along a ray.
#[derive(Default)]
pub(super) struct RayIntensities {
    pub wavelengths: Vec<f64>,
    pub direct: Vec<f64>,
    pub continuum: Intensities,
    pub lines: Vec<LineIntensity>,
    /// Stokes Q and U at each wavelength point, or nothing.
    pub polarised: Vec<[f64; 2]>,
}

impl RayIntensities {
    /// Fills `intensities` with the whole intensity at each wavelength point.
    pub fn sum(&self, intensities: &mut Vec<f64>) {
        let Intensities { scattered, thermal: [bound_free, free_free], .. } = &self.continuum;
        let emitted = scattered.iter().zip(bound_free).zip(free_free).map(|((a, b), c)| f64::from(a + b + c));
        intensities.clear();
        intensities.extend(emitted.take(self.wavelengths.len()));
        intensities.iter_mut().zip(&self.direct).for_each(|(sum, direct)| *sum += direct);
        self.lines.iter().for_each(|line| intensities[line.point] += line.intensity);
    }
}

/// One ray on its way inward.
struct Path<'a, 'b> {
    tracer: &'a mut Tracer<'b>,
    sources: &'a SourceFunctions<'a>,
    ray: Ray,
    length: f64,
}

impl<'a> Tracer<'a> {
    pub fn new(choice: &'a LineChoice, gas: GasTables, lanes: Lanes, unit: f64) -> Self {
        let (received, spare, scatterer, lines, crossings, marcher, steps) = Default::default();
        Self { choice, gas, lanes, unit, received, spare, scatterer, lines, crossings, marcher, steps }
    }

    /// Follows a ray straight from the observer, and leaves what it brings in `received`.
    pub fn trace(&mut self, sources: &SourceFunctions, sight: &LineOfSight, rng: &mut Pcg64Mcg) {
        let (medium, view) = (sources.medium, &sight.view);
        let impact = view.west * sight.sky[0] + view.north * sight.sky[1];
        let half_chord = |radius: f64| (radius * radius - impact.length_squared()).max(0.0).sqrt();
        let (end, on_boundary) =
            (half_chord(medium.grid.outer_radius), impact.length() < medium.inner_radius);
        let start = if on_boundary { half_chord(medium.inner_radius) } else { -end };
        let ray = Ray { origin: impact + view.direction * start, direction: view.direction };
        self.begin(sources.resolution.sampling, sight.shifts[0], self.choice, rng);
        if let Some(shells) = &sources.resolution.shells
            && (medium.plasma.has_continuum() || medium.widths.is_some())
        {
            self.cut(shells, impact.length(), [start, end], sight.shifts[1]);
        }
        let fineness = if on_boundary && sight.coverage.is_some() { SAMPLES_ON_STAR } else { 1.0 };
        Path { tracer: self, sources, ray, length: end - start }.follow(on_boundary, fineness, rng);
    }

    /// Adds what electrons scatter into the ray that was just traced, unless it already holds that.
    pub fn add_scatterings(&mut self, sources: &SourceFunctions, sight: &LineOfSight, rng: &mut Pcg64Mcg) {
        let (medium, resolution) = (sources.medium, sources.resolution);
        let Some(lines) = &resolution.scattered_lines else { return };
        let (mut backtrack, mut intensities) =
            (Backtrack::new(&sight.view, resolution.sampling.points.count), Vec::new());
        let mut importance = sight.coverage.map(|coverage| coverage * 0.25 * medium.inner_radius.powi(2));
        std::mem::swap(&mut self.received, &mut self.spare);
        for _ in 0..MOST_SCATTERINGS {
            let weight = backtrack.weights.iter().map(|weight| weight.abs()).fold(0.0, f64::max)
                * backtrack.stokes()[0];
            let fraction = weight * self.scatterer.total;
            if fraction == 0.0 {
                break;
            }
            // In an image, the first scattering of every pixel counts alike.
            let importance =
                *importance.get_or_insert(PROBABILITY_IN_IMAGES / (PROBABILITY_PER_FRACTION * fraction));
            let probability =
                (PROBABILITY_PER_FRACTION * fraction * importance).clamp(LEAST_PROBABILITY, 1.0);
            if uniform(rng) >= probability {
                break;
            }
            backtrack.scatter(medium, &self.scatterer, probability, rng);
            let backward = Ray { origin: backtrack.position, direction: -backtrack.direction };
            let (length, on_boundary) =
                backward.distance_to_edge([medium.inner_radius, medium.grid.outer_radius]);
            let ray = Ray { origin: backward.at(length), direction: backtrack.direction };
            self.begin(resolution.sampling.shifted(backtrack.factor), sight.shifts[0], lines, rng);
            Path { tracer: self, sources, ray, length }.follow(on_boundary, 1.0, rng);
            self.received.sum(&mut intensities);
            let (RayIntensities { continuum, polarised, .. }, [i, q, u]) =
                (&mut self.spare, backtrack.stokes());
            polarised.resize(intensities.len(), [0.0; 2]);
            for (point, added) in intensities.iter().zip(&backtrack.weights).map(|(a, b)| a * b).enumerate() {
                continuum.scattered[point] += (added * i) as f32;
                polarised[point] = [polarised[point][0] + added * q, polarised[point][1] + added * u];
            }
        }
        std::mem::swap(&mut self.received, &mut self.spare);
    }

    /// Readies a ray whose wavelengths lie this `fraction` of the way through their intervals.
    fn begin(&mut self, sampling: RayWavelengths, fraction: f64, choice: &LineChoice, rng: &mut Pcg64Mcg) {
        let RayIntensities { wavelengths, direct, continuum, lines, polarised } = &mut self.received;
        wavelengths.clear();
        wavelengths.extend(sampling.wavelengths(fraction));
        direct.clear();
        lines.clear();
        polarised.clear();
        continuum.reset(sampling.points.count);
        choice.draw(rng, &mut self.lines);
        self.steps.clear();
        self.gas.sampling = sampling;
        self.scatterer.restart(uniform(rng));
    }

    /// Cuts the ray between two heights above the sky into steps.
    fn cut(&mut self, shells: &ShellMeshes, impact: f64, [start, end]: [f64; 2], mut shift: f64) {
        let radii = &shells.steps.radii;
        let crossed = &radii[radii.partition_point(|radius| *radius <= impact)..];
        let heights = crossed.iter().map(|radius| (radius * radius - impact * impact).sqrt());
        let mut from = start;
        for to in
            heights.clone().rev().map(|height| -height).chain([0.0]).chain(heights).map(|to| to.min(end))
        {
            if to > from {
                let radius = (impact * impact + from.abs().min(to.abs()).powi(2)).sqrt();
                let count = ((to - from) / (shells.longest_step * radius)).ceil();
                let length = (to - from) / count;
                for index in 0..count as u32 {
                    // Mirroring every other sample cancels the error of first order.
                    shift = 1.0 - shift;
                    self.steps.push([from - start + length * (f64::from(index) + shift), length]);
                }
                from = to;
            }
        }
    }
}

impl Path<'_, '_> {
    /// Ratio tracking takes `fineness` times its usual samples.
    fn follow(&mut self, on_boundary: bool, fineness: f64, rng: &mut Pcg64Mcg) {
        let (medium, ray, length) = (self.sources.medium, self.ray, self.length);
        let Tracer { received, lines, crossings, .. } = &mut *self.tracer;
        match &medium.widths {
            Some(widths) => self.march(widths).begin(length),
            None => crossings.find(self.sources, (&ray, length), &received.wavelengths, lines),
        }
        if self.sources.resolution.shells.is_some() {
            while let Some([distance, path]) = self.tracer.steps.pop() {
                self.meet(distance, path);
                if self.tracer.received.continuum.is_opaque() {
                    return;
                }
            }
        } else if medium.plasma.has_continuum() {
            track(medium, (&ray, length), fineness, self, rng);
        }
        self.cross_lines(0.0);
        if on_boundary && medium.has_visible_surface() {
            self.add_starlight();
        }
    }

    fn add_starlight(&mut self) {
        let (Medium { surface, inner_radius, .. }, unit) = (self.sources.medium, self.tracer.unit);
        let (RayIntensities { wavelengths, direct, continuum, .. }, normal) =
            (&mut self.tracer.received, self.ray.origin / *inner_radius);
        let scale = surface.limb.intensity(normal.dot(self.ray.direction).clamp(0.0, 1.0))
            / (PI * inner_radius * inner_radius * unit);
        let starlight = |(&at, &transmitted): (&f64, &f32)| match transmitted {
            0.0 => 0.0,
            _ => surface.luminosity(at, normal) * at * scale * f64::from(transmitted),
        };
        direct.extend(wavelengths.iter().zip(&continuum.transmission).map(starlight));
    }

    fn march<'c>(&'c mut self, widths: &'c Widths) -> March<'c> {
        let Tracer { received, marcher, lines, .. } = &mut *self.tracer;
        let RayIntensities {
            wavelengths, continuum: Intensities { transmission, .. }, lines: received, ..
        } = received;
        let (sources, ray) = (self.sources, &self.ray);
        March { marcher, sources, widths, ray, lines, wavelengths, transmission, received }
    }

    /// Takes the ray through the lines, inward to a distance.
    #[inline]
    fn cross_lines(&mut self, distance: f64) {
        if let Some(widths) = &self.sources.medium.widths {
            return self.march(widths).advance(distance);
        }
        let Tracer { received, crossings, .. } = &mut *self.tracer;
        crossings.cross(distance, &mut received.continuum.transmission, &mut received.lines);
    }
}

impl TrackedRay for Path<'_, '_> {
    fn wavelengths(&self) -> &[f64] {
        &self.tracer.received.wavelengths
    }

    fn transmission(&mut self) -> &mut [f32] {
        &mut self.tracer.received.continuum.transmission
    }

    fn greatest_opacity(&mut self, cell: usize, distance: f64) -> f64 {
        let (medium, Tracer { gas, received, .. }) = (self.sources.medium, &mut *self.tracer);
        let Doppler(doppler) = Doppler::new(self.ray.direction, medium.grid.velocity(self.ray.at(distance)));
        let shift = gas.sampling.shift(received.wavelengths[0], doppler);
        let absorption = gas.with_tables(medium, cell, (&received.wavelengths, doppler, shift), |tables| {
            let transmitted =
                received.continuum.transmission.iter().enumerate().filter(|entry| *entry.1 != 0.0);
            let opacities = transmitted.filter_map(|(point, _)| tables.get(shift.entry_of(point)));
            opacities.copied().fold(0.0, f32::max)
        });
        medium.plasma.electron_opacity(cell) + f64::from(absorption)
    }

    #[inline]
    fn meet(&mut self, distance: f64, path: f64) {
        self.cross_lines(distance);
        let (SourceFunctions { medium, resolution, electrons, .. }, ray) = (self.sources, &self.ray);
        let position = ray.at(distance);
        let gas = medium.plasma.has_continuum().then(|| medium.grid.matter(position)).flatten();
        let Some((cell, density)) = gas.filter(|gas| gas.1 > 0.0) else { return };
        let velocity = medium.grid.velocity(position);
        let (Doppler(doppler), opacity) =
            (Doppler::new(ray.direction, velocity), medium.plasma.electron_opacity(cell));
        let (field, weights) = electrons.as_ref().map_or_else(Default::default, |electrons| {
            electrons.emission(position, aberrated(ray.direction, velocity), opacity)
        });
        let Tracer { gas, received: RayIntensities { wavelengths, continuum, .. }, lanes, scatterer, .. } =
            &mut *self.tracer;
        let shift = gas.sampling.shift(wavelengths[0], doppler);
        gas.with_tables(medium, cell, (wavelengths, doppler, shift), |gas| {
            let step = Step {
                column: (density * path * medium.grid.wind.star_radius() * doppler) as f32,
                is_point: resolution.shells.is_none(),
                beaming: doppler.powi(-4) as f32,
                electron_opacity: opacity as f32,
                shift,
                entries: resolution.sampling.entries,
                gas,
                field,
                sub_bins: resolution.sampling.sub_bins,
                weights,
            };
            if resolution.scattered_lines.is_some() {
                scatterer.offer(continuum, &step, *lanes, (position, velocity, cell));
            }
            continuum.advance(&step, *lanes);
        });
    }
}

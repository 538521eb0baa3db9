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

/// A scattering is traced back with this chance times its share of the star's light, between the
/// least chance and 1. Like the next, they change only the noise and the cost.
const CHANCE_PER_SHARE: f64 = 8.0;
const LEAST_CHANCE: f64 = 0.05;
const CHANCE_IN_IMAGES: f64 = 0.6;
/// A ray of the spectrum that ends on the star has this many times more points, since its light is the brightest.
const POINTS_ON_STAR: f64 = 3.0;

/// Where a ray crosses the sky, and its own random numbers in (0, 1).
pub(super) struct LineOfSight {
    pub view: View,
    /// Towards the west and the north, in stellar radii.
    pub sky: [f64; 2],
    /// The place of its wavelengths in their teeth, and of its samples in their steps.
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
    pub light: RayIntensities,
    /// That of the rays which trace back scatterings.
    spare: RayIntensities,
    scatterer: Scatterer,
    lines: Vec<(usize, f32)>,
    crossings: Crossings,
    marcher: Marcher,
    /// Where each step is sampled and how long it is, outward.
    steps: Vec<[f64; 2]>,
}

/// What a traced ray brings.
#[derive(Default)]
pub(super) struct RayIntensities {
    pub wavelengths: Vec<f64>,
    pub direct: Vec<f64>,
    pub beam: Intensities,
    pub lines: Vec<LineIntensity>,
    /// Stokes Q and U at each tooth, or nothing.
    pub polarised: Vec<[f64; 2]>,
}

impl RayIntensities {
    /// Fills `intensities` with the whole intensity at each tooth.
    pub fn sum(&self, intensities: &mut Vec<f64>) {
        let Intensities { scattered, thermal: [bound_free, free_free], .. } = &self.beam;
        let emitted = scattered.iter().zip(bound_free).zip(free_free).map(|((a, b), c)| f64::from(a + b + c));
        intensities.clear();
        intensities.extend(emitted.take(self.wavelengths.len()));
        intensities.iter_mut().zip(&self.direct).for_each(|(sum, direct)| *sum += direct);
        self.lines.iter().for_each(|line| intensities[line.tooth] += line.intensity);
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
        let (light, spare, scatterer, lines, crossings, marcher, steps) = Default::default();
        Self { choice, gas, lanes, unit, light, spare, scatterer, lines, crossings, marcher, steps }
    }

    /// Follows a ray straight from the observer, and leaves what it brings in `light`.
    pub fn trace(&mut self, sources: &SourceFunctions, sight: &LineOfSight, rng: &mut Pcg64Mcg) {
        let (medium, view) = (sources.medium, &sight.view);
        let impact = view.west * sight.sky[0] + view.north * sight.sky[1];
        let half_chord = |radius: f64| (radius * radius - impact.length_squared()).max(0.0).sqrt();
        let (end, on_floor) = (half_chord(medium.grid.outer_radius), impact.length() < medium.floor);
        let start = if on_floor { half_chord(medium.floor) } else { -end };
        let ray = Ray { origin: impact + view.direction * start, direction: view.direction };
        self.begin(sources.resolution.comb, sight.shifts[0], self.choice, rng);
        if let Some(shells) = &sources.resolution.shells
            && (medium.plasma.has_continuum() || medium.widths.is_some())
        {
            self.cut(shells, impact.length(), [start, end], sight.shifts[1]);
        }
        let fineness = if on_floor && sight.coverage.is_some() { POINTS_ON_STAR } else { 1.0 };
        Path { tracer: self, sources, ray, length: end - start }.follow(on_floor, fineness, rng);
    }

    /// Adds what electrons scatter into the ray that was just traced, unless it already holds that.
    pub fn add_scattered_light(
        &mut self,
        sources: &SourceFunctions,
        sight: &LineOfSight,
        rng: &mut Pcg64Mcg,
    ) {
        let (medium, resolution) = (sources.medium, sources.resolution);
        let Some(lines) = &resolution.scattered_lines else { return };
        let (mut way, mut intensities) =
            (Backtrack::new(&sight.view, resolution.comb.teeth.count), Vec::new());
        let mut importance = sight.coverage.map(|coverage| coverage * 0.25 * medium.floor.powi(2));
        std::mem::swap(&mut self.light, &mut self.spare);
        for _ in 0..MOST_SCATTERINGS {
            let weight = way.weights.iter().map(|weight| weight.abs()).fold(0.0, f64::max) * way.stokes()[0];
            let share = weight * self.scatterer.total;
            if share == 0.0 {
                break;
            }
            // In an image, the first scattering of every pixel counts alike.
            let chance = (CHANCE_PER_SHARE
                * share
                * *importance.get_or_insert(CHANCE_IN_IMAGES / (CHANCE_PER_SHARE * share)))
            .clamp(LEAST_CHANCE, 1.0);
            if uniform(rng) >= chance {
                break;
            }
            way.scatter(medium, &self.scatterer, chance, rng);
            let backward = Ray { origin: way.position, direction: -way.direction };
            let (length, on_floor) = backward.distance_to_edge([medium.floor, medium.grid.outer_radius]);
            let ray = Ray { origin: backward.at(length), direction: way.direction };
            self.begin(resolution.comb.shifted(way.factor), sight.shifts[0], lines, rng);
            Path { tracer: self, sources, ray, length }.follow(on_floor, 1.0, rng);
            self.light.sum(&mut intensities);
            let (RayIntensities { beam, polarised, .. }, [i, q, u]) = (&mut self.spare, way.stokes());
            polarised.resize(intensities.len(), [0.0; 2]);
            for (tooth, light) in intensities.iter().zip(&way.weights).map(|(a, b)| a * b).enumerate() {
                beam.scattered[tooth] += (light * i) as f32;
                polarised[tooth] = [polarised[tooth][0] + light * q, polarised[tooth][1] + light * u];
            }
        }
        std::mem::swap(&mut self.light, &mut self.spare);
    }

    /// Readies a ray whose wavelengths lie this `share` of the way through their teeth.
    fn begin(&mut self, comb: RayWavelengths, share: f64, choice: &LineChoice, rng: &mut Pcg64Mcg) {
        let RayIntensities { wavelengths, direct, beam, lines, polarised } = &mut self.light;
        wavelengths.clear();
        wavelengths.extend(comb.wavelengths(share));
        direct.clear();
        lines.clear();
        polarised.clear();
        beam.reset(comb.teeth.count);
        choice.draw(rng, &mut self.lines);
        self.steps.clear();
        self.gas.comb = comb;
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
    /// Ratio tracking takes `fineness` times its usual points.
    fn follow(&mut self, on_floor: bool, fineness: f64, rng: &mut Pcg64Mcg) {
        let (medium, ray, length) = (self.sources.medium, self.ray, self.length);
        let Tracer { light, lines, crossings, marcher, .. } = &mut *self.tracer;
        match &medium.widths {
            Some(widths) => {
                marcher.begin(medium, widths, (&ray, length), &light.wavelengths, lines, &mut light.lines);
            }
            None => crossings.find(self.sources, (&ray, length), &light.wavelengths, lines),
        }
        if self.sources.resolution.shells.is_some() {
            while let Some([distance, path]) = self.tracer.steps.pop() {
                self.meet(distance, path);
                if self.tracer.light.beam.is_opaque() {
                    return;
                }
            }
        } else if medium.plasma.has_continuum() {
            track(medium, (&ray, length), fineness, self, rng);
        }
        self.cross_lines(0.0);
        if on_floor && medium.shows_surface() {
            self.add_starlight();
        }
    }

    fn add_starlight(&mut self) {
        let (Medium { surface, floor, .. }, unit) = (self.sources.medium, self.tracer.unit);
        let (RayIntensities { wavelengths, direct, beam, .. }, normal) =
            (&mut self.tracer.light, self.ray.origin / *floor);
        let scale = surface.limb.intensity(normal.dot(self.ray.direction).clamp(0.0, 1.0))
            / (PI * floor * floor * unit);
        let starlight = |(&at, &passing): (&f64, &f32)| match passing {
            0.0 => 0.0,
            _ => surface.luminosity(at, normal) * at * scale * f64::from(passing),
        };
        direct.extend(wavelengths.iter().zip(&beam.transmission).map(starlight));
    }

    fn march<'c>(&'c mut self, widths: &'c Widths) -> March<'c> {
        let Tracer { light: RayIntensities { wavelengths, beam, lines, .. }, marcher, .. } =
            &mut *self.tracer;
        let (sources, ray, transmission) = (self.sources, &self.ray, &mut beam.transmission);
        March { marcher, sources, widths, ray, wavelengths, transmission, light: lines }
    }

    /// Takes the ray through the lines, inward to a distance.
    #[inline]
    fn cross_lines(&mut self, distance: f64) {
        if let Some(widths) = &self.sources.medium.widths {
            return self.march(widths).advance(distance);
        }
        let Tracer { light, crossings, .. } = &mut *self.tracer;
        crossings.cross(distance, &mut light.beam.transmission, &mut light.lines);
    }
}

impl TrackedRay for Path<'_, '_> {
    fn wavelengths(&self) -> &[f64] {
        &self.tracer.light.wavelengths
    }

    fn transmission(&mut self) -> &mut [f32] {
        &mut self.tracer.light.beam.transmission
    }

    fn greatest_opacity(&mut self, cell: usize, distance: f64) -> f64 {
        let (medium, Tracer { gas, light, .. }) = (self.sources.medium, &mut *self.tracer);
        let Doppler(doppler) = Doppler::new(self.ray.direction, medium.grid.velocity(self.ray.at(distance)));
        let shift = gas.comb.shift(light.wavelengths[0], doppler);
        let absorption = gas.with_tables(medium, cell, (&light.wavelengths, doppler, shift), |tables| {
            let passing = light.beam.transmission.iter().enumerate().filter(|tooth| *tooth.1 != 0.0);
            passing.filter_map(|(tooth, _)| tables.get(shift.entry_of(tooth))).copied().fold(0.0, f32::max)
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
        let Tracer { gas, light: RayIntensities { wavelengths, beam, .. }, lanes, scatterer, .. } =
            &mut *self.tracer;
        let shift = gas.comb.shift(wavelengths[0], doppler);
        gas.with_tables(medium, cell, (wavelengths, doppler, shift), |gas| {
            let step = Step {
                column: (density * path * medium.grid.wind.star_radius() * doppler) as f32,
                is_point: resolution.shells.is_none(),
                beaming: doppler.powi(-4) as f32,
                electron_opacity: opacity as f32,
                shift,
                entries: resolution.comb.entries,
                gas,
                field,
                phases: resolution.comb.phases,
                weights,
            };
            if resolution.scattered_lines.is_some() {
                scatterer.offer(beam, &step, *lanes, (position, velocity, cell));
            }
            beam.advance(&step, *lanes);
        });
    }
}

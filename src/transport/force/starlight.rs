//! The force of the starlight that reaches each cell unscattered.
//!
//! A ray is aimed at a random cell, and scores in every cell that it crosses, with the inverse of its probability.
//! The constants change only the noise and the cost.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::cell_sums::{CellSums, Crossing, DirectForce, force};
use super::deposit::SphericalComponents;
use super::disc::{SETS, StellarDisc};
use super::ray::absorbed;
use super::sampling::{BandSampler, LineSampler, samplers};
use super::steps::{Step, steps};
use crate::grid::Ray;
use crate::mesh::Places;
use crate::numerics::{Cdf, parallel};
use crate::transport::medium::Medium;
use crate::transport::random::{Seed, Sequence, uniform};

/// All cells together are crossed by one ray for so many packets, but the mean cell by between these numbers.
const PACKETS_PER_CROSSING: f64 = 2.0;
const CROSSINGS: [f64; 2] = [24.0, 4096.0];
/// A cell that fewer rays than the first number have crossed gets the second number of its own.
const FEWEST_CROSSINGS: u32 = 4;
const OWN_RAYS: u64 = 8;
/// The rays that find how many cells one crosses, and the rays for each thread whose scores are held at one time.
const PILOT_RAYS: u64 = 64;
const RAYS_AT_ONCE: usize = 32;
/// The point at which a ray is aimed is chosen from so many, by the volumes that they stand for.
const AIMS: usize = 16;
/// All cells together get one pair of points on the disc for so many packets, but a set has between these numbers.
const PACKETS_PER_PAIR: u64 = 8;
const PAIRS: [u64; 2] = [1, 256];

struct Starlight<'a> {
    disc: StellarDisc<'a>,
    bands: BandSampler,
    lines: LineSampler,
    /// Of each model cell, and the cells that have any.
    masses: &'a [f64],
    targets: Vec<usize>,
}

/// For each model cell with these `masses`, with about the work of so many `packets`.
pub(super) fn direct_forces(
    medium: &Medium,
    places: &Places,
    masses: &[f64],
    packets: u64,
    seed: Seed,
) -> Vec<DirectForce> {
    let targets = Vec::from_iter((0..masses.len()).filter(|&cell| masses[cell] > 0.0));
    if targets.is_empty() {
        return vec![DirectForce::default(); masses.len()];
    }
    let disc = StellarDisc { medium, places, components: SphericalComponents::new(&medium.grid.wind) };
    let pairs = (packets / (PACKETS_PER_PAIR * (SETS * targets.len()) as u64)).clamp(PAIRS[0], PAIRS[1]);
    let (bands, lines) = samplers(medium);
    let starlight = Starlight { disc, bands, lines, masses, targets };
    let sums = starlight.of_all_cells(packets, seed.child(0));
    parallel::map_indices(masses.len(), |cell| {
        if masses[cell] <= 0.0 {
            return DirectForce::default();
        }
        let seed = seed.child(1).child(cell as u64);
        let own = (sums[cell].count < FEWEST_CROSSINGS).then(|| starlight.of_one_cell(cell, seed.child(0)));
        force(
            own.as_ref().unwrap_or(&sums[cell]),
            &starlight.disc.in_cell(cell, &starlight.lines, pairs, seed.child(1)),
        )
    })
}

impl Starlight<'_> {
    fn of_all_cells(&self, packets: u64, seed: Seed) -> Vec<CellSums> {
        let (sequence, cells) = (Sequence::new(&mut seed.child(0).stream()), self.targets.len() as f64);
        let aimed = |index: u64| {
            let (strata, mut rng) = (sequence.at(index), seed.child(1).child(index).stream());
            let target = self.targets[(strata.taus[0] * cells) as usize];
            let (ray, volume) = self.aim(target, [strata.mu, strata.azimuth], &mut rng)?;
            let mut steps = steps(self.disc.medium, &ray, &mut rng);
            steps.retain(|step| self.masses[step.cell] > 0.0);
            Some((ray, volume, steps, strata.wavelength, rng))
        };
        let crossed =
            |index: usize| aimed(index as u64).map_or(0, |it| it.2.chunk_by(|a, b| a.cell == b.cell).count());
        let crossed: usize = parallel::map_indices(PILOT_RAYS as usize, crossed).into_iter().sum();
        let wanted =
            (packets as f64 / PACKETS_PER_CROSSING).clamp(CROSSINGS[0] * cells, CROSSINGS[1] * cells);
        let rays = (wanted / (crossed as f64 / PILOT_RAYS as f64).max(1.0)) as usize;
        let (mut sums, at_once) =
            (vec![CellSums::default(); self.masses.len()], RAYS_AT_ONCE * rayon::current_num_threads());
        for first in (0..rays).step_by(at_once) {
            let crossings = parallel::map_indices(at_once.min(rays - first), |index| {
                let (ray, volume, steps, shift, mut rng) = aimed((first + index) as u64)?;
                Some(self.crossings(&ray, &steps, volume / self.probability(steps.iter()), shift, &mut rng))
            });
            // They are added in order, so the threads change no bit.
            crossings.iter().flatten().flatten().for_each(|(cell, crossing)| sums[*cell].add(crossing));
        }
        sums
    }

    fn of_one_cell(&self, cell: usize, seed: Seed) -> CellSums {
        let (rng, mut sums) = (&mut seed.stream(), CellSums::default());
        let sequence = Sequence::new(rng);
        for strata in (0..OWN_RAYS).map(|index| sequence.at(index)) {
            let Some((ray, volume)) = self.aim(cell, [strata.mu, strata.azimuth], rng) else { continue };
            let steps = steps(self.disc.medium, &ray, rng);
            let Some(last) = steps.iter().rposition(|step| step.cell == cell) else { continue };
            let weight = volume / self.probability(steps.iter().filter(|step| step.cell == cell));
            let crossings = self.crossings(&ray, &steps[..=last], weight, strata.wavelength, rng);
            crossings.iter().filter(|crossing| crossing.0 == cell).for_each(|crossing| sums.add(&crossing.1));
        }
        sums
    }

    /// A ray through a cell, and the fraction of the cell's volume that it stands for. The two numbers in (0, 1) set
    /// its place on the stellar disc.
    fn aim(&self, cell: usize, [fraction, turn]: [f64; 2], rng: &mut Pcg64Mcg) -> Option<(Ray, f64)> {
        let points = Vec::from_iter(
            (0..AIMS).filter_map(|_| self.disc.position(cell, [(); 3].map(|()| uniform(rng)))),
        );
        let volumes: Cdf = points.iter().map(|point| point.1).collect();
        let chosen = (!points.is_empty()).then(|| points[volumes.sample(uniform(rng)).0].0)?;
        Some((self.disc.rays(chosen, fraction, turn)[0], volumes.total() / AIMS as f64))
    }

    /// In proportion, the probability per area and solid angle of a ray, if it is aimed at the cell of any of `steps`.
    fn probability<'a>(&self, steps: impl Iterator<Item = &'a Step>) -> f64 {
        let wind = &self.disc.medium.grid.wind;
        let (volumes, unit) = (wind.volumes(), wind.star_radius().powi(3));
        steps
            .map(|step| step.length * unit / (volumes[step.cell] * self.disc.solid_angle(step.position)))
            .sum()
    }

    /// What a ray of this `weight` brings to each cell that it crosses.
    fn crossings(
        &self,
        ray: &Ray,
        steps: &[Step],
        weight: f64,
        shift: f64,
        rng: &mut Pcg64Mcg,
    ) -> Vec<(usize, Crossing)> {
        let (medium, mut crossings) =
            (self.disc.medium, Vec::<(usize, Crossing)>::with_capacity(steps.len()));
        let (weight, luminosity) =
            (weight * self.disc.intensity(ray), medium.surface.bolometric(ray.origin.normalize()));
        let (absorbed, emitted) = absorbed(medium, &self.bands, ray, steps, shift, rng);
        for (step, absorbed) in steps.iter().zip(absorbed) {
            if absorbed.column == 0.0 {
                continue;
            }
            if crossings.last().is_none_or(|last| last.0 != step.cell) {
                crossings
                    .push((step.cell, Crossing { sampled: emitted / luminosity, ..Crossing::default() }));
            }
            let Some((_, Crossing { taken, grey, .. })) = crossings.last_mut() else { continue };
            let velocity = medium.grid.velocity(step.position);
            let momentum = self.disc.components.of_starlight(ray.direction, velocity, step.position) * weight;
            let powers = [absorbed.lines, absorbed.electrons, absorbed.continuum, absorbed.heat];
            for ((sums, powers), unit) in
                taken.iter_mut().zip(powers).zip([momentum, momentum, momentum, DVec3::X * weight])
            {
                *sums = [sums[0] + unit * powers[0], sums[1] + unit * powers[1]];
            }
            *grey += momentum * (absorbed.column * luminosity);
        }
        crossings
    }
}

//! The formal integral of the transfer equation along rays to the observer, at many wavelengths at once.
//!
//! The constants change the result, by the error of the quadratures.

use crate::atmosphere::structure::Structure;
use crate::numerics::simd::{attenuation, vectorised};

/// The rays across the stellar disc, at equal steps in μ.
const DISC_RAYS: usize = 12;
/// Beyond the disc, a ring is at least this wide over its radius. One that is wider than the second has two rays.
const NARROWEST_RING: f64 = 0.002;
const WIDE_RING: f64 = 0.03;
/// A step of a ray changes its Doppler shift by at most so many steps of the table.
const LONGEST_SHIFT: f64 = 1.5;
/// A ray starts at this radial optical depth, with the source function there.
const OPAQUE: f32 = 25.0;
/// Between shells, opacities are interpolated after a division by this power of the density. Some grow as ρ, some as ρ².
const DENSITY_POWER: f64 = 1.5;
/// The wavelengths that a ray carries at once. It changes only the cost.
const BLOCK: usize = 512;

/// The opacity and the emissivity in the comoving frame, by depth and wavelength, times the thickness of each shell.
pub(super) struct ComovingTables {
    opacity: Vec<Vec<f32>>,
    emission: Vec<Vec<f32>>,
    /// The step between wavelengths, as a Doppler speed.
    step: f64,
}

impl ComovingTables {
    /// From the opacity and the emissivity per cm, in `rows` for each depth.
    pub fn new(structure: &Structure, step: f64, rows: impl Iterator<Item = Vec<[f64; 2]>>) -> Self {
        let of_shell = |(depth, row): (usize, Vec<[f64; 2]>)| {
            // The limits keep single precision from overflowing, and from becoming subnormal.
            let part = |part: usize| {
                row.iter()
                    .map(|gas| (gas[part] * structure.thickness(depth)).clamp(1e-24, 1e30) as f32)
                    .collect()
            };
            (part(0), part(1))
        };
        let (opacity, emission) = rows.enumerate().map(of_shell).unzip();
        Self { opacity, emission, step }
    }

    /// The depth point below which nothing is seen at any wavelength.
    fn deepest(&self) -> usize {
        let mut taus = vec![0f32; self.opacity[0].len()];
        let is_opaque = |row: &Vec<f32>| {
            taus.iter_mut().zip(row).for_each(|(tau, own)| *tau += own);
            taus.iter().all(|&tau| tau > OPAQUE)
        };
        self.opacity.iter().position(is_opaque).unwrap_or(usize::MAX)
    }
}

/// A short piece of a ray, between two depth points.
struct RayStep {
    outer: usize,
    /// What the tables of those two points are multiplied by, for the optical depth of the step.
    weights: [f32; 2],
    /// The speed of the gas towards the observer.
    speed: f64,
}

struct SightLine {
    /// Of its ring on the sky, over π.
    area: f64,
    meets_core: bool,
    /// Towards the observer.
    steps: Vec<RayStep>,
}

pub(super) struct FormalIntegral {
    rays: Vec<SightLine>,
}

impl SightLine {
    /// At an `impact` parameter. `step` is that of the finest table.
    fn new(structure: &Structure, impact: f64, area: f64, step: f64) -> Self {
        let Structure { radius, speed, density, .. } = structure;
        let along = |radius: f64| ((radius - impact) * (radius + impact)).max(0.0).sqrt();
        let mut near_side = Vec::new();
        for outer in (0..structure.len() - 1).rev().filter(|&outer| radius[outer] > impact) {
            let ([from, to], inner) = ([outer + 1, outer].map(|depth| along(radius[depth])), outer + 1);
            // The speed is linear in 1/r, as in a law with β = 1.
            let gas = |place: f64| {
                let here = place.hypot(impact);
                let share =
                    ((here - radius[inner]) / structure.step(outer) * radius[outer] / here).clamp(0.0, 1.0);
                (here, share, speed[inner] + (speed[outer] - speed[inner]) * share)
            };
            let [first, last] = [from, to].map(|place| gas(place).2 * place / gas(place).0);
            let count = (((last - first).abs() / (LONGEST_SHIFT * step)).ceil() as usize).max(2);
            for index in 0..count {
                let (length, place) =
                    ((to - from) / count as f64, from + (to - from) * (index as f64 + 0.5) / count as f64);
                let (here, share, own) = gas(place);
                let mass = density[outer] * speed[outer] / own * (radius[outer] / here).powi(2);
                let weight = |(depth, share): (usize, f64)| {
                    (share * (mass / density[depth]).powf(DENSITY_POWER) * length
                        / structure.thickness(depth)) as f32
                };
                let weights = [(outer, share), (inner, 1.0 - share)].map(weight);
                near_side.push(RayStep { outer, weights, speed: own * place / here });
            }
        }
        let meets_core = impact < radius[structure.len() - 1];
        let far_side = near_side
            .iter()
            .rev()
            .filter(|_| !meets_core)
            .map(|step| RayStep { speed: -step.speed, ..*step });
        let mut steps = Vec::from_iter(far_side);
        steps.extend(near_side);
        Self { area, meets_core, steps }
    }

    /// Sets the `intensities` that leave the ray, at the wavelengths of the tables from the `first` on.
    #[inline(always)]
    fn follow(&self, tables: &ComovingTables, deepest: usize, first: usize, intensities: &mut [f32]) {
        let start =
            self.steps.iter().rposition(|step| step.outer >= deepest).or(self.meets_core.then_some(0));
        let count = intensities.len();
        intensities.fill(0.0);
        for (index, step) in self.steps.iter().enumerate().skip(start.unwrap_or(0)) {
            // Gas that approaches sees the observer's wavelengths shifted to the red.
            let place = first as f64 + step.speed / tables.step;
            let (below, fraction) = (place as usize, place.fract() as f32);
            // A step that starts the ray is opaque.
            let [outer, inner] =
                step.weights.map(|weight| if Some(index) == start { 1e6 * weight } else { weight });
            let weights =
                [outer * (1.0 - fraction), outer * fraction, inner * (1.0 - fraction), inner * fraction];
            let [a, b, c, d] = [(0, 0), (0, 1), (1, 0), (1, 1)]
                .map(|(row, shift)| &tables.opacity[step.outer + row][below + shift..][..count]);
            let [e, f, g, h] = [(0, 0), (0, 1), (1, 0), (1, 1)]
                .map(|(row, shift)| &tables.emission[step.outer + row][below + shift..][..count]);
            for at in 0..count {
                let tau = weights[0] * a[at] + weights[1] * b[at] + weights[2] * c[at] + weights[3] * d[at];
                let emitted =
                    weights[0] * e[at] + weights[1] * f[at] + weights[2] * g[at] + weights[3] * h[at];
                let (transmitted, leaving) = attenuation(tau);
                intensities[at] = intensities[at] * transmitted + emitted * leaving;
            }
        }
    }
}

impl FormalIntegral {
    /// For a star of this `radius`, and tables with steps of at least this Doppler speed.
    pub fn new(structure: &Structure, radius: f64, step: f64) -> Self {
        let on_disc = (0..DISC_RAYS).rev().map(|ray| (ray as f64 + 0.5) / DISC_RAYS as f64);
        let mut rings = Vec::from_iter(
            on_disc
                .map(|mu| [radius * (1.0 - mu * mu).sqrt(), 2.0 * mu * radius * radius / DISC_RAYS as f64]),
        );
        let mut inner = radius;
        for &outer in structure.radius.iter().rev() {
            let edges = match outer / inner - 1.0 {
                ..NARROWEST_RING => continue,
                ..WIDE_RING => vec![inner, outer],
                _ => vec![inner, (inner * outer).sqrt(), outer],
            };
            rings.extend(
                edges.windows(2).map(|ends| [(ends[0] * ends[1]).sqrt(), ends[1].powi(2) - ends[0].powi(2)]),
            );
            inner = outer;
        }
        Self {
            rays: rings
                .into_iter()
                .map(|[impact, area]| SightLine::new(structure, impact, area, step))
                .collect(),
        }
    }

    /// Rays that end where they leave a depth point, in the middle of each of so many equal `ranges` of μ there.
    pub fn up_to(structure: &Structure, depth: usize, ranges: usize, step: f64) -> Self {
        let ray = |range: usize| {
            let impact =
                structure.radius[depth] * (1.0 - ((range as f64 + 0.5) / ranges as f64).powi(2)).sqrt();
            let mut ray = SightLine::new(structure, impact, 1.0, step);
            ray.steps
                .truncate(ray.steps.iter().rposition(|step| step.outer >= depth).map_or(0, |last| last + 1));
            ray
        };
        Self { rays: (0..ranges).map(ray).collect() }
    }

    /// The intensity of each ray, at some `points` of the tables.
    pub fn intensities(&self, tables: &ComovingTables, points: std::ops::Range<usize>) -> Vec<Vec<f64>> {
        self.rays.chunks(1).map(|ray| Self::summed(ray, tables, points.clone())).collect()
    }

    /// ∫ I 2p dp over the impact parameter p, at some `points` of the tables.
    pub fn flux(&self, tables: &ComovingTables, points: std::ops::Range<usize>) -> Vec<f64> {
        Self::summed(&self.rays, tables, points)
    }

    fn summed(rays: &[SightLine], tables: &ComovingTables, points: std::ops::Range<usize>) -> Vec<f64> {
        let (mut flux, mut intensities, deepest) = (vec![0.0; points.len()], [0f32; BLOCK], tables.deepest());
        vectorised(
            #[inline(always)]
            || {
                for (first, flux) in points.step_by(BLOCK).zip(flux.chunks_mut(BLOCK)) {
                    for ray in rays {
                        ray.follow(tables, deepest, first, &mut intensities[..flux.len()]);
                        for (sum, intensity) in flux.iter_mut().zip(intensities) {
                            *sum += ray.area * f64::from(intensity);
                        }
                    }
                }
            },
        );
        flux
    }

    /// The u of the linear law of limb darkening that has the disc's ratio of mean to central intensity, at one point.
    pub fn limb_darkening(&self, tables: &ComovingTables, point: usize) -> f64 {
        let of_ray = |ray: &SightLine| {
            let mut intensity = [0.0];
            ray.follow(tables, usize::MAX, point, &mut intensity);
            f64::from(intensity[0])
        };
        let disc = &self.rays[..DISC_RAYS];
        let mean = disc.iter().map(|ray| ray.area * of_ray(ray)).sum::<f64>()
            / disc.iter().map(|ray| ray.area).sum::<f64>();
        // The innermost ray lies at 1 − μ = 1/2N.
        let ratio = mean / of_ray(&disc[0]);
        ((1.0 - ratio) / (1.0 / 3.0 - 0.5 * ratio / DISC_RAYS as f64)).clamp(0.0, 1.0)
    }
}

//! The fixed rays on which the continuum is solved. Each serves every cluster on its way, in both directions.

use std::ops::Range;

use super::clusters::{Cluster, Clusters};
use super::placement::Placement;
use super::sight_lines::SightLines;
use crate::numerics::parallel;
use crate::numerics::simd::{attenuation, vectorised};
use crate::plasma::dilution;
use crate::transport::Seed;

/// The rays form so many independent sets, whose scatter gives the noise.
pub const SETS: usize = 8;
/// They cross the mean cluster so often, and each set has between these many. They change the noise.
const CROSSINGS_PER_CLUSTER: usize = 400;
const RAYS_PER_SET: [usize; 2] = [128, 4096];
/// The frequencies that a ray carries at once. It changes only the cost.
pub const BLOCK: usize = 16;
/// The intensity that enters the wind is known in so many equal ranges of μ. It changes the result.
pub const COSINES: usize = 12;

pub type Block = [f32; BLOCK];

pub fn cosine_range(mu: f64) -> usize {
    ((mu * COSINES as f64) as usize).min(COSINES - 1)
}

/// What a ray crosses.
#[derive(Clone, Copy)]
pub enum Crossed {
    Wind,
    Sphere,
}

/// Where a ray passes through one cluster, with the column mass of each [`Crossed`].
#[derive(Clone, Copy)]
struct Crossing {
    cluster: u32,
    columns: [f32; 2],
}

struct ContinuumRay {
    area: f32,
    /// Its range of μ, if it starts on the sonic sphere.
    cosine: Option<usize>,
    crossings: Vec<Crossing>,
}

impl ContinuumRay {
    fn new(placement: &Placement, clusters: &Clusters, lines: &SightLines, index: usize) -> Self {
        let (line, mut crossings) = (lines.line(placement, index), Vec::<Crossing>::new());
        placement.follow(&line.chord, true, |step| {
            let (cluster, own) = clusters.along(&step);
            let (cluster, columns) = (cluster as u32, [own as f32, step.column as f32]);
            match crossings.last_mut().filter(|last| last.cluster == cluster) {
                Some(last) => last.columns = [last.columns[0] + columns[0], last.columns[1] + columns[1]],
                None => crossings.push(Crossing { cluster, columns }),
            }
        });
        Self { area: line.area as f32, cosine: line.core_cosine.map(cosine_range), crossings }
    }
}

pub struct ContinuumRays(Vec<Vec<ContinuumRay>>);

/// Some sets of them.
pub struct RaySample<'a> {
    sets: &'a [Vec<ContinuumRay>],
    /// For each cluster, what normalises the rays that pass the sonic sphere and those that meet it.
    weights: Vec<[f32; 2]>,
}

impl ContinuumRays {
    /// There are `refinement` times as many as usual.
    pub fn new(placement: &Placement, clusters: &Clusters, seed: Seed, refinement: f64) -> Self {
        let traced = |count: usize, set: usize| {
            let lines = SightLines::new(count, seed.child(set as u64), None);
            parallel::map_indices(lines.count, |index| ContinuumRay::new(placement, clusters, &lines, index))
        };
        let trial = traced(RAYS_PER_SET[0], SETS);
        let each = trial.iter().map(|ray| ray.crossings.len()).sum::<usize>() / trial.len();
        let count = (CROSSINGS_PER_CLUSTER * clusters.all.len() / (SETS * each.max(1)))
            .clamp(RAYS_PER_SET[0], RAYS_PER_SET[1]);
        Self((0..SETS).map(|set| traced((count as f64 * refinement) as usize, set)).collect())
    }

    pub fn sample(&self, placement: &Placement, clusters: &Clusters, sets: Range<usize>) -> RaySample<'_> {
        let (sets, mut sums) = (&self.0[sets], vec![[0.0; 2]; clusters.all.len()]);
        for ray in sets.iter().flatten() {
            for crossing in &ray.crossings {
                sums[crossing.cluster as usize][usize::from(ray.cosine.is_some())] +=
                    2.0 * f64::from(ray.area * crossing.columns[1]);
            }
        }
        let normalised = |(sums, cluster): (&[f64; 2], &Cluster)| {
            let of_core =
                2.0 * dilution(placement.structure().radius[cluster.depth] / placement.sonic_radius());
            // If lines of one kind have missed a cluster, the others stand for them.
            let of_core = if sums.contains(&0.0) { f64::from(sums[0] == 0.0) } else { of_core };
            [(1.0 - of_core, sums[0]), (of_core, sums[1])]
                .map(|(share, sum)| if sum > 0.0 { (share / sum) as f32 } else { 0.0 })
        };
        RaySample { sets, weights: sums.iter().zip(&clusters.all).map(normalised).collect() }
    }
}

/// What rays find in one cluster. Its mean intensity is `foreign` + `local` S.
#[derive(Clone, Copy, Default)]
pub struct Measured {
    pub foreign: Block,
    /// The diagonal Λ* of the Λ operator, and 1 − Λ*. Both are 0 if no ray has come.
    pub local: Block,
    pub escape: Block,
}

impl RaySample<'_> {
    /// For clusters whose `gas` has this opacity per gram and this source function. There is one `entering` intensity for
    /// each range of μ.
    pub fn measured(&self, gas: &[[Block; 2]], entering: &[Block], crossed: Crossed) -> Vec<Measured> {
        let mut sums = vec![Measured::default(); gas.len()];
        vectorised(
            #[inline(always)]
            || {
                for ray in self.sets.iter().flatten() {
                    let (count, kind) = (ray.crossings.len(), usize::from(ray.cosine.is_some()));
                    // The two directions do not depend on each other, so the processor works on both at once.
                    let mut intensities =
                        [[0.0; BLOCK], ray.cosine.map_or([0.0; BLOCK], |range| entering[range])];
                    for index in 0..count {
                        for (intensity, at) in intensities.iter_mut().zip([count - 1 - index, index]) {
                            let Crossing { cluster, columns } = ray.crossings[at];
                            let weight = ray.area
                                * columns[Crossed::Sphere as usize]
                                * self.weights[cluster as usize][kind];
                            let ([opacity, source], mut sum) =
                                (gas[cluster as usize], sums[cluster as usize]);
                            for lane in 0..BLOCK {
                                let tau = opacity[lane] * columns[crossed as usize];
                                let (transmitted, leaving) = attenuation(tau);
                                let kept = if tau < 0.01 { 0.5 * tau } else { 1.0 - leaving };
                                sum.foreign[lane] += weight * intensity[lane] * leaving;
                                sum.escape[lane] += weight * leaving;
                                sum.local[lane] += weight * kept;
                                intensity[lane] =
                                    intensity[lane] * transmitted + source[lane] * tau * leaving;
                            }
                            sums[cluster as usize] = sum;
                        }
                    }
                }
            },
        );
        sums
    }
}

//! The continuum's mean intensity in each cluster, by long characteristics.
//!
//! A fixed set of rays crosses the wind, and serves every cluster on its way in both directions. The same rays cross the
//! sphere, whose solved J_ν is then `corrected`.

use std::ops::Range;

use super::clusters::{Cluster, Clusters};
use super::comparison::corrected;
use super::placement::Placement;
use super::sight_lines::SightLines;
use crate::atmosphere::transfer::continuum::NodeField;
use crate::numerics::parallel;
use crate::numerics::simd::{attenuation, vectorised};
use crate::plasma::dilution;
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::transport::Seed;

/// The rays form so many independent sets, whose scatter gives the noise.
pub const SETS: usize = 8;
/// They cross the mean cluster so often, and each set has between these many. They change the noise.
const CROSSINGS_PER_CLUSTER: usize = 600;
const RAYS_PER_SET: [usize; 2] = [256, 4096];
/// The nodes that a ray carries at once. It changes only the cost.
const BLOCK: usize = 32;
/// The intensity that enters the wind is known in so many equal ranges of μ. It changes the result.
pub const COSINES: usize = 12;
/// No intensity is below this fraction of the greatest at its frequency, so that single precision holds it.
const FAINTEST: f64 = 1e-18;

type Block = [f32; BLOCK];

/// Where a ray passes through one cluster, with the column masses of the wind and of the mean flow.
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

pub fn cosine_range(mu: f64) -> usize {
    ((mu * COSINES as f64) as usize).min(COSINES - 1)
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

/// The opacity per gram and the source function of a cluster, on each node.
pub struct ClusterContinuum {
    opacity: Vec<f32>,
    source: Vec<f32>,
}

/// For each cluster and node: J, and the diagonal of the Λ operator.
type Measured = Vec<Vec<[f32; 2]>>;

/// Some sets of rays, with what they find in the sphere.
pub struct RaySample {
    sets: Range<usize>,
    /// For each cluster, what normalises the rays that pass the sonic sphere and those that meet it.
    weights: Vec<[f32; 2]>,
    in_sphere: Measured,
}

/// Intensities are in a unit of each node.
pub struct ContinuumRays {
    sets: Vec<Vec<ContinuumRay>>,
    units: Vec<f64>,
    /// What enters the wind, by range of μ and node.
    entering: Vec<Vec<f32>>,
    /// At each depth point and node, the opacity per gram of the bulk lines. It is taken to scatter, in any cluster.
    bulk: Vec<Vec<f64>>,
    of_sphere: Vec<ClusterContinuum>,
}

impl ContinuumRays {
    /// `continua` are those of the sphere's depth points. There are `refinement` times as many rays as usual.
    pub fn new(
        placement: &Placement,
        clusters: &Clusters,
        continua: &[NodeContinuum],
        seed: Seed,
        refinement: f64,
    ) -> Self {
        let traced = |count: usize, set: usize| {
            let lines = SightLines::new(count, seed.child(set as u64), None);
            parallel::map_indices(lines.count, |index| ContinuumRay::new(placement, clusters, &lines, index))
        };
        let trial = traced(RAYS_PER_SET[0] / 4, SETS);
        let each = trial.iter().map(|ray| ray.crossings.len()).sum::<usize>() / trial.len();
        let count = (CROSSINGS_PER_CLUSTER * clusters.all.len() / (SETS * each.max(1)))
            .clamp(RAYS_PER_SET[0], RAYS_PER_SET[1]);
        let (gas, fields) = (placement.structure(), &placement.sphere.state.field.nodes[..continua.len()]);
        let brightest = |node: usize| {
            let of_depth =
                |field: &Vec<NodeField>| field[node].mean.max(field[node].emission / field[node].opacity);
            fields.iter().map(of_depth).fold(1e-280, f64::max)
        };
        let units = Vec::from_iter((0..fields[0].len()).map(brightest));
        let in_units = |row: Vec<f64>| {
            row.iter().zip(&units).map(|(intensity, unit)| (intensity / unit) as f32).collect()
        };
        let bulk = |(depth, continuum): (usize, &NodeContinuum)| {
            let nodes = fields[depth].iter().zip(&continuum.absorption);
            nodes
                .map(|(field, own)| (field.opacity / gas.density[depth] - own - continuum.electron).max(0.0))
                .collect()
        };
        let mut rays = Self {
            sets: (0..SETS).map(|set| traced((count as f64 * refinement) as usize, set)).collect(),
            entering: placement
                .sphere
                .outward_intensities(placement.sonic, COSINES)
                .into_iter()
                .map(in_units)
                .collect(),
            bulk: continua.iter().enumerate().map(bulk).collect(),
            units,
            of_sphere: Vec::new(),
        };
        rays.of_sphere =
            (0..continua.len()).map(|depth| rays.gas(depth, &continua[depth], &fields[depth])).collect();
        rays
    }

    /// That of gas at a depth point, which scatters this `field`.
    pub fn gas(&self, depth: usize, continuum: &NodeContinuum, field: &[NodeField]) -> ClusterContinuum {
        let of_node = |(node, field): (usize, &NodeField)| {
            let scattering = continuum.electron + self.bulk[depth][node];
            let opacity = continuum.absorption[node] + scattering;
            let source = (continuum.emission[node] + scattering * field.mean) / (opacity * self.units[node]);
            (opacity.min(FAINTEST.recip()) as f32, source.clamp(FAINTEST, FAINTEST.recip()) as f32)
        };
        let (opacity, source) = field.iter().enumerate().map(of_node).unzip();
        ClusterContinuum { opacity, source }
    }

    pub fn sample(&self, placement: &Placement, clusters: &Clusters, sets: Range<usize>) -> RaySample {
        let mut weights = vec![[0.0; 2]; clusters.all.len()];
        for ray in self.sets[sets.clone()].iter().flatten() {
            for crossing in &ray.crossings {
                weights[crossing.cluster as usize][usize::from(ray.cosine.is_some())] +=
                    2.0 * f64::from(ray.area * crossing.columns[1]);
            }
        }
        let normalised = |(sums, cluster): (&[f64; 2], &Cluster)| {
            let of_core =
                2.0 * dilution(placement.structure().radius[cluster.depth] / placement.sonic_radius());
            // If rays of one kind have missed a cluster, the others stand for them.
            let of_core = if sums[0] == 0.0 { 1.0 } else { of_core };
            [(1.0 - of_core, sums[0]), (of_core, sums[1])]
                .map(|(share, sum)| if sum > 0.0 { (share / sum) as f32 } else { 0.0 })
        };
        let weights = weights.iter().zip(&clusters.all).map(normalised).collect();
        let sample = RaySample { sets, weights, in_sphere: Vec::new() };
        let gas = Vec::from_iter(clusters.all.iter().map(|cluster| &self.of_sphere[cluster.depth]));
        RaySample { in_sphere: self.measured(&sample, &gas, 1), ..sample }
    }

    /// On the nodes from the `first` on, for one of the two [`Crossing::columns`].
    #[inline(always)]
    fn in_block(
        &self,
        sample: &RaySample,
        gas: &[&ClusterContinuum],
        column: usize,
        first: usize,
    ) -> Vec<[Block; 2]> {
        let block =
            |row: &[f32]| -> Block { std::array::from_fn(|lane| row[(first + lane).min(row.len() - 1)]) };
        let gas = Vec::from_iter(gas.iter().map(|gas| [block(&gas.opacity), block(&gas.source)]));
        let mut sums = vec![[[0f32; BLOCK]; 2]; gas.len()];
        for ray in self.sets[sample.sets.clone()].iter().flatten() {
            for is_outward in [false, true] {
                let mut intensity = ray
                    .cosine
                    .filter(|_| is_outward)
                    .map_or([0.0; BLOCK], |range| block(&self.entering[range]));
                for index in 0..ray.crossings.len() {
                    let Crossing { cluster, columns } =
                        ray.crossings[if is_outward { index } else { ray.crossings.len() - 1 - index }];
                    let weight = ray.area
                        * columns[1]
                        * sample.weights[cluster as usize][usize::from(ray.cosine.is_some())];
                    let ([opacity, source], [mean, local]) =
                        (&gas[cluster as usize], &mut sums[cluster as usize]);
                    for lane in 0..BLOCK {
                        let tau = opacity[lane] * columns[column];
                        let (transmitted, leaving) = attenuation(tau);
                        let kept = if tau < 0.01 { 0.5 * tau } else { 1.0 - leaving };
                        mean[lane] += weight * (intensity[lane] * leaving + source[lane] * kept);
                        local[lane] += weight * kept;
                        intensity[lane] = intensity[lane] * transmitted + source[lane] * tau * leaving;
                    }
                }
            }
        }
        sums
    }

    fn measured(&self, sample: &RaySample, gas: &[&ClusterContinuum], column: usize) -> Measured {
        let nodes = self.units.len();
        let blocks = parallel::map_indices(nodes.div_ceil(BLOCK), |block| {
            vectorised(
                #[inline(always)]
                || self.in_block(sample, gas, column, block * BLOCK),
            )
        });
        let of_cluster = |cluster: usize| {
            (0..nodes)
                .map(|node| [0, 1].map(|part| blocks[node / BLOCK][cluster][part][node % BLOCK]))
                .collect()
        };
        parallel::map_indices(gas.len(), of_cluster)
    }

    /// J and ∂J/∂η in each cluster, when they have this `gas`.
    pub fn fields(
        &self,
        placement: &Placement,
        clusters: &Clusters,
        sample: &RaySample,
        gas: &[ClusterContinuum],
    ) -> Vec<Vec<NodeField>> {
        let in_wind = self.measured(sample, &Vec::from_iter(gas), 0);
        parallel::map_indices(gas.len(), |index| {
            let cluster = &clusters.all[index];
            let solved = &placement.sphere.state.field.nodes[cluster.depth];
            let of_node = |(node, solved): (usize, &NodeField)| {
                let ([mean, local], unit) = (in_wind[index][node].map(f64::from), self.units[node]);
                NodeField {
                    mean: corrected(
                        mean * unit,
                        f64::from(sample.in_sphere[index][node][0]) * unit,
                        solved.mean,
                    ),
                    response: local / (cluster.density * f64::from(gas[index].opacity[node])),
                    ..*solved
                }
            };
            // The clusters of the mean flow also stand for empty space, which must not change them.
            if index <= placement.sonic {
                solved.clone()
            } else {
                solved.iter().enumerate().map(of_node).collect()
            }
        })
    }
}

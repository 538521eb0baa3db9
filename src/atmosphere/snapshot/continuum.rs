//! The continuum's mean intensity in each cluster, by long characteristics.
//!
//! The same rays cross the wind and the sphere, whose solved J_ν then shows the error of those rays.

use std::array::from_fn;

use super::clusters::{Cluster, Clusters};
use super::continuum_rays::{BLOCK, Block, COSINES, Crossed, Measured, RaySample};
use super::placement::Placement;
use crate::atmosphere::transfer::continuum::NodeField;
use crate::numerics::algebra::{dot, minus, plus};
use crate::numerics::{Anderson, parallel};
use crate::plasma::equilibrium::continuum::NodeContinuum;

/// No intensity is below this fraction of the sphere's greatest at its frequency, so that single precision holds it.
const FAINTEST: f64 = 1e-18;
/// The sphere's defect leaves at least this fraction of J.
const LEAST_CORRECTED: f64 = 1e-3;
/// The scattered light is iterated at most so often for one set of populations. Its first change is taken to be this
/// fraction of its error. They change only the path of the iteration.
const MOST_SWEEPS: usize = 12;
const FIRST_SWEEP: f64 = 0.2;
/// The preconditioning counts at most so many scatterings within a cluster. It too changes only that path.
const MOST_SCATTERINGS: f64 = 1e3;

/// The gas of one cluster in a block of nodes. Its source function is `thermal` + `albedo` J.
struct BlockGas {
    opacity: Block,
    thermal: Block,
    albedo: Block,
}

impl BlockGas {
    fn scattering(&self, mean: impl Fn(usize) -> f64) -> [Block; 2] {
        [self.opacity, from_fn(|lane| self.thermal[lane] + self.albedo[lane] * mean(lane) as f32)]
    }
}

/// Λ*, with all its digits both in thin and in thick gas.
fn diagonal(found: &Measured, lane: usize) -> f64 {
    let [local, escape] = [found.local[lane], found.escape[lane]].map(f64::from);
    if local <= escape { local } else { 1.0 - escape }
}

/// What rays find in one cluster of the sphere, and what the solver's J has beyond theirs.
struct Calibration {
    found: Measured,
    defect: [f64; BLOCK],
}

impl Calibration {
    /// J in the wind, where the same rays have `found` this around gas of this `source` function.
    ///
    /// The defect shrinks with the foreign light, and with the chance that light gets in. In gas that is far more opaque
    /// than the sphere it would otherwise be a gain, which the many recombinations there would amplify.
    fn mean(&self, found: &Measured, source: f64, lane: usize) -> f64 {
        let share = |own: &Block, of_sphere: &Block| {
            if own[lane] < of_sphere[lane] { f64::from(own[lane] / of_sphere[lane]) } else { 1.0 }
        };
        let mean = f64::from(found.foreign[lane]) + diagonal(found, lane) * source;
        let share = share(&found.foreign, &self.found.foreign) * share(&found.escape, &self.found.escape);
        (mean + share * self.defect[lane]).max(LEAST_CORRECTED * mean)
    }
}

/// Intensities on the rays are in a unit of each node.
pub struct WindContinuum<'a> {
    placement: &'a Placement,
    clusters: &'a Clusters,
    units: Vec<f64>,
    /// What enters the wind, by range of μ and node.
    entering: Vec<Vec<f64>>,
    /// At each depth point and node, the opacity per gram of the bulk lines. It is taken to scatter, in any cluster.
    bulk: Vec<Vec<f64>>,
}

/// Some rays, and what they find in the sphere, by block and cluster.
pub struct Calibrated<'a> {
    rays: RaySample<'a>,
    in_sphere: Vec<Vec<Calibration>>,
}

impl<'a> WindContinuum<'a> {
    /// The `continua` are those of the clusters.
    pub fn new(placement: &'a Placement, clusters: &'a Clusters, continua: &[NodeContinuum]) -> Self {
        let (gas, fields) = (placement.structure(), &placement.sphere.state.field.nodes[..=placement.sonic]);
        let brightest = |node: usize| {
            let of_depth =
                |field: &Vec<NodeField>| field[node].mean.max(field[node].emission / field[node].opacity);
            fields.iter().map(of_depth).fold(1e-280, f64::max)
        };
        let bulk = |((field, continuum), density): ((&Vec<NodeField>, &NodeContinuum), &f64)| {
            let nodes = field.iter().zip(&continuum.absorption);
            nodes.map(|(field, own)| (field.opacity / density - own - continuum.electron).max(0.0)).collect()
        };
        Self {
            placement,
            clusters,
            units: (0..fields[0].len()).map(brightest).collect(),
            entering: placement.sphere.outward_intensities(placement.sonic, COSINES),
            bulk: fields.iter().zip(continua).zip(&gas.density).map(bulk).collect(),
        }
    }

    /// The nodes of a block. The last repeats its last one.
    fn nodes(&self, block: usize) -> [usize; BLOCK] {
        from_fn(|lane| (block * BLOCK + lane).min(self.units.len() - 1))
    }

    fn entering(&self, block: usize) -> Vec<Block> {
        self.entering
            .iter()
            .map(|row| self.nodes(block).map(|node| (row[node] / self.units[node]) as f32))
            .collect()
    }

    fn gas(&self, block: usize, depth: usize, continuum: &NodeContinuum) -> BlockGas {
        let (nodes, single) =
            (self.nodes(block), |value: f64| value.clamp(FAINTEST, FAINTEST.recip()) as f32);
        let scattering = |node: usize| continuum.electron + self.bulk[depth][node];
        let opacity = |node: usize| continuum.absorption[node] + scattering(node);
        BlockGas {
            opacity: nodes.map(|node| single(opacity(node))),
            thermal: nodes.map(|node| single(continuum.emission[node] / (opacity(node) * self.units[node]))),
            albedo: nodes.map(|node| (scattering(node) / opacity(node)) as f32),
        }
    }

    /// J of the sphere at a depth point.
    fn solved(&self, depth: usize, node: usize) -> f64 {
        self.placement.sphere.state.field.nodes[depth][node].mean / self.units[node]
    }

    /// The first of the `continua` are those of the sphere's depth points.
    pub fn calibrated<'b>(&self, rays: RaySample<'b>, continua: &[NodeContinuum]) -> Calibrated<'b> {
        let in_sphere = parallel::map_indices(self.units.len().div_ceil(BLOCK), |block| {
            let of_depth = |depth: usize| {
                self.gas(block, depth, &continua[depth])
                    .scattering(|lane| self.solved(depth, self.nodes(block)[lane]))
            };
            let depths = Vec::from_iter((0..=self.placement.sonic).map(of_depth));
            let gas = Vec::from_iter(self.clusters.all.iter().map(|cluster| depths[cluster.depth]));
            let calibration = |(found, cluster): (Measured, &Cluster)| {
                let mean = |lane: usize| {
                    f64::from(found.foreign[lane])
                        + diagonal(&found, lane) * f64::from(depths[cluster.depth][1][lane])
                };
                Calibration {
                    found,
                    defect: from_fn(|lane| self.solved(cluster.depth, self.nodes(block)[lane]) - mean(lane)),
                }
            };
            rays.measured(&gas, &self.entering(block), Crossed::Sphere)
                .into_iter()
                .zip(&self.clusters.all)
                .map(calibration)
                .collect()
        });
        Calibrated { rays, in_sphere }
    }

    /// J and ∂J/∂η on each node of a block, and in each cluster.
    fn in_block(
        &self,
        block: usize,
        sample: &Calibrated,
        (continua, old): (&[NodeContinuum], &[Vec<NodeField>]),
        precision: f64,
    ) -> Vec<[Vec<f64>; 2]> {
        let (nodes, clusters, entering) = (self.nodes(block), &self.clusters.all, self.entering(block));
        let gas = Vec::from_iter(
            clusters
                .iter()
                .zip(continua)
                .map(|(cluster, continuum)| self.gas(block, cluster.depth, continuum)),
        );
        let mut means =
            nodes.map(|node| Vec::from_iter(old.iter().map(|field| field[node].mean / self.units[node])));
        let (mut accelerations, mut weights) =
            (nodes.map(|_| Anderson::new(MOST_SWEEPS)), nodes.map(|_| Vec::new()));
        let (mut sweep, depths) = (0, (self.placement.sonic + 1) as f64);
        loop {
            let sources = Vec::from_iter(
                gas.iter().enumerate().map(|(index, gas)| gas.scattering(|lane| means[lane][index])),
            );
            let (found, mut error) = (sample.rays.measured(&sources, &entering, Crossed::Wind), 0f64);
            for (lane, (mean, weights)) in means.iter_mut().zip(&mut weights).enumerate() {
                // The clusters of the mean flow also stand for empty space, which must not change them.
                let image =
                    Vec::from_iter((0..clusters.len()).map(|index| match index <= self.placement.sonic {
                        true => mean[index],
                        false => sample.in_sphere[block][index].mean(
                            &found[index],
                            sources[index][1][lane].into(),
                            lane,
                        ),
                    }));
                if sweep == 0 {
                    let weight = |index: usize| {
                        (clusters[index].share / depths).sqrt() / image[index].max(mean[index]).max(FAINTEST)
                    };
                    *weights = (0..clusters.len()).map(weight).collect();
                }
                let accelerated = plus(&image, 1.0, &accelerations[lane].correction(mean, &image, weights));
                let new = Vec::from_iter(
                    accelerated.iter().zip(&image).map(|(own, plain)| own.clamp(0.25 * plain, 4.0 * plain)),
                );
                let steps = Vec::from_iter(
                    minus(&new, mean).iter().zip(&*weights).map(|(step, weight)| step * weight),
                );
                (error, *mean) = (error.max(dot(&steps, &steps).sqrt()), new);
            }
            sweep += 1;
            if sweep == MOST_SWEEPS || error < precision * if sweep == 1 { FIRST_SWEEP } else { 1.0 } {
                let of_lane = |(lane, mean): (usize, &Vec<f64>)| {
                    let response = |index: usize| {
                        let (local, BlockGas { opacity, albedo, .. }) =
                            (diagonal(&found[index], lane), &gas[index]);
                        let unscattered =
                            (1.0 - local * f64::from(albedo[lane])).max(MOST_SCATTERINGS.recip());
                        local / (unscattered * f64::from(opacity[lane]) * clusters[index].density)
                    };
                    [
                        mean.iter().map(|mean| mean * self.units[nodes[lane]]).collect(),
                        (0..clusters.len()).map(response).collect(),
                    ]
                };
                return means.iter().enumerate().map(of_lane).collect();
            }
        }
    }

    /// The field in each cluster when they have these continua, to a relative `precision` and starting from old fields.
    pub fn fields(
        &self,
        sample: &Calibrated,
        start: (&[NodeContinuum], &[Vec<NodeField>]),
        precision: f64,
    ) -> Vec<Vec<NodeField>> {
        let blocks = parallel::map_indices(sample.in_sphere.len(), |block| {
            self.in_block(block, sample, start, precision)
        });
        parallel::map_indices(start.1.len(), |index| {
            let of_node = |(old, [mean, response]): (&NodeField, &[Vec<f64>; 2])| NodeField {
                mean: mean[index],
                response: response[index],
                ..*old
            };
            if index <= self.placement.sonic {
                start.1[index].clone()
            } else {
                start.1[index].iter().zip(blocks.iter().flatten()).map(of_node).collect()
            }
        })
    }
}

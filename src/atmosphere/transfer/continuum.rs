//! The radiation field of the continuum and the bulk lines, at all frequencies.

use std::f64::consts::PI;
use std::ops::Range;

use super::feautrier::Feautrier;
use super::moments::{EddingtonFactors, MomentEquations};
use super::rays::ImpactRay;
use crate::atmosphere::structure::Structure;
use crate::numerics::algebra::{Matrix, plus};
use crate::numerics::simd::{F64x8, LANES, vectorised};
use crate::numerics::{interpolate, parallel};
use crate::plasma::equilibrium::continuum::NodeContinuum;
use crate::plasma::equilibrium::frequencies::FrequencyGrid;
use crate::plasma::rates::edge::{RADIANCE, h_over_kt};
use crate::units::constants::LIGHT_SPEED;

/// One task solves so many groups of frequencies. Sums are taken task by task, so threads do not change them.
const GROUPS_PER_TASK: usize = 16;

/// The frequencies at which the transfer is solved. Each node of the frequency grid has one or more such samples, which
/// share its continuum and differ in the opacity of the bulk lines.
pub struct FrequencySamples {
    pub nodes: Vec<usize>,
    /// The samples of each node.
    pub of_node: Vec<Range<usize>>,
}

impl FrequencySamples {
    pub fn new(counts: impl Iterator<Item = usize>) -> Self {
        let mut samples = Self { nodes: Vec::new(), of_node: Vec::new() };
        for (node, count) in counts.enumerate() {
            samples.of_node.push(samples.nodes.len()..samples.nodes.len() + count);
            samples.nodes.resize(samples.nodes.len() + count, node);
        }
        samples
    }

    /// They are solved in groups of [`LANES`].
    pub fn groups(&self) -> usize {
        self.nodes.len().div_ceil(LANES)
    }
}

/// The opacities of the bulk lines per gram, by sample and then by depth.
pub struct SampledLines {
    pub absorption: Vec<f32>,
    pub scattering: Vec<f32>,
    /// At each depth, the source function of their absorption over Planck's.
    pub sources: Vec<f64>,
}

/// The means over the samples of one node, at one depth.
#[derive(Clone, Copy, Default)]
pub struct NodeField {
    /// J, and ∂J/∂η at the same depth.
    pub mean: f64,
    pub response: f64,
    /// The opacity, weighted by the flux, and the emissivity that gives the node's J with it, scattering included.
    pub opacity: f64,
    pub emission: f64,
    /// r²H on the outer side of the depth point.
    pub flux: f64,
}

/// Integrals over frequency.
#[derive(Clone, Default)]
pub struct Bolometric {
    /// r²H on the outer side of each depth point, and last at the inner boundary.
    pub flux: Vec<f64>,
    /// The fall of the radiation pressure from the next depth point to each.
    pub pressure_steps: Vec<f64>,
    /// ∫ (∂B_ν/∂T)/χ dν at each depth.
    transparency: Vec<f64>,
    /// How the net absorption of each of the inner shells grows with ln T in each, if opacities and departure
    /// coefficients stay.
    pub jacobian: Matrix,
    /// At each depth: what the bulk lines absorb beyond what they emit, and the part of their emission that they do not
    /// absorb on the spot.
    pub line_absorption: Vec<f64>,
    pub line_escape: Vec<f64>,
}

pub struct ContinuumField {
    /// By depth and node.
    pub nodes: Vec<Vec<NodeField>>,
    /// Rosseland's mean opacity at each depth, per cm.
    pub rosseland: Vec<f64>,
    pub bolometric: Bolometric,
}

impl ContinuumField {
    /// The intensity that leaves a depth point outward, in each of so many equal `ranges` of μ and on each node.
    pub fn outward_intensities(
        &self,
        structure: &Structure,
        rays: &[ImpactRay],
        depth: usize,
        ranges: usize,
    ) -> Vec<Vec<f64>> {
        let (count, mut equations) = (self.nodes[0].len(), Feautrier::new(structure.len()));
        let mut intensities = vec![Vec::with_capacity(count); ranges];
        for first in (0..count).step_by(LANES) {
            let [opacity, emission] = [|field: NodeField| field.opacity, |field: NodeField| field.emission]
                .map(|part| {
                    let of_depth = |nodes: &Vec<NodeField>| {
                        F64x8::from_fn(|lane| part(nodes[(first + lane).min(count - 1)]))
                    };
                    Vec::from_iter(self.nodes.iter().map(of_depth))
                });
            // Each ray that passes the depth point gives μ and u + v there, and v is known on both sides.
            let of_ray = |ray: &ImpactRay| {
                ray.solve_static(&mut equations, &opacity, &emission);
                let [(_, outside), (mean, inside)] = [depth - 1, depth].map(|at| {
                    let mean = equations.points[at].solution()[0];
                    (mean, equations.points[at].flux(mean))
                });
                (ray.points[depth].cosine, mean + (outside + inside) * 0.5)
            };
            let found = Vec::from_iter(rays.iter().filter(|ray| ray.points.len() > depth).rev().map(of_ray));
            for lane in 0..LANES.min(count - first) {
                let rows = Vec::from_iter(found.iter().map(|(mu, intensity)| [*mu, intensity.0[lane]]));
                for (range, all) in intensities.iter_mut().enumerate() {
                    all.push(interpolate(&rows, (range as f64 + 0.5) / ranges as f64).1.max(0.0));
                }
            }
        }
        intensities
    }
}

/// The gas whose radiation is sought.
pub struct ContinuumProblem<'a> {
    pub structure: &'a Structure,
    pub rays: &'a [ImpactRay],
    pub grid: &'a FrequencyGrid,
    pub samples: &'a FrequencySamples,
    /// For each depth.
    pub temperatures: &'a [f64],
    pub continua: &'a [NodeContinuum],
    pub lines: Option<&'a SampledLines>,
    /// r²H at the inner boundary.
    pub inner_flux: f64,
    /// The outermost depth point of the Jacobian.
    pub first_inner: usize,
}

/// What one task has summed. Its nodes hold Σ J, Σ ∂J/∂η, Σ χ|H|, Σ |H|, Σ (η − κJ) and Σ H for each depth.
struct TaskSums {
    first_node: usize,
    nodes: Vec<Vec<[f64; 6]>>,
    bolometric: Bolometric,
}

impl ContinuumProblem<'_> {
    /// What turns the occupation number of one sample of a node into ∫ I_ν dν.
    fn weight(&self, node: usize) -> f64 {
        RADIANCE * self.grid.middles[node].powi(3) * self.grid.width(node)
            / self.samples.of_node[node].len() as f64
    }

    /// Planck's occupation number, and its derivative d ln B/d ln T.
    #[inline(always)]
    fn planck(&self, depth: usize, node: usize) -> [f64; 2] {
        let boltzmann = self.continua[depth].boltzmann[node];
        let stimulated = (1.0 - boltzmann).recip();
        [boltzmann * stimulated, self.grid.middles[node] * h_over_kt(self.temperatures[depth]) * stimulated]
    }

    /// κ, η and σ of a sample, and the parts of κ and η from the bulk lines.
    #[inline(always)]
    fn gas(&self, depth: usize, sample: usize, planck: f64) -> [f64; 5] {
        let (node, continuum) = (self.samples.nodes[sample], &self.continua[depth]);
        let (at, density) = (sample * self.structure.len() + depth, self.structure.density[depth]);
        let [absorbing, scattering, source] = self.lines.map_or([0.0; 3], |lines| {
            [lines.absorption[at].into(), lines.scattering[at].into(), lines.sources[depth] * planck]
        });
        [
            density * (continuum.absorption[node] + absorbing),
            density * (continuum.emission[node] + absorbing * source),
            density * (continuum.electron + scattering),
            density * absorbing,
            density * absorbing * source,
        ]
    }

    /// (∂B/∂ ln T)/χ of a sample at the inner boundary, to which its flux there is proportional.
    fn diffusion(&self, sample: usize) -> f64 {
        let last = self.structure.len() - 1;
        let [planck, slope] = self.planck(last, self.samples.nodes[sample]);
        let [absorption, _, scattering, ..] = self.gas(last, sample, planck);
        planck * slope / (absorption + scattering)
    }

    /// Solves the `groups` from the `first` on. `flux_scale` turns [`Self::diffusion`] into r²H.
    #[inline(always)]
    fn task(&self, first: usize, groups: &mut [EddingtonFactors], flux_scale: f64) -> TaskSums {
        let (structure, depths, count) = (self.structure, self.structure.len(), self.samples.nodes.len());
        let (inner, first_node) = (depths - self.first_inner, self.samples.nodes[first * LANES]);
        let node_count = self.samples.nodes[count.min((first + groups.len()) * LANES) - 1] + 1 - first_node;
        let mut nodes = vec![vec![[0.0; 6]; depths]; node_count];
        let mut moments = MomentEquations::new(structure);
        let [mut planck, mut slopes, mut pressure, mut transparency, mut passed] =
            [0; 5].map(|_| vec![F64x8::ZERO; depths]);
        let [mut absorbing, mut emitting, mut line_absorption, mut line_escape] =
            [0; 4].map(|_| vec![F64x8::ZERO; depths]);
        let (mut flux, mut jacobian) = (vec![F64x8::ZERO; depths + 1], vec![F64x8::ZERO; inner * inner]);
        for (group, factors) in (first..).zip(groups) {
            let (used, mut weight) = (LANES.min(count - group * LANES), F64x8::ZERO);
            for lane in 0..LANES {
                let sample = group * LANES + lane.min(used - 1);
                let node = self.samples.nodes[sample];
                weight.0[lane] = if lane < used { self.weight(node) } else { 0.0 };
                moments.inner_flux.0[lane] = flux_scale * self.diffusion(sample);
                let is_as_before = lane > 0 && node == self.samples.nodes[sample.max(1) - 1];
                for depth in 0..depths {
                    [planck[depth].0[lane], slopes[depth].0[lane]] = match is_as_before && lane < used {
                        true => [planck[depth].0[lane - 1], slopes[depth].0[lane - 1]],
                        false => self.planck(depth, node),
                    };
                    [
                        moments.absorption[depth].0[lane],
                        moments.emission[depth].0[lane],
                        moments.scattering[depth].0[lane],
                        absorbing[depth].0[lane],
                        emitting[depth].0[lane],
                    ] = self.gas(depth, sample, planck[depth].0[lane]);
                }
            }
            moments.solve_and_renew(self.rays, factors);
            for (sum, own) in flux.iter_mut().zip(&moments.flux) {
                *sum += weight * *own;
            }
            for depth in 0..depths {
                let (next, opacity) = ((depth + 1).min(depths - 1), moments.opacity(depth));
                pressure[depth] += weight * (opacity + moments.opacity(next)) * moments.flux[depth + 1];
                transparency[depth] += weight * planck[depth] * slopes[depth] / opacity;
                line_absorption[depth] += weight * (absorbing[depth] * moments.mean[depth] - emitting[depth]);
                line_escape[depth] +=
                    weight * emitting[depth] * (F64x8::ONE - absorbing[depth] * moments.response[depth]);
                let net = moments.emission[depth] - moments.absorption[depth] * moments.mean[depth];
                for lane in 0..used {
                    let flux =
                        moments.flux[depth].0[lane].abs() + moments.flux[depth + 1].0[lane].abs() + 1e-200;
                    let own = [
                        moments.mean[depth].0[lane],
                        moments.response[depth].0[lane],
                        opacity.0[lane] * flux,
                        flux,
                        net.0[lane],
                        moments.flux[depth].0[lane],
                    ];
                    let sums = &mut nodes[self.samples.nodes[group * LANES + lane] - first_node][depth];
                    *sums = std::array::from_fn(|at| sums[at] + own[at]);
                }
            }
            let (points, slopes) =
                (&moments.equations.points[self.first_inner..], &slopes[self.first_inner..]);
            for (row, point) in points.iter().enumerate() {
                // The inverse of the equations is symmetric, and falls from its diagonal by the transmissions.
                let (mut inverse, heating) = (point.solution()[1] * weight, point.emission * slopes[row]);
                let own = if row + 1 == inner {
                    (point.emission - moments.inner_flux) * slopes[row]
                } else {
                    heating
                };
                passed[row] = point.transmission();
                jacobian[row * inner + row] += inverse * point.leakage() * own * -1.0;
                for outer in (0..row).rev() {
                    inverse = inverse * passed[outer];
                    jacobian[outer * inner + row] += points[outer].absorption * inverse * own;
                    jacobian[row * inner + outer] +=
                        point.absorption * inverse * points[outer].emission * slopes[outer];
                }
            }
        }
        let summed = |all: &[F64x8]| Vec::from_iter(all.iter().map(|lanes| lanes.sum()));
        let step = |depth: usize| {
            let radii = &structure.radius;
            2.0 * PI / LIGHT_SPEED * pressure[depth].sum() * structure.step(depth)
                / (radii[depth] * radii[depth + 1])
        };
        let bolometric = Bolometric {
            flux: summed(&flux),
            pressure_steps: (0..depths - 1).map(step).collect(),
            transparency: summed(&transparency),
            line_absorption: summed(&line_absorption),
            line_escape: summed(&line_escape),
            jacobian: jacobian.chunks(inner).map(summed).collect(),
        };
        TaskSums { first_node, nodes, bolometric }
    }

    /// `factors` holds the Eddington factors of each group of samples, and is renewed.
    pub fn solve(&self, factors: &mut [EddingtonFactors]) -> ContinuumField {
        let (depths, node_count) = (self.structure.len(), self.grid.middles.len());
        let samples = self.samples.nodes.iter().enumerate();
        let flux_scale = self.inner_flux
            / samples.map(|(sample, &node)| self.weight(node) * self.diffusion(sample)).sum::<f64>();
        let mut tasks = Vec::from_iter(factors.chunks_mut(GROUPS_PER_TASK).map(|groups| (groups, None)));
        parallel::for_each_part(tasks.iter_mut(), |task, (groups, sums)| {
            *sums = Some(vectorised(
                #[inline(always)]
                || self.task(task * GROUPS_PER_TASK, groups, flux_scale),
            ));
        });
        let mut sums = vec![vec![[0.0; 6]; node_count]; depths];
        let mut bolometric: Option<Bolometric> = None;
        for task in tasks.into_iter().filter_map(|task| task.1) {
            for (node, own) in (task.first_node..).zip(&task.nodes) {
                for (sums, own) in sums.iter_mut().zip(own) {
                    sums[node] = std::array::from_fn(|at| sums[node][at] + own[at]);
                }
            }
            bolometric =
                Some(bolometric.map_or_else(|| task.bolometric.clone(), |sum| sum.plus(&task.bolometric)));
        }
        let bolometric = bolometric.unwrap_or_default();
        let node_field =
            |([mean, response, weighted, size, net, flux], samples): (&[f64; 6], &Range<usize>)| {
                let (count, opacity) = (samples.len() as f64, weighted / size);
                let emission = ((opacity * mean + net) / count).max(0.0);
                NodeField {
                    mean: mean / count,
                    response: response / count,
                    opacity,
                    emission,
                    flux: flux / count,
                }
            };
        let rosseland = |depth: usize| {
            let weight = |(node, samples): (usize, &Range<usize>)| {
                self.weight(node) * samples.len() as f64 * self.planck(depth, node).iter().product::<f64>()
            };
            self.samples.of_node.iter().enumerate().map(weight).sum::<f64>() / bolometric.transparency[depth]
        };
        ContinuumField {
            nodes: sums
                .iter()
                .map(|sums| sums.iter().zip(&self.samples.of_node).map(node_field).collect())
                .collect(),
            rosseland: (0..depths).map(rosseland).collect(),
            bolometric,
        }
    }
}

impl Bolometric {
    fn plus(&self, other: &Self) -> Self {
        Self {
            flux: plus(&self.flux, 1.0, &other.flux),
            pressure_steps: plus(&self.pressure_steps, 1.0, &other.pressure_steps),
            line_absorption: plus(&self.line_absorption, 1.0, &other.line_absorption),
            line_escape: plus(&self.line_escape, 1.0, &other.line_escape),
            transparency: plus(&self.transparency, 1.0, &other.transparency),
            jacobian: self
                .jacobian
                .iter()
                .zip(&other.jacobian)
                .map(|(own, other)| plus(own, 1.0, other))
                .collect(),
        }
    }
}

//! Clusters of cells that differ alike from the mean flow. The rate equations are solved once for each.
//!
//! The constants change the result, by its resolution.

use glam::{DMat3, DVec3};

use super::placement::{Placement, Step};
use crate::model::Symmetry;
use crate::numerics::parallel;
use crate::plasma::dilution;
use crate::plasma::equilibrium::inputs::LocalGas;
use crate::plasma::populations::clumps::clumping_factor;
use crate::plasma::rates::escape::{LocalFlow, mean_slope, tensor, thermal_gradient};

/// The widths of a cluster: in ln ρ, in the logarithm of the mean velocity gradient, in the radial gradient over that
/// one, and in θ and φ. They grow by the factor until there are few enough clusters, and the last two by its square.
const WIDTHS: [f32; 5] = [0.3, 0.5, 0.6, 0.13, 0.2];
const WIDENING_FACTOR: f32 = 1.15;
/// For a wind with an axis of symmetry, and for one without.
const MOST_CLUSTERS: [f64; 2] = [1200.0, 2500.0];
/// Gas that is thinner than this fraction of the mean flow is solved as if it were not.
const LEAST_CONTRAST: f64 = 1e-4;
/// A cell's gradient is carried to the depth point of its cluster as that of the mean flow, but by at most this factor.
const MOST_TREND: f64 = 2.0;
/// A cluster has the mean velocity gradients of so many of its cells.
const SAMPLED_CELLS: usize = 8;

/// Gas at one depth point of the sphere.
pub struct Cluster {
    pub depth: usize,
    /// Its mean density, and its gas inside any unresolved clumps.
    pub density: f64,
    pub gas: LocalGas,
    pub flow: LocalFlow,
    /// Its fraction of the supersonic mass around that depth point.
    pub share: f64,
}

pub struct Clusters {
    /// The first are the mean flow itself, one for each depth point down to the sonic one.
    pub all: Vec<Cluster>,
    /// For each cell: its cluster, and its density over that of the mean flow.
    of_cell: Vec<(u32, f32)>,
}

/// A cell, as it would be at the nearest depth point.
struct CellAtDepth {
    cell: usize,
    depth: usize,
    is_supersonic: bool,
    mass: f64,
    contrast: f64,
    clumping: f64,
    coordinates: [f32; 5],
}

/// The velocity gradient of a cell that is carried to a depth point.
fn gradient_at(placement: &Placement, cell: usize, depth: usize) -> DMat3 {
    let (radius, gas) = (placement.stretch * placement.wind.centre(cell).length(), placement.structure());
    let ([_, speed, gradient], own) =
        (placement.mean_flow(radius), tensor(&placement.wind, cell) / placement.stretch);
    let [lateral, radial] =
        [gas.speed[depth] * radius / (speed * gas.radius[depth]), gas.gradient[depth] / gradient]
            .map(|trend| trend.clamp(MOST_TREND.recip(), MOST_TREND));
    let mut carried = own * lateral;
    carried.z_axis.z = own.z_axis.z * radial;
    carried
}

fn mean_gradient(placement: &Placement, depth: usize) -> DMat3 {
    let gas = placement.structure();
    DMat3::from_diagonal(DVec3::splat(gas.speed[depth] / gas.radius[depth]).with_z(gas.gradient[depth]))
}

impl CellAtDepth {
    fn new(placement: &Placement, cell: usize) -> Option<Self> {
        let (wind, gas, stretch) = (&placement.wind, placement.structure(), placement.stretch);
        let (mass, position) = (wind.density(cell) * wind.volumes()[cell], wind.centre(cell) * stretch);
        (mass > 0.0).then_some(())?;
        let (radius, star) = (position.length(), &placement.sphere.star);
        let depth = placement.depth_at(radius).round() as usize;
        let contrast = wind.density(cell) / (stretch * stretch * placement.mean_flow(radius)[0]);
        let clumping = star.formed_clumps(clumping_factor(wind, cell), gas.speed[depth]);
        let [own, mean] =
            [gradient_at(placement, cell, depth), mean_gradient(placement, depth)].map(|flow| {
                let slope = mean_slope(flow).max(1e-30);
                [slope.ln(), flow.z_axis.z.abs() / slope]
            });
        let angles = match wind.symmetry() {
            Symmetry::Spherical => [0.0; 2],
            Symmetry::Axial => [(position.z / radius).asin(), 0.0],
            _ => [(position.z / radius).asin(), position.y.atan2(position.x)],
        };
        let density = (contrast * clumping / gas.clumping[depth]).max(LEAST_CONTRAST).ln();
        let coordinates =
            [density, own[0] - mean[0], own[1] - mean[1], angles[0], angles[1]].map(|it| it as f32);
        let is_supersonic = radius >= placement.sonic_radius();
        Some(Self { cell, depth, is_supersonic, mass, contrast, clumping, coordinates })
    }
}

impl Cluster {
    fn new(placement: &Placement, depth: usize, [contrast, clumping]: [f64; 2], gradients: &[DMat3]) -> Self {
        let (gas, sphere) = (placement.structure(), &placement.sphere);
        let (density, radius) = (gas.density[depth] * contrast.max(LEAST_CONTRAST), gas.radius[depth]);
        let (starlight, temperature) =
            (dilution(radius / gas.base_radius), sphere.state.layers[depth].temperature());
        let flows = Vec::from_iter(
            gradients
                .iter()
                .map(|&flow| LocalFlow::new(flow, starlight, thermal_gradient(temperature, radius))),
        );
        let trace = |flow: &DMat3| flow.x_axis.x + flow.y_axis.y + flow.z_axis.z;
        let gas = LocalGas {
            density: density * clumping,
            divergence: gradients.iter().map(trace).sum::<f64>() / gradients.len() as f64,
            ..sphere.state.layers[depth].gas
        };
        Self { depth, density, gas, flow: LocalFlow::mean(&flows), share: 0.0 }
    }

    /// It has their mass, and their emission measure.
    fn of_cells(placement: &Placement, cells: &[&CellAtDepth], shell_masses: &[f64]) -> Self {
        let sum =
            |of: &dyn Fn(&CellAtDepth) -> f64| cells.iter().map(|cell| cell.mass * of(cell)).sum::<f64>();
        let (mass, contrast, depth) = (sum(&|_| 1.0), sum(&|cell| cell.contrast), cells[0].depth);
        let sampled = cells.iter().step_by(cells.len().div_ceil(SAMPLED_CELLS));
        let gradients = Vec::from_iter(sampled.map(|cell| gradient_at(placement, cell.cell, depth)));
        let densities = [contrast / mass, sum(&|cell| cell.contrast * cell.clumping) / contrast];
        let share = if cells[0].is_supersonic { mass / shell_masses[depth] } else { 0.0 };
        Self { share, ..Self::new(placement, depth, densities, &gradients) }
    }
}

impl Clusters {
    /// There may be `refinement` times as many as usual.
    pub fn new(placement: &Placement, refinement: f64) -> Self {
        let (wind, gas) = (&placement.wind, placement.structure());
        // The volumes are computed in parallel when they are first needed, which must not be inside a parallel loop.
        let mut of_cell = vec![(0, 0.0); wind.volumes().len()];
        let cells = parallel::map_indices(wind.cells(), |cell| CellAtDepth::new(placement, cell));
        let (cells, mut widening) = (Vec::from_iter(cells.iter().flatten()), refinement.recip() as f32);
        let most = MOST_CLUSTERS[usize::from(wind.symmetry() == Symmetry::None)] * refinement * refinement;
        let keyed = loop {
            let key = |index: usize| {
                let (cell, factors) = (cells[index], [1, 1, 1, 2, 2].map(|power| widening.powi(power)));
                let bins: [i16; 5] = std::array::from_fn(|axis| {
                    (cell.coordinates[axis] / (WIDTHS[axis] * factors[axis])).round() as i16
                });
                ((cell.depth as u16, cell.is_supersonic, bins), index as u32)
            };
            let mut keyed = parallel::map_indices(cells.len(), key);
            keyed.sort_unstable();
            if keyed.chunk_by(|a, b| a.0 == b.0).count() as f64 <= most {
                break keyed;
            }
            widening *= WIDENING_FACTOR;
        };
        let mut shell_masses = vec![0.0; placement.sonic + 1];
        cells.iter().filter(|cell| cell.is_supersonic).for_each(|cell| shell_masses[cell.depth] += cell.mass);
        let members = keyed
            .chunk_by(|a, b| a.0 == b.0)
            .map(|same| Vec::from_iter(same.iter().map(|it| cells[it.1 as usize])));
        let members = Vec::from_iter(members);
        let of_mean = |depth: usize| {
            Cluster::new(placement, depth, [1.0, gas.clumping[depth]], &[mean_gradient(placement, depth)])
        };
        let mut all = Vec::from_iter((0..=placement.sonic).map(of_mean));
        for (index, cells) in (all.len() as u32..).zip(&members) {
            cells.iter().for_each(|cell| of_cell[cell.cell] = (index, cell.contrast as f32));
        }
        all.extend(parallel::map(&members, |cells| Cluster::of_cells(placement, cells, &shell_masses)));
        Self { all, of_cell }
    }

    /// The cluster of a cell and its density over that of the mean flow, unless it is empty.
    #[inline]
    pub fn of_cell(&self, cell: usize) -> Option<(usize, f64)> {
        let (cluster, contrast) = self.of_cell[cell];
        (contrast > 0.0).then_some((cluster as usize, contrast.into()))
    }

    /// The cluster of a step through the cells, and its column mass. Empty space has the nearest one of the mean flow.
    #[inline]
    pub fn along(&self, step: &Step) -> (usize, f64) {
        let found = step.cell.and_then(|cell| self.of_cell(cell));
        found.map_or((step.depth.round() as usize, 0.0), |(cluster, contrast)| {
            (cluster, contrast * step.column)
        })
    }
}

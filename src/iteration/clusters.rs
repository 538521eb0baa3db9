//! Clusters of similar cells, for each of which the rate equations are solved once.
//!
//! The cells of a cluster lie in one region, and have nearly one density, temperature and velocity gradient.
//! They have the same ratios of levels, and of ions times n_e, so a recombination line still follows each
//! cell's own ρ². The constants change the result, by its resolution, except for those of the noise sample.

use std::f64::consts::{GOLDEN_RATIO, SQRT_2};

use super::regions::Regions;
use crate::model::Wind;
use crate::numerics::{kronecker_point, parallel};
use crate::plasma::equilibrium::inputs::LocalGas;
use crate::plasma::populations::clumps::clumping_factor;
use crate::plasma::populations::gas::least_density;
use crate::plasma::populations::levels::CellClusters;
use crate::plasma::populations::matter::{PlasmaInputs, dilution};
use crate::plasma::rates::escape::{LocalFlow, mean_slope, tensor, thermal_gradient};

/// In a model with at most this many cells, each is a cluster.
const FEW_CELLS: usize = 512;
const MOST_CLUSTERS: usize = 20_000;
/// The widths of a cluster in ln ρ, in ln T, in the logarithm of a line's optical depth, and in the radial
/// gradient over the mean one. They grow by the factor until there are few enough clusters.
const DENSITY_WIDTH: f32 = 0.3;
const TEMPERATURE_WIDTH: f32 = 0.04;
const LINE_OPTICAL_DEPTH_WIDTH: f32 = 0.5;
const GRADIENT_WIDTH: f32 = 0.7;
const WIDENING_FACTOR: f32 = 1.4;
/// The noise is measured in an eighth of the clusters, within these limits.
const SMALLEST_SAMPLE: usize = 64;
const LARGEST_SAMPLE: usize = 512;
/// A region is searched for the cells of other regions at this many points.
const PROBES: usize = 64;

pub struct Cluster {
    pub cell: usize,
    /// `None` below the inner boundary.
    pub region: Option<usize>,
    /// In stellar radii.
    pub radius: f64,
    /// The mean density, and that of the clumps.
    pub density: f64,
    pub clump_density: f64,
    /// The mass of the cluster, its volume in cm³, and its number of cells with gas.
    pub mass: f64,
    pub volume: f64,
    pub cells: usize,
    pub flow: LocalFlow,
    /// The density over the mean gradient, which times a line's strength is its typical optical depth.
    pub column: f64,
    pub divergence: f64,
    /// The dilution of the star's radiation, and its mean squared cosine to the radius in the region.
    pub dilution: f64,
    pub beaming: f64,
    /// The dilution over its mean in the region.
    pub relative_dilution: f64,
}

impl Cluster {
    pub fn local_gas(&self) -> LocalGas {
        LocalGas {
            cell: self.cell,
            density: self.clump_density,
            line_column: self.column,
            divergence: self.divergence,
            keeps_temperature: self.region.is_none(),
        }
    }
}

fn cluster_cells(setup: &PlasmaInputs, regions: &Regions) -> CellClusters {
    let (wind, cells) = (&setup.wind, setup.wind.cells() as u32);
    if wind.cells() <= FEW_CELLS {
        return CellClusters { of_cell: (0..cells).collect(), representatives: (0..cells).collect() };
    }
    let describe = |cell: usize| {
        let (position, flow) = (wind.centre(cell) / wind.star_radius(), tensor(wind, cell));
        let (density, slope) = (wind.density(cell).max(1e-100), mean_slope(flow).max(1e-30));
        let is_interior = regions.radii[0] > 1.0 && position.length() < regions.radii[0];
        let temperature = if setup.thermal_balance && !is_interior { 1.0 } else { wind.temperature(cell) };
        let logarithms = [density * clumping_factor(wind, cell), temperature, density / slope].map(f64::ln);
        let values = [logarithms[0], logarithms[1], logarithms[2], flow.z_axis.z.abs() / slope];
        (if is_interior { u32::MAX } else { regions.at(position) as u32 }, values.map(|value| value as f32))
    };
    let points: Vec<(u32, [f32; 4])> = parallel::map_indices(wind.cells(), describe);
    let widths = [DENSITY_WIDTH, TEMPERATURE_WIDTH, LINE_OPTICAL_DEPTH_WIDTH, GRADIENT_WIDTH];
    let mut widening = 1.0;
    loop {
        let key = |cell: u32| {
            let (region, values) = points[cell as usize];
            let bins = [0, 1, 2, 3].map(|axis| (values[axis] / (widths[axis] * widening)).floor() as i16);
            ((region, bins), cell)
        };
        let mut keyed = parallel::map_indices(cells as usize, |cell| key(cell as u32));
        keyed.sort_unstable();
        if keyed.chunk_by(|a, b| a.0 == b.0).count() > MOST_CLUSTERS.max(16 * regions.count()) {
            widening *= WIDENING_FACTOR;
            continue;
        }
        let mut membership = CellClusters { of_cell: vec![0; wind.cells()], representatives: Vec::new() };
        for (index, members) in (0..).zip(keyed.chunk_by(|a, b| a.0 == b.0)) {
            let scaled = |cell: u32, axis: usize| f64::from(points[cell as usize].1[axis] / widths[axis]);
            let mean = [0, 1, 2, 3].map(|axis| {
                members.iter().map(|member| scaled(member.1, axis)).sum::<f64>() / members.len() as f64
            });
            let distance =
                |cell: u32| (0..4).map(|axis| (scaled(cell, axis) - mean[axis]).powi(2)).sum::<f64>();
            let distances = members.iter().map(|member| (distance(member.1), member.1));
            let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0));
            membership.representatives.push(nearest.map_or(0, |nearest| nearest.1));
            members.iter().for_each(|member| membership.of_cell[member.1 as usize] = index);
        }
        return membership;
    }
}

pub fn find_clusters(setup: &PlasmaInputs, regions: &Regions) -> (CellClusters, Vec<Cluster>) {
    let (wind, membership, inner_radius) = (&setup.wind, cluster_cells(setup, regions), regions.radii[0]);
    let least_density = least_density(wind);
    let cluster = |&cell: &u32| {
        let (cell, position) = (cell as usize, wind.centre(cell as usize) / wind.star_radius());
        let (flow, radius, region) = (tensor(wind, cell), position.length(), regions.at(position));
        let (density, dilution_factor) =
            (wind.density(cell).max(least_density), dilution(radius / inner_radius));
        let least_gradient = thermal_gradient(wind.temperature(cell), radius * wind.star_radius());
        let [mean_dilution, beaming] = regions.starlight(region);
        Cluster {
            cell,
            region: (inner_radius == 1.0 || radius >= inner_radius).then_some(region),
            radius,
            density,
            clump_density: density * clumping_factor(wind, cell),
            mass: 0.0,
            volume: 0.0,
            cells: 0,
            flow: LocalFlow::new(flow, dilution_factor, least_gradient),
            column: density / mean_slope(flow).max(least_gradient),
            divergence: flow.x_axis.x + flow.y_axis.y + flow.z_axis.z,
            dilution: dilution_factor,
            beaming,
            relative_dilution: dilution_factor / mean_dilution,
        }
    };
    let mut clusters: Vec<Cluster> = parallel::map(&membership.representatives, cluster);
    for (cell, (&index, volume)) in membership.of_cell.iter().zip(wind.volumes()).enumerate() {
        let (cluster, mass) = (&mut clusters[index as usize], wind.density(cell) * volume);
        cluster.mass += mass;
        cluster.volume += volume;
        cluster.cells += usize::from(mass > 0.0);
    }
    (membership, clusters)
}

/// The clusters with gas in a region, and the fraction of its volume that each fills.
pub type Members = Vec<(usize, f64)>;

/// A cell belongs to the region that holds its centre, but a large one reaches into others.
pub fn members(wind: &Wind, regions: &Regions, cells: &CellClusters, clusters: &[Cluster]) -> Vec<Members> {
    let mut all = vec![Members::new(); regions.count()];
    for (index, cluster) in clusters.iter().enumerate() {
        cluster.region.iter().for_each(|&region| all[region].push((index, cluster.volume)));
    }
    parallel::for_each_part(all.iter_mut(), |region, members| {
        let (each, own) = ((PROBES as f64).recip(), members.iter().map(|member| member.1).sum::<f64>());
        let probe = |step: usize| {
            let fractions = kronecker_point(step, [each, SQRT_2, GOLDEN_RATIO]);
            let cell = wind.locate(regions.point(region, fractions) * wind.star_radius())?;
            Some(cells.of(cell))
        };
        let (hits, mut overlapping): (Vec<usize>, Vec<usize>) =
            (0..PROBES).filter_map(probe).partition(|&index| clusters[index].region == Some(region));
        let room = regions.volume(region) * wind.star_radius().powi(3);
        let filled = (each * hits.len() as f64).max((own / room).min(each));
        members.iter_mut().for_each(|member| member.1 *= filled / own);
        overlapping.sort_unstable();
        members.extend(overlapping.chunk_by(usize::eq).map(|same| (same[0], each * same.len() as f64)));
        members.retain(|member| clusters[member.0].cells > 0);
    });
    all
}

/// Clusters in every region whose number is a multiple of `stride`, drawn evenly by their cells.
pub fn noise_sample(clusters: &[Cluster], stride: usize) -> Vec<(usize, usize)> {
    let is_seen = |cluster: &Cluster| cluster.region.is_some_and(|region| region % stride == 0);
    let seen = || clusters.iter().enumerate().filter(|cluster| is_seen(cluster.1));
    let cells: usize = seen().map(|cluster| cluster.1.cells).sum();
    let each = cells.div_ceil((clusters.len() / 8).clamp(SMALLEST_SAMPLE, LARGEST_SAMPLE)).max(1);
    let mut passed = 0usize;
    let drawn = seen().map(|(index, cluster)| {
        let before = passed;
        passed += cluster.cells;
        (index, passed.div_ceil(each) - before.div_ceil(each))
    });
    drawn.filter(|entry| entry.1 > 0).collect()
}

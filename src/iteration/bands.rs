//! The frequency bands in which packets measure the mean intensity.
//!
//! The constants change the result, by the resolution of J_ν.

use crate::atomic::HERTZ_PER_EV;
use crate::plasma::atoms::species::Species;
use crate::plasma::equilibrium::frequencies::FrequencyGrid;

pub const NODES_PER_BAND: usize = 3;
/// It lies below every edge, Hz.
const LOWEST: f64 = 2.5e11;
/// Between these energies in eV, a band has the fine width in ln ν. Beyond, it grows to the coarse one.
const FINE_FROM: f64 = 8.0;
const FINE_UP_TO: f64 = 100.0;
const FINE_WIDTH: f64 = 0.04;
const COARSE_WIDTH: f64 = 0.3;
/// An edge this close to a more important one, in ln ν, does not start a band of its own.
const NARROWEST: f64 = 0.006;
/// Nor does a point of the regular grid within this fraction of its step from an edge.
const LEAST_OF_STEP: f64 = 0.45;
/// This many of the lowest edges of hydrogen and helium start a band. Of other ions only the ground's does.
const H_AND_HE_EDGES: usize = 5;

/// The mean intensity in a band is a multiple, its scale, of the grid's reference spectrum.
pub struct Bands {
    pub edges: Vec<f64>,
    /// Each band has [`NODES_PER_BAND`] of its nodes.
    pub grid: FrequencyGrid,
    /// For each band, ∫ J_ν dν at the scale 1.
    pub intensities: Vec<f64>,
}

fn band_edges(species: &Species, highest: f64) -> Vec<f64> {
    let mut edges = vec![LOWEST, highest];
    let mut add = |frequency: f64, room: f64| {
        if frequency < highest && edges.iter().all(|edge| (edge / frequency).ln().abs() > room) {
            edges.push(frequency);
        }
    };
    let channels = || species.channels.iter().map(|&ion| &species.ions[ion]);
    channels().for_each(|ion| add(ion.edges[0].frequency, NARROWEST));
    for ion in channels().filter(|ion| ion.element <= 2) {
        let with_edges = ion.edges.iter().take(H_AND_HE_EDGES).filter(|edge| edge.exists());
        with_edges.for_each(|edge| add(edge.frequency, 2.0 * NARROWEST));
    }
    let mut frequency = LOWEST;
    while frequency < highest {
        let energy = frequency / HERTZ_PER_EV;
        let widening = (FINE_FROM / energy).max(energy / FINE_UP_TO).max(1.0).sqrt();
        let width = (FINE_WIDTH * widening).min(COARSE_WIDTH);
        add(frequency, LEAST_OF_STEP * width);
        frequency *= width.exp();
    }
    edges.sort_by(f64::total_cmp);
    edges
}

impl Bands {
    /// Up to the frequency `highest`, for a star of this temperature.
    pub fn new(species: &Species, temperature: f64, highest: f64) -> Self {
        let edges = band_edges(species, highest);
        let split = |ends: &[f64]| {
            let [low, high] = [ends[0], ends[1]];
            (0..NODES_PER_BAND).map(move |node| low * (high / low).powf(node as f64 / NODES_PER_BAND as f64))
        };
        let grid =
            FrequencyGrid::new(edges.windows(2).flat_map(split).chain([highest]).collect(), temperature);
        let intensity = |band: usize| Self::nodes(band).map(|node| grid.reference_intensity(node)).sum();
        Self { intensities: (0..edges.len() - 1).map(intensity).collect(), edges, grid }
    }

    pub fn count(&self) -> usize {
        self.edges.len() - 1
    }

    pub fn nodes(band: usize) -> std::ops::Range<usize> {
        band * NODES_PER_BAND..(band + 1) * NODES_PER_BAND
    }

    /// The node in the middle of a band.
    pub fn centre(band: usize) -> usize {
        band * NODES_PER_BAND + NODES_PER_BAND / 2
    }
}

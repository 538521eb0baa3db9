//! Bounds on the continuum opacity in radial zones.
//!
//! A density class cannot tell the two sides of an ionisation front apart, where the opacity differs
//! by many orders of magnitude at one density. Zones can, in a model that is made of shells.

use std::sync::OnceLock;

use super::majorants::{ContinuumBound, FrequencyRange, last_node};
use crate::plasma::populations::gas::CellStates;
use crate::plasma::populations::matter::{Matter, PlasmaInputs};

/// It changes only the cost.
const MAX_ZONES: usize = 256;

#[derive(Default)]
pub struct Zones {
    /// The squared radii between zones, in stellar radii.
    borders: Vec<f64>,
    /// The cells of each zone, and their bound once a packet has needed it.
    zones: Vec<(Vec<u32>, OnceLock<ContinuumBound>)>,
    last_node: f32,
}

impl Zones {
    pub fn new(setup: &PlasmaInputs, gas: Option<&CellStates>) -> Self {
        let wind = &setup.wind;
        let Some(gas) = gas.filter(|_| wind.has_shells()) else { return Self::default() };
        let edges = wind.radial_edges();
        let inner = edges[..edges.len() - 1].iter().step_by((edges.len() - 1).div_ceil(MAX_ZONES)).skip(1);
        let borders: Vec<f64> = inner.map(|edge| (edge / wind.star_radius()).powi(2)).collect();
        let mut zones: Vec<_> = (0..=borders.len()).map(|_| (Vec::new(), OnceLock::new())).collect();
        for cell in 0..wind.cells() {
            let squared = (wind.centre(cell) / wind.star_radius()).length_squared();
            zones[borders.partition_point(|&border| border <= squared)].0.push(cell as u32);
        }
        Self { borders, zones, last_node: last_node(gas) }
    }

    /// A bound on the continuum opacity between two squared radii, in stellar radii, if they span no
    /// more than `most` zones.
    pub fn majorant(
        &self,
        matter: &Matter,
        squared: [f64; 2],
        most: usize,
        band: FrequencyRange,
    ) -> Option<f64> {
        let (Zones { borders, zones, last_node }, gas) = (self, matter.gas.as_ref()?);
        let [first, last] = squared.map(|squared| borders.partition_point(|&border| border <= squared));
        let spanned = zones.get(first..=last).filter(|zones| zones.len() <= most)?;
        let of_cells = |cells: &[u32]| ContinuumBound::of_cells(&matter.setup, gas, cells, *last_node);
        let bounds = spanned.iter().map(|(cells, bound)| bound.get_or_init(|| of_cells(cells)));
        bounds.map(|bound| bound.between(band)).reduce(f64::max)
    }
}

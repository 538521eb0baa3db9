//! The populations and the radiation field of a wind's clusters.

use std::sync::Arc;

use super::clusters::Clusters;
use super::continuum_rays::SETS;
use super::placement::Placement;
use crate::atmosphere::layer::Layer;
use crate::atmosphere::solver::{AtmosphereChange, TEMPERATURE_IMPORTANCE};
use crate::atmosphere::transfer::continuum::NodeField;
use crate::numerics::algebra::max_norm;
use crate::numerics::parallel;

/// An ion counts in full if it holds this fraction of its element. It changes the result within the tolerance.
const TRACE: f64 = 1e-4;

/// The unknowns of a cluster: the logarithms of a `CellSolution`, and last ln T.
pub type Unknowns = Vec<f64>;

/// A wind in statistical equilibrium and thermal balance, on the photosphere of its mean flow.
pub(crate) struct SolvedSnapshot {
    pub(super) placement: Arc<Placement>,
    pub(super) clusters: Arc<Clusters>,
    pub(super) unknowns: Vec<Unknowns>,
    pub(super) fields: Vec<Vec<NodeField>>,
    /// The indices of the leading unknowns: the ions, the terms of hydrogen and helium, and the temperature.
    pub(super) leading: Vec<usize>,
    /// For each set of rays and each cluster, how far that set alone would move the leading unknowns.
    pub(super) deviations: Vec<Vec<Vec<f32>>>,
    pub changes: Vec<AtmosphereChange>,
    pub is_converged: bool,
}

impl SolvedSnapshot {
    /// Every cluster has the populations and the radiation of the sphere.
    pub(super) fn first_guess(placement: Placement) -> Self {
        let (clusters, sphere) =
            (Clusters::new(&placement, placement.sphere.star.refinement), &placement.sphere);
        let of_depth = |layer: &Layer| [layer.solution.logarithms(), vec![layer.temperature().ln()]].concat();
        let unknowns = parallel::map(&clusters.all, |cluster| of_depth(&sphere.state.layers[cluster.depth]));
        let (equations, ions) = (&sphere.atoms.equations, &sphere.atoms.species().ions);
        let light_terms =
            (0..ions.len()).filter(|&ion| ions[ion].element <= 2).flat_map(|ion| equations.span(ion));
        Self {
            leading: (0..ions.len())
                .chain(light_terms.map(|term| ions.len() + term))
                .chain([unknowns[0].len() - 1])
                .collect(),
            fields: clusters
                .all
                .iter()
                .map(|cluster| sphere.state.field.nodes[cluster.depth].clone())
                .collect(),
            unknowns,
            placement: placement.into(),
            clusters: clusters.into(),
            deviations: Vec::new(),
            changes: Vec::new(),
            is_converged: false,
        }
    }

    /// The gas of a cluster, as all rays give it or as one `set` of them would.
    pub(super) fn layer(&self, index: usize, set: Option<usize>) -> Layer {
        let mut unknowns = self.unknowns[index].clone();
        if let Some(deviations) = set.and_then(|set| self.deviations.get(set)) {
            self.leading
                .iter()
                .zip(&deviations[index])
                .for_each(|(&at, step)| unknowns[at] += f64::from(*step));
        }
        let temperature = unknowns.pop().unwrap_or_default().exp();
        Layer::of_gas(
            &self.placement.sphere.atoms.equations,
            self.clusters.all[index].gas,
            temperature,
            &unknowns,
        )
    }

    /// How much each unknown of a cluster matters, in this gas. Unlike the sphere's, a cluster may lack a stage of helium.
    pub(super) fn importance(&self, layer: &Layer) -> Vec<f64> {
        let (atoms, fractions) = (&self.placement.sphere.atoms, &layer.solution.fractions);
        let (mut weights, ions) = (layer.importance(atoms), fractions.len());
        for ion in 0..ions - 1 {
            let [own, next] = [ion, ion + 1].map(|at| (fractions[at] / TRACE).min(1.0));
            weights[ion] *= next;
            weights[ions..][atoms.equations.span(ion)].iter_mut().for_each(|weight| *weight *= own.max(next));
        }
        weights.push(TEMPERATURE_IMPORTANCE);
        weights
    }

    /// The rms over the wind of a value for each cluster, and the greatest.
    pub(super) fn summarised(&self, values: &[f64]) -> AtmosphereChange {
        let shares = || self.clusters.all.iter().map(|cluster| cluster.share);
        let squares: f64 = shares().zip(values).map(|(share, value)| share * value * value).sum();
        AtmosphereChange {
            mean: (squares / shares().sum::<f64>().max(f64::MIN_POSITIVE)).sqrt(),
            max: max_norm(values),
        }
    }

    /// The rms over the wind of the greatest noise of a population that matters.
    pub fn noise(&self) -> f64 {
        let of_cluster = |index: usize| {
            let importance = self.importance(&self.layer(index, None));
            let of_unknown = |(place, &at): (usize, &usize)| {
                let squares: f64 =
                    self.deviations.iter().map(|set| f64::from(set[index][place]).powi(2)).sum();
                importance[at] * (squares / (SETS * (SETS - 1)) as f64).sqrt()
            };
            self.leading.iter().enumerate().map(of_unknown).fold(0.0, f64::max)
        };
        self.summarised(&parallel::map_indices(self.unknowns.len(), of_cluster)).mean
    }

    /// The factor on the model's lengths that puts its base on the photosphere.
    pub fn stretch(&self) -> f64 {
        self.placement.stretch
    }

    /// In the model's own lengths. Below it, the gas is that of the mean flow.
    pub fn sonic_radius(&self) -> f64 {
        self.placement.sonic_radius() / self.placement.stretch
    }

    /// Those of the model's own cells.
    pub fn cluster_count(&self) -> usize {
        self.clusters.all.len() - self.placement.sonic - 1
    }
}

//! The radiative rates in the lines of a cluster: those of Sobolev's approximation in its own flow, `corrected` by the
//! sphere's solution in the comoving frame.

use super::clusters::{Cluster, Clusters};
use super::comparison::corrected;
use super::placement::Placement;
use crate::atmosphere::layer::Layer;
use crate::atmosphere::lines::occupation_at;
use crate::atmosphere::transfer::continuum::NodeField;
use crate::numerics::parallel;
use crate::plasma::dilution;
use crate::plasma::equilibrium::terms::Radiative;

/// The fraction of the sphere's J that comes as if from the star, at a depth point and node. The rest is isotropic.
pub fn beamed_fraction(placement: &Placement, depth: usize, node: usize) -> f64 {
    let (gas, fields) = (placement.structure(), &placement.sphere.state.field.nodes);
    let flux = fields[depth][node].flux.midpoint(fields[depth + 1][node].flux) / gas.radius[depth].powi(2);
    let mean_cosine = 1.0 - dilution(gas.radius[depth] / gas.base_radius);
    (flux / (mean_cosine * fields[depth][node].mean).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
}

/// Pairs are those of [`LocalRadiation::line_transfer`](crate::plasma::equilibrium::inputs::LocalRadiation::line_transfer).
pub struct LineRates<'a> {
    placement: &'a Placement,
    /// Each line with its ion, in the order of their numbers.
    lines: Vec<(usize, &'a Radiative)>,
    /// By depth point and node.
    beamed: Vec<Vec<f64>>,
    /// By depth point and line: Sobolev's pair in the sphere, and a pair that has the net rate of the comoving frame.
    of_sphere: Vec<Vec<[[f64; 2]; 2]>>,
}

impl<'a> LineRates<'a> {
    pub fn new(placement: &'a Placement, clusters: &Clusters) -> Self {
        let (sphere, depths) = (&placement.sphere, placement.sonic + 1);
        let (equations, state) = (&sphere.atoms.equations, &sphere.state);
        let lines = equations
            .atoms
            .iter()
            .enumerate()
            .flat_map(|(ion, atom)| atom.lines.iter().map(move |line| (ion, line)));
        let beamed = |depth: usize| {
            (0..equations.grid.middles.len()).map(|node| beamed_fraction(placement, depth, node)).collect()
        };
        let rates = Self {
            placement,
            lines: lines.collect(),
            beamed: (0..depths).map(beamed).collect(),
            of_sphere: Vec::new(),
        };
        let of_sphere = parallel::map_indices(depths, |depth| {
            let (layer, field) = (&state.layers[depth], &state.field.nodes[depth]);
            let of_line = |&(ion, line): &(usize, &Radiative)| {
                let thin =
                    || [1.0, occupation_at(&equations.grid, line.frequency, field[line.frequency.node].mean)];
                let solved =
                    sphere.iteration.lines.get(line.number).and_then(|field| field.get(depth).copied());
                let ([escape, incoming], source) =
                    (solved.unwrap_or_else(thin), layer.line(ion, line.levels)[1]);
                let sobolev = rates.sobolev((&clusters.all[depth], layer, field), ion, line);
                let net = escape * source - incoming;
                let escape = if net > sobolev[0] * source { net / source } else { sobolev[0] };
                [sobolev, [escape, (escape * source - net).max(0.0)]]
            };
            rates.lines.iter().map(of_line).collect()
        });
        Self { of_sphere, ..rates }
    }

    pub fn count(&self) -> usize {
        self.lines.len()
    }

    fn sobolev(
        &self,
        (cluster, layer, field): (&Cluster, &Layer, &[NodeField]),
        ion: usize,
        line: &Radiative,
    ) -> [f64; 2] {
        let (node, grid) = (line.frequency.node, &self.placement.sphere.atoms.equations.grid);
        let opacity = line.strength * layer.line(ion, line.levels)[0] * cluster.density;
        let [escape, entry] = cluster.flow.escape_and_entry(opacity, self.beamed[cluster.depth][node]);
        [escape, entry * occupation_at(grid, line.frequency, field[node].mean)]
    }

    /// The pair of the line with this `number`, in a cluster with these populations and this continuum.
    pub fn pair(&self, gas: (&Cluster, &Layer, &[NodeField]), number: usize) -> [f64; 2] {
        let ((ion, line), [in_sphere, solved]) = (self.lines[number], self.of_sphere[gas.0.depth][number]);
        let in_wind = self.sobolev(gas, ion, line);
        [0, 1].map(|part| corrected(in_wind[part], in_sphere[part], solved[part]))
    }
}

//! The source functions of lines that scatter, or that macro-atoms emit, in a smooth spherical wind.
//!
//! In each shell S = s/r³, and s is such that the line emits just the energy E that packets emitted there:
//! s = E / ∫ χ_L β r⁻³ dV, with the line's opacity χ_L and its escape probability β. So the shells neither
//! make nor lose energy. The constants change the result, by the accuracy of that integral.

use std::f64::consts::PI;
use std::sync::OnceLock;

use glam::DVec3;

use super::closed_form::isotropic_escape;
use super::mesh::RadialMesh;
use crate::plasma::Reemission;
use crate::transport::{Medium, escape_probability};

/// Gauss-Legendre nodes and weights on (0, 1): for the radius in one model cell, and for μ.
const RADIAL_NODES: [[f64; 2]; 3] =
    [[0.112_701_665_379, 5.0 / 18.0], [0.5, 8.0 / 18.0], [0.887_298_334_621, 5.0 / 18.0]];
const ANGULAR_NODES: [[f64; 2]; 6] = [
    [0.033_765_242_898, 0.085_662_246_190],
    [0.169_395_306_767, 0.180_380_786_524],
    [0.380_690_406_958, 0.233_956_967_286],
    [0.619_309_593_042, 0.233_956_967_286],
    [0.830_604_693_233, 0.180_380_786_524],
    [0.966_234_757_102, 0.085_662_246_190],
];
/// A shell is integrated in at most this many pieces, which end on the faces of model cells.
const MOST_PIECES: usize = 32;

/// The gas at a node of the integral over a shell.
struct WeightNode {
    shell: usize,
    /// Its fraction of ∫ r⁻³ dV.
    weight: f64,
    radius: f64,
    cell: usize,
    density: f64,
    /// dq/ds across the radius and along it.
    slopes: [f64; 2],
}

/// ∫ χ_L β r⁻³ dV for each line and shell. All threads share it, and a line's is worked out when it first emits.
pub(super) struct EmissionWeights {
    pub mesh: RadialMesh,
    lines: Vec<usize>,
    nodes: OnceLock<Vec<WeightNode>>,
    weights: Vec<OnceLock<Vec<f64>>>,
}

impl EmissionWeights {
    pub fn new(mesh: RadialMesh, lines: &[usize]) -> Self {
        let weights = lines.iter().map(|_| OnceLock::new()).collect();
        Self { mesh, lines: lines.into(), nodes: OnceLock::new(), weights }
    }

    /// The place of a line among those that have a source function.
    #[inline]
    pub fn place_of(&self, line: usize) -> Option<usize> {
        self.lines.binary_search(&line).ok()
    }

    fn nodes(&self, medium: &Medium) -> Vec<WeightNode> {
        let (grid, mut nodes) = (&medium.grid, Vec::new());
        let faces: Vec<f64> =
            grid.wind.radial_edges().iter().map(|edge| edge / grid.wind.star_radius()).collect();
        for (shell, ends) in self.mesh.radii.windows(2).enumerate() {
            let [first, last] = [ends[0], ends[1]].map(|end| faces.partition_point(|face| *face < end));
            let inside = faces[first..last].iter().step_by((last - first) / MOST_PIECES + 1);
            let mut low = ends[0];
            for &high in inside.chain([&ends[1]]) {
                for [fraction, weight] in RADIAL_NODES {
                    let radius = low + fraction * (high - low);
                    let (cell, density) = grid.matter(DVec3::Z * radius).unwrap_or_default();
                    let gradient = grid.motion(DVec3::Z * radius).1;
                    let (weight, slopes) =
                        (4.0 * PI * weight * (high - low) / radius, [gradient.x_axis.x, gradient.z_axis.z]);
                    nodes.push(WeightNode { shell, weight, radius, cell, density, slopes });
                }
                low = high;
            }
        }
        nodes
    }

    fn of_line(&self, medium: &Medium, place: usize) -> &[f64] {
        self.weights[place].get_or_init(|| {
            let mut weights = vec![0.0; self.mesh.shells()];
            for node in self.nodes.get_or_init(|| self.nodes(medium)) {
                let line_opacity = medium.line_opacity(self.lines[place], node.cell, node.density);
                let along = |[mu, weight]: &[f64; 2]| {
                    let slope = node.slopes[0] + mu * mu * (node.slopes[1] - node.slopes[0]);
                    weight * escape_probability(line_opacity / slope.abs().max(1e-300))
                };
                let escape = match medium.reemission {
                    Reemission::Isotropic => isotropic_escape(medium, line_opacity, node.radius),
                    _ => ANGULAR_NODES.iter().map(along).sum(),
                };
                weights[node.shell] += node.weight * line_opacity * escape;
            }
            weights
        })
    }
}

/// What the lines of one batch have emitted.
pub(super) struct LineEmission<'a> {
    pub weights: &'a EmissionWeights,
    /// The comoving energy, for each line and shell.
    energies: Vec<f64>,
}

impl<'a> LineEmission<'a> {
    pub fn new(weights: &'a EmissionWeights) -> Self {
        Self { weights, energies: vec![0.0; weights.lines.len() * weights.mesh.shells()] }
    }

    pub fn restart(&mut self) {
        self.energies.fill(0.0);
    }

    #[inline]
    pub fn add(&mut self, line: usize, radius: f64, energy: f64) {
        if let Some(place) = self.weights.place_of(line) {
            self.energies[place * self.weights.mesh.shells() + self.weights.mesh.shell(radius)] += energy;
        }
    }

    /// Fills `sources` with s for each line, in shells that each join `joined` of these.
    pub fn source_functions(&self, medium: &Medium, joined: usize, sources: &mut Vec<f64>) {
        let shells = self.weights.mesh.shells();
        sources.clear();
        for (place, energies) in self.energies.chunks(shells).enumerate() {
            if energies.iter().all(|energy| *energy == 0.0) {
                sources.resize(sources.len() + shells.div_ceil(joined), 0.0);
                continue;
            }
            let groups = energies.chunks(joined).zip(self.weights.of_line(medium, place).chunks(joined));
            let sums =
                groups.map(|(energies, weights)| [energies, weights].map(|part| part.iter().sum::<f64>()));
            sources.extend(sums.map(|[energy, weight]| if weight > 0.0 { energy / weight } else { 0.0 }));
        }
    }
}

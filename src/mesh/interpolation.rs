//! Density and velocity between the centres of a mesh, and a bound on that density.

use std::f64::consts::{PI, TAU};
use std::ops::Deref;

use glam::{DVec2, DVec3};

use super::axis::{Axis, AxisNode, Bracket, Ticks};
use super::cells::Cells;
use super::coordinates::{Coordinates, Patch};
use super::rectilinear::Rectilinear;
use crate::error::Result;

/// The most that the density may rise or fall over the half cell at a radial end of the mesh.
/// It changes the result.
const EDGE_FACTOR: f64 = 2.0;
/// How many cells along the first axis share one entry of the coarse table of peaks. It changes only the cost.
const BLOCK: usize = 16;

/// The gas on a rectilinear mesh, whose geometry it derefs to.
#[derive(Debug)]
pub(crate) struct Mesh {
    geometry: Rectilinear,
    pub cells: Cells,
    interpolant: Interpolant,
}

impl Deref for Mesh {
    type Target = Rectilinear;

    #[inline]
    fn deref(&self) -> &Rectilinear {
        &self.geometry
    }
}

/// What is worked out once to make look-ups in a mesh quick.
#[derive(Debug, Default)]
struct Interpolant {
    /// The distance in memory between neighbours along each axis.
    strides: [usize; 3],
    /// In 1D, d ln ρ / d ln r from each centre to the next. It is not finite beside an empty cell.
    exponents: Vec<f64>,
    /// The highest density on the line along the first axis through each cell.
    peaks: Vec<f64>,
    block_peaks: Vec<f64>,
    /// The ends of a 3D mesh that touch the z axis.
    caps: Vec<Cap>,
}

/// The region between the z axis and the first ring of centres in a 3D mesh.
///
/// The ring's own components would give the axis a different velocity from each side, so they
/// blend into the mean of the ring.
#[derive(Debug)]
struct Cap {
    /// The mesh axis that ends here. The other of the first two runs along z.
    across: usize,
    pole: f64,
    ring: f64,
    /// At each stored cell along z: the mean motion across the z axis, and the one along it.
    means: Vec<(DVec2, f64)>,
}

impl Interpolant {
    pub fn new(mesh: &Mesh) -> Self {
        let (radial, density) = (&mesh.ticks[0], &mesh.cells.density);
        let strides = [1, radial.len(), radial.len() * mesh.ticks.get(1).map_or(1, |ticks| ticks.len())];
        let mut exponents = Vec::new();
        if mesh.ticks.len() == 1 {
            exponents
                .extend(density.windows(2).zip(radial.centres.windows(2)).map(|(rho, r)| exponent(rho, r)));
        }
        let mut peaks = density.clone();
        for (node, edges) in mesh.axes[0].nodes.iter().zip(mesh.axes[0].edges.windows(2)) {
            for &edge in edges {
                let bracket = mesh.axes[0].bracket(edge);
                for row in (0..density.len()).step_by(radial.len()) {
                    let peak = &mut peaks[row + node.stored];
                    *peak = peak.max(mesh.density_along_first_axis(&exponents, row, bracket, edge));
                }
            }
        }
        let block_peaks = peaks.chunks(BLOCK).map(|block| largest(block, 0.0)).collect();
        let poles: &[(usize, usize)] = match (mesh.coordinates, mesh.ticks.len()) {
            (Coordinates::Spherical, 3) => &[(1, 0), (1, 1)],
            (Coordinates::Cylindrical, 3) => &[(0, 0)],
            _ => &[],
        };
        let caps = poles.iter().map(|&(across, end)| Cap::new(mesh, strides, across, end)).collect();
        Self { strides, exponents, peaks, block_peaks, caps }
    }

    /// The highest peak in the cells `start..end`, or `floor`.
    fn highest(&self, start: usize, end: usize, floor: f64) -> f64 {
        let (first, last) = (start.div_ceil(BLOCK), end / BLOCK);
        if first >= last {
            return largest(&self.peaks[start..end], floor);
        }
        let parts = [
            &self.peaks[start..first * BLOCK],
            &self.block_peaks[first..last],
            &self.peaks[last * BLOCK..end],
        ];
        parts.into_iter().fold(floor, |floor, part| largest(part, floor))
    }
}

fn largest(values: &[f64], floor: f64) -> f64 {
    values.iter().fold(floor, |most, &value| if value > most { value } else { most })
}

fn exponent(density: &[f64], radius: &[f64]) -> f64 {
    if radius[0] > 0.0 { (density[1] / density[0]).ln() / (radius[1] / radius[0]).ln() } else { f64::NAN }
}

impl Cap {
    fn new(mesh: &Mesh, strides: [usize; 3], across: usize, end: usize) -> Self {
        let (nodes, along) = (&mesh.axes[across].nodes, 1 - across);
        let (pole, ring) =
            if end == 0 { (nodes[0], nodes[1]) } else { (nodes[nodes.len() - 1], nodes[nodes.len() - 2]) };
        // The image next to the pole says whether a mirror has turned the component across.
        let factor = ring.factor.signum();
        let azimuths = &mesh.axes[2];
        let mean = |index: usize| {
            let mut sum = (DVec2::ZERO, 0.0);
            for (node, edges) in azimuths.nodes.iter().zip(azimuths.edges.windows(2)) {
                let fraction = (edges[1].min(PI) - edges[0].max(-PI)).max(0.0) / TAU;
                let cell = index * strides[along] + pole.stored * strides[across] + node.stored * strides[2];
                let v = mesh.cells.velocity[cell] * factor * fraction;
                let outward = if end == 0 { v[across] } else { -v[across] };
                sum = (sum.0 + DVec2::from_angle(node.at).rotate(DVec2::new(outward, v.z)), sum.1 + v[along]);
            }
            sum
        };
        Self { across, pole: pole.at, ring: ring.at, means: (0..mesh.ticks[along].len()).map(mean).collect() }
    }

    /// The velocity on the axis, in the components of the meridian through `x`.
    fn velocity(&self, mesh: &Mesh, q: DVec3, x: DVec3) -> DVec3 {
        let along = 1 - self.across;
        let meridian = x.truncate().normalize_or(DVec2::X);
        blend(&mesh.axes[along], mesh.axes[along].bracket(q[along]), |node| {
            let (sideways, lengthways) = self.means[node.stored];
            let mut v = DVec3::new(0.0, 0.0, meridian.perp_dot(sideways));
            v[self.across] = meridian.dot(sideways) * (self.ring - self.pole).signum();
            v[along] = lengthways;
            v
        })
    }
}

/// The line through the velocities of the two nodes of a bracket.
#[inline(always)]
fn blend(axis: &Axis, bracket: Bracket, velocity: impl Fn(&AxisNode) -> DVec3) -> DVec3 {
    let (a, b) = (&axis.nodes[bracket.low], &axis.nodes[bracket.low + 1]);
    velocity(a) * a.factor * (1.0 - bracket.t) + velocity(b) * b.factor * bracket.t
}

impl Mesh {
    /// Unfolds the stored cells, and adds to `warnings` what that assumes or leaves empty.
    pub fn new(
        coordinates: Coordinates,
        ticks: Vec<Ticks>,
        wedges: Option<u32>,
        cells: Cells,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let geometry = Rectilinear::new(coordinates, ticks, wedges, warnings)?;
        let mut mesh = Self { geometry, cells, interpolant: Interpolant::default() };
        mesh.interpolant = Interpolant::new(&mesh);
        Ok(mesh)
    }

    /// Gives the `void` cells the velocity of the others, continued.
    pub fn fill(&mut self, void: &[bool]) {
        self.geometry.continue_flow(&mut self.cells.velocity, void);
        self.interpolant = Interpolant::new(self);
    }

    /// The cell at the coordinates `q`, and where in it they are, unless the mesh leaves a gap there.
    #[inline]
    fn find(&self, q: DVec3) -> Option<(usize, [Bracket; 3])> {
        let (mut cell, mut brackets) = (0, [Bracket::default(); 3]);
        for (index, axis) in self.axes.iter().enumerate() {
            brackets[index] = axis.bracket(q[index]);
            let node = &axis.nodes[brackets[index].cell];
            if node.vacant || !axis.spans(q[index]) {
                return None;
            }
            cell += node.stored * self.interpolant.strides[index];
        }
        Some((cell, brackets))
    }

    pub fn locate(&self, x: DVec3) -> Option<usize> {
        self.find(self.coordinates.of(x, self.axes.len())).map(|found| found.0)
    }

    /// The cell at the coordinates `q`, and a bound on the interpolated density throughout it.
    pub fn peak_around(&self, q: DVec3) -> Option<(usize, f64)> {
        let (cell, brackets) = self.find(q)?;
        if self.cells.density[cell] == 0.0 {
            return Some((cell, 0.0));
        }
        let offsets = |index: usize| {
            let Some(axis) = self.axes.get(index) else { return [0; 3] };
            let own = brackets[index].cell;
            [own.saturating_sub(1), own, (own + 1).min(axis.nodes.len() - 1)]
                .map(|node| axis.nodes[node].stored * self.interpolant.strides[index])
        };
        let (first, rows) = (self.axes[0].nodes[brackets[0].cell].stored, offsets(1));
        let peaks = offsets(2).map(|layer| rows.map(|row| self.interpolant.peaks[layer + row + first]));
        Some((cell, largest(peaks.as_flattened(), 0.0) * (1.0 + 1e-9)))
    }

    /// The density at `r` on the line of cells that starts at `row`. It is monotonic between centres.
    #[inline]
    fn density_along_first_axis(&self, exponents: &[f64], row: usize, bracket: Bracket, r: f64) -> f64 {
        let (axis, t) = (&self.axes[0], bracket.t);
        let nodes = [&axis.nodes[bracket.low], &axis.nodes[bracket.low + 1]];
        let density = nodes.map(|node| self.cells.density[row + node.stored]);
        if (0.0..=1.0).contains(&t) {
            return match exponents.get(bracket.low) {
                Some(power) if power.is_finite() => density[0] * (r / nodes[0].at).powf(*power),
                _ => density[0] * (1.0 - t) + density[1] * t,
            };
        }
        let end = usize::from(t > 1.0);
        let power = exponent(&density, &nodes.map(|node| node.at));
        if self.coordinates != Coordinates::Spherical || !power.is_finite() {
            return density[end];
        }
        let r = r.max(axis.span()[0]).min(axis.span()[1]).max(0.0);
        density[end] * (r / nodes[end].at).powf(power).clamp(1.0 / EDGE_FACTOR, EDGE_FACTOR)
    }

    /// The cell at `x` and the interpolated density.
    #[inline]
    pub fn matter(&self, x: DVec3) -> Option<(usize, f64)> {
        let q = self.coordinates.of(x, self.axes.len());
        let (cell, brackets) = self.find(q)?;
        if self.cells.density[cell] == 0.0 {
            return Some((cell, 0.0));
        }
        let line = |row| self.density_along_first_axis(&self.interpolant.exponents, row, brackets[0], q.x);
        let sides = |index: usize| {
            let (bracket, stride) = (brackets[index], self.interpolant.strides[index]);
            let offset = |node: usize| self.axes[index].nodes[node].stored * stride;
            (offset(bracket.low), offset(bracket.low + 1), bracket.t.clamp(0.0, 1.0))
        };
        let plane = |layer: usize| {
            let (a, b, t) = sides(1);
            line(layer + a) * (1.0 - t) + line(layer + b) * t
        };
        let density = match self.axes.len() {
            1 => line(0),
            2 => plane(0),
            _ => {
                let (a, b, t) = sides(2);
                plane(a) * (1.0 - t) + plane(b) * t
            }
        };
        Some((cell, density))
    }

    /// The components at the coordinates `q`: multilinear, and constant beyond the outer edges.
    #[inline]
    pub fn components(&self, q: DVec3) -> DVec3 {
        let (axes, strides) = (&self.axes, self.interpolant.strides);
        let first = axes[0].bracket(q.x);
        let line = |row: usize| blend(&axes[0], first, |node| self.cells.velocity[row + node.stored]);
        if axes.len() == 1 {
            return line(0);
        }
        let second = axes[1].bracket(q.y);
        let plane = |layer: usize| blend(&axes[1], second, |node| line(layer + node.stored * strides[1]));
        if axes.len() == 2 {
            return plane(0);
        }
        blend(&axes[2], axes[2].bracket(q.z), |node| plane(node.stored * strides[2]))
    }

    #[inline]
    pub fn velocity(&self, x: DVec3) -> DVec3 {
        let mut q = self.coordinates.of(x, self.axes.len());
        if self.axes.len() == 1 {
            return x * (self.components(q).x / q.x.max(f64::MIN_POSITIVE.sqrt()));
        }
        for cap in &self.interpolant.caps {
            let fraction = (q[cap.across] - cap.pole) / (cap.ring - cap.pole);
            if fraction < 1.0 {
                q[cap.across] = cap.ring;
                return self.coordinates.basis(x)
                    * cap.velocity(self, q, x).lerp(self.components(q), fraction);
            }
        }
        self.coordinates.basis(x) * self.components(q)
    }

    /// The components of the cell at `x`, or of the nearest one, turned to the directions at `x`.
    pub fn cell_velocity(&self, x: DVec3) -> DVec3 {
        let q = self.coordinates.of(x, self.axes.len());
        let (mut cell, mut factor) = (0, DVec3::ONE);
        for (index, axis) in self.axes.iter().enumerate() {
            let node = &axis.nodes[axis.bracket(q[index]).cell];
            cell += node.stored * self.interpolant.strides[index];
            factor *= node.factor;
        }
        self.coordinates.basis(x) * (self.cells.velocity[cell] * factor)
    }

    /// A bound on the interpolated density in a patch, and on that of each cell that touches it.
    pub fn max_density(&self, patch: &Patch) -> f64 {
        let mut ranges = patch.ranges(self.coordinates);
        for (index, axis) in self.axes.iter().enumerate() {
            // The margin covers the rounding of arccos near the poles.
            let [start, end] = ranges[index];
            let margin =
                if self.coordinates.is_angle(index) { 1e-7 } else { 1e-12 * end.abs().max(start.abs()) };
            let [start, end] = [start - margin, end + margin];
            ranges[index] = [start, end];
            if !axis.spans(axis.span()[0].max(start).min(end)) {
                return 0.0;
            }
        }
        let [first, last] = ranges[0].map(|x| self.axes[0].nodes[self.axes[0].bracket(x).cell].stored);
        let (rows, layers) = (self.offsets(1, ranges[1]), self.offsets(2, ranges[2]));
        let mut most = 0.0;
        for start in layers.iter().flat_map(|layer| rows.iter().map(move |row| layer + row)) {
            most = self.interpolant.highest(start + first, start + last + 1, most);
        }
        most * (1.0 + 1e-9)
    }

    /// The places in memory of the nodes of a lateral axis that bear on the density in `range`.
    fn offsets(&self, index: usize, range: [f64; 2]) -> Vec<usize> {
        let Some(axis) = self.axes.get(index) else { return vec![0] };
        let (stride, stored) = (self.interpolant.strides[index], self.ticks[index].len());
        let turns: &[f64] =
            if index == 2 && self.coordinates.is_angle(2) { &[0.0, -TAU, TAU] } else { &[0.0] };
        let mut offsets = Vec::new();
        for turn in
            turns.iter().filter(|&&turn| turn == 0.0 || range[0] + turn <= PI && range[1] + turn >= -PI)
        {
            let [first, last] = range.map(|x| axis.bracket(x + turn).low);
            if last - first > 2 * stored + 2 {
                return (0..stored).map(|cell| cell * stride).collect();
            }
            offsets.extend(axis.nodes[first..=last + 1].iter().map(|node| node.stored * stride));
        }
        offsets
    }
}

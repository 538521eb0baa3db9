//! A rectilinear mesh, and how its stored cells are mirrored and tiled to fill space.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use glam::DVec3;

use super::axis::{Axis, Ticks};
use super::coordinates::{Coordinates, Symmetry, near_and_far};
use super::overlap::{box_in_ball, ring_in_ball};
use crate::error::Result;

/// The most cells along a tiled axis, with all its images.
const MAX_TILED_CELLS: f64 = 1e7;

/// How stored cells fill space: the tiles in θ, a mirror in the equator, and the tiles in φ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MirrorImages {
    pub wedges: usize,
    pub mirrored: bool,
    pub turns: usize,
}

/// Cells on the product of one, two or three axes. The first axis runs fastest.
#[derive(Debug)]
pub(crate) struct Rectilinear {
    pub coordinates: Coordinates,
    pub ticks: Vec<Ticks>,
    pub wedges: Option<u32>,
    pub mirrored: bool,
    /// Whether a part of the turn in φ is not covered.
    pub(super) has_gap: bool,
    pub axes: Vec<Axis>,
}

impl Rectilinear {
    /// Unfolds the stored cells, and adds to `warnings` what that assumes or leaves empty.
    pub fn new(
        coordinates: Coordinates,
        ticks: Vec<Ticks>,
        wedges: Option<u32>,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let mut mesh = Self { coordinates, ticks, wedges, mirrored: false, has_gap: false, axes: Vec::new() };
        for index in 0..mesh.ticks.len() {
            mesh.check_ticks(index)?;
            let axis = match (coordinates, index) {
                (Coordinates::Spherical, 1) => mesh.polar_axis(warnings)?,
                (Coordinates::Spherical | Coordinates::Cylindrical, 2) => mesh.azimuthal_axis(warnings)?,
                (Coordinates::Cylindrical, 1) | (Coordinates::Cartesian, 2) => mesh.mirrored_axis(index, 0.0),
                (Coordinates::Cylindrical, _) => {
                    if mesh.ticks[0].reaches(0, 0.0) {
                        mesh.ticks[0].end_at(0, 0.0);
                    }
                    let mut axis = Axis::new(&mesh.ticks[0]);
                    axis.close(0, 0.0, 1);
                    axis
                }
                _ => Axis::new(&mesh.ticks[index]),
            };
            mesh.check_ticks(index)?;
            mesh.axes.push(axis.with_lookup());
        }
        Ok(mesh)
    }

    fn check_ticks(&self, index: usize) -> Result<()> {
        let (ticks, name) = (&self.ticks[index], self.coordinates.names()[index]);
        if ticks.len() >= 2 && ticks.is_sound() {
            return Ok(());
        }
        Err(input_error!(
            "the cells along {name} do not form an axis; there must be two or more, each with a width, \
             holding its centre, and within the range of {name}"
        ))
    }

    /// The axis, with its image in the plane at `plane` if it starts or ends there.
    fn mirrored_axis(&mut self, index: usize, plane: f64) -> Axis {
        let ticks = &mut self.ticks[index];
        let side = (0..2).find(|&end| {
            let (centre, span) = (ticks.centres[end * (ticks.len() - 1)], ticks.span());
            let inside = if end == 0 { centre - plane } else { plane - centre };
            let close = ticks.reaches(end, plane) || inside < 0.01 * (span[1] - span[0]);
            close && inside > -1e-3 * ticks.end_width(end)
        });
        let Some(end) = side else { return Axis::new(ticks) };
        ticks.end_at(end, plane);
        self.mirrored = true;
        let mut axis = Axis::new(ticks);
        axis.mirror(end, index);
        axis
    }

    fn polar_axis(&mut self, warnings: &mut Vec<String>) -> Result<Axis> {
        let ticks = &mut self.ticks[1];
        let mut axis = if let Some(wedges) = self.wedges {
            if !fit_period(ticks, PI / f64::from(wedges)) {
                let span = ticks.span()[1] - ticks.span()[0];
                bail!(
                    "wedges = {wedges} needs a table that covers π/{wedges} in theta, but it covers π/{:.3}",
                    PI / span
                );
            }
            tiled(Axis::new(ticks), [0.0, PI], 0)?
        } else {
            for (end, pole) in [0.0, PI].into_iter().enumerate() {
                if ticks.reaches(end, pole) {
                    ticks.end_at(end, pole);
                }
            }
            self.mirrored_axis(1, FRAC_PI_2)
        };
        let [north, south] = axis.span();
        if north > 1e-9 || south < PI - 1e-9 {
            warnings.push(format!(
                "the table covers theta from {:.1}° to {:.1}°, and the rest is empty; to tile a wedge, set wedges",
                north.to_degrees(),
                south.to_degrees()
            ));
        }
        axis.close(0, 0.0, 0);
        axis.close(1, PI, 0);
        Ok(axis)
    }

    fn azimuthal_axis(&mut self, warnings: &mut Vec<String>) -> Result<Axis> {
        let ticks = &mut self.ticks[2];
        let [start, end] = ticks.span();
        let spans = [end - start, ticks.centres[ticks.len() - 1] - ticks.centres[0]];
        let copies = spans.map(|span| (TAU / span).round().max(1.0));
        let copies = copies.into_iter().find(|copies| fit_period(ticks, TAU / copies));
        let mut axis = Axis::new(ticks);
        let degrees = (end - start).to_degrees();
        match copies {
            Some(copies) if copies > 1.0 && self.wedges.is_none() => {
                warnings.push(format!(
                    "the table covers 1/{copies} of the circle in phi, and is repeated to fill it"
                ));
            }
            Some(_) => {}
            None if end - start < TAU => {
                warnings.push(format!("the table covers {degrees:.1}° in phi, and the rest is empty"));
                axis.leave_gap(start + TAU);
                self.has_gap = true;
            }
            None => bail!("phi covers {degrees:.1}°; give at most one turn"),
        }
        tiled(axis, [-PI, PI], 1)
    }

    pub fn symmetry(&self) -> Symmetry {
        [Symmetry::Spherical, Symmetry::Axial, Symmetry::None][self.ticks.len() - 1]
    }

    pub fn images(&self) -> MirrorImages {
        let azimuths = self.ticks.get(2).filter(|_| self.coordinates.is_angle(2) && !self.has_gap);
        MirrorImages {
            wedges: self.wedges.map_or(1, |wedges| wedges as usize),
            mirrored: self.mirrored,
            turns: azimuths.map_or(1, |ticks| (TAU / (ticks.span()[1] - ticks.span()[0])).round() as usize),
        }
    }

    /// The index of a cell along each axis.
    pub fn indices(&self, cell: usize) -> [usize; 3] {
        let [first, second] = [0, 1].map(|axis| self.ticks.get(axis).map_or(1, Ticks::len));
        [cell % first, cell / first % second, cell / first / second]
    }

    /// A point in a cell: its centre, unless that is on an edge or outside the `shell`.
    pub fn centre(&self, cell: usize, shell: [f64; 2]) -> DVec3 {
        // A missing θ is that of the equator.
        let (mut q, mut lo, mut hi) = (DVec3::new(0.0, FRAC_PI_2, 0.0), DVec3::ZERO, DVec3::ZERO);
        for (axis, (ticks, index)) in self.ticks.iter().zip(self.indices(cell)).enumerate() {
            (q[axis], lo[axis], hi[axis]) =
                (ticks.centres[index], ticks.edges[index], ticks.edges[index + 1]);
            if q[axis] == lo[axis] || q[axis] == hi[axis] {
                q[axis] = lo[axis].midpoint(hi[axis]);
            }
        }
        if self.wedges.is_some() {
            q.y = q.y.rem_euclid(PI);
        }
        // The radius is the length of the coordinates that are not angles.
        let lengths = DVec3::from([0, 1, 2].map(|axis| f64::from(!self.coordinates.is_angle(axis))));
        let (near, far) = near_and_far(lo * lengths, hi * lengths);
        let (least, most) = (near.length().max(shell[0]), far.length().min(shell[1]));
        let radius = (q * lengths).length();
        if least < most && !(radius > least * (1.0 + 1e-12) && radius < most * (1.0 - 1e-12)) {
            let (along, target) = ((far - near).normalize(), least.midpoint(most));
            let ahead = near.dot(along);
            let distance = (ahead * ahead + target * target - near.length_squared()).sqrt() - ahead;
            q = q * (DVec3::ONE - lengths) + near + along * distance;
        }
        self.coordinates.point(q)
    }

    /// The exact volume within the `shell` of each cell and all its images.
    pub fn volumes(&self, shell: [f64; 2]) -> Vec<f64> {
        let angular = |axis: usize, range: [f64; 2], measure: fn(f64, f64) -> f64| match self.axes.get(axis) {
            Some(unfolded) => unfolded.weights(self.ticks[axis].len(), range, measure),
            None => vec![measure(range[0], range[1])],
        };
        let product = |fast: Vec<f64>, slow: Vec<f64>| -> Vec<f64> {
            slow.iter().flat_map(|b| fast.iter().map(move |a| a * b)).collect()
        };
        let azimuths = || angular(2, [-PI, PI], |a, b| b - a);
        let first = self.ticks[0].len();
        match self.coordinates {
            Coordinates::Spherical => {
                let radial =
                    self.axes[0].weights(first, shell, |a, b| (b - a) * (a * a + a * b + b * b) / 3.0);
                product(product(radial, angular(1, [0.0, PI], |a, b| a.cos() - b.cos())), azimuths())
            }
            Coordinates::Cylindrical => {
                let mut rings = vec![0.0; first * self.ticks[1].len()];
                for (j, z) in self.axes[1].covered() {
                    for (i, big_r) in self.axes[0].covered() {
                        let [inner, outer] = shell.map(|radius| ring_in_ball(big_r, z, radius));
                        rings[i + first * j] += (outer - inner).max(0.0) / TAU;
                    }
                }
                product(rings, azimuths())
            }
            Coordinates::Cartesian => {
                let mut volumes = vec![0.0; self.ticks.iter().map(Ticks::len).product()];
                for (k, z) in self.axes[2].covered() {
                    for (j, y) in self.axes[1].covered() {
                        for (i, x) in self.axes[0].covered() {
                            let [lo, hi] = [0, 1].map(|end| DVec3::new(x[end], y[end], z[end]));
                            let [inner, outer] = shell.map(|radius| box_in_ball(lo, hi, radius));
                            volumes[i + first * (j + self.ticks[1].len() * k)] += (outer - inner).max(0.0);
                        }
                    }
                }
                volumes
            }
        }
    }

    /// The radius of the sphere that the mesh is taken to fill, if the user gives none.
    pub fn natural_radius(&self) -> f64 {
        let spans = self.axes.iter().map(Axis::span);
        match self.coordinates {
            Coordinates::Spherical => self.axes[0].span()[1],
            Coordinates::Cylindrical => spans.take(2).map(|[a, b]| b.max(-a)).fold(0.0, f64::hypot),
            Coordinates::Cartesian => spans.map(|[a, b]| b.min(-a)).fold(f64::INFINITY, f64::min),
        }
    }

    /// The radii that split the `shell` into the mesh's own shells, or into shells one cell wide.
    pub fn radial_edges(&self, shell: [f64; 2]) -> Vec<f64> {
        let mut edges = vec![shell[0]];
        if self.coordinates == Coordinates::Spherical {
            let inside = |edge: &&f64| **edge > shell[0] * (1.0 + 1e-12) && **edge < shell[1] * (1.0 - 1e-12);
            edges.extend(self.ticks[0].edges.iter().filter(inside));
        } else {
            let (ticks, mut r) = (&self.ticks[0], shell[0]);
            loop {
                let cell = ticks.edges.partition_point(|&edge| edge <= r).clamp(1, ticks.len());
                let width = (ticks.edges[cell] - ticks.edges[cell - 1]).max(r / 1024.0);
                r += width;
                if r + 0.5 * width > shell[1] {
                    break;
                }
                edges.push(r);
            }
        }
        edges.push(shell[1]);
        edges
    }
}

/// Makes `ticks` span exactly `period`, if they do so within rounding or repeat their first point.
fn fit_period(ticks: &mut Ticks, period: f64) -> bool {
    let (start, last) = (ticks.centres[0], ticks.centres[ticks.len() - 1]);
    let tolerance = 0.25 * ticks.end_width(0).min(ticks.end_width(1));
    let misfit = period - (ticks.span()[1] - ticks.span()[0]);
    if misfit.abs() < 1e-14 {
        return true;
    }
    let start = if misfit.abs() < tolerance {
        ticks.span()[0] - 0.5 * misfit
    } else if (last - start - period).abs() < tolerance {
        start
    } else {
        return false;
    };
    // An edge that is meant to be at a whole number of periods is put there.
    let whole = (start / period).round() * period;
    let start = if (start - whole).abs() < 0.01 * tolerance { whole } else { start };
    ticks.end_at(0, start);
    ticks.end_at(1, start + period);
    true
}

fn tiled(mut axis: Axis, range: [f64; 2], spare: usize) -> Result<Axis> {
    let [start, end] = axis.span();
    let cells = (range[1] - range[0]) / (end - start) * axis.nodes.len() as f64;
    if cells > MAX_TILED_CELLS || start.abs() > 2.0 * TAU {
        return Err(limit_error!(
            "tiling the angles {start} to {end} rad would take {cells:.1e} cells; the limits are \
             {MAX_TILED_CELLS:e} cells and angles within ±4π"
        ));
    }
    axis.tile(range, spare);
    Ok(axis)
}

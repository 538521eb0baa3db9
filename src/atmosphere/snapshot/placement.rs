//! The cells of a wind on the sphere that was solved for its mean flow, and the steps of a ray through both.

use std::sync::Arc;

use glam::DVec3;

use crate::atmosphere::solver::ModelAtmosphere;
use crate::atmosphere::structure::Structure;
use crate::model::Wind;

/// A step of a ray crosses at most this fraction of a shell of the sphere. It changes the result.
const STEP_OVER_SHELL: f64 = 0.5;

/// A straight path through the wind, in cm.
#[derive(Clone, Copy)]
pub struct Chord {
    pub start: DVec3,
    pub direction: DVec3,
    pub length: f64,
}

/// A piece of a chord, in one cell.
#[derive(Clone, Copy)]
pub struct Step {
    /// `None` where there is no cell, and in the mean flow.
    pub cell: Option<usize>,
    /// Its place among the depth points, which need not be whole.
    pub depth: f64,
    /// The column mass of the mean flow along it.
    pub column: f64,
    /// Where it ends.
    pub end: DVec3,
}

/// Lengths are those of the sphere, which are `stretch` times those of the model.
pub struct Placement {
    pub sphere: Arc<ModelAtmosphere>,
    pub wind: Arc<Wind>,
    /// The photosphere has lifted the base of the wind by this factor. The mass-loss rate stays.
    pub stretch: f64,
    /// The innermost depth point that is supersonic. Below it, the gas is that of the sphere.
    pub sonic: usize,
}

impl Placement {
    /// The mean flow of the `sphere` starts at this radius in the `wind`.
    pub fn new(sphere: Arc<ModelAtmosphere>, wind: Arc<Wind>, base_radius: f64) -> Self {
        let gas = &sphere.state.structure;
        let stretch = gas.base_radius / base_radius;
        let is_in_wind = |&depth: &usize| {
            gas.speed[depth] >= sphere.star.sound_speed() && gas.radius[depth] >= stretch * wind.star_radius()
        };
        let sonic = (0..=sphere.base()).take_while(is_in_wind).last().unwrap_or(0).max(1);
        Self { sphere, wind, stretch, sonic }
    }

    pub fn structure(&self) -> &Structure {
        &self.sphere.state.structure
    }

    pub fn sonic_radius(&self) -> f64 {
        self.structure().radius[self.sonic]
    }

    /// The place of a radius among the depth points, from 0 to the sonic one. Between two it is linear in 1/r².
    pub fn depth_at(&self, radius: f64) -> f64 {
        let radii = &self.structure().radius[..=self.sonic];
        let outer = radii[1..self.sonic].partition_point(|&point| point > radius);
        let [here, above, below] = [radius, radii[outer], radii[outer + 1]].map(|it| it.powi(-2));
        outer as f64 + ((here - above) / (below - above)).clamp(0.0, 1.0)
    }

    /// ρ, v and dv/dr of the mean flow.
    pub fn mean_flow(&self, radius: f64) -> [f64; 3] {
        let star = &self.sphere.star;
        let [speed, slope] = star.wind_speed(radius / self.structure().base_radius - 1.0);
        [star.mass_flux(radius) / speed, speed, slope / radius]
    }

    /// The velocity of the wind's cells, or else that of the mean flow.
    pub fn velocity(&self, position: DVec3, in_cells: bool) -> DVec3 {
        match in_cells {
            true => self.wind.velocity(position / self.stretch),
            false => position * (self.mean_flow(position.length())[1] / position.length()),
        }
    }

    /// Gives `visit` the steps of a `chord`. They end at the faces of cells if it is followed `in_cells`.
    pub fn follow(&self, chord: &Chord, in_cells: bool, mut visit: impl FnMut(Step)) {
        let Chord { start, direction, length } = *chord;
        let (mut done, mut shell) = (0.0, (self.depth_at(start.length()) as usize).min(self.sonic - 1));
        while done < length * (1.0 - 1e-9) {
            let (position, rise) = (start + direction * done, STEP_OVER_SHELL * self.structure().step(shell));
            let outward = position.dot(direction).abs();
            let mut step =
                ((outward * outward + 2.0 * position.length() * rise).sqrt() - outward).min(length - done);
            let mut cell = None;
            if in_cells {
                let passage = self.wind.passage(position / self.stretch, direction, step / self.stretch);
                (cell, step) = (passage.cell, passage.length * self.stretch);
            }
            let radius = (position + direction * (0.5 * step)).length();
            let depth = self.depth_at(radius);
            (done, shell) = (done + step, (depth as usize).min(self.sonic - 1));
            visit(Step {
                cell,
                depth,
                column: self.mean_flow(radius)[0] * step,
                end: start + direction * done,
            });
        }
    }
}

//! The velocity where there is no gas.
//!
//! Tables give empty cells and the inside of the star any velocity, often 0. Interpolation would
//! carry it into the gas, and so it is replaced by the flow of the gas, continued.

use std::f64::consts::TAU;

use glam::DVec3;

use super::rectilinear::Rectilinear;
use crate::units::constants::LIGHT_SPEED;

/// A centre is in the star if it is deeper than this fraction of the radius: the rounding to six digits.
const IN_STAR: f64 = 1e-5;
/// The two ends of an axis that goes round are one place if they are this fraction of it apart.
const SAME_PLACE: f64 = 1e-5;
/// The layer of a cell that the flow has not reached.
const UNREACHED: u32 = u32::MAX;

/// Whether the velocity of a cell with this density, `radius` from the centre, says nothing of the wind.
pub(crate) fn is_void(density: f64, radius: f64, star_radius: f64) -> bool {
    density == 0.0 || radius < star_radius * (1.0 - IN_STAR)
}

/// The highest speed that the continuation of these velocities may have.
pub(super) fn speed_limit(velocities: impl Iterator<Item = DVec3>) -> f64 {
    let fastest = velocities.map(DVec3::length_squared).fold(0.0, f64::max).sqrt();
    (2.0 * fastest).min(fastest.midpoint(LIGHT_SPEED))
}

impl Rectilinear {
    /// The distance from the star's centre of the point that a cell's values belong to.
    pub fn radius(&self, cell: usize) -> f64 {
        let indices = self.indices(cell);
        let along = |axis: usize| self.ticks.get(axis).map_or(0.0, |ticks| ticks.centres[indices[axis]]);
        self.coordinates.radius([0, 1, 2].map(along).into())
    }

    /// The next cell up or down an axis, and the distance to it. A tiled axis goes round.
    pub(super) fn beside(&self, cell: usize, axis: usize, up: bool) -> Option<(usize, f64)> {
        let (ticks, index) = (&self.ticks[axis], self.indices(cell)[axis]);
        let (count, stride) = (ticks.len(), self.ticks[..axis].iter().map(|it| it.len()).product::<usize>());
        let other = (if up { index + 1 } else { index + count - 1 }) % count;
        let mut gap = (ticks.centres[other] - ticks.centres[index]).abs();
        if up != (other > index) {
            let is_turn = axis == 2 && self.coordinates.is_angle(2) && !self.has_gap;
            (is_turn || axis == 1 && self.wedges.is_some()).then_some(())?;
            let round = if is_turn { TAU } else { ticks.span()[1] - ticks.span()[0] };
            gap = if round - gap > SAME_PLACE * round { round - gap } else { 0.0 };
        }
        Some((cell + other * stride - index * stride, gap))
    }

    /// Whether each cell holds gas or touches some, if only by a corner.
    fn touches_gas(&self, void: &[bool]) -> Vec<bool> {
        (0..self.ticks.len()).fold(void.iter().map(|void| !void).collect(), |near: Vec<bool>, axis| {
            let beside = |cell, up| self.beside(cell, axis, up).is_some_and(|other| near[other.0]);
            (0..near.len()).map(|cell| near[cell] || beside(cell, false) || beside(cell, true)).collect()
        })
    }

    /// Continues the `velocity` of the other cells into the `void` ones, layer by layer.
    ///
    /// It is linear in the cells that touch gas, and constant beyond them.
    pub(super) fn continue_flow(&self, velocity: &mut [DVec3], void: &[bool]) {
        let sides: Vec<(usize, bool)> =
            (0..self.ticks.len()).flat_map(|axis| [(axis, false), (axis, true)]).collect();
        let mut layers: Vec<u32> = void.iter().map(|&void| if void { UNREACHED } else { 0 }).collect();
        let mut front: Vec<usize> = (0..void.len()).filter(|&cell| !void[cell]).collect();
        let (limit, touches) =
            (speed_limit(front.iter().map(|&cell| velocity[cell])), self.touches_gas(void));
        for layer in 1.. {
            let mut next = Vec::new();
            for &cell in &front {
                for (other, _) in sides.iter().filter_map(|&(axis, up)| self.beside(cell, axis, up)) {
                    if layers[other] == UNREACHED {
                        layers[other] = layer;
                        next.push(other);
                    }
                }
            }
            for &cell in &next {
                let known = |cell, (axis, up)| self.beside(cell, axis, up).filter(|it| layers[it.0] < layer);
                let [mut constant, mut linear] = [(DVec3::ZERO, 0.0); 2];
                for &side in &sides {
                    let Some((near, gap)) = known(cell, side) else { continue };
                    constant = (constant.0 + velocity[near], constant.1 + 1.0);
                    if let Some((far, step)) = known(near, side)
                        && step > 0.0
                        && [cell, near, far].iter().all(|&it| touches[it])
                    {
                        let line = velocity[near] + (velocity[near] - velocity[far]) * (gap / step);
                        linear = (linear.0 + line, linear.1 + 1.0);
                    }
                }
                let (sum, count) = if linear.1 > 0.0 { linear } else { constant };
                velocity[cell] = (sum / count).clamp_length_max(limit);
            }
            if next.is_empty() {
                break;
            }
            front = next;
        }
        self.join_seams(velocity, void);
    }

    /// An axis that goes round may have a centre at both ends. Those are one place, with one velocity.
    fn join_seams(&self, velocity: &mut [DVec3], void: &[bool]) {
        for axis in 1..self.ticks.len() {
            for cell in (0..void.len()).filter(|&cell| void[cell]) {
                for up in [false, true] {
                    let Some((twin, 0.0)) = self.beside(cell, axis, up) else { continue };
                    if void[twin] {
                        velocity[twin] = velocity[twin].midpoint(velocity[cell]);
                    }
                    velocity[cell] = velocity[twin];
                }
            }
        }
    }
}

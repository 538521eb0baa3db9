//! Takes a ray through lines of finite width, at all its wavelengths.
//!
//! The ray is cut where the velocity bends or the density changes. Over each segment q is linear, so that a
//! line's optical depth is a difference of error functions, however narrow the line is. Unless the wind is
//! a smooth sphere, no segment leaves its model cell, so no clump or edge is stepped over. The constants
//! change the result, within its error bars.

use std::ops::Range;

use super::crossings::LineIntensity;
use super::sources::SourceFunctions;
use crate::grid::Ray;
use crate::transport::{ProfileFunction, Widths, escape_probability};
use crate::units::constants::LIGHT_SPEED;

/// A segment is halved if q bends by these fractions of a line's width and of its own change, or if
/// ln ρ changes by this much, unless the lines are thinner than this in it. A coarse ray allows what
/// a segment of twice the length would have, and so measures the error that is left.
const BEND_PER_WIDTH: f64 = 0.05;
const BEND_PER_CHANGE: f64 = 0.02;
const DENSITY_CHANGE: f64 = 0.6;
const THIN: f64 = 3e-3;
const MOST_HALVINGS: u32 = 8;
/// The ends of a ray or of a cell are sampled this far inside, so that rounding cannot put them beyond it.
const INSIDE: f64 = 1e-10;
/// A line is followed to where its optical depth in a segment falls below this.
const FAINTEST: f64 = 1e-6;
/// Lines within this many widths of each other are met together.
const BLENDED: f64 = 2.0;

/// The gas at a point of the ray.
#[derive(Clone, Copy, Default)]
struct RayNode {
    distance: f64,
    q: f64,
    cell: usize,
    density: f64,
    /// 1/r³, which scattering sources follow.
    inverse_cube: f64,
}

/// A line that is on this ray.
struct Active {
    line: usize,
    /// One over the probability of that.
    weight: f64,
    reach: f64,
    points: Range<usize>,
    /// The place of its first wavelength point among the line intensities of the ray.
    first: usize,
}

#[derive(Default)]
pub(super) struct Marcher {
    active: Vec<Active>,
    /// How far inward the ray has come.
    front: RayNode,
    /// The lines of the current blend: a place among the line intensities of the ray, its optical depth,
    /// and its source function.
    blend: Vec<(usize, f64, f64)>,
    /// For each wavelength point: their optical depth, and the fraction of their emission that escapes.
    taus: Vec<[f64; 2]>,
}

/// One ray on its way inward.
pub(super) struct March<'a> {
    pub marcher: &'a mut Marcher,
    pub sources: &'a SourceFunctions<'a>,
    pub widths: &'a Widths,
    pub ray: &'a Ray,
    /// Its lines, each with the probability that it is on the ray.
    pub lines: &'a [(usize, f32)],
    pub wavelengths: &'a [f64],
    pub transmission: &'a mut [f32],
    /// One for each line and wavelength point that can meet.
    pub received: &'a mut Vec<LineIntensity>,
}

/// The mean of a parabola through three even values, about a place `t` from the middle and a mean t².
#[inline]
fn parabola([front, middle, back]: [f64; 3], t: f64, squared: f64) -> f64 {
    (middle + (back - front) * t + 2.0 * (front + back - 2.0 * middle) * squared).max(0.0)
}

/// The first and the end of those `wavelengths` that come within `reach` of a line, between two values of q.
#[inline]
fn reached_points(wavelengths: &[f64], centre: f64, [a, b]: [f64; 2], reach: f64) -> [usize; 2] {
    let factors = [(1.0 - a.max(b)) / (1.0 + reach), (1.0 - a.min(b)) / (1.0 - reach).max(0.01)];
    factors.map(|factor| wavelengths.partition_point(|at| *at < centre * factor))
}

impl March<'_> {
    /// Starts at the outer end of a ray of this length.
    pub fn begin(&mut self, length: f64) {
        let Self { sources: SourceFunctions { medium, .. }, widths, wavelengths, .. } = *self;
        self.marcher.active.clear();
        self.marcher.taus.resize(wavelengths.len(), [0.0; 2]);
        self.marcher.front = self.node(length - INSIDE);
        for &(line, probability) in self.lines {
            let (centre, speed) = (medium.plasma.line_wavelengths()[line], medium.grid.max_speed);
            let (reach, weight, first) =
                (widths.reach(line), f64::from(probability).recip(), self.received.len());
            let [start, end] = reached_points(wavelengths, centre, [-speed, speed], reach);
            self.marcher.active.push(Active { line, weight, reach, points: start..end, first });
            self.received.extend((start..end).map(|point| LineIntensity { point, line, intensity: 0.0 }));
        }
    }

    fn node(&self, distance: f64) -> RayNode {
        let (grid, position) = (&self.sources.medium.grid, self.ray.at(distance));
        let (cell, density) = grid.matter(position).unwrap_or_default();
        let (q, inverse_cube) = (grid.velocity(position).dot(self.ray.direction), position.length().powi(-3));
        RayNode { distance, q, cell, density, inverse_cube }
    }

    /// Takes the ray inward to a distance.
    pub fn advance(&mut self, distance: f64) {
        let (front, distance) = (self.marcher.front, distance.max(INSIDE));
        if self.marcher.active.is_empty() || distance >= front.distance {
            return;
        }
        if self.sources.resolution.shells.is_some() {
            let back = self.node(distance);
            self.refine(&front, &back, MOST_HALVINGS, false);
            self.marcher.front = back;
        } else {
            self.through_cells(front.distance, distance);
            self.marcher.front.distance = distance;
        }
    }

    fn through_cells(&mut self, mut outer: f64, inner: f64) {
        let (grid, inward) = (&self.sources.medium.grid, Ray { direction: -self.ray.direction, ..*self.ray });
        while outer > inner && self.transmission.iter().any(|transmitted| *transmitted != 0.0) {
            let passage = self.sources.medium.passage(&inward, -outer, outer - inner);
            let end = inner.max(outer - passage.length);
            let inside = INSIDE * self.ray.at(end).length();
            if passage.cell.is_some_and(|cell| grid.wind.density(cell) > 0.0) && outer - end > inside {
                let (front, back) = (self.node(outer), RayNode { distance: end, ..self.node(end + inside) });
                // The density has a kink near the middle of a cell, which one parabola would round off.
                self.refine(&front, &back, MOST_HALVINGS, !self.sources.resolution.is_coarse);
            }
            outer = end;
        }
    }

    fn refine(&mut self, front: &RayNode, back: &RayNode, halvings: u32, must_halve: bool) {
        let (medium, active) = (self.sources.medium, &self.marcher.active);
        let middle = self.node(front.distance.midpoint(back.distance));
        let tolerance = if self.sources.resolution.is_coarse { 2.0 } else { 1.0 };
        let densities = [front, &middle, back].map(|node| node.density);
        let (least, most) =
            (densities.into_iter().fold(f64::INFINITY, f64::min), densities.into_iter().fold(0.0, f64::max));
        if most == 0.0 {
            return;
        }
        let (change, width) =
            ((front.q - back.q).abs(), self.widths.profile(active[0].line, middle.cell).width);
        let is_bent = (middle.q - front.q.midpoint(back.q)).abs()
            > tolerance * (tolerance * BEND_PER_WIDTH * width + BEND_PER_CHANGE * change);
        let is_steep = most > (tolerance * DENSITY_CHANGE).exp() * least;
        let is_thick = || {
            let sums = medium.plasma.line_majorants(medium.plasma.density_class(most));
            let strength = sums[active[active.len() - 1].line + 1] - sums[active[0].line];
            let column = most * (front.distance - back.distance) * medium.grid.wind.star_radius();
            strength * column / LIGHT_SPEED > THIN * change.max(width)
        };
        if must_halve || halvings > 0 && (is_bent || is_steep) && is_thick() {
            self.refine(front, &middle, halvings - 1, false);
            self.refine(&middle, back, halvings - 1, false);
        } else if middle.density > 0.0 {
            self.segment([front, &middle, back]);
        }
    }

    fn segment(&mut self, nodes: [&RayNode; 3]) {
        let ([front, middle, back], count) = (nodes, self.marcher.active.len());
        let (change, wavelengths) = (front.q - back.q, self.sources.medium.plasma.line_wavelengths());
        let mut leader = 0.0;
        // Where q falls inward, every wavelength meets the redder lines first.
        for index in (0..count).map(|step| if change > 0.0 { count - 1 - step } else { step }) {
            let line = self.marcher.active[index].line;
            let profile = self.widths.profile(line, middle.cell);
            if f64::min(change.abs(), (leader / wavelengths[line] - 1.0).abs()) > BLENDED * profile.width {
                self.settle();
                leader = wavelengths[line];
            }
            self.gather(index, &profile, nodes);
        }
        self.settle();
    }

    /// Adds a line's optical depths in a segment to the blend.
    fn gather(&mut self, index: usize, profile: &ProfileFunction, nodes: [&RayNode; 3]) {
        let (Marcher { active, blend, taus, .. }, medium) = (&mut *self.marcher, self.sources.medium);
        let (&Active { line, weight, reach, ref points, first }, [front, middle, back]) =
            (&active[index], nodes);
        let column = medium.line_opacity(line, middle.cell, weight) * (front.distance - back.distance);
        let (centre, change) = (medium.plasma.line_wavelengths()[line], front.q - back.q);
        let spread = change.abs().max(profile.width);
        let strength = column * middle.density / FAINTEST;
        if strength < spread {
            return;
        }
        let gaussian = profile.width * (strength / spread).ln().sqrt();
        let reach = reach.min(gaussian.max((strength * profile.far_wings()).sqrt()));
        let reached = reached_points(&self.wavelengths[points.clone()], centre, [front.q, back.q], reach);
        let [start, end] = reached.map(|point| points.start + point);
        if self.transmission[start..end].iter().all(|transmitted| *transmitted == 0.0) {
            return;
        }
        let scattered = self.sources.scattering_source(line, self.ray.at(middle.distance).length());
        let thermal = self.sources.thermal_source(line, middle.cell);
        // How closely a wavelength picks a place in the segment, and not the whole of it.
        let sharpness = change * change / (change * change + 6.0 * profile.width * profile.width);
        let (densities, inverse_cube) = (nodes.map(|node| node.density), nodes.map(|node| node.inverse_cube));
        let (to_place, mean_q) =
            (if change == 0.0 { 0.0 } else { sharpness / change }, front.q.midpoint(back.q));
        for point in (start..end).filter(|&point| self.transmission[point] > 0.0) {
            let ratio = centre / self.wavelengths[point];
            let [near, far] = [front, back].map(|node| ratio * (1.0 - node.q) - 1.0);
            let t = (-0.5 * (near + far) * to_place).clamp(-0.5, 0.5);
            let (doppler, blur) = (1.0 - mean_q + t * change, (1.0 - sharpness) / 12.0);
            let tau = column * parabola(densities, t, t * t + blur) * doppler * profile.mean(near, far);
            if tau > 0.0 {
                // A thick segment shows its front.
                let t = (t - (1.0 - sharpness) * 0.5 * tau / (6.0 + tau)).max(-0.5);
                let source = scattered * parabola(inverse_cube, t, (t * t + blur).min(0.25)) + thermal;
                let beaming = ratio / (doppler * doppler * doppler);
                blend.push((first + point - points.start, tau, source * beaming));
                taus[point][0] += tau;
            }
        }
    }

    /// Takes the ray through the blend.
    fn settle(&mut self) {
        let Marcher { blend, taus, .. } = &mut *self.marcher;
        for (place, tau, source) in blend.drain(..) {
            let line = &mut self.received[place];
            let ([total, seen], transmitted) = (&mut taus[line.point], &mut self.transmission[line.point]);
            if *total > 0.0 {
                let escaping = escape_probability(*total);
                let after = f64::from(*transmitted) * (1.0 - *total * escaping);
                (*seen, *total) = (f64::from(*transmitted) * escaping, 0.0);
                *transmitted = if after > 1e-12 { after as f32 } else { 0.0 };
            }
            line.intensity += *seen * tau * source;
        }
    }
}

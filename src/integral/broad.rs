//! Takes a ray through lines of finite width, at all its wavelengths.
//!
//! The ray is cut where the velocity bends or the density changes. Over each segment q is linear, so
//! that a line's depth is a difference of error functions, however narrow the line is. Unless the wind
//! is a smooth sphere, no segment leaves its model cell, so no clump or edge is stepped over.

use std::ops::Range;

use super::crossings::LineIntensity;
use super::sources::SourceFunctions;
use crate::grid::Ray;
use crate::transport::{Medium, ProfileFunction, Widths, escape_probability};
use crate::units::constants::LIGHT_SPEED;

/// A segment is halved if q bends by these shares of a line's width and of its own change, or if
/// ln ρ changes by this much, unless the lines are thinner than this in it. A coarse ray allows what
/// a segment of twice the length would have, and so measures the error that is left.
const BEND_PER_WIDTH: f64 = 0.05;
const BEND_PER_CHANGE: f64 = 0.02;
const DENSITY_CHANGE: f64 = 0.6;
const THIN: f64 = 3e-3;
const MOST_HALVINGS: u32 = 8;
/// The ends of a ray or of a cell are sampled this far inside, so that rounding cannot put them beyond it.
const INSIDE: f64 = 1e-10;
/// A line is followed to where its depth in a segment falls below this.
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
    falling: f64,
}

impl RayNode {
    fn new(medium: &Medium, ray: &Ray, distance: f64) -> Self {
        let (grid, position) = (&medium.grid, ray.at(distance));
        let (cell, density) = grid.matter(position).unwrap_or_default();
        let (q, falling) = (grid.velocity(position).dot(ray.direction), position.length().powi(-3));
        Self { distance, q, cell, density, falling }
    }
}

/// A line that is on this ray.
struct Active {
    line: usize,
    /// One over the chance of that.
    boost: f64,
    reach: f64,
    teeth: Range<usize>,
    /// The place of its first tooth in the light of the ray.
    first: usize,
}

#[derive(Default)]
pub(super) struct Marcher {
    active: Vec<Active>,
    /// How far inward the ray has come.
    front: RayNode,
    /// The lines in hand: a place in the light of the ray, its depth, and its source function.
    blend: Vec<(usize, f64, f64)>,
    /// For each tooth: their depth, and the share of their light that gets out.
    depths: Vec<[f64; 2]>,
}

/// One ray on its way inward.
pub(super) struct March<'a> {
    pub marcher: &'a mut Marcher,
    pub sources: &'a SourceFunctions<'a>,
    pub widths: &'a Widths,
    pub ray: &'a Ray,
    pub wavelengths: &'a [f64],
    pub transmission: &'a mut [f32],
    /// One for each line and tooth that can meet.
    pub light: &'a mut Vec<LineIntensity>,
}

/// The mean of a parabola through three even values, about a place `t` from the middle and a mean t².
#[inline]
fn parabola([front, middle, back]: [f64; 3], t: f64, squared: f64) -> f64 {
    (middle + (back - front) * t + 2.0 * (front + back - 2.0 * middle) * squared).max(0.0)
}

impl Marcher {
    /// Starts at the outer end of a ray. `lines` are its own, each with its chance of that.
    pub fn begin(
        &mut self,
        medium: &Medium,
        widths: &Widths,
        (ray, length): (&Ray, f64),
        wavelengths: &[f64],
        lines: &[(usize, f32)],
        light: &mut Vec<LineIntensity>,
    ) {
        self.active.clear();
        self.depths.resize(wavelengths.len(), [0.0; 2]);
        self.front = RayNode::new(medium, ray, length - INSIDE);
        for &(line, chance) in lines {
            let (centre, speed) = (medium.plasma.line_wavelengths()[line], medium.grid.max_speed);
            let reach = widths.reach(line);
            let [start, end] = [(1.0 - speed) / (1.0 + reach), (1.0 + speed) / (1.0 - reach).max(0.01)]
                .map(|factor| wavelengths.partition_point(|at| *at < centre * factor));
            let (boost, first) = (f64::from(chance).recip(), light.len());
            self.active.push(Active { line, boost, reach, teeth: start..end, first });
            light.extend((start..end).map(|tooth| LineIntensity { tooth, line, intensity: 0.0 }));
        }
    }
}

impl March<'_> {
    fn node(&self, distance: f64) -> RayNode {
        RayNode::new(self.sources.medium, self.ray, distance)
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
        while outer > inner && self.transmission.iter().any(|passing| *passing != 0.0) {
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
        let (middle, laxity) = (
            self.node(front.distance.midpoint(back.distance)),
            if self.sources.resolution.is_coarse { 2.0 } else { 1.0 },
        );
        let densities = [front, &middle, back].map(|node| node.density);
        let (least, most) =
            (densities.into_iter().fold(f64::INFINITY, f64::min), densities.into_iter().fold(0.0, f64::max));
        if most == 0.0 {
            return;
        }
        let (change, width) =
            ((front.q - back.q).abs(), self.widths.shape(active[0].line, middle.cell).width);
        let is_bent = (middle.q - front.q.midpoint(back.q)).abs()
            > laxity * (laxity * BEND_PER_WIDTH * width + BEND_PER_CHANGE * change);
        let is_steep = most > (laxity * DENSITY_CHANGE).exp() * least;
        let is_thick = || {
            let sums = medium.plasma.line_majorants(medium.plasma.tier(most));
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
            let shape = self.widths.shape(line, middle.cell);
            if f64::min(change.abs(), (leader / wavelengths[line] - 1.0).abs()) > BLENDED * shape.width {
                self.settle();
                leader = wavelengths[line];
            }
            self.gather(index, &shape, nodes);
        }
        self.settle();
    }

    /// Adds a line's depths in a segment to the blend.
    fn gather(&mut self, index: usize, shape: &ProfileFunction, nodes: [&RayNode; 3]) {
        let (Marcher { active, blend, depths, .. }, medium) = (&mut *self.marcher, self.sources.medium);
        let (&Active { line, boost, reach, ref teeth, first }, [front, middle, back]) =
            (&active[index], nodes);
        let column = medium.line_depth(line, middle.cell, boost) * (front.distance - back.distance);
        let (centre, change) = (medium.plasma.line_wavelengths()[line], front.q - back.q);
        let spread = change.abs().max(shape.width);
        let strength = column * middle.density / FAINTEST;
        if strength < spread {
            return;
        }
        let reach = reach.min(f64::max(
            shape.width * (strength / spread).ln().sqrt(),
            (strength * shape.far_wings()).sqrt(),
        ));
        let [start, end] = [
            (1.0 - front.q.max(back.q)) / (1.0 + reach),
            (1.0 - front.q.min(back.q)) / (1.0 - reach).max(0.01),
        ]
        .map(|factor| {
            teeth.start + self.wavelengths[teeth.clone()].partition_point(|at| *at < centre * factor)
        });
        if self.transmission[start..end].iter().all(|passing| *passing == 0.0) {
            return;
        }
        let scattered = self.sources.scattering_source(line, self.ray.at(middle.distance).length());
        let thermal = self.sources.thermal_source(line, middle.cell);
        // How closely a wavelength picks a place in the segment, and not the whole of it.
        let sharpness = change * change / (change * change + 6.0 * shape.width * shape.width);
        let (densities, falling) = (nodes.map(|node| node.density), nodes.map(|node| node.falling));
        let (to_place, mean_q) =
            (if change == 0.0 { 0.0 } else { sharpness / change }, front.q.midpoint(back.q));
        for tooth in (start..end).filter(|&tooth| self.transmission[tooth] > 0.0) {
            let ratio = centre / self.wavelengths[tooth];
            let [near, far] = [front, back].map(|node| ratio * (1.0 - node.q) - 1.0);
            let t = (-0.5 * (near + far) * to_place).clamp(-0.5, 0.5);
            let (doppler, blur) = (1.0 - mean_q + t * change, (1.0 - sharpness) / 12.0);
            let depth = column * parabola(densities, t, t * t + blur) * doppler * shape.mean(near, far);
            if depth > 0.0 {
                // A thick segment shows its front.
                let t = (t - (1.0 - sharpness) * 0.5 * depth / (6.0 + depth)).max(-0.5);
                let (falling, beaming) =
                    (parabola(falling, t, (t * t + blur).min(0.25)), ratio / (doppler * doppler * doppler));
                blend.push((first + tooth - teeth.start, depth, (scattered * falling + thermal) * beaming));
                depths[tooth][0] += depth;
            }
        }
    }

    /// Takes the ray through the blend.
    fn settle(&mut self) {
        let Marcher { blend, depths, .. } = &mut *self.marcher;
        for (place, depth, source) in blend.drain(..) {
            let light = &mut self.light[place];
            let ([total, seen], passing) = (&mut depths[light.tooth], &mut self.transmission[light.tooth]);
            if *total > 0.0 {
                let escaping = escape_probability(*total);
                let after = f64::from(*passing) * (1.0 - *total * escaping);
                (*seen, *total) = (f64::from(*passing) * escaping, 0.0);
                *passing = if after > 1e-12 { after as f32 } else { 0.0 };
            }
            light.intensity += *seen * depth * source;
        }
    }
}

//! Finds where lines of finite width absorb along a flight, by delta tracking.
//!
//! A block's range of q bounds every profile in it. Blocks are cut until that bound is thin, so a flight
//! looks closely only where it nears a line. Where the bounds on strengths, widths or density prove far too
//! high, it goes on from one model cell to the next with the values of each. The constants change only the
//! cost.

use std::ops::Range;

use rand_pcg::Pcg64Mcg;

use super::skipped_core::SkippedCore;
use super::sobolev::{Flight, Resonance};
use crate::grid::{Block, GO_ON, Partition, Stretch, Traversal, with_partition};
use crate::transport::medium::Medium;
use crate::transport::profiles::profile_function::ProfileFunction;
use crate::transport::profiles::widths::Widths;
use crate::transport::random::{exponential, uniform};
use crate::units::constants::LIGHT_SPEED;

/// A span is not cut further once its majorant optical depth is below this.
const THIN_TAU: f64 = 4.0;
/// So many lines have a bound each.
const FEW_LINES: usize = 2;
/// More share a bound if it has less than this optical depth.
const FAINT_TAU: f64 = 0.1;
/// Majorants are too high once the null collisions exceed twice the real ones by this many.
const MOST_NULL_COLLISIONS: f64 = 6.0;
/// Covers the difference in v/c between a velocity law and its shells.
const SPEED_MARGIN: f64 = 1e-6;

/// A bound on the density, and the model cell if only one is crossed.
#[derive(Clone, Copy)]
struct DensityBound {
    density: f64,
    cell: Option<usize>,
}

/// A part of a flight, with the ranges of q and of the lines whose Gaussians reach that.
struct Span<'a> {
    ends: [f64; 2],
    speeds: [f64; 2],
    lines: Range<usize>,
    gas: DensityBound,
    /// The cumulative majorants of the lines' strengths in this gas. Empty if nothing absorbs.
    sums: &'a [f64],
}

/// Takes some lines, whether it is their wings, and a majorant of their opacity.
trait Visitor: FnMut(Range<usize>, bool, f64) -> Traversal {}

impl<F: FnMut(Range<usize>, bool, f64) -> Traversal> Visitor for F {}

struct BroadenedSearch<'a> {
    medium: &'a Medium,
    widths: &'a Widths,
    flight: &'a Flight,
    skipped: Option<&'a SkippedCore>,
    wavelength: f64,
    /// The lines whose wings the flight may meet.
    damped: &'a [(usize, f64)],
    /// A bound on the factor from offsets to q, and from the gas's opacity to the observer's.
    doppler: f64,
    /// Bounds on the factors from q to offsets, and from a strength times a density to an opacity.
    to_offset: f64,
    to_opacity: f64,
    /// The flight probably ends within this distance.
    near: f64,
    left: f64,
    null_collisions: f64,
    rng: &'a mut Pcg64Mcg,
    meet: &'a mut dyn FnMut(&Resonance, f64, &mut Pcg64Mcg) -> Traversal,
}

impl Medium {
    /// Offers candidates to `meet` in order, each with its probability of being real. `draw` in (0, 1) sets
    /// the first optical depth.
    pub fn absorptions(
        &self,
        widths: &Widths,
        flight: &Flight,
        skipped: Option<&SkippedCore>,
        draw: f64,
        rng: &mut Pcg64Mcg,
        meet: &mut dyn FnMut(&Resonance, f64, &mut Pcg64Mcg) -> Traversal,
    ) {
        let (wavelength, speed, widest) =
            (flight.frequency.angstroms(), self.grid.max_speed, widths.widest());
        let doppler = 1.0 + speed;
        let [first, last] = [-1.0, 1.0].map(|side| {
            let q = side * (speed + widths.farthest_wing * doppler);
            widths.damped.partition_point(|damped| self.lines.target(damped.0, wavelength) < q)
        });
        let near = skipped.map_or(f64::INFINITY, |_| flight.ray.origin.length() * widest / (speed + widest));
        let damped = &widths.damped[first..last];
        let mut search = BroadenedSearch {
            medium: self,
            widths,
            flight,
            skipped,
            wavelength,
            damped,
            doppler,
            to_offset: (doppler + self.line_reach()).recip(),
            to_opacity: doppler * self.grid.wind.star_radius() / LIGHT_SPEED,
            near,
            left: 0.0,
            null_collisions: 0.0,
            rng,
            meet,
        };
        let lines = search.reaching(&(0..self.lines.wavenumbers.len()), [-speed, speed]);
        if lines.is_empty() && damped.is_empty() {
            return;
        }
        search.left = -draw.ln();
        let anywhere = DensityBound { density: f64::INFINITY, cell: None };
        let _ = with_partition!(self.grid, cells => {
            cells.roots(&flight.ray, 0.0, flight.length, |leg, root| search.block(cells, leg, root, &lines, anywhere))
        });
    }
}

impl<'a> BroadenedSearch<'a> {
    /// Those of `lines` whose Gaussians may reach a range of q. A few are not worth the search.
    #[inline(always)]
    fn within(&self, lines: &Range<usize>, speeds: [f64; 2]) -> Range<usize> {
        if lines.len() <= FEW_LINES { lines.clone() } else { self.reaching(lines, speeds) }
    }

    fn reaching(&self, lines: &Range<usize>, [low, high]: [f64; 2]) -> Range<usize> {
        let (list, reach) = (&self.medium.lines, ProfileFunction::CORE * self.widths.widest() * self.doppler);
        let start = list.first_above(low - reach, self.wavelength, lines.clone());
        start..list.first_above(high + reach, self.wavelength, start..lines.end)
    }

    #[inline]
    fn span(&self, ends: [f64; 2], [a, b]: [f64; 2], lines: &Range<usize>, gas: DensityBound) -> Span<'a> {
        let margin = if self.medium.grid.has_own_gradient() { 0.0 } else { SPEED_MARGIN };
        let speeds = [a.min(b) - margin, a.max(b) + margin];
        let (lines, plasma) = (self.within(lines, speeds), &self.medium.plasma);
        let is_clear = gas.density == 0.0 || lines.is_empty() && self.damped.is_empty();
        let sums = if is_clear { &[] } else { plasma.line_majorants(plasma.density_class(gas.density)) };
        Span { ends, speeds, lines, gas, sums }
    }

    /// The least offset of some lines in a span, and a bound on their opacity summed over offsets.
    #[inline(always)]
    fn approach(&self, span: &Span, lines: &Range<usize>) -> (f64, f64) {
        let Medium { plasma, lines: list, .. } = self.medium;
        let (first, last) =
            (list.target(lines.start, self.wavelength), list.target(lines.end - 1, self.wavelength));
        let gap = f64::max(first - span.speeds[1], span.speeds[0] - last).max(0.0);
        let strength = match span.gas.cell {
            Some(cell) if lines.len() == 1 => plasma.line_strength(lines.start, cell),
            _ => span.sums[lines.end] - span.sums[lines.start],
        };
        (gap * self.to_offset, strength * span.gas.density * self.to_opacity)
    }

    #[inline(always)]
    fn gaussian_bound(&self, span: &Span, lines: &Range<usize>) -> f64 {
        let (offset, opacity) = self.approach(span, lines);
        opacity * self.widths.width_range(lines, span.gas.cell).gaussian_bound(offset)
    }

    /// Visits groups of lines, each with a bound on the opacity of its Gaussians.
    #[inline(always)]
    fn gaussians(&self, span: &Span, lines: Range<usize>, visit: &mut impl Visitor) -> Traversal {
        if lines.len() > FEW_LINES {
            return self.group(span, lines, visit);
        }
        for line in lines {
            visit(line..line + 1, false, self.gaussian_bound(span, &(line..line + 1)))?;
        }
        GO_ON
    }

    fn group(&self, span: &Span, lines: Range<usize>, visit: &mut impl Visitor) -> Traversal {
        let bound = self.gaussian_bound(span, &lines);
        if bound * (span.ends[1] - span.ends[0]) < FAINT_TAU {
            return visit(lines, false, bound);
        }
        let middle = lines.start.midpoint(lines.end);
        self.gaussians(span, lines.start..middle, visit)?;
        self.gaussians(span, middle..lines.end, visit)
    }

    /// Visits all bounds of a span, with whether each is of wings.
    #[inline]
    fn bounds(&self, span: &Span, mut visit: impl Visitor) -> Traversal {
        self.gaussians(span, span.lines.clone(), &mut visit)?;
        for &(line, reach) in self.damped {
            let (lines, target) = (line..line + 1, self.medium.lines.target(line, self.wavelength));
            if f64::max(target - span.speeds[1], span.speeds[0] - target) < reach * self.doppler {
                let ((offset, opacity), widths) =
                    (self.approach(span, &lines), self.widths.width_range(&lines, span.gas.cell));
                visit(lines, true, opacity * widths.wing_bound(self.widths.damping(line), offset))?;
            }
        }
        GO_ON
    }

    /// Offers the candidates of a span, unless it is thick and `may_cut`.
    #[inline]
    fn offer(&mut self, span: &Span, may_cut: bool) -> Option<Traversal> {
        if span.sums.is_empty() {
            return Some(GO_ON);
        }
        let (mut majorant, [mut distance, end]) = (0.0, span.ends);
        let _ = self.bounds(span, |_, _, bound| {
            majorant += bound;
            GO_ON
        });
        if may_cut && majorant * (end - distance) > THIN_TAU {
            return None;
        }
        while majorant * (end - distance) > self.left {
            distance += self.left / majorant;
            if self.test(span, majorant, distance).is_break() {
                return Some(Traversal::Break(()));
            }
            self.left = exponential(self.rng);
        }
        self.left -= majorant * (end - distance);
        Some(GO_ON)
    }

    fn test(&mut self, span: &Span, majorant: f64, distance: f64) -> Traversal {
        let (sums, mut left, mut chosen) = (span.sums, uniform(self.rng) * majorant, None);
        let _ = self.bounds(span, |lines, wings, bound| {
            if left >= bound {
                left -= bound;
                return GO_ON;
            }
            let (first, total) = (sums[lines.start], sums[lines.end] - sums[lines.start]);
            let passed =
                sums[lines.start + 1..lines.end].partition_point(|sum| sum - first <= total * left / bound);
            let line = lines.start + passed;
            let fraction = if lines.len() == 1 { 1.0 } else { (sums[line + 1] - sums[line]) / total };
            chosen = Some((line, wings, bound * fraction));
            Traversal::Break(())
        });
        self.null_collisions += 1.0;
        let (medium, ray) = (self.medium, &self.flight.ray);
        let position = ray.at(distance);
        let (Some((line, wings, bound)), Some((cell, density))) = (chosen, medium.grid.matter(position))
        else {
            return GO_ON;
        };
        let (velocity, gradient) = medium.grid.motion(position);
        let doppler = 1.0 - velocity.dot(ray.direction);
        let offset = doppler / (self.wavelength * medium.lines.wavenumbers[line]) - 1.0;
        let (opacity, parts) = (
            medium.line_opacity(line, cell, density) * doppler,
            self.widths.profile(line, cell).parts(offset),
        );
        let whole = opacity * (parts[0] + parts[1]);
        let real = whole - self.skipped.map_or(0.0, |skipped| skipped.opacity(line, ray.direction, distance));
        let probability = real / whole * opacity * parts[usize::from(wings)] / bound;
        if !(real > 0.0 && probability > 0.0) {
            return GO_ON;
        }
        self.null_collisions -= 3.0 * probability;
        let tau = opacity * doppler / ray.direction.dot(gradient * ray.direction).abs().max(1e-100);
        let resonance = Resonance { line, cell, distance, density, tau, is_repeat: false };
        (self.meet)(&resonance, probability, self.rng)
    }

    /// Visits the parts of a span in each model cell, if the bounds of many cells have been too high.
    fn by_cells(
        &mut self,
        span: &Span,
        mut visit: impl FnMut(&mut Self, [f64; 2], DensityBound) -> Traversal,
    ) -> Option<Traversal> {
        if self.null_collisions < MOST_NULL_COLLISIONS || span.gas.cell.is_some() {
            return None;
        }
        let [mut start, end] = span.ends;
        while start < end {
            // A scheme either has passages everywhere or nowhere.
            let passage = self.medium.grid.passage(&self.flight.ray, start, end - start)?;
            let ends = [start, end.min(start + passage.length)];
            let gas = DensityBound { density: passage.max_density.min(span.gas.density), cell: passage.cell };
            if passage.cell.is_some() && visit(self, ends, gas).is_break() {
                return Some(Traversal::Break(()));
            }
            start = ends[1];
        }
        Some(GO_ON)
    }

    fn block<P: Partition>(
        &mut self,
        cells: &P,
        leg: &P::Leg,
        block: &Block,
        lines: &Range<usize>,
        gas: DensityBound,
    ) -> Traversal {
        let is_leaf = cells.is_leaf(block);
        if !is_leaf && block.start == 0.0 && block.end > self.near {
            return cells.children(leg, block, |child| self.block(cells, leg, child, lines, gas));
        }
        let (bounds, density_bound) = (cells.bounds(leg, block), &self.medium.grid.majorant);
        let density =
            density_bound.lowered(cells.max_density(block), &self.flight.ray, block).min(gas.density);
        let gas = DensityBound { density, ..gas };
        let span = self.span([block.start, block.end], [bounds.low, bounds.high], lines, gas);
        if let Some(flow) = self.offer(&span, true) {
            return flow;
        }
        let in_cell = |search: &mut Self, [start, end]: [f64; 2], gas: DensityBound| {
            search.block(cells, leg, &Block { start, end, ..*block }, &span.lines, gas)
        };
        if bounds.high - bounds.low < self.widths.widest()
            && let Some(flow) = self.by_cells(&span, in_cell)
        {
            flow
        } else if is_leaf {
            cells.cells(leg, block, |stretch| {
                stretch.pieces(|piece| {
                    self.piece(stretch, piece.ends.map(|t| stretch.start + t), &span.lines, gas)
                })
            })
        } else {
            cells.children(leg, block, |child| self.block(cells, leg, child, &span.lines, gas))
        }
    }

    /// A part of a stretch on which q is monotonic.
    fn piece(
        &mut self,
        stretch: &Stretch,
        ends: [f64; 2],
        lines: &Range<usize>,
        gas: DensityBound,
    ) -> Traversal {
        let span = self.span(ends, ends.map(|distance| stretch.value(distance - stretch.start)), lines, gas);
        let middle = ends[0].midpoint(ends[1]);
        if let Some(flow) = self.offer(&span, middle > ends[0] && middle < ends[1]) {
            return flow;
        }
        self.by_cells(&span, |search, ends, gas| search.piece(stretch, ends, &span.lines, gas))
            .unwrap_or_else(|| {
                self.piece(stretch, [ends[0], middle], &span.lines, gas)?;
                self.piece(stretch, [middle, ends[1]], &span.lines, gas)
            })
    }
}

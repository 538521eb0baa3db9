//! Finds the line resonances along a flight, in order, for any velocity field.
//!
//! Line i resonates where q = n·v/c equals 1 − λ/λ_i. A block whose range of q holds no line is skipped.
//! Where q is monotonic, every line's optical depth has a majorant that is a prefix sum times a constant,
//! so a binary search jumps to the next line that might stop the packet. A shocked wind has no long
//! monotonic blocks, so a few lines are looked for by the radial speed. The constants change only the cost.

use std::ops::Range;

use rand_pcg::Pcg64Mcg;

use crate::grid::{Block, FEW_TARGETS, GO_ON, Partition, Piece, Ray, Stretch, Traversal, with_partition};
use crate::transport::medium::{Medium, Walk};
use crate::transport::random::exponential;
use crate::transport::sorted_lines::SortedLines;
use crate::units::constants::LIGHT_SPEED;
use crate::units::frames::ObserverFrequency;

/// A flight that leaves a resonance is searched from this far behind it, so that rounding cannot
/// hide a second line at the same wavelength.
const OVERLAP: f64 = 1e-8;
/// A span is not cut further once it is expected to offer no more lines than this for testing.
const FEW_LINES: usize = 2;
/// The scale height on the star itself, in stellar radii. It affects only the speed.
const LEAST_SCALE_HEIGHT: f64 = 0.03;
/// A vanishing gradient counts as this one, which keeps τ finite.
const LEAST_SLOPE: f64 = 1e-100;

/// A point at which a flight is in resonance with a line, whose opacity summed over its profile is χ_L
/// (Castor 1970). D is the Doppler factor there, and s the distance along the flight.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Resonance {
    pub line: usize,
    pub cell: usize,
    pub distance: f64,
    pub density: f64,
    /// The Sobolev optical depth χ_L D²/|dq/ds|.
    pub tau: f64,
    /// Whether it is one more scattering inside a resonance of finite width, which a macro-atom has
    /// already counted in its escape probability.
    pub is_repeat: bool,
}

/// How a resonance came to be tested.
#[derive(Clone, Copy)]
pub struct LineTrial {
    /// The optical depth that the packet had left, which is less than `majorant`.
    pub left: f64,
    pub majorant: f64,
    /// Its place in the list that was searched.
    index: usize,
}

/// A flight that may have just left the resonance of the line `departed`.
#[derive(Clone, Copy)]
pub struct Flight {
    pub ray: Ray,
    pub frequency: ObserverFrequency,
    pub length: f64,
    pub departed: Option<usize>,
}

/// Upper bounds on the optical depths of the lines in a span: differences of `sums`, times `scale`.
#[derive(Clone, Copy)]
pub(crate) struct Majorants<'a> {
    pub sums: &'a [f64],
    pub scale: f64,
}

impl Majorants<'_> {
    #[inline]
    fn total(&self, lines: &Range<usize>) -> f64 {
        (self.sums[lines.end] - self.sums[lines.start]) * self.scale
    }

    /// Spends the optical depth that is `left` on `lines`, and drops those that it passes. Returns the majorant of
    /// the next one, at which it runs out.
    #[inline(always)]
    pub fn skip(&self, lines: &mut Range<usize>, rising: bool, left: &mut f64) -> Option<f64> {
        let (&Self { sums, scale }, total) = (self, self.total(lines));
        if total <= *left {
            (*left, lines.start) = (*left - total, lines.end);
            return None;
        }
        let inner = &sums[lines.start + 1..lines.end];
        let passed = if rising {
            lines.start..lines.start + inner.partition_point(|sum| (sum - sums[lines.start]) * scale <= *left)
        } else {
            lines.start + 1 + inner.partition_point(|sum| (sums[lines.end] - sum) * scale > *left)..lines.end
        };
        *left -= self.total(&passed);
        *lines = if rising { passed.end..lines.end } else { lines.start..passed.start };
        let line = if rising { lines.start } else { lines.end - 1 };
        Some(self.total(&(line..line + 1)))
    }
}

struct SobolevSearch<'a> {
    medium: &'a Medium,
    flight: &'a Flight,
    wavelength: f64,
    lines: &'a SortedLines,
    /// If `lines` stand for many wavelengths at once: the line that each one is. All are then tested.
    owners: Option<&'a [u32]>,
    /// The optical depth that is left before the next line is tested.
    left: f64,
    rng: &'a mut Pcg64Mcg,
    /// The end of the last piece and q there. The next piece starts from the same q, so that a
    /// resonance on a cell face is met exactly once.
    carried: (f64, f64),
    meet: &'a mut dyn FnMut(&Resonance, LineTrial) -> Traversal,
}

impl Medium {
    /// The line's opacity χ_L = τ·|dq/ds| per stellar radius, summed over its profile and before the
    /// Doppler factors.
    #[inline]
    pub(crate) fn line_opacity(&self, line: usize, cell: usize, density: f64) -> f64 {
        self.plasma.line_strength(line, cell) * density * (self.grid.wind.star_radius() / LIGHT_SPEED)
    }

    /// Offers resonances to `meet` in their order along the flight.
    ///
    /// A resonance is offered with the probability 1 − exp(−majorant), and it stops the packet if its
    /// optical depth exceeds what is left. `draw` in (0, 1) sets the first optical depth.
    #[inline]
    pub fn resonances(
        &self,
        flight: &Flight,
        draw: f64,
        rng: &mut Pcg64Mcg,
        meet: &mut dyn FnMut(&Resonance, LineTrial) -> Traversal,
    ) {
        let (mut search, reach) =
            (SobolevSearch::new(self, flight, &self.lines, rng, meet), self.grid.max_speed);
        let lines = search.within(0..self.lines.wavenumbers.len(), -reach, reach);
        if lines.is_empty() && self.walk == Walk::Fast {
            return;
        }
        search.left = -draw.ln();
        let start = if flight.departed.is_some() { -OVERLAP } else { 0.0 };
        search.along(start, lines);
    }

    /// Gives `meet` every resonance of a ray that carries many wavelengths, in order, with its place in
    /// `ratios`. Those ascend, and each is the wavelength of a line in `owners` over one of the ray's.
    pub(crate) fn all_resonances(
        &self,
        ray: &Ray,
        length: f64,
        ratios: &[f64],
        owners: &[u32],
        meet: &mut dyn FnMut(&Resonance, usize),
    ) {
        let flight =
            &Flight { ray: *ray, frequency: ObserverFrequency::from_angstroms(1.0), length, departed: None };
        let meet = &mut |resonance: &Resonance, trial: LineTrial| {
            meet(resonance, trial.index);
            GO_ON
        };
        let (lines, owners, rng) = (&SortedLines::new(ratios), Some(owners), &mut Pcg64Mcg::new(0));
        let search = SobolevSearch::new(self, flight, lines, rng, meet);
        SobolevSearch { wavelength: 1.0, owners, ..search }.along(0.0, 0..ratios.len());
    }
}

impl<'a> SobolevSearch<'a> {
    #[inline]
    fn new(
        medium: &'a Medium,
        flight: &'a Flight,
        lines: &'a SortedLines,
        rng: &'a mut Pcg64Mcg,
        meet: &'a mut dyn FnMut(&Resonance, LineTrial) -> Traversal,
    ) -> Self {
        let (wavelength, carried) = (flight.frequency.angstroms(), (f64::NAN, 0.0));
        Self { medium, flight, wavelength, lines, owners: None, left: 0.0, rng, carried, meet }
    }

    #[inline]
    fn along(&mut self, start: f64, lines: Range<usize>) {
        let (medium, flight) = (self.medium, self.flight);
        if medium.grid.is_shocked() && medium.walk == Walk::Fast && lines.len() <= FEW_TARGETS {
            return self.among_shocks(start, lines);
        }
        let _ = with_partition!(medium.grid, cells => {
            cells.roots(&flight.ray, start, flight.length, |leg, root| self.block(cells, leg, root, lines.clone()))
        });
    }

    #[inline(never)]
    fn among_shocks(&mut self, start: f64, lines: Range<usize>) {
        let (grid, flight, mut targets) = (&self.medium.grid, self.flight, [0.0; FEW_TARGETS]);
        targets.iter_mut().zip(lines.clone()).for_each(|(target, line)| *target = self.target(line));
        let cell = &mut |stretch: &Stretch, max_density| self.cell(stretch, &lines, max_density);
        let _ = grid.resonant_cells(&flight.ray, [start, flight.length], &targets[..lines.len()], cell);
    }

    #[inline]
    fn target(&self, line: usize) -> f64 {
        self.lines.target(line, self.wavelength)
    }

    /// Those of `lines` that resonate above `low` and not above `high`.
    #[inline]
    fn within(&self, lines: Range<usize>, low: f64, high: f64) -> Range<usize> {
        let start = self.lines.first_above(low, self.wavelength, lines.clone());
        start..self.lines.first_above(high, self.wavelength, start..lines.end)
    }

    /// Drops the line that the packet has just left, and those before it, from a monotonic span.
    #[inline]
    fn ahead(&self, lines: Range<usize>, start: f64, rising: bool) -> Range<usize> {
        match self.flight.departed {
            Some(line) if start < OVERLAP && rising => lines.start.max(line + 1).min(lines.end)..lines.end,
            Some(line) if start < OVERLAP => lines.start..lines.end.min(line).max(lines.start),
            _ => lines,
        }
    }

    #[inline]
    fn majorants(&self, lines: &Range<usize>, max_density: f64, least_slope: f64) -> Option<Majorants<'a>> {
        let Medium { grid, plasma, walk, .. } = self.medium;
        if self.owners.is_some() {
            return None;
        }
        let sums = plasma.line_majorants(plasma.density_class(max_density));
        let doppler = 1.0 + grid.max_speed;
        let scale =
            max_density * doppler * doppler * grid.wind.star_radius() / (LIGHT_SPEED * least_slope.abs());
        // Past this size, the rounding of the sums would hide optical depths that matter.
        let precise = sums[lines.end] * scale < 1e11;
        (precise && *walk == Walk::Fast && grid.has_own_gradient()).then_some(Majorants { sums, scale })
    }

    #[inline]
    fn offers_few(lines: &Range<usize>, majorants: Option<Majorants>) -> bool {
        lines.len() <= FEW_LINES
            || majorants.is_some_and(|majorants| majorants.total(lines) <= FEW_LINES as f64)
    }

    /// Whether a block is shorter than its height above the star, the scale on which winds change.
    #[inline]
    fn is_compact(&self, block: &Block) -> bool {
        (block.end - block.start + 1.0 - LEAST_SCALE_HEIGHT).max(0.0).powi(2)
            < self.flight.ray.squared_radii(block)[0]
    }

    fn block<P: Partition>(
        &mut self,
        cells: &P,
        leg: &P::Leg,
        block: &Block,
        mut lines: Range<usize>,
    ) -> Traversal {
        let (mut block, mut max_density) = (*block, cells.max_density(block));
        if self.medium.walk == Walk::Fast {
            let bounds = cells.bounds(leg, &block);
            lines = self.within(lines, bounds.low, bounds.high);
            let (monotonic, rising) = (bounds.least_slope != 0.0, bounds.least_slope > 0.0);
            if monotonic {
                lines = self.ahead(lines, block.start, rising);
            }
            if lines.is_empty() || max_density == 0.0 {
                return GO_ON;
            }
            max_density = self.medium.grid.majorant.lowered(max_density, &self.flight.ray, &block);
            if monotonic {
                let majorants = self.majorants(&lines, max_density, bounds.least_slope);
                let few = Self::offers_few(&lines, majorants);
                // One strong line makes a span look crowded, however short. So a span over which the wind
                // changes little is tried as it is, and cut only if that gives many null collisions.
                if few || (majorants.is_some() && self.is_compact(&block)) {
                    let crossing = |target| cells.crossing(leg, &block, &bounds, target);
                    let most_tests = if few { usize::MAX } else { FEW_LINES };
                    self.thin(&mut lines, rising, majorants, most_tests, crossing)?;
                    if lines.is_empty() {
                        return GO_ON;
                    }
                }
            }
            block = bounds.narrowed(&block, self.target(lines.start), self.target(lines.end - 1));
        }
        if cells.is_leaf(&block) {
            cells.cells(leg, &block, |stretch| self.cell(stretch, &lines, max_density))
        } else {
            cells.children(leg, &block, |child| self.block(cells, leg, child, lines.clone()))
        }
    }

    #[inline]
    fn cell(&mut self, stretch: &Stretch, lines: &Range<usize>, max_density: f64) -> Traversal {
        stretch.pieces(|mut piece| {
            if (stretch.start + piece.ends[0] - self.carried.0).abs() < 1e-11 {
                piece.values[0] = self.carried.1;
            }
            self.carried = (stretch.start + piece.ends[1], piece.values[1]);
            let [a, b] = piece.values;
            let lines = self.within(lines.clone(), a.min(b), a.max(b));
            if lines.is_empty() {
                return GO_ON;
            }
            self.piece(stretch, &piece, self.ahead(lines, stretch.start + piece.ends[0], b > a), max_density)
        })
    }

    fn piece(
        &mut self,
        stretch: &Stretch,
        piece: &Piece,
        mut lines: Range<usize>,
        max_density: f64,
    ) -> Traversal {
        let majorants = self.majorants(&lines, max_density, piece.least_slope);
        let (rising, short) = (piece.values[1] > piece.values[0], piece.ends[1] - piece.ends[0] < OVERLAP);
        // Halving pays only next to a turning point, where the slope has no bound above zero.
        if piece.least_slope > 0.0 || lines.len() <= 4 * FEW_LINES || short {
            return self.thin(&mut lines, rising, majorants, usize::MAX, |target| {
                Some(stretch.solve(piece, target))
            });
        }
        let [first, second] = stretch.halves(piece);
        let split = self.within(lines.clone(), f64::NEG_INFINITY, first.values[1]).end;
        let (below, above) = (lines.start..split, split..lines.end);
        let (near, far) = if rising { (below, above) } else { (above, below) };
        self.piece(stretch, &first, near, max_density)?;
        self.piece(stretch, &second, far, max_density)
    }

    /// Spends the optical depth on the majorants of a monotonic span, and tests the line at which
    /// it runs out. Without majorants every line is tested. What is not reached stays in `lines`.
    #[inline]
    fn thin(
        &mut self,
        lines: &mut Range<usize>,
        rising: bool,
        majorants: Option<Majorants>,
        most_tests: usize,
        crossing: impl Fn(f64) -> Option<(f64, f64)>,
    ) -> Traversal {
        for _ in 0..most_tests {
            let majorant = match majorants {
                Some(majorants) => majorants.skip(lines, rising, &mut self.left),
                None => Some(f64::INFINITY),
            };
            let Some(majorant) = majorant else { return GO_ON };
            let Some(line) = (if rising { lines.next() } else { lines.next_back() }) else { break };
            if let Some(found) = crossing(self.target(line)) {
                self.test(line, found, majorant)?;
            }
            if self.owners.is_none() {
                self.left = exponential(self.rng);
            }
        }
        GO_ON
    }

    fn test(&mut self, index: usize, crossing: (f64, f64), majorant: f64) -> Traversal {
        let (grid, ray, target) = (&self.medium.grid, &self.flight.ray, self.target(index));
        let line = self.owners.map_or(index, |owners| owners[index] as usize);
        let (distance, slope) = grid.settle(ray, target, crossing);
        let distance = distance.max(0.0).min(self.flight.length);
        let Some((cell, density)) = grid.matter(ray.at(distance)) else { return GO_ON };
        // One Doppler factor is the opacity's, and one comes from dν/ds in the comoving frame.
        let doppler = 1.0 - target;
        let tau =
            self.medium.line_opacity(line, cell, density) * doppler * doppler / slope.abs().max(LEAST_SLOPE);
        let resonance = Resonance { line, cell, distance, density, tau, is_repeat: false };
        (self.meet)(&resonance, LineTrial { left: self.left, majorant, index })
    }
}

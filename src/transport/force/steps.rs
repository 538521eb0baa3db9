//! A ray from the star, cut into steps of one model cell and of a nearly constant velocity gradient.
//!
//! A step has the density of one random point in it. Both constants change the result, in the second order.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use crate::grid::{Block, GO_ON, Partition, Ray, Stretch, Traversal, with_partition};
use crate::transport::medium::Medium;
use crate::transport::radial_structure::BASE_HEIGHT;
use crate::transport::random::uniform;

/// A step is at most this fraction of its height above the star.
const LONGEST_STEP: f64 = 0.2;
/// Cells of the grid join one step while their dq/ds is within this factor of its own.
const SLOPE_RATIO: f64 = 1.6;

/// A part of a ray on which q = n·v/c is taken as linear.
#[derive(Clone, Copy)]
pub(super) struct Step {
    /// The model cell that it lies in.
    pub cell: usize,
    pub length: f64,
    /// q at its start and at its end.
    pub speeds: [f64; 2],
    /// Its random point, by its distance and its position.
    pub distance: f64,
    pub position: DVec3,
    /// The cell whose gas the grid has there, and the density, which may be 0.
    pub gas: (usize, f64),
}

/// The distances and the values of q at the ends of a step.
struct Span {
    cell: usize,
    ends: [f64; 2],
    speeds: [f64; 2],
}

impl Span {
    fn has_slope_of(&self, next: &Self) -> bool {
        let [(rise, run), (next_rise, next_run)] =
            [self, next].map(|span| (span.speeds[1] - span.speeds[0], span.ends[1] - span.ends[0]));
        // Where a face of the grid is also one of the model, rounding leaves a span with no slope of its own.
        let is_rounding = run.min(next_run) < 1e-6 * run.max(next_run);
        let is_static = rise == 0.0 && next_rise == 0.0;
        is_rounding
            || is_static
            || (SLOPE_RATIO.recip()..SLOPE_RATIO).contains(&(next_rise * run / (rise * next_run)))
    }
}

fn stretches<P: Partition>(
    cells: &P,
    leg: &P::Leg,
    block: &Block,
    visit: &mut dyn FnMut(&Stretch) -> Traversal,
) -> Traversal {
    if cells.is_leaf(block) {
        cells.cells(leg, block, visit)
    } else {
        cells.children(leg, block, |child| stretches(cells, leg, child, visit))
    }
}

/// Each starts with the q at which the last one ended, so that every resonance is met once.
fn spans(medium: &Medium, ray: &Ray) -> Vec<Span> {
    let (grid, unit) = (&medium.grid, medium.grid.wind.star_radius());
    let (mut spans, mut from, mut carried) = (Vec::<Span>::new(), 0.0, None);
    let (mut cell, mut entry, mut exit) = (None, 0.0, 0.0);
    let visit = &mut |stretch: &Stretch| {
        stretch.pieces(|piece| {
            let (mut speed, end) = (carried.unwrap_or(piece.values[0]), stretch.start + piece.ends[1]);
            while from < end {
                if from >= exit {
                    let position = ray.at(from);
                    let limit = LONGEST_STEP * (position.length() - 1.0 + BASE_HEIGHT);
                    let passage = grid.wind.passage(position * unit, ray.direction, limit * unit);
                    (cell, entry, exit) = (passage.cell, from, from + passage.length / unit);
                }
                let to = end.min(exit);
                let reached = stretch.value((to - stretch.start).max(piece.ends[0]));
                let span = cell.map(|cell| Span { cell, ends: [from, to], speeds: [speed, reached] });
                match (spans.last_mut(), span) {
                    (Some(last), Some(span)) if from > entry && last.has_slope_of(&span) => {
                        (last.ends[1], last.speeds[1]) = (to, reached);
                    }
                    (_, span) => spans.extend(span),
                }
                (from, speed) = (to, reached);
            }
            carried = Some(speed);
            GO_ON
        })
    };
    let length = ray.distance_to_edge([0.0, grid.outer_radius]).0;
    let _ = with_partition!(grid, cells => {
        cells.roots(ray, 0.0, length, |leg, root| stretches(cells, leg, root, visit))
    });
    spans
}

/// The steps from the start of an outward ray to the edge of the wind, where the model has cells.
pub(super) fn steps(medium: &Medium, ray: &Ray, rng: &mut Pcg64Mcg) -> Vec<Step> {
    let step = |Span { cell, ends: [start, end], speeds }| {
        let distance = start + (end - start) * uniform(rng);
        let position = ray.at(distance);
        let gas = medium.grid.matter(position).unwrap_or((cell, 0.0));
        Step { cell, length: end - start, speeds, distance, position, gas }
    };
    spans(medium, ray).into_iter().map(step).collect()
}

//! Clusters of similar cells, which use the macro-atom of one representative cell.
//!
//! Each cell is a point whose coordinates are the logarithms of what the rates depend on. The widest box of
//! points is halved until all are narrow, and the cell nearest to a box's mean represents it, so errors of
//! first order cancel. The constants change the result, by that resolution.

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::numerics::parallel;
use crate::plasma::atoms::lines::Diluted;
use crate::plasma::populations::gas::CellStates;
use crate::plasma::populations::levels::CellClusters;
use crate::plasma::populations::matter::PlasmaInputs;
use crate::plasma::rates::escape::mean_gradient;

/// A model with at most this many cells has no clusters. A larger one gets at least as many clusters,
/// unless fewer are all narrower than `NARROWEST`.
pub(super) const MANY_CELLS: usize = 4096;
/// Coordinates are counted in these parts of an e-fold.
const UNIT: f64 = 128.0;
/// The range of a coordinate within a cluster: at most 0.5, and not split below 0.02.
const WIDEST: u16 = 64;
const NARROWEST: u16 = 2;
/// A typical E/kT, by which a rate is more sensitive to temperature than to density.
const STEEPNESS: f64 = 8.0;
/// An ion matters from this fraction of its element on, or once it has a thick line.
const TRACE: f64 = 1e-3;
/// A typical opacity above an ionisation edge, at which the clumps' porosity is compared, cm²/g.
const OPAQUE: f64 = 1e6;
/// The coordinates that come before those of the ions.
const COMMON: usize = 7;

struct CellProperties {
    width: usize,
    coordinates: Vec<i16>,
    cells: Vec<u32>,
}

/// A run of points. They are ordered by their widest range.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PointRange {
    range: u16,
    start: usize,
    end: usize,
    axis: usize,
    middle: i16,
}

impl CellProperties {
    fn new(setup: &PlasmaInputs, gas: &CellStates) -> Self {
        let (wind, mut strongest) = (&setup.wind, vec![0.0f64; setup.species.ions.len()]);
        for line in setup.lines.iter().filter(|line| line.diluted != Diluted::Both) {
            if let Some(ion) = line.ion.map(usize::from) {
                strongest[ion] = strongest[ion].max(line.coefficient);
            }
        }
        let width = COMMON + strongest.len();
        let strongest_of_all = strongest.iter().copied().fold(0.0, f64::max);
        let mut coordinates = vec![0; width * wind.cells()];
        parallel::for_each_row(&mut coordinates, width, |cell, point| {
            let column = wind.density(cell) / mean_gradient(wind, cell).max(1e-30);
            let state = &gas.cells[cell];
            let common: [f64; COMMON] = [
                STEEPNESS * (state.h_over_kt() * 1e15).ln(),
                STEEPNESS * (state.excitation() * 1e15).ln(),
                state.dilution().ln(),
                state.electron_density().ln_1p(),
                (column * strongest_of_all).ln_1p(),
                setup.clumps.line_factor(cell, strongest_of_all).ln(),
                setup.clumps.continuum_factor(cell, OPAQUE).ln(),
            ];
            let ion = |(&ground, strength): (&f32, &f64)| {
                f64::from(((f64::from(ground) * (column * strength).max(TRACE.recip())) as f32 + 1.0).ln())
            };
            let values = common.into_iter().chain(gas.grounds(cell).iter().zip(&strongest).map(ion));
            point.iter_mut().zip(values).for_each(|(coordinate, value)| *coordinate = (value * UNIT) as i16);
        });
        Self { width, coordinates, cells: (0..wind.cells() as u32).collect() }
    }

    fn of(&self, run: Range<usize>) -> impl Iterator<Item = &[i16]> {
        self.coordinates[run.start * self.width..run.end * self.width].chunks_exact(self.width)
    }

    fn bounds(&self, run: Range<usize>) -> PointRange {
        let (mut least, mut most) = (vec![i16::MAX; self.width], vec![i16::MIN; self.width]);
        for point in self.of(run.clone()) {
            for ((least, most), &value) in least.iter_mut().zip(&mut most).zip(point) {
                (*least, *most) = (value.min(*least), value.max(*most));
            }
        }
        let ranges = (0..self.width).map(|axis| (most[axis].abs_diff(least[axis]), axis));
        let (range, axis) = ranges.max().unwrap_or_default();
        PointRange { range, start: run.start, end: run.end, axis, middle: least[axis].midpoint(most[axis]) }
    }

    /// Moves the points above the middle to the end, and returns where they start.
    fn halve(&mut self, &PointRange { mut start, mut end, axis, middle, .. }: &PointRange) -> usize {
        let width = self.width;
        while start < end {
            if self.coordinates[start * width + axis] <= middle {
                start += 1;
            } else if self.coordinates[(end - 1) * width + axis] > middle {
                end -= 1;
            } else {
                let (front, back) = self.coordinates.split_at_mut((end - 1) * width);
                front[start * width..][..width].swap_with_slice(&mut back[..width]);
                self.cells.swap(start, end - 1);
            }
        }
        start
    }

    fn representative(&self, run: Range<usize>) -> u32 {
        let mut mean = vec![0.0; self.width];
        for point in self.of(run.clone()) {
            mean.iter_mut().zip(point).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        mean.iter_mut().for_each(|sum| *sum /= run.len() as f64);
        let distance = |point: &[i16]| -> f64 {
            point.iter().zip(&mean).map(|(&value, mean)| (f64::from(value) - mean).powi(2)).sum()
        };
        let distances = self.of(run.clone()).map(distance).zip(&self.cells[run]);
        distances.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |nearest| *nearest.1)
    }
}

/// The result is empty if every cell represents itself.
pub(super) fn cluster_cells(setup: &PlasmaInputs, gas: &CellStates) -> CellClusters {
    let cells = gas.cells.len();
    if let Some(levels) = gas.levels.as_ref().filter(|_| setup.macro_atoms) {
        return (*levels.clusters).clone();
    }
    if cells <= MANY_CELLS || !setup.macro_atoms {
        return CellClusters::default();
    }
    let mut points = CellProperties::new(setup, gas);
    let mut boxes = BinaryHeap::from([points.bounds(0..cells)]);
    while let Some(widest) = boxes.pop() {
        if widest.range <= if boxes.len() + 1 < MANY_CELLS { NARROWEST } else { WIDEST } {
            boxes.push(widest);
            break;
        }
        let cut = points.halve(&widest);
        boxes.extend([widest.start..cut, cut..widest.end].map(|run| points.bounds(run)));
    }
    let mut clusters = CellClusters { of_cell: vec![0; cells], representatives: Vec::new() };
    for (cluster, PointRange { start, end, .. }) in (0..).zip(boxes) {
        points.cells[start..end].iter().for_each(|&cell| clusters.of_cell[cell as usize] = cluster);
        clusters.representatives.push(points.representative(start..end));
    }
    clusters
}

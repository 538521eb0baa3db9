//! Puts cells that state their edges, as those of an adaptive mesh do, onto one rectilinear mesh.
//!
//! The mesh has every edge of every cell. A cell that it splits keeps its density and temperature
//! throughout, which conserves mass. Its velocity is continued linearly, since steps in the
//! velocity would ruin the Sobolev optical depths.

use std::ops::Range;

use glam::{DMat3, DVec3};

use super::rows::Rows;
use crate::error::Result;
use crate::mesh::{Cells, Ticks, check_count, is_void};

// These change the mesh, and so the result.

/// Edges are the same if they are closer than this fraction of the narrower cell.
const SAME_EDGE: f64 = 0.2;
/// A 3D mesh is built if it has at most this many cells, or [`MAX_SPLITTING`] times the rows.
const ALWAYS_MESHED: f64 = 2e7;
const MAX_SPLITTING: f64 = 8.0;
/// How often the gradients are refined. Each pass cuts the error from staggered neighbours by 3 or more.
const PASSES: usize = 6;
const UNOWNED: u32 = u32::MAX;

/// One axis of the mesh, and the range of it that each row covers.
struct Division {
    ticks: Ticks,
    ranges: Vec<Range<u32>>,
}

impl Division {
    fn new(centres: &[f64], [lower, upper]: &[Vec<f64>; 2]) -> Self {
        let sides = |(&lower, &upper): (&f64, &f64)| [(lower, upper - lower), (upper, upper - lower)];
        let mut sorted: Vec<(f64, f64)> = lower.iter().zip(upper).flat_map(sides).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        // The values that round to one edge: the least of them, and their narrowest cell with its edge.
        let mut groups: Vec<(f64, f64, f64)> = Vec::new();
        for (edge, width) in sorted {
            match groups.last_mut() {
                Some(group) if edge - group.0 <= SAME_EDGE * width.min(group.1) => {
                    if width < group.1 {
                        (group.1, group.2) = (width, edge);
                    }
                }
                _ => groups.push((edge, width, edge)),
            }
        }
        let index = |edge: f64| groups.partition_point(|group| group.0 <= edge) as u32 - 1;
        let ranges: Vec<Range<u32>> = lower.iter().zip(upper).map(|(&a, &b)| index(a)..index(b)).collect();
        let mut ticks = Ticks::between(groups.iter().map(|group| group.2).collect());
        for (range, &centre) in ranges.iter().zip(centres).filter(|(range, _)| range.len() == 1) {
            let cell = range.start as usize;
            ticks.centres[cell] = centre.clamp(ticks.edges[cell], ticks.edges[cell + 1]);
        }
        Self { ticks, ranges }
    }
}

/// The mesh, with the row that each of its cells is part of.
struct BlockPartition {
    divisions: Vec<Division>,
    counts: [usize; 3],
    owners: Vec<u32>,
}

impl BlockPartition {
    fn range(&self, row: usize, axis: usize) -> Range<usize> {
        self.divisions.get(axis).map_or(0..1, |it| it.ranges[row].start as usize..it.ranges[row].end as usize)
    }

    fn index(&self, [i, j, k]: [usize; 3]) -> usize {
        i + self.counts[0] * (j + self.counts[1] * k)
    }

    fn parts(&self, row: usize) -> impl Iterator<Item = [usize; 3]> + use<> {
        let [first, second, third] = [0, 1, 2].map(|axis| self.range(row, axis));
        let lines = third.flat_map(move |k| second.clone().map(move |j| (j, k)));
        lines.flat_map(move |(j, k)| first.clone().map(move |i| [i, j, k]))
    }

    fn centre(&self, part: [usize; 3]) -> DVec3 {
        DVec3::from(
            [0, 1, 2].map(|axis| self.divisions.get(axis).map_or(0.0, |it| it.ticks.centres[part[axis]])),
        )
    }

    /// The gradient of the velocity components in a row, from the gas beyond its faces.
    fn gradient(&self, rows: &Rows, row: usize, star_radius: f64) -> DMat3 {
        let ranges = [0, 1, 2].map(|axis| self.range(row, axis));
        let differences = [0, 1, 2].map(|axis| {
            let beyond = |place: Option<usize>| {
                let mut part = ranges.clone().map(|range| range.start.midpoint(range.end));
                part[axis] = place.filter(|&place| place < self.counts[axis])?;
                let other = self.owners[self.index(part)] as usize;
                let radius = rows.coordinates.radius(rows.position(other));
                (!is_void(rows.gas.density[other], radius, star_radius)).then_some(other)
            };
            let [before, after] = [ranges[axis].start.checked_sub(1), Some(ranges[axis].end)]
                .map(|it| beyond(it).unwrap_or(row));
            (
                rows.position(after) - rows.position(before),
                rows.gas.velocity[after] - rows.gas.velocity[before],
            )
        });
        // A neighbour of another level is also offset sideways, which the other columns account for.
        let mut gradient = DMat3::ZERO;
        for (axis, (step, change)) in differences.iter().enumerate().cycle().take(3 * PASSES) {
            if step[axis] > 0.0 {
                let correction = (*change - gradient * *step) / step[axis];
                *gradient.col_mut(axis) += correction;
            }
        }
        gradient
    }
}

/// The axes and the cells in mesh order, or nothing if the rows are better kept as scattered points.
pub(super) fn arrange(rows: &Rows, star_radius: f64) -> Result<Option<(Vec<Ticks>, Cells)>> {
    let divisions: Vec<_> =
        rows.axes.iter().zip(&rows.bounds).map(|(axis, bounds)| Division::new(&axis.1, bounds)).collect();
    let counts = [0, 1, 2].map(|axis| divisions.get(axis).map_or(1, |it| it.ticks.len()));
    let size: f64 = counts.iter().map(|&count| count as f64).product();
    if rows.can_scatter() && size > ALWAYS_MESHED.max(MAX_SPLITTING * rows.gas.len() as f64) {
        return super::lattice::refuse_duplicates(rows).map(|()| None);
    }
    check_count(size, "that is the mesh of its finest cells, so use fewer levels of refinement")?;

    let mut partition = BlockPartition { divisions, counts, owners: vec![UNOWNED; size as usize] };
    for row in 0..rows.gas.len() {
        for part in partition.parts(row) {
            let index = partition.index(part);
            let other = std::mem::replace(&mut partition.owners[index], row as u32);
            if other != UNOWNED {
                let [first, second] = [other as usize, row].map(|row| rows.table.place(row));
                let place = rows.describe(&[row; 3]);
                bail!("the cells of {first} and {second} overlap at {place}; remove the duplicate");
            }
        }
    }
    if let Some(hole) = partition.owners.iter().position(|&owner| owner == UNOWNED) {
        let owned = |owner: &&u32| **owner != UNOWNED;
        let beside = partition.owners[..hole].iter().rfind(owned).or(partition.owners.iter().find(owned));
        let beside = beside.map_or(0, |&row| row as usize);
        bail!(
            "the grid has a hole next to {}, at {}; its cells must fill their domain",
            rows.table.place(beside),
            rows.describe(&[beside; 3])
        );
    }

    let mut cells = rows.gas.pick(&partition.owners);
    for row in (0..rows.gas.len()).filter(|&row| (0..3).any(|axis| partition.range(row, axis).len() > 1)) {
        let gradient = partition.gradient(rows, row, star_radius);
        for part in partition.parts(row) {
            cells.velocity[partition.index(part)] += gradient * (partition.centre(part) - rows.position(row));
        }
    }
    cells.validate(f64::NAN, &|cell| {
        format!("within the cell of {}", rows.table.place(partition.owners[cell] as usize))
    })?;
    Ok(Some((partition.divisions.into_iter().map(|division| division.ticks).collect(), cells)))
}

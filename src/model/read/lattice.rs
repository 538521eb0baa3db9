//! Sorts rows that give only their centres onto a rectilinear mesh.

use glam::DVec3;

use super::rows::Rows;
use crate::error::Result;
use crate::mesh::{Cells, Coordinates, Ticks};

// These decide whether rows are read as a mesh or as scattered points, and so change the result.

/// Coordinates that differ by less than this fraction are one: about the rounding to six digits.
const ROUNDING: f64 = 1.1e-5;
/// Rows that fill less than this fraction of their lattice were not meant to be a mesh.
const LEAST_FILL: f64 = 0.3;

/// The distinct values along each axis, and each row's place among them.
struct RowLattice {
    /// For each axis, a row with each distinct value, in ascending order.
    samples: Vec<Vec<usize>>,
    /// Each row after its index in the lattice, in ascending order.
    slots: Vec<(u128, u32)>,
}

impl RowLattice {
    /// Takes values for the same if they differ by no more than the fraction `tolerance`.
    fn new(rows: &Rows, tolerance: f64) -> Self {
        let mut slots: Vec<(u128, u32)> = (0..rows.gas.len() as u32).map(|row| (0, row)).collect();
        let (mut samples, mut stride) = (Vec::new(), 1);
        for (_, values) in &rows.axes {
            let mut sorted: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
            sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
            let floor = (1e-3 * tolerance).min(1e-12) * (sorted[sorted.len() - 1].0 - sorted[0].0);
            let mut distinct: Vec<usize> = Vec::new();
            for (value, row) in sorted {
                if distinct.last().is_none_or(|&last| value - values[last] > tolerance * value.abs() + floor)
                {
                    distinct.push(row);
                }
                slots[row].0 += stride * (distinct.len() as u128 - 1);
            }
            stride *= distinct.len() as u128;
            samples.push(distinct);
        }
        slots.sort_unstable();
        Self { samples, slots }
    }

    fn size(&self) -> u128 {
        self.samples.iter().map(|rows| rows.len() as u128).product()
    }

    fn duplicate(&self) -> Option<[usize; 2]> {
        self.slots
            .windows(2)
            .find(|pair| pair[0].0 == pair[1].0)
            .map(|pair| [pair[0].1 as usize, pair[1].1 as usize])
    }

    /// The points of the lattice that no row is at, each as one row per coordinate.
    fn holes(&self) -> impl Iterator<Item = Vec<usize>> {
        let starts = [0].into_iter().chain(self.slots.iter().map(|slot| slot.0 + 1));
        let ends = self.slots.iter().map(|slot| slot.0).chain([self.size()]);
        starts.zip(ends).flat_map(|(start, end)| start..end).map(|mut slot| {
            let mut next = |samples: &Vec<usize>| {
                let row = samples[(slot % samples.len() as u128) as usize];
                slot /= samples.len() as u128;
                row
            };
            self.samples.iter().map(&mut next).collect()
        })
    }
}

fn exact_lattice(rows: &Rows) -> Result<RowLattice> {
    let lattice = RowLattice::new(rows, 0.0);
    let Some([first, second]) = lattice.duplicate() else { return Ok(lattice) };
    Err(input_error!(
        "{} and {} are duplicate points, both at {}; remove one, or give the coordinates more digits",
        rows.table.place(first),
        rows.table.place(second),
        rows.describe(&[first; 3])
    ))
}

/// Refuses two rows at the same point.
pub(super) fn refuse_duplicates(rows: &Rows) -> Result<()> {
    exact_lattice(rows).map(drop)
}

/// The axes and the cells in mesh order, or nothing if the rows are scattered points.
pub(super) fn arrange(rows: &Rows, shell: [f64; 2]) -> Result<Option<(Vec<Ticks>, Cells)>> {
    let count = rows.gas.len();
    let mut lattice = exact_lattice(rows)?;
    for tolerance in [1e-12, ROUNDING] {
        if lattice.size() > count as u128 {
            lattice = Some(RowLattice::new(rows, tolerance))
                .filter(|it| it.duplicate().is_none())
                .unwrap_or(lattice);
        }
    }
    let counts = lattice.samples.iter().map(|rows| rows.len().to_string()).collect::<Vec<_>>().join(" × ");
    if let Some(first_hole) = lattice.holes().next() {
        let cartesian = rows.coordinates == Coordinates::Cartesian;
        let mut hole = Some(first_hole);
        if cartesian && (count as f64) < LEAST_FILL * lattice.size() as f64 {
            hole = None;
        } else if cartesian {
            // A cube often leaves out the star and its own corners.
            let farthest =
                (0..count).map(|row| rows.position(row).length()).fold(0.0, f64::max).min(shell[1]);
            let radius =
                |hole: &Vec<usize>| DVec3::from([0, 1, 2].map(|axis| rows.axes[axis].1[hole[axis]])).length();
            hole = lattice
                .holes()
                .find(|hole| radius(hole) > shell[0] && radius(hole) < farthest * (1.0 - ROUNDING));
        }
        let Some(hole) = hole else { return Ok(None) };
        let otherwise = if rows.can_scatter() { "set scattered = true" } else { "give each cell's edges" };
        bail!(
            "the grid has holes: its {counts} points have only {count} rows, and none is at {}; add the missing \
             rows (with rho = 0 if they are empty), or {otherwise} if the rows are not a grid",
            rows.describe(&hole)
        );
    }
    let mut ticks = Vec::new();
    for ((column, values), samples) in rows.axes.iter().zip(&lattice.samples) {
        if samples.len() < 2 {
            let name = &rows.table.names[*column];
            bail!("{name} has only one value; a model needs two or more to fill space");
        }
        ticks.push(Ticks::around(samples.iter().map(|&row| values[row]).collect()));
    }
    let order: Vec<u32> = lattice.slots.iter().map(|slot| slot.1).collect();
    Ok(Some((ticks, rows.gas.pick(&order))))
}

//! The propagation grid of a wind: which kind is built, and the velocity at a point.

use std::marker::PhantomData;
use std::sync::Arc;

use glam::{DMat3, DVec3};

use super::coverage::Coverage;
use super::majorant::DensityMajorant;
use super::octree::Octree;
use super::partition::Ray;
use super::refinement::Plan;
use super::ring_speeds::RingSpeeds;
use super::rings::Rings;
use super::sampling::Sampler;
use super::settings::{Grid, Scheme};
use super::shell_speeds::ShellSpeeds;
use super::shells::{Shells, radial_gradient};
use super::stretch::{Stretch, Traversal};
use super::tree::{Lattice, Tracked, TreeLayout};
use crate::error::{Error, Result};
use crate::machine::{check_memory, describe_bytes};
use crate::model::{Passage, RadialLaw, Symmetry, Wind};
use crate::units::constants::LIGHT_SPEED;
use crate::warning::Advice::{Either, Key, Raise};
use crate::warning::Warning;

/// The step of the paper's central difference, in cells. It changes the result of that scheme.
const DIFFERENCE_STEP: f64 = 0.01;
/// The most memory that the shells of one model cell take while they are built.
const BYTES_PER_SHELL: f64 = 400.0;
/// The most values of q that [`PropagationGrid::resonant_cells`] looks for. It changes only the cost.
pub(crate) const FEW_TARGETS: usize = 32;

pub(crate) enum GridCells {
    Shells(Shells),
    Rings(Rings),
    Cubes(Octree),
}

/// Evaluates an expression with `$partition` bound to the cells of a grid, whatever their kind.
macro_rules! with_partition {
    ($grid:expr, $partition:ident => $body:expr) => {
        match &$grid.cells {
            $crate::grid::GridCells::Shells($partition) => $body,
            $crate::grid::GridCells::Rings($partition) => $body,
            $crate::grid::GridCells::Cubes($partition) => $body,
        }
    };
}
pub(crate) use with_partition;

/// What each [`Scheme`] needs while packets fly.
#[derive(Clone, Copy)]
enum VelocityScheme {
    Interpolant,
    Paper(Lattice),
    Law(RadialLaw),
}

/// The ranges of the radial speed, which only a wind with many shocks has.
enum Speeds {
    Shells(ShellSpeeds),
    Rings(RingSpeeds),
}

pub(crate) struct PropagationGrid {
    pub wind: Arc<Wind>,
    pub cells: GridCells,
    pub outer_radius: f64,
    /// A bound on the speed in the wind.
    pub max_speed: f64,
    /// The radial majorant of the density.
    pub majorant: DensityMajorant,
    speeds: Option<Speeds>,
    method: VelocityScheme,
    pub kind: &'static str,
    /// All cells of the box, also those that symmetry or the wind's edges make needless.
    pub count: u64,
    pub bytes: u64,
    pub levels: u32,
    pub finest_cell: f64,
    pub coverage: Coverage,
    pub warnings: Vec<Warning>,
}

/// The plan of a tree, and the number of its base cells.
fn plan(settings: &Grid, sampler: &Sampler) -> Result<(Plan, u64)> {
    let (wind, outer_radius) = (sampler.wind, sampler.outer_radius());
    let rings = wind.symmetry() == Symmetry::Axial && !settings.is_cartesian();
    let half_width = settings
        .half_width
        .map_or(1.02 * outer_radius, |half| half.beside_star(wind.star_radius()) / wind.star_radius());
    ensure!(
        (outer_radius * (1.0 - 1e-9)..=1e3 * outer_radius).contains(&half_width),
        "grid.half_width is {half_width:.4} Rstar, and the wind ends at {outer_radius:.4} Rstar; give a \
             half_width just above that, or lower model.outer_radius"
    );
    let cells = settings.cells.unwrap_or(if rings { 128 } else { 32 });
    let mut cell = 2.0 * half_width / cells as f64;
    let deepest = (outer_radius.log2() as u32 + if rings { 8 } else { 4 }).min(if rings { 12 } else { 14 });
    let levels = settings.max_level.unwrap_or(if settings.cells.is_some() { 0 } else { deepest });
    if !settings.is_cartesian() {
        // Let one level be just finer than the typical model cell, so that none is wasted on it.
        let mut widths: Vec<f64> = wind.radial_edges().windows(2).map(|pair| pair[1] - pair[0]).collect();
        widths.sort_by(f64::total_cmp);
        let fitting = 0.85 * widths[widths.len() / 2] / wind.star_radius();
        cell = fitting * (cell / fitting).log2().ceil().exp2();
    }
    // The nodes of the paper's scheme are the cell centres; otherwise one node is the star's centre.
    let shifted = settings.scheme == Scheme::Paper && cells.is_multiple_of(2);
    let layout = match wind.symmetry() {
        _ if rings => TreeLayout::Rings,
        Symmetry::Spherical | Symmetry::Axial if !shifted => TreeLayout::Quadrant,
        _ => TreeLayout::Cube,
    };
    let lattice = Lattice {
        layout,
        step: cell / f64::from(1 << levels),
        offset: if shifted { 0.5 * cell } else { 0.0 },
        side: if rings || levels == 0 { 8 } else { 4 },
        outer_radius,
        margin: 1e-6 + if settings.scheme == Scheme::Paper { DIFFERENCE_STEP * cell } else { 0.0 },
    };
    let tolerance = settings.tolerance.unwrap_or(if rings { 1e-4 } else { 5e-4 });
    let plan = Plan { lattice, levels, tolerance, budget: 1e9 * settings.memory_gb.unwrap_or(1.0) };
    let across = if settings.is_cartesian() { cells } else { 2 * (outer_radius / cell).ceil() as u64 };
    Ok((plan, if rings { across * across / 2 } else { across.pow(3) }))
}

impl PropagationGrid {
    /// Builds the grid, on the threads of the current pool.
    pub fn new(wind: Arc<Wind>, settings: &Grid) -> Result<Self> {
        settings.check()?;
        let sampler = Sampler { wind: &wind, scheme: settings.scheme, outside: settings.outside };
        let mut method = VelocityScheme::Interpolant;
        if settings.scheme == Scheme::Analytic {
            method = VelocityScheme::Law(wind.law().ok_or_else(|| {
                Error::input("grid.scheme \"analytic\" needs a β law or a homologous wind; leave it out")
            })?);
        }
        let (mut warnings, mut is_full) = (Vec::new(), false);
        let (cells, kind, count, bytes, levels, finest_cell, coverage, max_speed, speeds);
        if wind.symmetry() == Symmetry::Spherical && !settings.is_cartesian() {
            check_memory(
                BYTES_PER_SHELL * wind.cells() as f64,
                "the grid's shells",
                "use fewer model cells",
            )?;
            let shells = Shells::new(&sampler);
            (kind, count, bytes, levels) = ("shells", shells.count() as u64, shells.bytes(), 0);
            finest_cell = shells.radii().map(|[inner, outer]| outer - inner).fold(f64::INFINITY, f64::min);
            (coverage, max_speed) = (Coverage::of_shells(&shells, &wind), shells.max_speed());
            speeds = ShellSpeeds::new(&shells).map(Speeds::Shells);
            cells = GridCells::Shells(shells);
        } else {
            let (plan, base_cells) = plan(settings, &sampler)?;
            check_size(&plan, settings, base_cells)?;
            let grown = plan.grow(&sampler)?;
            is_full = grown.out_of_memory;
            if is_full {
                let finding =
                    format!("the grid stopped refining at its budget of {}", describe_bytes(plan.budget));
                warnings
                    .push(warning!("{finding}; {} to resolve the model further", Raise("grid.memory_gb")));
            }
            if settings.scheme == Scheme::Paper {
                method = VelocityScheme::Paper(plan.lattice);
            }
            (count, bytes, levels) = (base_cells + grown.added_cells, grown.tree.bytes(), grown.levels);
            (coverage, max_speed) = (grown.coverage, grown.tree.max_speed());
            finest_cell = plan.base_cell() / f64::from(1 << levels);
            speeds = match plan.lattice.layout {
                TreeLayout::Rings => {
                    RingSpeeds::new(&grown.tree, max_speed, plan.budget - bytes as f64).map(Speeds::Rings)
                }
                _ => None,
            };
            (kind, cells) = match plan.lattice.layout {
                TreeLayout::Rings => ("rings", GridCells::Rings(Tracked(grown.tree, PhantomData))),
                _ => (
                    if plan.levels > 0 { "octree" } else { "regular" },
                    GridCells::Cubes(Tracked(grown.tree, PhantomData)),
                ),
            };
        }
        if max_speed.is_nan() || max_speed >= 0.99 {
            bail!(
                "the velocity on the grid reaches {max_speed:.3} c; the method is of first order in v/c, so check \
                 the model's velocity unit, or use a finer grid"
            );
        }
        warnings.extend((settings.scheme != Scheme::Paper).then(|| wind.sharp_edge_warning()).flatten());
        warnings.extend(coverage_warning(&wind, &coverage, settings, kind == "rings", is_full));
        let more = match &speeds {
            Some(Speeds::Shells(speeds)) => speeds.bytes(),
            Some(Speeds::Rings(speeds)) => speeds.bytes(),
            None => 0,
        };
        let (outer_radius, bytes) = (sampler.outer_radius(), (bytes + more) as u64);
        // Shells bound the density by radius already, and the paper's scheme reads it elsewhere.
        let follows_radius = matches!(
            (&cells, method),
            (GridCells::Rings(_) | GridCells::Cubes(_), VelocityScheme::Interpolant)
        );
        Ok(Self {
            majorant: if follows_radius { DensityMajorant::new(&wind) } else { DensityMajorant::default() },
            wind,
            cells,
            outer_radius,
            max_speed,
            speeds,
            method,
            kind,
            count,
            bytes,
            levels,
            finest_cell,
            coverage,
            warnings,
        })
    }

    pub fn description(&self) -> String {
        let levels =
            if self.levels > 0 { format!(", halved up to {} times,", self.levels) } else { String::new() };
        format!(
            "{}, {} cells{levels} in {}, covering {:.1}% of the model cells with a mass ratio of {:.4}",
            self.kind,
            self.count,
            describe_bytes(self.bytes as f64),
            100.0 * self.coverage.covering,
            self.coverage.mass_ratio
        )
    }

    /// Whether the flow turns round so often that [`Self::resonant_cells`] is the quicker search.
    #[inline]
    pub fn is_shocked(&self) -> bool {
        self.speeds.is_some()
    }

    /// In a shocked wind, visits the cells between two distances in which q may equal one of a few
    /// `targets`. They come in order, each with a bound on its density.
    #[inline]
    pub fn resonant_cells(
        &self,
        ray: &Ray,
        ends: [f64; 2],
        targets: &[f64],
        visit: &mut impl FnMut(&Stretch, f64) -> Traversal,
    ) -> Traversal {
        match (&self.cells, &self.speeds) {
            (GridCells::Shells(shells), Some(Speeds::Shells(speeds))) => {
                speeds.visit::<FEW_TARGETS>(shells, ray, ends, targets, visit)
            }
            (GridCells::Rings(rings), Some(Speeds::Rings(speeds))) => {
                speeds.visit(&rings.0, ray, ends, targets, visit)
            }
            _ => unreachable!("the wind is not shocked"),
        }
    }

    /// The velocity, and the matrix of its derivatives with one column per axis.
    #[inline]
    pub fn motion(&self, position: DVec3) -> (DVec3, DMat3) {
        match (&self.method, &self.cells) {
            (VelocityScheme::Law(law), _) => law_motion(law, self.wind.star_radius(), position),
            (_, GridCells::Shells(shells)) => shells.motion(position),
            (_, GridCells::Rings(rings)) => rings.motion(position),
            (_, GridCells::Cubes(octree)) => octree.motion(position),
        }
    }

    #[inline]
    pub fn velocity(&self, position: DVec3) -> DVec3 {
        self.motion(position).0
    }

    /// The model cell and the density at a position, unless it is in vacuum.
    #[inline]
    pub fn matter(&self, position: DVec3) -> Option<(usize, f64)> {
        let VelocityScheme::Paper(lattice) = &self.method else {
            return self.wind.matter(position * self.wind.star_radius());
        };
        let centre = lattice.position(lattice.point(position).round());
        let outward = centre.try_normalize().unwrap_or(DVec3::Z);
        let radius = centre.length().max(1.0 + 1e-12).min(self.outer_radius * (1.0 - 1e-12));
        let cell = self.wind.locate(outward * (radius * self.wind.star_radius()))?;
        Some((cell, self.wind.density(cell)))
    }

    /// How far a ray stays in one model cell from `start` on, for about `limit` at most. The paper's
    /// scheme has none, since it reads the gas elsewhere.
    pub fn passage(&self, ray: &Ray, start: f64, limit: f64) -> Option<Passage> {
        if matches!(self.method, VelocityScheme::Paper(_)) {
            return None;
        }
        let unit = self.wind.star_radius();
        let passage = self.wind.passage(ray.at(start) * unit, ray.direction, limit * unit);
        Some(Passage { length: passage.length / unit, ..passage })
    }

    /// Whether the gradient at a resonance is the cell polynomial's own, which the bounds enclose.
    pub fn has_own_gradient(&self) -> bool {
        matches!(self.method, VelocityScheme::Interpolant)
    }

    /// The distance and dq/ds of a resonance in this grid's scheme, from those in its cell.
    #[inline]
    pub fn settle(&self, ray: &Ray, target: f64, crossing: (f64, f64)) -> (f64, f64) {
        let q = |distance: f64| self.velocity(ray.at(distance)).dot(ray.direction);
        let slope = |distance: f64| (self.motion(ray.at(distance)).1 * ray.direction).dot(ray.direction);
        match &self.method {
            VelocityScheme::Interpolant => crossing,
            VelocityScheme::Paper(lattice) => {
                let step = DIFFERENCE_STEP * lattice.step;
                (crossing.0, (q(crossing.0 + step) - q(crossing.0 - step)) / (2.0 * step))
            }
            VelocityScheme::Law(_) => {
                // The shells put the resonance so close that Newton's method needs few steps.
                let distance = (0..3).fold(crossing.0, |distance, _| {
                    let step = (target - q(distance)) / slope(distance);
                    if step.abs() < 1e-2 { distance + step } else { distance }
                });
                (distance, slope(distance))
            }
        }
    }
}

/// The velocity of an analytic wind and its gradient.
pub(crate) fn law_motion(law: &RadialLaw, star_radius: f64, position: DVec3) -> (DVec3, DMat3) {
    let radius = position.length().max(1.0 + 1e-14);
    let rate = law.speed(radius * star_radius) / (LIGHT_SPEED * radius);
    let slope = law.slope(radius * star_radius) * star_radius / LIGHT_SPEED;
    (position * rate, radial_gradient(position, rate, (slope - rate) / (radius * radius)))
}

fn check_size(plan: &Plan, settings: &Grid, cells: u64) -> Result<()> {
    let (what, bytes) = (format!("a grid of {:.3e} cells", cells as f64), plan.base_bytes());
    check_memory(bytes, &what, "lower grid.cells, or leave [grid] out to get an adaptive one")?;
    if settings.memory_gb.is_some() {
        check_memory(plan.budget, "a grid within grid.memory_gb", "lower it")?;
        if bytes > plan.budget {
            let (needed, allowed) = (describe_bytes(bytes), describe_bytes(plan.budget));
            return Err(limit_error!(
                "{what} would take {needed}, and grid.memory_gb allows {allowed}; raise it, or lower grid.cells"
            ));
        }
    }
    Ok(())
}

fn coverage_warning(
    wind: &Wind,
    coverage: &Coverage,
    settings: &Grid,
    has_rings: bool,
    is_full: bool,
) -> Option<Warning> {
    let is_covered = coverage.covering >= 0.9;
    let auto = Either("Grid::auto(), which is a run file without [grid]", "`Grid::auto()`");
    let fix = match settings.cells {
        _ if is_full => warning!("{}", Raise("grid.memory_gb")),
        Some(_) => warning!("use more cells or levels, or {}", auto),
        // At the sharp edge of a void, the mass ratio only tells where the centres of the grid's cells fell.
        None if is_covered && wind.has_voids() => return None,
        None if is_covered => warning!("lower {}", Key("grid.tolerance")),
        // Giving grid.max_level would turn rings into an octree.
        None if has_rings => warning!("the rings are at their finest, so merge the model's thinnest cells"),
        None => warning!("{}", Raise("grid.max_level")),
    };
    let finding = format!(
        "the grid's covering is {:.1}% of the model cells and its mass ratio is {:.3}, so it smooths over part \
         of the model's velocity structure",
        100.0 * coverage.covering,
        coverage.mass_ratio
    );
    (!is_covered || (coverage.mass_ratio - 1.0).abs() > 0.02).then(|| warning!("{finding}; {}", fix))
}

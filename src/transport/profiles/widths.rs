//! The Doppler parameter of each line in each cell, and the lines whose damping wings matter.
//!
//! b² = 2kT/m + v_turb² for an atom of weight m. The constants change the result.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use super::profile_function::{FARTHEST, ProfileFunction, WidthRange};
use crate::grid::PropagationGrid;
use crate::model::Wind;
use crate::plasma::Plasma;
use crate::transport::radial_structure::RadialStructure;
use crate::units::constants::{ANGSTROM, BOLTZMANN, LIGHT_SPEED};

/// No line is narrower than 10 m/s.
const LEAST_WIDTH: f64 = 1e3 / LIGHT_SPEED;
/// Wings are followed to where the whole wind's column of a line has this optical depth in them.
const FAINTEST_WING: f64 = 1e-3;
/// They count if that is beyond this many widths.
const NEAREST_WING: f64 = 4.0;

pub(crate) struct Widths {
    wind: Arc<Wind>,
    plasma: Arc<Plasma>,
    /// For each line: b²/T from thermal motion, and the half-width of its Lorentzian if that counts.
    lines: Vec<[f64; 2]>,
    /// The lines whose wings count, ascending, each with the offset that they reach.
    pub damped: Vec<(usize, f64)>,
    /// The greatest of those offsets.
    pub farthest_wing: f64,
    /// The least and the greatest of the gas's temperatures, of its turbulent b², and of b²/T.
    temperatures: [f64; 2],
    turbulence: [f64; 2],
    thermal: [f64; 2],
    /// The range of the widths of each line, and of all.
    width_ranges: Vec<WidthRange>,
    all: WidthRange,
}

fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let [least, most] = values.fold([f64::INFINITY, 0.0], |[a, b], value| [a.min(value), f64::max(b, value)]);
    [least.min(most), most]
}

#[inline]
fn width(turbulence: f64, thermal: f64) -> f64 {
    (turbulence + thermal).sqrt().max(LEAST_WIDTH)
}

#[inline]
fn width_range(turbulence: [f64; 2], thermal: [f64; 2], temperatures: [f64; 2]) -> WidthRange {
    WidthRange::new([0, 1].map(|end| width(turbulence[end], thermal[end] * temperatures[end])))
}

impl Widths {
    /// `column` samples the wind from the inner boundary outward.
    pub fn new(grid: &PropagationGrid, plasma: &Arc<Plasma>, column: &RadialStructure) -> Self {
        let (wind, atoms) = (grid.wind.clone(), plasma.line_atoms());
        let filled = || (0..wind.cells()).filter(|&cell| wind.density(cell) > 0.0);
        let thermal = |mass: f64| 2.0 * BOLTZMANN / (mass * LIGHT_SPEED * LIGHT_SPEED);
        let mut widths = Self {
            lines: atoms.iter().map(|atom| [thermal(atom.mass), 0.0]).collect(),
            damped: Vec::new(),
            farthest_wing: 0.0,
            temperatures: range(filled().map(|cell| plasma.temperature(cell))),
            turbulence: range(filled().map(|cell| (wind.turbulence(cell) / LIGHT_SPEED).powi(2))),
            thermal: range(atoms.iter().map(|atom| thermal(atom.mass))),
            width_ranges: Vec::new(),
            all: WidthRange::default(),
            wind: wind.clone(),
            plasma: plasma.clone(),
        };
        let anywhere = |thermal: [f64; 2]| width_range(widths.turbulence, thermal, widths.temperatures);
        (widths.all, widths.width_ranges) =
            (anywhere(widths.thermal), widths.lines.iter().map(|line| anywhere([line[0]; 2])).collect());
        let (sums, mass) = (
            plasma.line_majorants(plasma.density_class(f64::INFINITY)),
            column.greatest_optical_depth(&|_| 1.0),
        );
        for (line, atom) in atoms.iter().enumerate() {
            let damping = atom.decay * plasma.line_wavelengths()[line] * ANGSTROM / (4.0 * PI * LIGHT_SPEED);
            let reach = |tau: f64| (tau / LIGHT_SPEED * damping / (PI * FAINTEST_WING)).sqrt().min(FARTHEST);
            let nearest = NEAREST_WING * widths.width_ranges[line].narrowest;
            if reach((sums[line + 1] - sums[line]) * mass) > nearest {
                let reach = reach(column.greatest_optical_depth(&|cell| plasma.line_strength(line, cell)));
                if reach > nearest {
                    widths.lines[line][1] = damping;
                    widths.damped.push((line, reach));
                    widths.farthest_wing = widths.farthest_wing.max(reach);
                }
            }
        }
        widths
    }

    #[inline]
    pub fn profile(&self, line: usize, cell: usize) -> ProfileFunction {
        let ([thermal, damping], turbulence) = (self.lines[line], self.wind.turbulence(cell) / LIGHT_SPEED);
        ProfileFunction::new(width(turbulence * turbulence, thermal * self.plasma.temperature(cell)), damping)
    }

    #[inline]
    pub fn damping(&self, line: usize) -> f64 {
        self.lines[line][1]
    }

    /// The offset beyond which a line does not absorb.
    pub fn reach(&self, line: usize) -> f64 {
        let wings =
            self.damped.binary_search_by_key(&line, |damped| damped.0).map_or(0.0, |at| self.damped[at].1);
        wings.max(ProfileFunction::CORE * self.width_ranges[line].widest)
    }

    #[inline]
    pub fn narrowest(&self) -> f64 {
        self.all.narrowest
    }

    #[inline]
    pub fn widest(&self) -> f64 {
        self.all.widest
    }

    /// The range of the widths of one line, or else of all, in one cell or anywhere.
    #[inline(always)]
    pub fn width_range(&self, lines: &Range<usize>, cell: Option<usize>) -> WidthRange {
        let Some(cell) = cell else {
            return if lines.len() == 1 { self.width_ranges[lines.start] } else { self.all };
        };
        let thermal = if lines.len() == 1 { [self.lines[lines.start][0]; 2] } else { self.thermal };
        let turbulence = (self.wind.turbulence(cell) / LIGHT_SPEED).powi(2);
        width_range([turbulence; 2], thermal, [self.plasma.temperature(cell); 2])
    }
}

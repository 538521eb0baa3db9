//! All that a packet meets: the grid, the plasma and the star.

use std::ops::Range;
use std::sync::Arc;

use glam::DVec3;
use serde::{Deserialize, Serialize};

use super::bins::Bins;
use super::boundary::diffusion::DiffusionLayers;
use super::boundary::surface::Surface;
use super::profiles::profile_function::ProfileFunction;
use super::profiles::widths::Widths;
use super::radial_structure::RadialStructure;
use super::sorted_lines::SortedLines;
use crate::grid::{PropagationGrid, Ray};
use crate::model::{Impact, Passage};
use crate::numerics::sort_by_number;
use crate::photosphere::Residual;
use crate::plasma::{LineInteraction, LineProfile, Physics, Plasma, Reemission};
use crate::warning::Warning;

/// How a flight is searched for its first interaction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Walk {
    /// Skips blocks without a resonance, and thins weak lines against a majorant.
    #[default]
    Fast,
    /// Visits every cell and evaluates every resonance. It is the oracle for the fast walk.
    Plain,
}

/// With macro-atoms, the continuum turns thermal between these wavelengths in Å, which grow as 1/T for a star
/// below this temperature in K. They change the result.
const THERMAL_TRANSITION: [f64; 2] = [1e4, 3e4];
const HOT_STAR: f64 = 40_000.0;
/// The zones on which the optical depths of lines are estimated. They change the result only by the faintest
/// damping wings that are followed.
const COARSE_ZONES: usize = 32;
/// Electrons bring a line's photons into the window from up to this many times its own reach, and from at least this
/// fraction of the wavelength. They change only the emergent continuum.
const SCATTERINGS_IN_REACH: f64 = 4.0;
const LEAST_LINE_FREE_MARGIN: f64 = 0.03;

#[derive(Clone)]
pub(crate) struct Medium {
    pub grid: Arc<PropagationGrid>,
    pub plasma: Arc<Plasma>,
    pub surface: Arc<Surface>,
    pub radial_structure: Arc<RadialStructure>,
    pub walk: Walk,
    pub reemission: Reemission,
    pub interaction: LineInteraction,
    /// `None` for Sobolev lines.
    pub widths: Option<Arc<Widths>>,
    pub has_thermal_electrons: bool,
    /// Whether energy that the continuum absorbs is emitted again, and not lost to the wind.
    pub continuum_reemits: bool,
    /// The radius of the inner boundary: that of the surface, or the top of the diffusion layers.
    pub inner_radius: f64,
    pub diffusion: Option<Arc<DiffusionLayers>>,
    pub lines: Arc<SortedLines>,
}

impl Medium {
    pub fn new(
        grid: Arc<PropagationGrid>,
        plasma: Arc<Plasma>,
        surface: Arc<Surface>,
        physics: &Physics,
        walk: Walk,
    ) -> Self {
        let is_broad = physics.line_profile == LineProfile::Doppler;
        let mut medium = Self {
            lines: Arc::new(SortedLines::new(plasma.line_wavelengths())),
            radial_structure: Arc::new(RadialStructure::new(&grid)),
            walk,
            reemission: if is_broad { Reemission::Isotropic } else { physics.reemission },
            widths: None,
            has_thermal_electrons: physics.has_thermal_electrons(),
            interaction: physics.line_interaction,
            continuum_reemits: physics.line_interaction == LineInteraction::MacroAtom,
            inner_radius: 1.0,
            diffusion: None,
            grid,
            plasma,
            surface,
        };
        if is_broad {
            medium.broaden_lines();
        }
        medium
    }

    /// The wind above the inner boundary in `count` zones, across each of which it changes alike.
    pub fn coarse_structure(&self, count: usize) -> RadialStructure {
        RadialStructure::on(&self.grid, self.shell_radii(count))
    }

    /// The edges of those zones.
    pub fn shell_radii(&self, count: usize) -> Vec<f64> {
        self.radial_structure.cuts(&self.plasma, self.inner_radius, count)
    }

    /// Gives the lines their widths, with the wings that matter in the present gas.
    pub fn broaden_lines(&mut self) {
        let column = self.coarse_structure(COARSE_ZONES);
        self.widths = Some(Arc::new(Widths::new(&self.grid, &self.plasma, &column)));
    }

    /// About how far to each side the flow and its own width spread a line, in c.
    pub fn spread(&self) -> f64 {
        self.grid.max_speed + self.widths.as_ref().map_or(0.0, |widths| 2.5 * widths.widest())
    }

    /// How far to each side any line can absorb at all, in c.
    pub fn line_reach(&self) -> f64 {
        let reach = |widths: &Arc<Widths>| widths.farthest_wing.max(ProfileFunction::CORE * widths.widest());
        (self.grid.max_speed + self.widths.as_ref().map_or(0.0, reach)).min(0.99)
    }

    /// The lines that lie between two wavelengths, or within a relative `reach` of them.
    pub fn lines_within(&self, [blue, red]: [f64; 2], reach: f64) -> Range<usize> {
        let lines = self.plasma.line_wavelengths();
        let [first, last] =
            [blue / (1.0 + reach), red / (1.0 - reach)].map(|end| lines.partition_point(|at| *at < end));
        first..last
    }

    /// The lines that can meet a window.
    pub fn lines_near(&self, window: &Bins) -> Range<usize> {
        self.lines_within([window.min, window.max], self.line_reach())
    }

    /// How far a ray keeps the gas of one model cell from `start` on, for about `limit` at most.
    pub fn passage(&self, ray: &Ray, start: f64, limit: f64) -> Passage {
        self.grid.passage(ray, start, limit).unwrap_or_else(|| {
            // The paper's scheme has uniform gas in cubes, whose faces lie at multiples of half their side.
            let (side, ahead) = (0.5 * self.grid.finest_cell, start + 1e-9 * self.grid.finest_cell);
            let faces = ((ray.at(ahead) / side).floor() + ray.direction.signum().max(DVec3::ZERO)) * side;
            let length =
                ahead - start + ((faces - ray.at(ahead)) / ray.direction).abs().min_element().min(limit);
            let gas = self.grid.matter(ray.at(start + 0.5 * length));
            Passage { cell: gas.map(|gas| gas.0), length, max_density: gas.map_or(0.0, |gas| gas.1) }
        })
    }

    /// The lines whose photons reach a window, if only after some scatterings.
    pub fn lines_bearing_on(&self, window: [f64; 2]) -> Range<usize> {
        let reach = (SCATTERINGS_IN_REACH * self.line_reach()).clamp(LEAST_LINE_FREE_MARGIN, 0.5);
        self.lines_within(window, reach)
    }

    /// This medium without the bulk lines that would show in a `window` at a wavelength that is only computed.
    pub fn with_measured_lines(mut self, window: &Bins) -> Self {
        let near = self.lines_bearing_on([window.min, window.max]);
        if self.plasma.setup.lines[near.clone()].iter().any(|line| line.is_computed) {
            self.plasma = Arc::new(
                self.plasma.without_lines(&|line, record| record.is_computed && near.contains(&line)),
            );
            self.lines = Arc::new(SortedLines::new(self.plasma.line_wavelengths()));
            if self.widths.is_some() {
                self.broaden_lines();
            }
        }
        self
    }

    /// The medium of the emergent continuum in a `window`: the same gas and star without their lines. It is `None`
    /// if no line bears on the window.
    ///
    /// Macro-atoms keep the lines that are far from the window, since those decide how much energy recombines.
    pub fn without_lines(&self, window: &Bins) -> Option<Self> {
        let near = self.lines_bearing_on([window.min, window.max]);
        if near.is_empty() && self.surface.continuum.is_none() {
            return None;
        }
        let is_macro_atom = self.interaction == LineInteraction::MacroAtom;
        let plasma = self.plasma.without_lines(&|line, _| !is_macro_atom || near.contains(&line));
        Some(Self {
            lines: Arc::new(SortedLines::new(plasma.line_wavelengths())),
            widths: self.widths.clone().filter(|_| is_macro_atom),
            plasma: Arc::new(plasma),
            surface: Arc::new(self.surface.without_lines()),
            ..self.clone()
        })
    }

    /// Puts lines on the spectrum of the star, and returns their warnings.
    pub fn add_stellar_lines(&mut self, lines: Residual) -> Vec<Warning> {
        let Some(surface) = self.surface.with_lines(&lines) else {
            let cause = "because the surface takes its temperature from the gas";
            return vec![warning!("the photospheric lines are left out, {cause}")];
        };
        self.surface = Arc::new(surface);
        lines.notes.into_iter().map(Warning::Text).collect()
    }

    /// Whether macro-atoms or a thermalising star move energy into the window from other wavelengths.
    pub fn has_fluorescence(&self) -> bool {
        self.interaction == LineInteraction::MacroAtom || self.surface.on_impact == Impact::Thermalise
    }

    /// Whether any cell can scatter on electrons.
    pub fn has_electrons(&self) -> bool {
        (0..self.grid.wind.cells()).any(|cell| self.plasma.electron_opacity(cell) > 0.0)
    }

    /// Each of `lines` with about the greatest optical depth that it has anywhere, but at a vanishing
    /// gradient.
    pub fn typical_optical_depths(&self, lines: impl Iterator<Item = usize>) -> Vec<(usize, f64)> {
        let coarse = self.coarse_structure(COARSE_ZONES);
        let samples = || coarse.samples.iter().flatten().filter(|at| at.density > 0.0);
        // Where the flow has no gradient, photons still escape by a line's width.
        let least = self.widths.as_ref().map_or(1e-100, |widths| widths.widest() / self.grid.outer_radius);
        let tau = |line: usize| {
            let taus = samples().map(|at| self.line_opacity(line, at.cell, at.density) / at.slope.max(least));
            // Radial samples can miss the gas of a wind that is not spherical.
            taus.fold(if coarse.samples.len() > 1 { 1e-6 } else { 1e-9 }, f64::max)
        };
        lines.map(|line| (line, tau(line))).collect()
    }

    /// The `count` of `lines` that have the greatest optical depths.
    pub fn thickest_lines(&self, lines: impl Iterator<Item = usize>, count: usize) -> Vec<usize> {
        let mut lines = self.typical_optical_depths(lines);
        sort_by_number(&mut lines, |it| -it.1);
        lines.into_iter().take(count).map(|line| line.0).collect()
    }

    /// Whether rays see the surface, and not diffusion layers above it.
    pub fn has_visible_surface(&self) -> bool {
        self.diffusion.is_none()
    }

    /// The length of a flight that meets nothing, and whether it ends on the inner boundary.
    #[inline]
    pub fn distance_to_edge(&self, ray: &Ray) -> (f64, bool) {
        if self.diffusion.is_some()
            && ray.origin.length_squared() < self.inner_radius * self.inner_radius * (1.0 - 1e-12)
        {
            return (0.0, true);
        }
        ray.distance_to_edge([self.inner_radius, self.grid.outer_radius])
    }

    /// The fraction of the wind's continuum at a wavelength that is emitted by the temperature of the gas.
    ///
    /// Macro-atoms emit what they absorb, which is right only in thermal balance. The infrared and the
    /// radio hold almost none of the luminosity, so there the temperature can decide.
    pub fn thermal_fraction(&self, wavelength: f64) -> f64 {
        match self.interaction {
            LineInteraction::Scatter => 0.0,
            LineInteraction::SourceFunction => 1.0,
            LineInteraction::MacroAtom => {
                let [start, end] = THERMAL_TRANSITION;
                let start_here = start * (HOT_STAR / self.surface.temperature).max(1.0);
                ((wavelength / start_here).ln() / (end / start).ln()).clamp(0.0, 1.0)
            }
        }
    }
}

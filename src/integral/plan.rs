//! The resolution of the formal integral in each batch: its shells, wavelength points and number of rays.
//!
//! Shells smooth the wind. They get finer whenever the packets have quadrupled, so that this error falls
//! along with the noise. Each resolution has a coarse copy of half its fineness, which measures it. The
//! constants of shells, steps and sub-bins change the result within its error bars, and the others only the
//! noise and the cost.

use super::closed_form::ClosedLine;
use super::electrons::PARTS;
use super::intensities::Lanes;
use super::line_choice::LineChoice;
use super::lines::EmissionWeights;
use super::mesh::{RadialMesh, is_smooth_sphere};
use super::scattering::scattering_band;
use super::sky::Sky;
use super::wavelengths::RayWavelengths;
use crate::error::Result;
use crate::plasma::LineInteraction;
use crate::transport::{Batching, BoundaryLayers, Instruments, Medium, Transport};

const LEVELS: u32 = 5;
/// The level of a run that starts fine.
const FINE: u32 = 3;
/// The first level ends after this many packets.
const FIRST_LEVEL: u64 = 65_536;
/// At the first level: the shells of the lines' sources, of the electrons', and of the steps of a ray.
const LINE_SHELLS: f64 = 40.0;
const ELECTRON_SHELLS: f64 = 32.0;
const STEP_SHELLS: f64 = 28.0;
/// The longest step over its radius.
const LONGEST_STEP: f64 = 0.4;
/// Steps are this much finer where the continuum has an effective optical depth above 1, since its opacity
/// falls as ρ².
const OPAQUE_FINENESS: f64 = 2.5;
/// The shells of the sources grow by this factor with each level.
const GROWTH: f64 = 1.34;
/// Towards a surface that is thick in a broad line, shells of the first level shrink by this factor.
const BOUNDARY_LAYER_FACTOR: f64 = 1.7;
/// Beside a thick line, the radiation field is first resolved to this fraction of the greatest v/c.
/// Radiation that is binned on the wrong side of the line there is absorbed in error.
const WIDEST_SUB_BIN: f64 = 0.012;
const MOST_SUB_BINS: usize = 16;
/// The most entries in all the tables of the radiation field.
const MOST_FIELD_ENTRIES: usize = 16 << 20;
/// A batch has one ray for this many packets, and for this many where most of them pump fluorescence from
/// other wavelengths.
const PACKETS_PER_RAY: f64 = 16.0;
const PUMPING_PACKETS_PER_RAY: f64 = 64.0;
const FEWEST_RAYS: u64 = 16;
/// A smaller batch has as many rays as one of this size, since few rays cover the sky poorly.
const SMALLEST_BATCH: u64 = 1024;
/// With more wavelength points than this, a batch has fewer rays.
const FEW_POINTS: f64 = 256.0;
/// The fraction of the packets that start where thick lines will scatter them: in a smooth sphere, where
/// they only estimate the source functions, and elsewhere.
const SCATTERED_IN_SPHERES: f64 = 0.3;
const SCATTERED_ELSEWHERE: f64 = 0.55;

/// The discretisation of a smooth spherical wind.
pub(super) struct ShellMeshes {
    pub lines: RadialMesh,
    pub closed: Vec<ClosedLine>,
    pub electrons: Option<RadialMesh>,
    /// A step ends on each face of these shells, and is at most this fraction of its radius long.
    pub steps: RadialMesh,
    pub longest_step: f64,
}

pub(super) struct Resolution {
    pub sampling: RayWavelengths,
    /// `None` unless the wind is a smooth sphere.
    pub shells: Option<ShellMeshes>,
    /// Whether this is the copy of half the fineness.
    pub is_coarse: bool,
    /// The lines of rays that trace back what electrons scatter, if they do.
    pub scattered_lines: Option<LineChoice>,
}

pub(super) struct Refinement {
    pub fine: Resolution,
    /// `None` where rays have no discretisation error.
    pub coarse: Option<Resolution>,
    pub line_weights: Option<EmissionWeights>,
}

pub(crate) struct Integral {
    pub(super) levels: Vec<Refinement>,
    pub(super) lines: LineChoice,
    pub(super) sky: Sky,
    pub(super) lanes: Lanes,
    packets_per_ray: f64,
    starts_fine: bool,
}

impl Integral {
    /// Plans the rays, and suits the transport's packets to them.
    pub fn new(transport: &mut Transport, instruments: &Instruments, starts_fine: bool) -> Result<Self> {
        let (medium, window) = (&transport.medium, &instruments.window);
        let (plasma, speed, near) = (&medium.plasma, medium.spread(), medium.lines_near(window));
        let (sampling, lines) =
            (RayWavelengths::for_window(medium, instruments)?, LineChoice::new(medium, window));
        let taus = medium.typical_optical_depths(lines.strong.iter().copied());
        let thick = || taus.iter().filter(|pair| pair.1 > 1.0).map(|pair| pair.0);
        let is_sphere = is_smooth_sphere(medium, [window.min, window.max]);
        let levels = if is_sphere {
            let closed = [false, true]
                .map(|coarse| ClosedLine::among(medium, near.clone(), transport.launch.unit, coarse));
            let is_measured = |line: &usize| {
                let scatters =
                    medium.interaction != LineInteraction::SourceFunction || plasma.line_ion(*line).is_none();
                scatters && closed[0].iter().all(|closed| closed.line != *line)
            };
            let sphere = SmoothSphere {
                medium,
                sampling,
                measured: lines.strong.iter().copied().filter(is_measured).collect(),
                closed,
                boundary_layers: BoundaryLayers::new(medium, near),
                has_thick_lines: thick().next().is_some(),
            };
            (0..LEVELS).map(|level| sphere.level(level)).collect()
        } else {
            let shiftable = sampling.for_scattering(medium.grid.max_speed).filter(|_| medium.has_electrons());
            let resolution = |is_coarse: bool| Resolution {
                sampling: shiftable.unwrap_or(sampling),
                shells: None,
                is_coarse,
                scattered_lines: shiftable.map(|_| LineChoice::new(medium, &scattering_band(medium, window))),
            };
            let coarse = medium.widths.is_some().then(|| resolution(true));
            vec![Refinement { fine: resolution(false), coarse, line_weights: None }]
        };
        let is_pumped = medium.has_fluorescence() && medium.thermal_fraction(window.max) == 0.0;
        let packets_per_ray = if is_pumped { PUMPING_PACKETS_PER_RAY } else { PACKETS_PER_RAY }
            * (sampling.points.count as f64 / FEW_POINTS).max(1.0).sqrt();
        let band = |line: usize| {
            ([1.0 - speed, 1.0 + 0.1 * speed].map(|shift| shift * plasma.line_wavelengths()[line]), 1.0)
        };
        let bands: Vec<_> = thick().filter(|line| plasma.is_resonance_line(*line)).map(band).collect();
        if medium.interaction == LineInteraction::Scatter
            && bands.len() as f64 * speed < (window.max / window.min).ln()
        {
            transport
                .launch
                .bias_towards(&bands, if is_sphere { SCATTERED_IN_SPHERES } else { SCATTERED_ELSEWHERE });
        }
        transport.batching = if is_sphere { Batching::RAYS_IN_SPHERES } else { Batching::RAYS };
        let (sky, lanes) = (Sky::new(transport), Lanes::best());
        Ok(Self { levels, lines, sky, lanes, packets_per_ray, starts_fine })
    }

    pub(super) fn level_of(&self, first_packet: u64) -> usize {
        let level = (first_packet / FIRST_LEVEL).checked_ilog(4).map_or(0, |level| level + 1);
        (level.max(if self.starts_fine { FINE } else { 0 }) as usize).min(self.levels.len() - 1)
    }

    /// The rays that a batch sends in one direction.
    pub(super) fn rays(&self, packets: u64) -> u64 {
        ((packets.max(SMALLEST_BATCH) as f64 / self.packets_per_ray) as u64).max(FEWEST_RAYS)
    }
}

/// What the levels of a smooth sphere are made from.
struct SmoothSphere<'a> {
    medium: &'a Medium,
    sampling: RayWavelengths,
    /// The lines whose source functions packets measure, and those in closed form at both resolutions.
    measured: Vec<usize>,
    closed: [Vec<ClosedLine>; 2],
    boundary_layers: BoundaryLayers,
    has_thick_lines: bool,
}

impl SmoothSphere<'_> {
    fn level(&self, level: u32) -> Refinement {
        let Self { medium, sampling, .. } = *self;
        let (growth, doubling) = (GROWTH.powi(level as i32), f64::from(level).exp2().sqrt());
        let cuts = |count: f64| medium.shell_radii(count.round() as usize);
        let fineness = doubling.min(2.0);
        let refined = |count: f64| RadialMesh {
            radii: self.boundary_layers.resolved(cuts(count), BOUNDARY_LAYER_FACTOR.powf(fineness.recip())),
        };
        let electrons = medium.has_electrons().then(|| RadialMesh { radii: cuts(ELECTRON_SHELLS * growth) });
        let point_width = sampling.points.resolution(sampling.points.min).recip() / medium.spread();
        let wanted = doubling * if self.has_thick_lines { point_width / WIDEST_SUB_BIN } else { 1.0 };
        let mut sub_bins = (wanted.min(MOST_SUB_BINS as f64) as usize).next_power_of_two();
        let fits = |mesh: &RadialMesh, sub_bins: usize| {
            mesh.shells() * sub_bins * PARTS * sampling.entries <= MOST_FIELD_ENTRIES
        };
        while sub_bins > 1 && electrons.as_ref().is_none_or(|mesh| !fits(mesh, sub_bins)) {
            sub_bins /= 2;
        }
        let is_opaque =
            medium.radial_structure.effective_optical_depths(&medium.plasma, sampling.points.max)[0] > 1.0;
        let step_fineness = fineness * if is_opaque { OPAQUE_FINENESS } else { 1.0 };
        let fine = ShellMeshes {
            lines: refined(LINE_SHELLS * growth),
            closed: self.closed[0].clone(),
            electrons,
            steps: refined(STEP_SHELLS * step_fineness),
            longest_step: LONGEST_STEP / step_fineness,
        };
        let coarse = ShellMeshes {
            lines: fine.lines.halved(),
            closed: self.closed[1].clone(),
            electrons: fine.electrons.as_ref().map(RadialMesh::halved),
            steps: fine.steps.halved(),
            longest_step: 2.0 * fine.longest_step,
        };
        let resolution = |shells: ShellMeshes, sub_bins: usize, is_coarse: bool| {
            let (sampling, shells) = (sampling.with_sub_bins(sub_bins), Some(shells));
            Resolution { sampling, shells, is_coarse, scattered_lines: None }
        };
        Refinement {
            line_weights: Some(EmissionWeights::new(fine.lines.clone(), &self.measured)),
            fine: resolution(fine, sub_bins, false),
            coarse: Some(resolution(coarse, sub_bins.div_ceil(2), true)),
        }
    }
}

//! How finely each batch of the integral is resolved.
//!
//! Shells smooth the wind. They get finer whenever the packets have quadrupled, so that this error
//! falls along with the noise. Each resolution has a twin of half its fineness, which measures it.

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
/// Steps are this much finer where the continuum has an effective depth above 1, since its opacity falls as ρ².
const OPAQUE_FINENESS: f64 = 2.5;
/// The shells of the sources grow by this factor with each level.
const GROWTH: f64 = 1.34;
/// Towards a surface that is thick in a broad line, shells of the first level shrink by this factor.
const SKIN_FACTOR: f64 = 1.7;
/// Beside a thick line, the radiation field is first resolved to this share of the greatest v/c.
/// Light that slips to the wrong side of the line there is absorbed in error.
const WIDEST_PHASE: f64 = 0.012;
const MOST_PHASES: usize = 16;
/// The most entries in all the tables of the radiation field.
const MOST_FIELD_ENTRIES: usize = 16 << 20;
/// A batch has one ray for this many packets, and for this many where most of them feed from other wavelengths.
const PACKETS_PER_RAY: f64 = 16.0;
const FEEDERS_PER_RAY: f64 = 64.0;
const FEWEST_RAYS: u64 = 16;
/// A smaller batch has as many rays as one of this size, since few rays cover the sky poorly.
const SMALLEST_BATCH: u64 = 1024;
/// With more teeth than this, a batch has fewer rays.
const FEW_TEETH: f64 = 256.0;
/// The share of the packets that start where thick lines will scatter them.
const SCATTERED_SHARE: f64 = 0.3;

/// The discretisation of a smooth spherical wind.
pub(super) struct ShellMeshes {
    pub lines: RadialMesh,
    pub closed: Vec<ClosedLine>,
    pub electrons: Option<RadialMesh>,
    /// A step ends on each face of these shells, and is at most this share of its radius long.
    pub steps: RadialMesh,
    pub longest_step: f64,
}

pub(super) struct Resolution {
    pub comb: RayWavelengths,
    /// `None` unless the wind is a smooth sphere.
    pub shells: Option<ShellMeshes>,
    /// Whether this is the twin of half the fineness.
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
    /// Plans the rays, and suits the experiment's packets to them.
    pub fn new(transport: &mut Transport, instruments: &Instruments, starts_fine: bool) -> Result<Self> {
        let (medium, window) = (&transport.medium, &instruments.window);
        let (plasma, speed, near) = (&medium.plasma, medium.spread(), medium.lines_near(window));
        let (comb, lines) =
            (RayWavelengths::for_window(medium, instruments)?, LineChoice::new(medium, window));
        let depths = medium.typical_depths(lines.strong.iter().copied());
        let thick = || depths.iter().filter(|pair| pair.1 > 1.0).map(|pair| pair.0);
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
                comb,
                measured: lines.strong.iter().copied().filter(is_measured).collect(),
                closed,
                skins: BoundaryLayers::new(medium, near),
                has_thick_lines: thick().next().is_some(),
            };
            (0..LEVELS).map(|level| sphere.level(level)).collect()
        } else {
            let shiftable = comb.for_scattering(medium.grid.max_speed).filter(|_| medium.has_electrons());
            let resolution = |is_coarse: bool| Resolution {
                comb: shiftable.unwrap_or(comb),
                shells: None,
                is_coarse,
                scattered_lines: shiftable.map(|_| LineChoice::new(medium, &scattering_band(medium, window))),
            };
            let coarse = medium.widths.is_some().then(|| resolution(true));
            vec![Refinement { fine: resolution(false), coarse, line_weights: None }]
        };
        let is_fed = medium.has_fluorescence() && medium.thermal_share(window.max) == 0.0;
        let packets_per_ray = if is_fed { FEEDERS_PER_RAY } else { PACKETS_PER_RAY }
            * (comb.teeth.count as f64 / FEW_TEETH).max(1.0).sqrt();
        let band = |line: usize| {
            ([1.0 - speed, 1.0 + 0.1 * speed].map(|shift| shift * plasma.line_wavelengths()[line]), 1.0)
        };
        let bands: Vec<_> = thick().filter(|line| plasma.is_resonance_line(*line)).map(band).collect();
        if medium.interaction == LineInteraction::Scatter
            && bands.len() as f64 * speed < (window.max / window.min).ln()
        {
            transport.launch.favour(&bands, SCATTERED_SHARE);
        }
        transport.batching = if is_sphere { Batching::RAYS_IN_SPHERES } else { Batching::RAYS };
        Ok(Self {
            levels,
            lines,
            sky: Sky::new(transport),
            lanes: Lanes::best(),
            packets_per_ray,
            starts_fine,
        })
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
    comb: RayWavelengths,
    /// The lines whose source functions packets measure, and those in closed form at both resolutions.
    measured: Vec<usize>,
    closed: [Vec<ClosedLine>; 2],
    skins: BoundaryLayers,
    has_thick_lines: bool,
}

impl SmoothSphere<'_> {
    fn level(&self, level: u32) -> Refinement {
        let Self { medium, comb, .. } = *self;
        let (growth, doubling) = (GROWTH.powi(level as i32), f64::from(level).exp2().sqrt());
        let cuts = |count: f64| medium.profile.cuts(&medium.plasma, medium.floor, count.round() as usize);
        let fineness = doubling.min(2.0);
        let skinned = |count: f64| RadialMesh {
            radii: self.skins.resolved(cuts(count), SKIN_FACTOR.powf(fineness.recip())),
        };
        let electrons = medium.has_electrons().then(|| RadialMesh { radii: cuts(ELECTRON_SHELLS * growth) });
        let tooth = comb.teeth.resolution(comb.teeth.min).recip() / medium.spread();
        let wanted = doubling * if self.has_thick_lines { tooth / WIDEST_PHASE } else { 1.0 };
        let mut phases = (wanted.min(MOST_PHASES as f64) as usize).next_power_of_two();
        let fits = |mesh: &RadialMesh, phases: usize| {
            mesh.shells() * phases * PARTS * comb.entries <= MOST_FIELD_ENTRIES
        };
        while phases > 1 && electrons.as_ref().is_none_or(|mesh| !fits(mesh, phases)) {
            phases /= 2;
        }
        let is_opaque = medium.profile.effective_depths(&medium.plasma, comb.teeth.max)[0] > 1.0;
        let step_fineness = fineness * if is_opaque { OPAQUE_FINENESS } else { 1.0 };
        let fine = ShellMeshes {
            lines: skinned(LINE_SHELLS * growth),
            closed: self.closed[0].clone(),
            electrons,
            steps: skinned(STEP_SHELLS * step_fineness),
            longest_step: LONGEST_STEP / step_fineness,
        };
        let coarse = ShellMeshes {
            lines: fine.lines.halved(),
            closed: self.closed[1].clone(),
            electrons: fine.electrons.as_ref().map(RadialMesh::halved),
            steps: fine.steps.halved(),
            longest_step: 2.0 * fine.longest_step,
        };
        Refinement {
            line_weights: Some(EmissionWeights::new(fine.lines.clone(), &self.measured)),
            fine: Resolution {
                comb: comb.with_phases(phases),
                shells: Some(fine),
                is_coarse: false,
                scattered_lines: None,
            },
            coarse: Some(Resolution {
                comb: comb.with_phases(phases.div_ceil(2)),
                shells: Some(coarse),
                is_coarse: true,
                scattered_lines: None,
            }),
        }
    }
}

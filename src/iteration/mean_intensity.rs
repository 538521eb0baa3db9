//! The light in one class of cells: what comes from around it, and what its own gas adds.

use super::bands::{Bands, NODES_PER_BAND};
use super::clusters::Cluster;
use crate::plasma::atoms::species::ModelIon;
use crate::plasma::equilibrium::frequencies::FrequencyIndex;
use crate::plasma::equilibrium::inputs::{LocalRadiation, SelfShielding, ShieldedRange};
use crate::plasma::populations::clumps::Clumps;
use crate::plasma::populations::field::diluted_black_body;
use crate::plasma::populations::matter::Matter;
use crate::plasma::rates::edge::{RADIANCE, saha_volume};
use crate::units::frames::ComovingFrequency;

/// Across a band, the level changes by at most this many e-folds.
const STEEPEST: f64 = 3.0;
/// An ion that takes less of its own light than this is not told apart from the rest of the gas.
const LEAST_SHADE: f64 = 1e-4;

/// The continuum of the gas in the middle of a band.
#[derive(Clone, Copy)]
pub struct BandOpacity {
    /// In cm²/g.
    pub absorption: f64,
    /// The level that 1 g/cm² of it emits.
    pub emission: f64,
    /// The factor of porous clumps, which the other two already hold.
    pub porosity: f64,
}

impl BandOpacity {
    pub fn of_bands(matter: &Matter, cell: usize, bands: &Bands) -> Vec<Self> {
        let glow = |band: usize| {
            let (node, frequency) = (Bands::centre(band), bands.grid.middles[Bands::centre(band)]);
            let opacity = matter.continuum(cell, ComovingFrequency(frequency));
            let emitted: f64 = matter.emissivity(cell, ComovingFrequency(frequency)).iter().sum();
            Self {
                absorption: opacity.bound_free + opacity.free_free,
                emission: emitted / (RADIANCE * frequency.powi(4) * bands.grid.reference[node]),
                porosity: matter.continuum_porosity(cell, frequency),
            }
        };
        (0..bands.count()).map(glow).collect()
    }
}

#[derive(Clone, Copy)]
pub struct BandIntensity {
    /// The levels of the continuum from other gas and the star, of the class's own, and of lines and shocks.
    pub outside: f64,
    pub own: f64,
    pub lines: f64,
    /// The share of the continuum that comes as if from the star. The rest is isotropic.
    pub beamed: f64,
    /// The mean column in g/cm² that the class's own light crosses before it gets out.
    pub column: f64,
    pub porosity: f64,
}

impl BandIntensity {
    /// Light that the gas does not change.
    pub fn given(level: f64, beamed: f64) -> Self {
        Self { outside: level, own: 0.0, lines: 0.0, beamed, column: 0.0, porosity: 1.0 }
    }

    fn total(&self) -> f64 {
        self.outside + self.own + self.lines
    }
}

pub struct MeanIntensity {
    pub bands: Vec<BandIntensity>,
    /// On the nodes.
    pub photons: Vec<f64>,
    /// d ln(level)/dν in each band.
    slopes: Vec<f64>,
    /// By ion.
    shielding: Vec<SelfShielding>,
}

impl MeanIntensity {
    /// Within a band the level follows the gentler of the slopes to its neighbours, and none at a step.
    pub fn new(levels: Vec<BandIntensity>, bands: &Bands) -> Self {
        let centre = |band: usize| bands.grid.middles[Bands::centre(band)];
        let rise = |band: usize| {
            (levels[band + 1].total() / levels[band].total()).ln() / (centre(band + 1) - centre(band))
        };
        let rises: Vec<f64> = (0..bands.count() - 1).map(rise).collect();
        let (mut slopes, mut photons) = (Vec::new(), Vec::with_capacity(bands.grid.middles.len()));
        for (band, level) in levels.iter().enumerate() {
            let (before, after) = (rises[band.max(1) - 1], rises[band.min(rises.len() - 1)]);
            let gentler =
                if before * after > 0.0 { before.signum() * before.abs().min(after.abs()) } else { 0.0 };
            let steepest = STEEPEST / (bands.edges[band + 1] - bands.edges[band]);
            let slope = gentler.clamp(-steepest, steepest);
            let tilts: [f64; NODES_PER_BAND] = std::array::from_fn(|node| {
                (slope * (bands.grid.middles[band * NODES_PER_BAND + node] - centre(band))).exp()
            });
            let nodes = Bands::nodes(band).zip(tilts);
            let tilted = nodes.clone().map(|(node, tilt)| tilt * bands.grid.reference_intensity(node));
            let factor = level.total() * bands.intensities[band] / tilted.sum::<f64>();
            photons.extend(nodes.map(|(node, tilt)| factor * tilt * bands.grid.reference[node]));
            slopes.push(slope);
        }
        Self { bands: levels, photons, slopes, shielding: Vec::new() }
    }

    /// Isotropic light with this many `photons` per state at each frequency.
    pub fn of_spectrum(bands: &Bands, photons: impl Fn(f64) -> f64) -> Self {
        let intensity = |node: usize| bands.grid.intensity(node, photons(bands.grid.middles[node]));
        let level = |band: usize| Bands::nodes(band).map(intensity).sum::<f64>() / bands.intensities[band];
        Self::new((0..bands.count()).map(|band| BandIntensity::given(level(band), 0.0)).collect(), bands)
    }

    /// Finds which ions shade themselves in a cell of the `matter` in which the light was measured.
    pub fn shaded_by(mut self, matter: &Matter, cell: usize, bands: &Bands) -> Self {
        let Some(gas) = matter.gas.as_ref().filter(|_| matter.setup.bound_free) else { return self };
        let (state, grounds) = (&gas.cells[cell], gas.grounds(cell));
        let (cold, widest) =
            (state.h_over_kt(), self.bands.iter().map(|band| band.column).fold(0.0, f64::max));
        let shades = |(number, ion): (usize, &ModelIon)| {
            let (edge, ground) = (&ion.edges[0], f64::from(grounds[number]));
            let term = ion.shaped.iter().map(|&level| &ion.data.levels[level]);
            let term = term.take_while(|level| {
                level.energy == 0.0 || level.label == ion.data.levels[0].label && !level.label.is_empty()
            });
            let states = ion.atoms_per_gram
                * term.map(|level| level.weight * (-level.energy * cold).exp()).sum::<f64>();
            if !edge.exists() || states * ground * edge.cross_section * widest < LEAST_SHADE {
                return SelfShielding { ground, ranges: Vec::new() };
            }
            let parents = f64::from(grounds[number + 1]) * state.electron_density() * saha_volume(cold);
            let shade = |band: usize| {
                let (light, node) = (&self.bands[band], Bands::centre(band));
                let at = bands.grid.middles[node];
                let depth =
                    light.column * light.porosity * states * edge.scale() * edge.shape(at.ln()) / at.powi(3);
                let own = depth * parents * ((edge.frequency - at) * cold).exp() / bands.grid.reference[node];
                let foreign = (light.outside + light.lines + (light.own - own).max(0.0))
                    / light.total().max(f64::MIN_POSITIVE);
                let absorbed = (depth * ground * -(-at * cold).exp_m1()).min(1.0 - 1e-12);
                ShieldedRange { nodes: Bands::nodes(band), absorbed, foreign }
            };
            let first = bands.edges.partition_point(|&start| start < edge.frequency);
            let ranges =
                (first..bands.count()).map(shade).filter(|shade| shade.absorbed > LEAST_SHADE).collect();
            SelfShielding { ground, ranges }
        };
        self.shielding = matter.setup.species.ions.iter().enumerate().map(shades).collect();
        self
    }

    /// The temperature and dilution of a black body like it.
    pub fn colour(&self, bands: &Bands) -> (f64, f64) {
        let intensity = |node: usize| bands.grid.intensity(node, self.photons[node]);
        let total: f64 = (0..self.photons.len()).map(intensity).sum();
        let moment: f64 = bands.grid.middles.iter().enumerate().map(|(node, at)| at * intensity(node)).sum();
        let mean = moment / total.max(f64::MIN_POSITIVE);
        diluted_black_body(total, mean)
    }
}

/// The continuum in a cluster, with its lines in the Sobolev approximation.
///
/// A line lets out the fraction β = ⟨(1 − e^−τ)/τ⟩ of its photons, with τ = κρ/|dv/ds| along each
/// direction, and lets the continuum in by the same ways (Castor 1970).
pub struct SobolevRadiation<'a> {
    pub continuum: &'a MeanIntensity,
    pub cluster: &'a Cluster,
    pub clumps: &'a Clumps,
}

impl LocalRadiation for SobolevRadiation<'_> {
    fn occupations(&self) -> &[f64] {
        &self.continuum.photons
    }

    fn occupation(&self, at: FrequencyIndex) -> f64 {
        let MeanIntensity { photons, slopes, .. } = self.continuum;
        photons[at.node] * at.ratio * (1.0 + slopes[at.node / NODES_PER_BAND] * at.offset)
    }

    fn line_transfer(&self, at: FrequencyIndex, strength: f64) -> [f64; 2] {
        let (cluster, band) = (self.cluster, &self.continuum.bands[at.node / NODES_PER_BAND]);
        let photons = self.occupation(at) * (band.outside + band.own) / band.total().max(f64::MIN_POSITIVE);
        let porosity = self.clumps.line_factor(cluster.cell, strength);
        let opacity = strength * porosity * cluster.density;
        if opacity < 1e-3 * cluster.gradients.0[0] {
            return [porosity, porosity * photons];
        }
        let [any, starward] =
            [&cluster.gradients, &cluster.starward].map(|gradients| gradients.escape(opacity));
        let entering = (any + band.beamed * (starward - any)).max(0.5 * any.min(starward));
        [porosity * any, porosity * entering * photons]
    }

    fn porosity(&self, node: usize) -> f64 {
        self.continuum.bands[node / NODES_PER_BAND].porosity
    }

    fn self_shielding(&self, ion: usize) -> Option<&SelfShielding> {
        self.continuum.shielding.get(ion)
    }
}

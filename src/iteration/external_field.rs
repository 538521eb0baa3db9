//! The mean intensity in each cluster of a region, from the region's moments and an escape probability.
//!
//! Gas with the optical depth τ across a region has the escape probability β = 1/(1 + τ) (Wigner's
//! approximation). Its mean intensity is J = (1 − β) S + β A, where S is its source function and A an
//! external field that is the same for all clusters of the region. So dense gas shields itself, and a uniform
//! S gives J = S. A makes the region agree with its packets: with their path lengths where it is optically
//! thin, and with the energy that it gains and loses where it is thick. In a uniform region the result does
//! not depend on β; in others the constants change it.

use std::f64::consts::PI;

use super::bands::Bands;
use super::clusters::{Cluster, Members};
use super::mean_intensity::{BandIntensity, BandOpacity};
use super::regions::{Moment, Regions};

/// As a region absorbs from the first to the second of these fractions of the passing radiation, the
/// estimate from its energy balance replaces that from path lengths.
const THIN_LIMIT: f64 = 0.15;
const THICK_LIMIT: f64 = 0.5;
/// Clumps that let out more radiation than their region would are taken to be smaller, down to this
/// fraction of it.
const SMALLEST: f64 = 1e-3;
/// The limits on the fraction of the continuum that comes as if from the star, which is a noisy ratio.
const LEAST_BEAMED: f64 = -0.5;
const MOST_BEAMED: f64 = 1.5;

/// The external field A of a region in one band, as scales of the reference spectrum.
#[derive(Clone, Copy)]
pub struct ExternalField {
    /// The mean chord of a piece of gas, cm.
    chord: f64,
    /// The scales of the continuum, of its part that follows the dilution of the star, and of lines and
    /// shocks.
    scale: f64,
    diluted: f64,
    lines: f64,
    /// The scale times the excess of ⟨μ²⟩ over 1/3.
    anisotropy: f64,
}

/// Means over the volume of a region, for one chord.
#[derive(Default)]
struct Means {
    /// Of β and of (1 − β) S.
    escape: f64,
    own: f64,
    /// Of κρβ and of κρβS.
    absorbing: f64,
    emitted: f64,
}

/// The gas of all regions.
pub struct RegionGas<'a> {
    pub regions: &'a Regions,
    pub members: &'a [Members],
    pub clusters: &'a [Cluster],
    /// By cluster and then by band.
    pub opacities: &'a [Vec<BandOpacity>],
    pub bands: &'a Bands,
    pub star_radius: f64,
    /// Whether a region has one mean intensity, as if its chord were 0.
    pub is_uniform: bool,
}

impl RegionGas<'_> {
    fn means(&self, region: usize, band: usize, chord: f64) -> Means {
        let (mut means, mut filled) = (Means::default(), 0.0);
        for &(index, fraction) in &self.members[region] {
            let (gas, density) = (self.opacities[index][band], self.clusters[index].density);
            let (opacity, emissivity) = (gas.absorption * density, gas.emission * density);
            let escape = fraction / (1.0 + opacity * chord);
            means.escape += escape;
            means.own += escape * emissivity * chord;
            means.absorbing += escape * opacity;
            means.emitted += escape * emissivity;
            filled += fraction;
        }
        Means { escape: means.escape + (1.0 - filled).max(0.0), ..means }
    }

    /// The longest chord up to `whole` at which the gas lets out what it has `lost`. With a longer one,
    /// an iteration would overshoot.
    fn chord(&self, region: usize, band: usize, whole: f64, lost: f64) -> f64 {
        let (mut short, mut long) = (SMALLEST * whole, whole);
        for _ in 0..8 {
            let middle = (short * long).sqrt();
            *(if self.means(region, band, middle).emitted < lost { &mut long } else { &mut short }) = middle;
        }
        short
    }

    /// For each band of a region. `None` if no packet has reached it.
    pub fn external_field(&self, region: usize, moments: &[f64]) -> Option<Vec<ExternalField>> {
        let moments = moments.as_chunks::<{ Moment::COUNT }>().0;
        moments.iter().find(|moments| moments[Moment::Path as usize] > 0.0)?;
        let whole = if self.is_uniform { 0.0 } else { self.regions.chord(region) * self.star_radius };
        let norm = (4.0 * PI * self.regions.volume(region) * self.star_radius.powi(2)).recip();
        let external = |(band, moments): (usize, &[f64; Moment::COUNT])| {
            let [path, anisotropy, lines, gained, lost] =
                moments.map(|sum| sum * norm / self.bands.intensities[band]);
            let [gained, lost] = [gained, lost].map(|energy| energy / self.star_radius);
            let (mut chord, mut means) = (whole, self.means(region, band, whole));
            let thick = ((means.absorbing * whole - THIN_LIMIT) / (THICK_LIMIT - THIN_LIMIT)).clamp(0.0, 1.0);
            if thick > 0.0 && means.emitted < lost {
                chord = self.chord(region, band, whole, lost);
                means = self.means(region, band, chord);
            }
            let diluted = (1.0 - thick) * (path - means.own) / means.escape;
            let balanced = if thick > 0.0 { (means.emitted + gained - lost) / means.absorbing } else { 0.0 };
            let scale = diluted + thick * balanced;
            if scale < 0.0 {
                // Thin gas has kept less of its own radiation than its chord would give it.
                chord *= (1.0 + scale * means.escape / means.own).clamp(0.0, 1.0);
            }
            let [lines, anisotropy] = [lines, anisotropy].map(|sum| sum / means.escape);
            let diluted = diluted.min(scale).max(0.0);
            ExternalField { chord, scale: scale.max(0.0), diluted, lines, anisotropy }
        };
        Some(moments.iter().enumerate().map(external).collect())
    }
}

impl ExternalField {
    /// The radiation in a cluster of the region.
    pub fn intensity(&self, cluster: &Cluster, gas: &BandOpacity) -> BandIntensity {
        let escape = (1.0 + gas.absorption * cluster.density * self.chord).recip();
        let column = escape * cluster.density * self.chord;
        let outside = escape * (self.scale + self.diluted * (cluster.relative_dilution - 1.0));
        let own = gas.emission * column;
        let is_beamed = self.scale > 0.0 && cluster.beaming > 0.334;
        let beamed =
            if is_beamed { self.anisotropy / (self.scale * (cluster.beaming - 1.0 / 3.0)) } else { 0.0 };
        let beamed =
            beamed.clamp(LEAST_BEAMED, MOST_BEAMED) * outside / (outside + own).max(f64::MIN_POSITIVE);
        BandIntensity { outside, own, lines: escape * self.lines, beamed, column, porosity: gas.porosity }
    }
}

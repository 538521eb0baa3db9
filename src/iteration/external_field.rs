//! From the readings of a region to the light in each of its classes.
//!
//! Gas with the depth τ across a region lets out the share β = 1/(1 + τ) of its own light (Wigner's
//! approximation), and lets in the same share of an ambient level A that all classes of the region have
//! in common: J = (1 − β) S + β A. So dense gas shades itself, and where the source function S is uniform
//! every class has J = S. A makes the region as a whole agree with its packets: with their paths where
//! it is thin, and with the energy that it gains and loses where it is thick. In a uniform region the
//! result does not depend on β.

use std::f64::consts::PI;

use super::bands::Bands;
use super::clusters::{Cluster, Members};
use super::mean_intensity::{BandIntensity, BandOpacity};
use super::regions::{Moment, Regions};

/// Between these shares of the passing light that a region absorbs, its energies take over from its paths.
const THIN_LIMIT: f64 = 0.15;
const THICK_LIMIT: f64 = 0.5;
/// Clumps that let out more light than their region would are taken to be smaller, down to this share of it.
const SMALLEST: f64 = 1e-3;

/// The light around the gas of a region, in one band.
#[derive(Clone, Copy)]
pub struct ExternalField {
    /// The mean chord of a piece of gas, cm.
    chord: f64,
    /// The levels of the continuum, of its part that follows the dilution of the star, and of lines and shocks.
    level: f64,
    diluted: f64,
    lines: f64,
    /// The level times the excess of ⟨μ²⟩ over 1/3.
    beam: f64,
}

/// Means over the volume of a region, for one chord.
#[derive(Default)]
struct Means {
    /// Of β and of (1 − β) S.
    open: f64,
    own: f64,
    /// Of κρβ and of κρβS.
    absorbing: f64,
    emitted: f64,
}

/// The gas of all regions.
pub struct RegionGas<'a> {
    pub regions: &'a Regions,
    pub members: &'a [Members],
    pub sites: &'a [Cluster],
    /// By class and then by band.
    pub glows: &'a [Vec<BandOpacity>],
    pub bands: &'a Bands,
    pub star_radius: f64,
    /// Whether a region has one mean intensity, as if its chord were 0.
    pub is_uniform: bool,
}

impl RegionGas<'_> {
    fn means(&self, region: usize, band: usize, chord: f64) -> Means {
        let (mut means, mut filled) = (Means::default(), 0.0);
        for &(class, share) in &self.members[region] {
            let (glow, density) = (self.glows[class][band], self.sites[class].density);
            let (opacity, emissivity) = (glow.absorption * density, glow.emission * density);
            let open = share / (1.0 + opacity * chord);
            means.open += open;
            means.own += open * emissivity * chord;
            means.absorbing += open * opacity;
            means.emitted += open * emissivity;
            filled += share;
        }
        Means { open: means.open + (1.0 - filled).max(0.0), ..means }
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
    pub fn ambient(&self, region: usize, readings: &[f64]) -> Option<Vec<ExternalField>> {
        let readings = readings.as_chunks::<{ Moment::COUNT }>().0;
        readings.iter().find(|readings| readings[Moment::Path as usize] > 0.0)?;
        let whole = if self.is_uniform { 0.0 } else { self.regions.chord(region) * self.star_radius };
        let scale = (4.0 * PI * self.regions.volume(region) * self.star_radius.powi(2)).recip();
        let ambient = |(band, readings): (usize, &[f64; Moment::COUNT])| {
            let [path, beam, lines, gained, lost] =
                readings.map(|sum| sum * scale / self.bands.intensities[band]);
            let [gained, lost] = [gained, lost].map(|energy| energy / self.star_radius);
            let (mut chord, mut means) = (whole, self.means(region, band, whole));
            let thick = ((means.absorbing * whole - THIN_LIMIT) / (THICK_LIMIT - THIN_LIMIT)).clamp(0.0, 1.0);
            if thick > 0.0 && means.emitted < lost {
                chord = self.chord(region, band, whole, lost);
                means = self.means(region, band, chord);
            }
            let diluted = (1.0 - thick) * (path - means.own) / means.open;
            let balanced = if thick > 0.0 { (means.emitted + gained - lost) / means.absorbing } else { 0.0 };
            let level = diluted + thick * balanced;
            if level < 0.0 {
                // Thin gas has kept less of its own light than its chord would give it.
                chord *= (1.0 + level * means.open / means.own).clamp(0.0, 1.0);
            }
            let [lines, beam] = [lines, beam].map(|sum| sum / means.open);
            ExternalField { chord, level: level.max(0.0), diluted: diluted.min(level).max(0.0), lines, beam }
        };
        Some(readings.iter().enumerate().map(ambient).collect())
    }
}

impl ExternalField {
    /// The light in a class of the region.
    pub fn light(&self, site: &Cluster, glow: &BandOpacity) -> BandIntensity {
        let open = (1.0 + glow.absorption * site.density * self.chord).recip();
        let column = open * site.density * self.chord;
        let (outside, own) =
            (open * (self.level + self.diluted * (site.brightness - 1.0)), glow.emission * column);
        let is_beamed = self.level > 0.0 && site.beaming > 0.334;
        let beamed = if is_beamed { self.beam / (self.level * (site.beaming - 1.0 / 3.0)) } else { 0.0 };
        let beamed = beamed.clamp(-0.5, 1.5) * outside / (outside + own).max(f64::MIN_POSITIVE);
        BandIntensity { outside, own, lines: open * self.lines, beamed, column, porosity: glow.porosity }
    }
}

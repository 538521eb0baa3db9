//! Starts the packets of an iteration, and follows them.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::source_bias::SourceKind;
use super::tracker::{EmissionPoint, EstimatorInputs, MomentTracker, PacketSource};
use crate::atomic::ANGSTROM_HERTZ;
use crate::grid::Ray;
use crate::iteration::regions::MeasuredMoments;
use crate::iteration::source_luminosities::SourceLuminosities;
use crate::model::Impact;
use crate::plasma::{Emission, LineInteraction, Physics, Plasma, Reemission};
use crate::transport::{BatchScorer, Batching, Medium, Packet, Pass, Scores, SlotLayout, Totals};
use crate::transport::{Seed, Sequence, Strata, on_cone, uniform};
use crate::units::frames::{ComovingFrequency, ObserverFrequency};

/// A region of more than this radial optical depth starts half of its packets near its faces, within about the
/// second. They change only the noise.
const THICK: f64 = 2.0;
const SURFACE_TAU: f64 = 1.5;

pub(crate) struct MeanIntensityEstimator<'a> {
    inputs: EstimatorInputs<'a>,
    seed: Seed,
    layout: SlotLayout,
    first: usize,
}

impl Pass for MeanIntensityEstimator<'_> {
    fn batching(&self) -> Batching {
        Batching::ITERATIONS
    }

    fn layout(&self) -> &SlotLayout {
        &self.layout
    }

    fn scorer(&self) -> BatchScorer<'_> {
        Box::new(|ids, scores| self.follow_batch(ids, scores))
    }
}

/// A fraction of a region's volume from its inner face, and its weight, for a region of this radial optical depth.
fn height(draw: f64, tau: f64) -> (f64, f64) {
    if tau < THICK {
        return (draw, 1.0);
    }
    let steepness = (tau / SURFACE_TAU).min(1e6);
    let within = -(-steepness).exp_m1();
    let near_face = |draw: f64| -(-draw * within).ln_1p() / steepness;
    let fraction = match 4.0 * draw {
        draw if draw < 1.0 => near_face(draw),
        draw if draw < 3.0 => 0.5 * (draw - 1.0),
        draw => 1.0 - near_face(4.0 - draw),
    };
    let faces = (-steepness * fraction).exp() + (-steepness * (1.0 - fraction)).exp();
    (fraction, (0.5 + 0.25 * steepness * faces / within).recip())
}

impl<'a> MeanIntensityEstimator<'a> {
    /// In a `medium` whose plasma gives way to this `continuum`.
    pub fn new(
        medium: &Medium,
        continuum: Arc<Plasma>,
        luminosities: &'a SourceLuminosities,
        seed: Seed,
    ) -> Self {
        let mut surface = (*medium.surface).clone();
        // A new wavelength would put the heavy packets of bright bands into faint ones.
        if surface.on_impact == Impact::Thermalise {
            surface.on_impact = Impact::Reemit;
        }
        let absorbing = Physics { line_interaction: LineInteraction::Scatter, ..Physics::default() };
        let mut own = Medium::new(medium.grid.clone(), continuum, Arc::new(surface), &absorbing, medium.walk);
        own.inner_radius = medium.inner_radius;
        let (inputs, mut layout) = (EstimatorInputs::new(own, luminosities), SlotLayout::default());
        let first = layout.allocate("moments", [0, inputs.slots.slot_of_xrays() + 1]).plain.start;
        Self { inputs, seed, layout, first }
    }

    /// A packet of unit energy, its band and source, and its luminosity. On average that is the one of
    /// all the sources.
    fn launch(&self, strata: &Strata, rng: &mut Pcg64Mcg) -> Option<(Packet, usize, PacketSource, f64)> {
        let EstimatorInputs { medium, luminosities, bias, .. } = &self.inputs;
        let (band, kind, probability, within) = bias.pick(strata.wavelength)?;
        let [low, high] = [luminosities.edges[band], luminosities.edges[band + 1]];
        let frequency = low + (high - low) * within;
        let weight = (high - low) / (frequency * probability);
        let (SourceKind::Continuum(region) | SourceKind::Lines(region)) = kind else {
            let (surface, wavelength) = (&medium.surface, ANGSTROM_HERTZ / frequency);
            let normal = on_cone(DVec3::Z, 1.0 - 2.0 * strata.place[0], strata.place[1]);
            let direction = on_cone(normal, surface.limb.mu(strata.mu), strata.azimuth);
            let ray = Ray { origin: normal * surface.radius, direction };
            let packet = Packet::new(ray, ObserverFrequency::from_angstroms(wavelength), 1.0);
            let luminosity = surface.luminosity(wavelength, normal) * wavelength * weight;
            return Some((packet, band, PacketSource::Star, luminosity));
        };
        let (at, frequency) = (region * luminosities.star.len() + band, ComovingFrequency(frequency));
        let is_of_lines = matches!(kind, SourceKind::Lines(_));
        let (fraction, bias_weight) =
            height(strata.mu, if is_of_lines { 0.0 } else { luminosities.depths[at] });
        let position = luminosities.regions.point(region, [fraction, strata.place[0], strata.place[1]]);
        let (cell, density) = medium.grid.matter(position).unwrap_or_default();
        let (source, luminosity) = if is_of_lines {
            (PacketSource::Lines, luminosities.lines[at] / probability)
        } else {
            let volume = luminosities.regions.volume(region) * medium.grid.wind.star_radius().powi(3);
            let mass = Some(4.0 * PI * weight * bias_weight * density * volume).filter(|mass| *mass > 0.0)?;
            let emissivity: f64 = medium.plasma.emissivity(cell, frequency).iter().sum();
            (
                PacketSource::Continuum(EmissionPoint { region, band, cell, frequency, mass }),
                mass * emissivity,
            )
        };
        let particle =
            medium.particle(position, cell, Emission::FreeFree(frequency), 1.0, Reemission::Isotropic);
        Some((particle.released(rng), band, source, luminosity))
    }

    /// Follows a batch, or the start of one.
    fn follow_batch(&self, ids: Range<u64>, scores: &mut Scores) {
        let (inputs, first, batch) = (&self.inputs, self.first, Batching::ITERATIONS.of_packet(ids.start));
        let (sequence, in_half_sample) =
            (Sequence::new(&mut self.seed.child(1).child(batch).stream()), batch % 2 == 1);
        let mut atoms = inputs.medium.plasma.workspace();
        if in_half_sample {
            scores.plain.add(first + inputs.slots.slot_of_packets_apart(), (ids.end - ids.start) as f64);
        }
        for id in ids {
            let (mut strata, seed) = (sequence.at(id), self.seed.child(0).child(id));
            let mut own = seed.stream();
            // The sequence would put the places of a batch on a few spirals, which regions in φ would see.
            (strata.place[1], strata.azimuth) = (uniform(&mut own), uniform(&mut own));
            let Some((mut packet, band, source, luminosity)) = self.launch(&strata, &mut own) else {
                continue;
            };
            let rng = seed.child(0).stream();
            let mut tracker =
                MomentTracker { inputs, scores, first, in_half_sample, band, source, luminosity, rng };
            inputs.medium.follow(&mut packet, None, strata.taus, &mut own, &mut atoms, &mut tracker);
        }
    }

    /// The readings of all packets and of half of them, and then the luminosity of the X-rays that escape.
    pub fn readings(&self, totals: &Totals) -> MeasuredMoments {
        self.inputs.slots.readings(totals, self.first)
    }
}

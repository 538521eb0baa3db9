//! What one packet adds to the moments of the radiation field (Lucy 1999a).
//!
//! Between optically thick regions, the two directions of the energy exchange nearly cancel, and few packets
//! get across. So each that does also scores the reverse path, by reciprocity with the source function where
//! it ends (Tessé et al. 2002). The noise then scales with S₁ − S₂, and not with S.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::slots::MomentSlots;
use super::source_bias::SourceBias;
use crate::iteration::regions::Moment;
use crate::iteration::source_luminosities::SourceLuminosities;
use crate::plasma::XRays;
use crate::transport::{Fate, Medium, Packet, Scores, Tracker, for_each_shell, uniform};
use crate::units::frames::{ComovingFrequency, Doppler};

/// What all packets of an iteration share.
pub struct EstimatorInputs<'a> {
    pub medium: Medium,
    pub luminosities: &'a SourceLuminosities,
    pub bias: SourceBias,
    pub slots: MomentSlots,
    squared_radii: Vec<f64>,
    /// The radial speed in the middle of each region.
    speeds: Vec<f64>,
}

/// Where a packet has started.
#[derive(Clone, Copy)]
pub enum PacketSource {
    Star,
    Lines,
    Continuum(EmissionPoint),
}

#[derive(Clone, Copy)]
pub struct EmissionPoint {
    pub region: usize,
    pub band: usize,
    pub cell: usize,
    pub frequency: ComovingFrequency,
    /// The packet's luminosity over the emissivity per gram.
    pub mass: f64,
}

/// Scores one packet.
pub struct MomentTracker<'a> {
    pub inputs: &'a EstimatorInputs<'a>,
    pub scores: &'a mut Scores,
    /// The first slot of the moments, and whether the packet is of the half that is kept apart.
    pub first: usize,
    pub in_half_sample: bool,
    /// The band that it was last in.
    pub band: usize,
    pub source: PacketSource,
    /// What a packet's energy of 1 stands for, erg/s.
    pub luminosity: f64,
    pub rng: Pcg64Mcg,
}

impl<'a> EstimatorInputs<'a> {
    pub fn new(medium: Medium, luminosities: &'a SourceLuminosities) -> Self {
        let speed = |region: usize| {
            let middle = luminosities.regions.point(region, [0.5; 3]);
            medium.grid.velocity(middle).dot(middle.normalize())
        };
        Self {
            speeds: (0..luminosities.regions.count()).map(speed).collect(),
            squared_radii: luminosities.regions.radii.iter().map(|radius| radius * radius).collect(),
            bias: SourceBias::new(luminosities),
            slots: MomentSlots::new(luminosities),
            medium,
            luminosities,
        }
    }

    /// The fraction of the exchange between two regions that the packets of the first stand for: the balance
    /// heuristic of Veach & Guibas (1995).
    fn fraction(&self, regions: [usize; 2], band: usize) -> f64 {
        let [own, other] = regions.map(|region| {
            let [inner, outer] = self.luminosities.regions.span(region);
            let tau = self.luminosities.depths[region * self.luminosities.star.len() + band];
            let absorbing = tau * self.luminosities.regions.volume(region) / (outer - inner);
            self.bias.of_continuum(region, band) / absorbing.max(1e-200)
        });
        own / (own + other)
    }

    /// The radiation that a packet's path carries from its `end` to where it started.
    fn returning(&self, birth: EmissionPoint, end: DVec3) -> f64 {
        let plasma = &self.medium.plasma;
        let Some((cell, _)) = self.medium.grid.matter(end) else { return 0.0 };
        let [here, there] = [birth.cell, cell].map(|cell| {
            let opacity = plasma.continuum(cell, birth.frequency);
            opacity.bound_free + opacity.free_free
        });
        let emissivity: f64 = plasma.emissivity(cell, birth.frequency).iter().sum();
        if there > 0.0 { birth.mass * here * emissivity / there } else { 0.0 }
    }
}

impl MomentTracker<'_> {
    #[inline]
    fn add(&mut self, region: usize, band: usize, moment: Moment, score: f64) {
        let slot = self.first + self.inputs.slots.slot(region, band, moment, self.in_half_sample);
        self.scores.plain.add(slot, score / self.inputs.slots.units[band]);
    }

    /// The band of a packet's comoving frequency at a position, and its Doppler factor.
    #[inline]
    fn band_at(&mut self, packet: &Packet, position: DVec3) -> Option<(usize, f64)> {
        let doppler = Doppler::new(packet.ray.direction, self.inputs.medium.grid.velocity(position));
        let (edges, frequency) = (&self.inputs.luminosities.edges, packet.frequency.comoving(doppler).0);
        if !(edges[self.band]..edges[self.band + 1]).contains(&frequency) {
            let above = edges.partition_point(|&edge| edge <= frequency);
            self.band = above.checked_sub(1).filter(|band| band + 1 < edges.len())?;
        }
        Some((self.band, doppler.0))
    }

    fn exchange(&mut self, [from, to]: [usize; 2], band: usize, energy: f64) {
        self.add(from, band, Moment::Lost, energy);
        self.add(to, band, Moment::Gained, energy);
    }
}

impl Tracker for MomentTracker<'_> {
    #[inline]
    fn flight(&mut self, packet: &Packet, length: f64) {
        let (inputs, ray, fraction) = (self.inputs, &packet.ray, uniform(&mut self.rng));
        let [low, high] =
            [-1.0, 1.0].map(|side| packet.frequency.0 * (1.0 + side * inputs.medium.grid.max_speed));
        for_each_shell(&inputs.squared_radii, ray, length, |shell, from, path| {
            let (position, edges) = (ray.at(from + fraction * path), &inputs.luminosities.edges);
            let shell = shell.clamp(1, inputs.squared_radii.len() - 1) - 1;
            let region = inputs.luminosities.regions.in_shell(shell, position);
            let mu = position.dot(ray.direction) / position.length();
            // A velocity is costly to look up, and only radiation near the edge of a band needs the exact
            // one.
            let found = if edges[self.band] < low && high < edges[self.band + 1] {
                Some((self.band, 1.0 - inputs.speeds[region] * mu))
            } else {
                self.band_at(packet, position)
            };
            let Some((band, doppler)) = found else { return };
            let score = self.luminosity * packet.energy * doppler * doppler * path;
            match self.source {
                PacketSource::Lines => self.add(region, band, Moment::Lines, score),
                PacketSource::Continuum(birth) if birth.region == region => {
                    self.add(region, band, Moment::Path, score)
                }
                _ => {
                    self.add(region, band, Moment::Path, score);
                    self.add(region, band, Moment::Anisotropy, score * (mu * mu - 1.0 / 3.0));
                }
            }
        });
    }

    fn end(&mut self, packet: &Packet, fate: Fate) {
        let (inputs, position, energy) = (self.inputs, packet.ray.origin, self.luminosity * packet.energy);
        if let PacketSource::Lines = self.source {
            if fate == Fate::Escaped && packet.frequency.0 > XRays::SOFTEST {
                let slot = self.first + inputs.slots.slot_of_xrays();
                self.scores.plain.add(slot, energy / inputs.slots.xray_unit);
            }
            return;
        }
        let absorbed = (fate == Fate::AbsorbedInWind).then(|| self.band_at(packet, position)).flatten();
        let regions = &inputs.luminosities.regions;
        let absorbed = absorbed.map(|(band, doppler)| (regions.at(position), band, doppler));
        if let PacketSource::Continuum(birth) = self.source {
            match absorbed {
                Some((region, band, _)) if (region, band) == (birth.region, birth.band) => return,
                Some((region, band, _)) if band == birth.band && inputs.luminosities.uses_reciprocity => {
                    let fraction = inputs.fraction([birth.region, region], band);
                    self.exchange([birth.region, region], band, fraction * self.luminosity);
                    self.exchange([region, birth.region], band, fraction * inputs.returning(birth, position));
                    return;
                }
                _ => self.add(birth.region, birth.band, Moment::Lost, self.luminosity),
            }
        }
        if let Some((region, band, doppler)) = absorbed {
            self.add(region, band, Moment::Gained, energy * doppler);
        }
    }
}

//! Scattering, absorption and re-emission of a packet, by the gas or by the star.

use glam::DVec3;
use rand_pcg::Pcg64Mcg;

use super::boundary::diffusion::{DiffusionExit, DiffusionLayers};
use super::boundary::surface::LimbLaw;
use super::emitter::{AngularPattern, Emitter};
use super::medium::Medium;
use super::packet::{Fate, Interaction, Origin, Packet, SourceParticle};
use super::profiles::profile_function::thermal_shift;
use super::search::core_skipping::{EmittedPart, LineEmissionDraw};
use super::search::sobolev::Resonance;
use crate::grid::Ray;
use crate::model::Impact;
use crate::plasma::{Absorption, Emission, LineInteraction, Reemission, Workspace};
use crate::units::frames::{ComovingFrequency, Doppler};

/// A packet that has interacted this often is given up, and counted as stalled. It bounds the cost, and
/// changes the result only with a warning.
const MAX_STEPS: u64 = 10_000_000;

impl Medium {
    /// A source particle with its frequency and direction drawn, if a line of finite width scatters it.
    pub fn broadened(&self, particle: SourceParticle, rng: &mut Pcg64Mcg) -> SourceParticle {
        match (&self.widths, particle.origin) {
            (Some(widths), Origin::Line(line)) if !particle.thermal => self.released(
                &self.emit_in_line(widths, particle.position, line, EmittedPart::Scattered, rng),
                particle.emitter.energy,
            ),
            _ => particle,
        }
    }

    pub fn released(&self, drawn: &LineEmissionDraw, energy: f64) -> SourceParticle {
        let LineEmissionDraw { position, line, skipped, .. } = *drawn;
        let (velocity, frequency) =
            (self.grid.velocity(position), ComovingFrequency::from_wavenumber(skipped.wavenumber));
        let emitter = Emitter { velocity, frequency, energy, pattern: AngularPattern::Broad(skipped) };
        SourceParticle { position, emitter, origin: Origin::Line(line), thermal: false }
    }

    /// What an interaction emits, or the fate that it brings.
    #[inline]
    pub fn interact(
        &self,
        packet: &Packet,
        interaction: Interaction,
        velocity: DVec3,
        rng: &mut Pcg64Mcg,
        atoms: &mut Workspace,
    ) -> Result<(Emitter, Origin), Fate> {
        let Ray { origin: position, direction } = packet.ray;
        let mut reemit =
            |cell, absorbed, rng: &mut _| self.plasma.absorbing(atoms, cell).reemit(absorbed, rng);
        let (cell, density, emission) = match interaction {
            Interaction::Edge => return Err(Fate::Escaped),
            _ if packet.steps >= MAX_STEPS => return Err(Fate::Stalled),
            Interaction::Star => return self.strike_star(packet, rng),
            Interaction::Diffusion => {
                let pattern =
                    AngularPattern::Surface { normal: position.normalize(), limb: LimbLaw::DIFFUSE };
                return Ok((packet.absorbed(velocity, pattern), Origin::Star));
            }
            Interaction::Electron { cell } => {
                let mut emitter = packet
                    .absorbed(velocity, AngularPattern::dipole(direction, packet.polarisation, velocity));
                if self.has_thermal_electrons {
                    emitter.frequency.0 *= thermal_shift(self.plasma.temperature(cell), rng);
                }
                return Ok((emitter, Origin::Electron));
            }
            Interaction::Line(Resonance { line, cell, density, is_repeat, .. }) => {
                let emission = match self.interaction {
                    LineInteraction::MacroAtom if !is_repeat => reemit(cell, Absorption::Line(line), rng),
                    LineInteraction::SourceFunction if self.plasma.line_ion(line).is_some() => {
                        return Err(Fate::AbsorbedInWind);
                    }
                    _ => Emission::Line(line),
                };
                if packet.role.is_forced() && emission != Emission::Line(line) {
                    return Err(Fate::AbsorbedInWind);
                }
                (cell, Some(density), emission)
            }
            _ if !self.continuum_reemits || packet.role.is_forced() => return Err(Fate::AbsorbedInWind),
            Interaction::BoundFree { cell } => {
                let frequency = packet.frequency.comoving(Doppler::new(direction, velocity));
                (cell, None, reemit(cell, Absorption::BoundFree(frequency), rng))
            }
            Interaction::FreeFree { cell } => (cell, None, reemit(cell, Absorption::FreeFree, rng)),
        };
        if emission == Emission::Trapped {
            return Err(Fate::Stalled);
        }
        let (mut emitter, origin) = self.emitter(position, cell, density, emission, self.reemission);
        emitter.energy = packet.energy * Doppler::new(direction, emitter.velocity).0;
        Ok((emitter, origin))
    }

    /// How the gas emits at a position, as yet without energy. It looks up a density that is not given.
    #[inline]
    fn emitter(
        &self,
        position: DVec3,
        cell: usize,
        density: Option<f64>,
        emission: Emission,
        reemission: Reemission,
    ) -> (Emitter, Origin) {
        let ((velocity, gradient), mut pattern) = (self.grid.motion(position), AngularPattern::Isotropic);
        let (frequency, origin) = match emission {
            Emission::Line(line) => {
                if reemission == Reemission::EscapeProbability {
                    let density = density.or_else(|| Some(self.grid.matter(position)?.1)).unwrap_or(0.0);
                    pattern =
                        AngularPattern::escape(gradient, self.line_opacity(line, cell, density), velocity);
                }
                (ComovingFrequency::from_wavenumber(self.lines.wavenumbers[line]), Origin::Line(line))
            }
            Emission::BoundFree { frequency, ion } => (frequency, Origin::BoundFree { ion }),
            Emission::FreeFree(frequency) => (frequency, Origin::FreeFree),
            Emission::Trapped => (ComovingFrequency(f64::MIN_POSITIVE), Origin::FreeFree),
        };
        (Emitter { velocity, frequency, energy: 0.0, pattern }, origin)
    }

    /// A new packet with this comoving energy.
    pub fn particle(
        &self,
        position: DVec3,
        cell: usize,
        emission: Emission,
        energy: f64,
        reemission: Reemission,
    ) -> SourceParticle {
        let (emitter, origin) = self.emitter(position, cell, None, emission, reemission);
        SourceParticle { position, emitter: Emitter { energy, ..emitter }, origin, thermal: false }
    }

    /// Whether an interaction that emitted from `origin` has done more than scatter.
    #[inline]
    pub fn reprocesses(&self, interaction: Interaction, origin: Origin) -> bool {
        match interaction {
            Interaction::Line(resonance) => origin != Origin::Line(resonance.line),
            Interaction::BoundFree { .. } | Interaction::FreeFree { .. } => true,
            Interaction::Star => self.surface.on_impact == Impact::Thermalise,
            _ => false,
        }
    }

    /// Takes a packet on a face of the diffusion layers to where it comes out, with what it meets there.
    pub fn diffuse(
        &self,
        layers: &DiffusionLayers,
        packet: &mut Packet,
        rng: &mut Pcg64Mcg,
    ) -> (Interaction, DVec3) {
        let (normal, direction) = (packet.ray.origin.normalize(), packet.ray.direction);
        let (from_above, mu) =
            (packet.ray.origin.length() > layers.radius.midpoint(1.0), normal.dot(direction));
        let entering = Doppler(1.0 - mu * layers.speeds[usize::from(from_above)]);
        let (exit, cooling) =
            layers.cross(&self.plasma, from_above, mu.abs(), packet.frequency.comoving(entering), rng);
        let (interaction, radius, velocity) = match exit {
            DiffusionExit::Star => (Interaction::Star, 1.0, DVec3::ZERO),
            DiffusionExit::Top => (Interaction::Diffusion, layers.radius, normal * layers.speeds[1]),
            DiffusionExit::BoundFree(cell) => (Interaction::BoundFree { cell }, layers.radius, DVec3::ZERO),
            DiffusionExit::FreeFree(cell) => (Interaction::FreeFree { cell }, layers.radius, DVec3::ZERO),
        };
        // Diffusing radiation reaches the star at a mean cosine of 2/3.
        let leaving = if radius == 1.0 {
            1.0 + layers.speeds[0] * 2.0 / 3.0
        } else {
            Doppler::new(direction, velocity).0
        };
        let factor = entering.0 * cooling / leaving;
        packet.work += packet.energy * (1.0 - factor);
        (packet.frequency.0, packet.energy) = (packet.frequency.0 * factor, packet.energy * factor);
        packet.ray.origin = normal * radius;
        (interaction, velocity)
    }

    fn strike_star(&self, packet: &Packet, rng: &mut Pcg64Mcg) -> Result<(Emitter, Origin), Fate> {
        let normal = packet.ray.origin.normalize();
        let mut emitter =
            packet.absorbed(DVec3::ZERO, AngularPattern::Surface { normal, limb: self.surface.limb });
        match self.surface.on_impact {
            Impact::Absorb => return Err(Fate::AbsorbedByStar),
            Impact::Reemit => {}
            Impact::Thermalise if packet.role.is_forced() => return Err(Fate::AbsorbedByStar),
            Impact::Thermalise => {
                emitter.frequency =
                    ComovingFrequency::from_wavenumber(self.surface.draw_wavelength(normal, rng).recip());
            }
        }
        Ok((emitter, Origin::Star))
    }
}
